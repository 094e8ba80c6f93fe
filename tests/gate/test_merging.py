"""Two branches accept, and a real git merges them."""

import json
import random
import shutil
import subprocess

import pytest

from pytest_adsearch import Requirement
from pytest_adsearch.files import StorageError
from pytest_adsearch.gate.known import Known, KnownFile
from pytest_adsearch.gate.pruning import _keep_requirements
from pytest_adsearch.gate.rules import Gate

pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")


def merged(folder, base, ours, theirs):
    def git(*arguments):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.com", "-c", "commit.gpgsign=false"]
        subprocess.run(["git", *settings, *arguments], cwd=folder, check=True, capture_output=True)

    def commit(change):
        change()
        git("add", "-A")
        git("commit", "--allow-empty", "-m", "accept")

    git("init", "-b", "ours")
    commit(base)
    git("branch", "theirs")
    commit(ours)
    git("checkout", "theirs")
    commit(theirs)
    git("merge", "ours", "--no-edit")


def adding(directory, entries):
    def change():
        for test, name, margin in entries:
            KnownFile(directory).update(test, lambda old, n=name, m=margin: old | {frozenset(n): Known({n: m})})

    return change


@pytest.mark.parametrize("seed", range(25))
def test_a_merge_keeps_exactly_what_either_branch_accepted(tmp_path, seed):
    rng = random.Random(seed)
    base, ours, theirs = (
        [(rng.choice("tuvw"), rng.choice("abcd"), margin) for _ in range(rng.randrange(least, 6))]
        for least, margin in ((0, -1.0), (1, -2.0), (1, rng.choice([-2.0, -3.0])))
    )
    merged(tmp_path, *(adding(tmp_path, each) for each in (base, ours, theirs)))
    expected = {}
    for test, name, margin in base + ours + theirs:
        expected.setdefault(test, {})[frozenset(name)] = Known({name: margin})
    assert KnownFile(tmp_path).read() == expected


@pytest.mark.parametrize(("ours", "theirs"), [("tc", "td"), ("ua", "va"), ("tc", "ua")])
def test_after_other_patterns_or_tests_it_is_still_plain_json(tmp_path, ours, theirs):
    merged(tmp_path, *(adding(tmp_path, [(*each, -1.0)]) for each in ("tb", ours, theirs)))
    tests = json.loads((tmp_path / "known.json").read_text())["tests"]
    assert {test + name for test in tests for name in tests[test]} == {"tb", ours, theirs}


def test_baselines_merge_and_allow_both_changes(direct):
    direct.requirements.append(Requirement("high_x", "x > 1"))

    def accepting(x, y):
        def change():
            direct.body = lambda case: {"x": case.x * x, "y": case.y * y}
            direct.replay(Gate(accept=True, baseline_size=100))

        return change

    merged(direct.directory.parent, accepting(0.6, 0.6), accepting(1, 0.6), accepting(0.6, 1))
    direct.body = lambda case: case.values
    judgement = direct.replay(Gate(check=True))
    assert "failed" not in {item.outcome for item in judgement.items}
    assert "merged from two branches" in judgement.warnings[0]


def test_baselines_merge_where_both_branches_moved_a_trigger(direct):
    direct.requirements = [Requirement("low_x", "always(y > 5 -> x < 7)")]

    def accepting(shift):
        def change():
            direct.body = lambda case: {"x": case.x, "y": case.y + shift}
            direct.replay(Gate(accept=True, baseline_size=100))

        return change

    merged(direct.directory.parent, accepting(0), accepting(1), accepting(-1))
    for gate in (Gate(check=True), Gate(accept=True)):
        assert "failed" not in {item.outcome for item in direct.replay(gate).items}


def test_a_pattern_that_one_branch_still_has_stays_known(tmp_path):
    def accepting(**fields):
        return lambda: KnownFile(tmp_path).update("t", lambda _: {frozenset("a"): Known(reason="why", **fields)})

    base, fixed = accepting(margins={"a": -1.0}), accepting(margins={"a": -1.0}, retired=True)
    merged(tmp_path, base, fixed, accepting(margins={"a": -2.0}))
    assert KnownFile(tmp_path).read()["t"] == {frozenset("a"): Known({"a": -2.0}, "why")}


def test_a_field_that_was_written_twice_is_not_taken_for_a_merge(tmp_path):
    adding(tmp_path, [("t", "a", -1.0)])()
    path = tmp_path / "known.json"
    path.write_text(path.read_text().replace('{"reason"', '{"reason": "snow", "reason"'))
    with pytest.raises(StorageError, match="'reason' stands twice"):
        KnownFile(tmp_path).read()


def test_pruning_a_requirement_keeps_the_reasons_of_the_patterns_that_it_joins():
    accepted = {frozenset("a"): Known({"a": -1.0}, "snow"), frozenset("ab"): Known({"a": -2.0, "b": -1.0}, "ice")}
    assert _keep_requirements(frozenset("a"), accepted)[frozenset("a")].reason == "snow; ice"


@pytest.mark.parametrize(("own", "kept"), [({}, -11), ({"a": -5}, -5), ({"a": -20}, -11)])
def test_pruning_a_requirement_keeps_the_stricter_limit(own, kept):
    accepted = {frozenset("a"): Known({}, limits=own), frozenset("ab"): Known({}, limits={"a": -11, "b": -1})}
    assert _keep_requirements(frozenset("a"), accepted)[frozenset("a")].limits == {"a": kept}


def test_branches_that_find_one_case_with_other_margins_merge(direct):
    def accepting(shift):
        def change():
            direct.body = lambda case: {"x": case.x + shift, "y": 0}
            direct.replay(Gate(accept=True, baseline_size=100))

        return change

    merged(direct.directory.parent, direct.directory.mkdir, accepting(0.5), accepting(0))
    assert "failed" not in {item.outcome for item in direct.replay(Gate(check=True)).items}


def test_baselines_of_other_requirements_name_the_merge_and_the_remedy(direct):
    usual = direct.requirements

    def accepting(shift, *more):
        def change():
            direct.requirements, direct.body = [*usual, *more], lambda case: {"x": case.x + shift, "y": 0}
            direct.replay(Gate(accept=True, baseline_size=50))

        return change

    merged(direct.directory.parent, accepting(0), accepting(0, Requirement("room", "x < 9")), accepting(0.5))
    assert "was merged from two branches" in direct.replay(Gate(check=True)).problems[0][1]
