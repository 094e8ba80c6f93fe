import itertools
import json
import os

import pytest

from pytest_adsearch import Actions, Choice, Real, Requirement, Scenario
from pytest_adsearch.store.cases import find_case


def outcomes(judgement):
    return {item.name: item.outcome for item in judgement.items}


def test_a_replay_gives_the_items_of_the_search_and_changes_no_file(direct):
    found = outcomes(direct.search())
    assert list(found) == ["low_x", "low_y", "violates=low_x+low_y", "violates=low_x", "violates=low_y"]
    files = direct.cases()
    assert outcomes(direct.replay()) == outcomes(direct.search(seed=5)) == found
    assert direct.cases() == files
    assert len(files) == 3


def test_a_search_tries_stored_cases_beside_its_budget(direct):
    direct.search()
    result = direct.search(budget=1).result
    assert (result.simulations, [finding.first_at for finding in result.findings]) == (1, [0, 0, 0])


def test_a_passing_replay_writes_nothing(direct):
    assert set(outcomes(direct.replay()).values()) == {"passed"}
    assert not direct.directory.exists()


def test_moving_the_boundary_past_the_shrunk_case_is_not_a_fix(direct):
    direct.search()
    direct.body = lambda case: {"x": case.x - 1, "y": 0}
    assert outcomes(direct.replay())["low_x"] == "failed"


def test_one_case_replays_by_its_id(direct):
    entry = direct.search().entries[1]
    result = direct.replay(only=find_case(direct.directory, entry.case.stem[-10:])).result
    assert [each.inputs for each in result.replayed] == [entry.finding.example.inputs]


def test_a_new_variable_takes_its_nominal_value(direct):
    direct.search()
    direct.scenario = Scenario("square", {"rain": Choice(["no", "yes"]), **direct.scenario.variables})
    result = direct.replay().result
    assert len(result.patterns) == 3
    assert {each.values["rain"] for each in result.replayed} == {"no"}


def test_a_case_that_no_longer_fits_fails_and_is_kept(direct):
    direct.search()
    files = direct.cases()
    direct.scenario = Scenario("square", {"x": Real(0, 6), "y": Real(0, 10)})
    reasons = [item.reason for item in direct.replay().items if item.kind == "problem" and item.outcome == "failed"]
    assert len(reasons) == 2
    assert all("is not in 0 to 6" in reason for reason in reasons)
    assert direct.cases() == files


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:40], "not valid JSON"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        (lambda text: text.replace('"seed"', '"sead"'), "'seed' is missing"),
        (lambda text: json.dumps(json.loads(text) | {"values": 3}), "wrong form"),
        (lambda text: json.dumps(json.loads(text) | {"actions": [["a", 10**12]]}), "wrong form"),
        (lambda text: "[]", '"format"'),
    ],
)
def test_a_damaged_or_newer_file_fails_and_is_not_overwritten(direct, spoil, message):
    path = direct.search().entries[0].case
    path.write_text(spoiled := spoil(path.read_text()))
    assert message in direct.search().items[-1].reason
    assert path.read_text() == spoiled


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_still_replays(direct, encoding):
    for entry in direct.search().entries:
        entry.case.write_text(entry.case.read_text(), encoding=encoding, newline="\r\n")
    assert len(direct.replay().result.patterns) == 3


def test_actions_are_stored_as_segments_and_replay(direct):
    direct.scenario = Scenario("steps", {}, actions=Actions(["wait", "push"], steps=20))
    direct.body = lambda case: {"x": sum(case.act({}) == "push" for _ in range(20)), "y": 0}
    entry = direct.search().entries[0]
    assert sum(steps for name, steps in json.loads(entry.case.read_text())["actions"] if name == "push") == 7
    assert direct.replay().entries[0].case == entry.case


def test_names_stay_text_in_file_names(direct):
    direct.test, direct.requirements = "a.py::t[../../é/*]", [Requirement("../<b>", "x < 7")]
    assert direct.search().entries[0].case.parent.parent == direct.directory / "cases"
    assert direct.replay().entries[0].name == "violates=../<b>"


def test_a_finding_that_does_not_recur_is_still_reported(direct):
    calls = itertools.count()
    direct.body = lambda case: {"x": 9 if next(calls) in (5, 102) else 0, "y": 0}
    (entry,) = direct.search(shrink=0).entries
    assert (entry.status, entry.finding.repeatable, entry.finding.recurred, entry.finding.replays) == (
        "new",
        False,
        1,
        5,
    )


def test_a_full_disk_fails_the_test_and_keeps_the_findings(direct, monkeypatch):
    direct.search(budget=1)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    judgement = direct.search()
    assert len(judgement.entries) == 3
    assert "No space left" in judgement.items[-1].reason
    assert not [path for path in (direct.directory / "cases").rglob("*") if path.is_file()]
