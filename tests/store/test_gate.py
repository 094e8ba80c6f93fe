import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from pytest_adsearch import AdsearchError
from pytest_adsearch.store.gate import Gate
from pytest_adsearch.store.known import Known, KnownFile

ACCEPT = Gate(accept=True)


def outcomes(judgement):
    return {item.name: item.outcome for item in judgement.items}


def edit_known(project, **fields):
    path = project.directory / "known.json"
    content = json.loads(path.read_text())
    content["tests"][project.test]["low_x"] |= fields
    path.write_text(json.dumps(content))
    return path


def test_accepted_patterns_are_expected_failures(project):
    for judgement in (project.search(ACCEPT, backend="emood"), project.search(backend="emood"), project.replay()):
        assert set(outcomes(judgement).values()) == {"xfailed"}


def test_a_new_pattern_fails(project):
    project.body = lambda case: {"x": case.x, "y": 0}
    project.search(ACCEPT)
    project.body = lambda case: case.values
    failed = {name for name, outcome in outcomes(project.search()).items() if outcome == "failed"}
    assert failed == {"low_x", "low_y", "violates=low_x+low_y", "violates=low_y"}


def test_a_known_pattern_fails_once_it_is_much_worse(project):
    project.search(ACCEPT)
    project.body = lambda case: {"x": 7 + 3 * (case.x - 7), "y": case.y}
    assert [entry.status for entry in project.replay().entries] == ["worse", "worse", "known"]
    assert {entry.status for entry in project.replay(Gate(worse=4)).entries} == {"known"}
    assert {entry.status for entry in project.replay(Gate(worse=math.inf)).entries} == {"known"}
    edit_known(project, limits={"low_x": -50})
    assert [entry.status for entry in project.replay().entries] == ["worse", "known", "known"]


def test_a_fixed_pattern_is_reported_and_the_next_accept_drops_it(project):
    project.search(ACCEPT)
    project.body = lambda case: {"x": case.x, "y": 0}
    assert project.replay().fixed == (("low_x", "low_y"), ("low_y",))
    project.search(ACCEPT)
    assert list(json.loads((project.directory / "known.json").read_text())["tests"][project.test]) == ["low_x"]


def test_a_case_that_errs_is_not_fixed_and_cannot_be_accepted(project):
    project.search(ACCEPT)
    project.body = lambda case: 1 / 0
    judgement = project.replay(ACCEPT)
    assert (judgement.fixed, set(outcomes(judgement).values())) == ((), {"failed"})


def test_accepting_again_keeps_what_people_wrote_and_other_tests(project):
    project.search(ACCEPT)
    path = edit_known(project, reason="sensor range", ticket=7)
    first = json.loads(path.read_text())["tests"]
    project.search(ACCEPT)
    project.test = "test_a.py::test_b"
    project.search(ACCEPT)
    assert json.loads(path.read_text())["tests"]["test_a.py::test_a"] == first["test_a.py::test_a"]


def test_requirements_below_the_fail_level_do_not_fail(project):
    found = outcomes(project.search(Gate(fail_level=2)))
    assert {name for name, outcome in found.items() if outcome == "xfailed"} == {"low_y", "violates=low_y"}


def test_exit_first_stops_at_the_first_failure_but_not_at_a_known_one(project):
    result = project.search(exit_first=True, shrink=0).result
    assert [bool(each.pattern) for each in result.evaluations] == [False] * (result.simulations - 1) + [True]
    project.search(ACCEPT)
    assert project.search(exit_first=True).result.simulations == 100


def test_errors_leave_the_other_requirements_undecided(project):
    project.body = lambda case: {"x": 0, "y": 0} if case.x < 9 else None
    assert outcomes(project.search()) == {"low_x": "skipped", "low_y": "skipped", "error=BadTrace": "failed"}


@pytest.mark.parametrize(
    "text", ["<<<<<<< HEAD", '{"format": 9, "tests": {}}', '{"format": 1, "tests": {"t": {}, "t": {}}}']
)
def test_a_damaged_known_file_is_refused_and_kept(project, text):
    project.directory.mkdir()
    (path := project.directory / "known.json").write_text(text)
    with pytest.raises(AdsearchError, match=r"known\.json"):
        project.search(ACCEPT)
    assert path.read_text() == text


def test_runs_that_accept_at_once_lose_nothing(tmp_path):
    def accept(test):
        KnownFile(tmp_path / "known.json", tmp_path / "lock").update(test, lambda _: {frozenset("r"): Known({"r": -1})})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(accept, "abcdefgh"))
    assert "".join(KnownFile(tmp_path / "known.json", tmp_path / "lock").read()) == "abcdefgh"


@pytest.mark.parametrize(("margin", "status"), [(-3.9, "known"), (-4.1, "worse")])
def test_a_thin_accepted_margin_is_held_to_the_requirements_own_scale(project, margin, status):
    accepted = {frozenset(["low_x"]): Known({"low_x": -0.001}), frozenset(["low_x", "low_y"]): Known({"low_x": -8})}
    assert Gate().judge(project.replay().result.problem, {"low_x": margin}, accepted)[0] == status


def test_a_pattern_that_grew_into_a_worse_one_is_not_fixed(project):
    project.search(ACCEPT)
    project.body = lambda case: dict.fromkeys("xy", max(case.x, case.y))
    judgement = project.replay()
    assert judgement.fixed == ()
    assert "low_y is not fixed: its case now violates low_x." in judgement.warnings
