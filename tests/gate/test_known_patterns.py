import json
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from pytest_adsearch import AdsearchError
from pytest_adsearch.gate.known import Known, KnownFile
from pytest_adsearch.gate.rules import Gate, Rules

ACCEPT = Gate(accept=True)


def outcomes(judgement):
    return {item.name: item.outcome for item in judgement.items}


def edit_known(direct, **fields):
    path = direct.directory / "known.json"
    content = json.loads(path.read_text())
    content["tests"][direct.test]["low_x"] |= fields
    path.write_text(json.dumps(content))
    return path


def test_accepted_patterns_are_expected_failures(direct):
    for judgement in (direct.search(ACCEPT, backend="emood"), direct.search(backend="emood"), direct.replay()):
        assert set(outcomes(judgement).values()) == {"xfailed"}


def test_a_new_pattern_fails(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.search(ACCEPT)
    direct.body = lambda case: case.values
    failed = {name for name, outcome in outcomes(direct.search()).items() if outcome == "failed"}
    assert failed == {"low_x", "low_y", "violates=low_x+low_y", "violates=low_y"}


def test_a_known_pattern_fails_once_it_is_much_worse(direct):
    direct.search(ACCEPT)
    direct.body = lambda case: {"x": 7 + 3 * (case.x - 7), "y": case.y}
    assert [entry.status for entry in direct.replay().entries] == ["worse", "worse", "known"]
    assert {entry.status for entry in direct.replay(Gate(worse=4)).entries} == {"known"}
    assert {entry.status for entry in direct.replay(Gate(worse=math.inf)).entries} == {"known"}
    edit_known(direct, limits={"low_x": -50})
    assert [entry.status for entry in direct.replay().entries] == ["worse", "known", "known"]


def test_a_fixed_pattern_is_reported_and_the_next_accept_drops_it(direct):
    direct.search(ACCEPT)
    direct.body = lambda case: {"x": case.x, "y": 0}
    assert direct.replay().fixed == ()
    assert "The stored cases of low_x+low_y, low_y pass now" in direct.replay().remarks[0]
    assert direct.search().fixed == (("low_x", "low_y"), ("low_y",))
    direct.search(ACCEPT)
    assert list(json.loads((direct.directory / "known.json").read_text())["tests"][direct.test]) == ["low_x"]


def test_a_case_that_errs_is_not_fixed_and_cannot_be_accepted(direct):
    direct.search(ACCEPT)
    direct.body = lambda case: 1 / 0
    judgement = direct.replay(ACCEPT)
    assert (judgement.fixed, set(outcomes(judgement).values())) == ((), {"failed"})


def test_accepting_again_keeps_what_people_wrote_and_other_tests(direct):
    direct.search(ACCEPT)
    path = edit_known(direct, reason="sensor range", ticket=7)
    first = json.loads(path.read_text())["tests"]
    direct.search(ACCEPT)
    direct.test = "test_a.py::test_b"
    direct.search(ACCEPT)
    assert json.loads(path.read_text())["tests"]["test_a.py::test_a"] == first["test_a.py::test_a"]


def test_requirements_below_the_fail_level_do_not_fail(direct):
    found = outcomes(direct.search(Gate(fail_level=2)))
    assert {name for name, outcome in found.items() if outcome == "xfailed"} == {"low_y", "violates=low_y"}


def test_exit_first_stops_at_the_first_failure_but_not_at_a_known_one(direct):
    result = direct.search(exit_first=True, shrink=0).result
    assert [bool(each.pattern) for each in result.evaluations] == [False] * (result.simulations - 1) + [True]
    direct.search(ACCEPT)
    assert direct.search(exit_first=True).result.simulations == 100


def test_errors_leave_the_other_requirements_undecided(direct):
    direct.body = lambda case: {"x": 0, "y": 0} if case.x < 9 else None
    assert outcomes(direct.search()) == {"low_x": "skipped", "low_y": "skipped", "error=BadTrace": "failed"}


@pytest.mark.parametrize(
    "text", ["<<<<<<< HEAD", '{"format": 9, "tests": {}}', '{"format": 1, "tests": {"t": {}, "t": {}}}']
)
def test_a_damaged_known_file_is_refused_and_kept(direct, text):
    direct.directory.mkdir()
    (path := direct.directory / "known.json").write_text(text)
    with pytest.raises(AdsearchError, match=r"known\.json"):
        direct.search(ACCEPT)
    assert path.read_text() == text


def test_runs_that_accept_at_once_lose_nothing(tmp_path):
    def accept(test):
        KnownFile(tmp_path).update(test, lambda _: {frozenset("r"): Known({"r": -1})})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(accept, "abcdefgh"))
    assert "".join(sorted(KnownFile(tmp_path).read())) == "abcdefgh"


@pytest.mark.parametrize(("margin", "status"), [(-3.9, "known"), (-4.1, "worse")])
def test_a_thin_accepted_margin_is_held_to_the_requirements_own_scale(direct, margin, status):
    accepted = {frozenset(["low_x"]): Known({"low_x": -0.001}), frozenset(["low_x", "low_y"]): Known({"low_x": -8})}
    rules = Rules(Gate(), direct.replay().result.problem, accepted)
    assert rules.judge({"low_x": margin}, {"low_x": margin}).status == status


def test_a_pattern_that_grew_into_a_worse_one_is_not_fixed(direct):
    direct.search(ACCEPT)
    direct.body = lambda case: dict.fromkeys("xy", max(case.x, case.y))
    judgement = direct.search()
    assert judgement.fixed == ()
    assert "low_y is not fixed: its case now violates low_x." in judgement.warnings


def test_a_few_lucky_replays_remove_nothing(direct):
    direct.search(ACCEPT)
    before = edit_known(direct, reason="sensor range").read_text()
    direct.body = lambda case: {"x": 0, "y": 0}
    assert direct.replay(ACCEPT).fixed == direct.search(ACCEPT, budget=3).fixed == ()
    assert json.loads((direct.directory / "known.json").read_text()) == json.loads(before)


def test_a_noisy_case_runs_ten_times_before_it_is_called_fixed(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    stored = direct.search(ACCEPT, shrink=0).entries[0].finding.example.values
    runs = iter([1, 2, 3, 4, 5, 6, 8] * 3)
    direct.body = lambda case: {"x": next(runs) if case.values == stored else 0, "y": 0}
    assert direct.search(ACCEPT, seed=1, shrink=0).fixed == ()


def test_a_fixed_pattern_keeps_its_reason_but_fails_if_it_returns(direct):
    direct.search(ACCEPT)
    path, failing = edit_known(direct, reason="sensor range"), direct.body
    direct.body = lambda case: {"x": 0, "y": 0}
    direct.search(ACCEPT)
    assert "sensor range" in path.read_text()
    direct.body = failing
    assert outcomes(direct.replay())["violates=low_x"] == "failed"
    assert [entry.reason for entry in direct.replay(ACCEPT).entries] == ["", "sensor range", ""]


@pytest.mark.parametrize(("key", "count"), [("limit", 1), ("Reason", 1), ("margin", 1), ("ticket", 0)])
def test_a_near_miss_of_a_field_is_reported(direct, key, count):
    direct.search(ACCEPT)
    edit_known(direct, **{key: {"low_x": -1}})
    assert sum(repr(key) in warning for warning in direct.replay().warnings) == count
