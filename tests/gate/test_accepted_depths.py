"""Failures that are too rare for the baseline's paired tests, held against what was accepted."""

import itertools
import json
import math
import random
from types import SimpleNamespace

import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.gate.coverage import less_tested
from pytest_adsearch.gate.moving import rename_requirement
from pytest_adsearch.gate.pruning import plan_pruning
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.store.cases import read_case

RECORD, ACCEPT, CHECK = Gate(accept=True, check=True, baseline_size=20), Gate(accept=True), Gate(check=True)


def failed(judgement):
    return {item.name for item in judgement.items if item.outcome == "failed"}


def corner(depth):
    """No case of the baseline lies in it."""
    return lambda case: {"x": 7 + depth if case.x > 9 and case.y > 9 else (case.x + case.y) / 3, "y": 0}


def replayed(direct, path):
    return failed(direct.replay(only=read_case(path)))


def set_limit(direct, pattern, limit):
    path = direct.directory / "known.json"
    content = json.loads(path.read_text())
    content["tests"][direct.test][pattern]["limits"] = {"low_x": limit}
    path.write_text(json.dumps(content))


def test_an_improvement_that_was_accepted_cannot_be_lost(direct):
    direct.body = corner(100)
    direct.search(RECORD, budget=600)
    direct.body = corner(1)
    direct.replay(ACCEPT)
    direct.simulator, direct.body = "sumo", corner(200)
    direct.replay(RECORD)
    direct.simulator, direct.body = "builtin", corner(1)
    assert failed(direct.replay()) == set()
    direct.body = corner(100)
    (regression,) = direct.replay().regressions
    assert (regression.rule, replayed(direct, regression.case)) == ("this case", {"low_x"})


def test_a_deep_case_that_a_later_search_stored_is_no_regression(direct):
    direct.body = lambda case: corner(100)(case) if case.x > 1 else {"x": 8, "y": case.y * (case.y > 9)}
    direct.replay(RECORD)
    assert direct.search(budget=600).result.findings[0].worst["low_x"] < -0.5
    assert direct.replay().regressions == ()


def test_the_case_from_before_shrinking_is_watched(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    (finding,) = direct.search(RECORD, shrink=50).result.findings
    direct.body = lambda case: {"x": 100 if case.x == finding.original.values["x"] else case.x, "y": 0}
    (regression,) = direct.replay().regressions
    assert replayed(direct, regression.case) == {"low_x"}


def test_a_stored_case_of_another_requirement_is_watched(direct):
    def body(depth):
        return lambda case: {"x": 8 if case.x < 2 else corner(depth)(case)["x"], "y": corner(1)(case)["x"]}

    direct.body = body(-1)
    direct.search(RECORD, budget=600)
    direct.body = body(100)
    assert failed(direct.replay()) == {"low_x"}


def test_the_case_that_failed_a_check_fails_plain_pytest_too(direct):
    direct.body = lambda case: {"x": 8 * (case.x > 6), "y": 0}
    spot = [each.values for each in direct.replay(RECORD).baseline.evaluations if each.pattern][-1]
    direct.body = lambda case: {"x": 100 if case.values == spot else 8 * (case.x > 6), "y": 0}
    assert failed(direct.replay(CHECK)) == failed(direct.replay()) == {"low_x"}


@pytest.mark.parametrize("shrink", [0, 50])
def test_a_worse_pattern_shows_a_case_that_is_worse(direct, shrink):
    direct.body = lambda case: {"x": min(case.x, 8), "y": 0}
    direct.search(ACCEPT, shrink=shrink)
    direct.body = lambda case: {"x": 100 if case.x > 8.5 and case.y < 1 else min(case.x, 8), "y": 0}
    (entry,) = direct.search(shrink=shrink).entries
    assert (entry.status, entry.finding.example.margins["low_x"]) == ("worse", -93)
    assert replayed(direct, entry.case) == failed(direct.replay()) == {"low_x", "violates=low_x"}


def test_the_limit_of_a_fixed_pattern_holds_when_it_returns(direct):
    def body(both):
        return lambda case: both if min(case.x, case.y) > 7 else {"x": 20 * (case.x > 7), "y": case.y}

    direct.body = body({"x": 8, "y": 8})
    direct.search(RECORD)
    set_limit(direct, "low_x+low_y", -3)
    direct.body = body({"x": 0, "y": 0})
    assert direct.search(ACCEPT).fixed == (("low_x", "low_y"),)
    direct.body = body({"x": 15, "y": 8})
    assert "violates=low_x+low_y" in failed(direct.replay())


def test_a_failure_that_came_by_chance_gets_more_runs(direct):
    runs = itertools.count(1)
    direct.body = lambda case: {"x": 9 * (case.x > 6 and next(runs) % 7 == 0), "y": 0}
    assert not direct.search(budget=35, shrink=0).entries[0].finding.repeatable
    assert all(failed(direct.replay()) for _ in range(4))
    direct.body = lambda _: {"x": 0, "y": 0}
    judgement = direct.replay()
    assert (failed(judgement), "never failed every time" in judgement.warnings[0]) == (set(), True)


def test_a_rejected_original_is_not_excused_by_its_shrunk_case(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.search(shrink=50)
    direct.body = lambda case: case.reject() if case.x > 9 else {"x": case.x - 1, "y": 0}
    assert failed(direct.replay()) == {"error=stored-case"}


@pytest.mark.parametrize("gate", [Gate(), Gate(check=True, baseline_size=200)], ids=["search", "baseline"])
@pytest.mark.parametrize("loss", ["trigger", "rejected", None])
def test_a_new_system_must_be_tested_as_the_old_one_was(direct, gate, loss):
    def body(case):
        lost = case.system == "new" and case.x > 2
        return case.reject() if lost and loss == "rejected" else {"on": not (lost and loss == "trigger"), "x": case.y}

    direct.requirements = [Requirement("room", "always(on -> x < 20)")]
    direct.body, direct.compare = body, {"old": "old", "new": "new"}
    assert failed(direct.search(gate)) == ({"error=compare"} if loss else set())


def test_an_old_system_that_always_violates_is_pointed_out(direct):
    direct.body, direct.compare = lambda case: {"x": 8 + case.system, "y": 0}, {"old": 0, "new": 1}
    assert [text for text in direct.search().warnings if "old system violates low_x in every case" in text]


def test_a_limit_follows_its_cases_into_a_pattern_with_a_new_requirement(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.replay(RECORD)
    set_limit(direct, "low_x", -3.2)
    direct.requirements.append(Requirement("room", "x < 6"))
    assert failed(direct.replay(ACCEPT)) == set()
    direct.body = lambda case: {"x": case.x + (case.x > 9), "y": 0}
    assert "violates=low_x+room" in failed(direct.replay(CHECK))


def test_accepting_does_not_lift_a_limit_behind_a_trigger(direct):
    direct.requirements = [Requirement("low_x", "y > 1 -> x < 7")]
    direct.body = lambda case: {"x": case.x, "y": 2}
    direct.replay(RECORD)
    set_limit(direct, "low_x", -3.2)
    direct.body = lambda case: {"x": case.x + (case.x > 9), "y": 2}
    assert failed(direct.replay(ACCEPT)) == failed(direct.replay(CHECK)) == {"low_x", "violates=low_x"}


def test_an_acceptance_that_records_no_baseline_accepts_nothing(direct):
    direct.body = lambda case: {"x": case.x / (case.y < 8), "y": 0}
    assert "violates=low_x" in failed(direct.replay(RECORD))
    assert not (direct.directory / "known.json").exists()


@pytest.mark.parametrize("first", [RECORD, Gate()], ids=["accepting first", "pruning first"])
def test_pruning_removes_a_pattern_that_no_case_can_show(direct, first):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.replay(RECORD)
    direct.scenario = Scenario("square", {"x": Real(0, 6), "y": Real(0, 10)})
    problem = direct.replay(first).result.problem
    for step in plan_pruning(direct.directory, SimpleNamespace(orphans=[]), {direct.test: problem}):
        step.do()
    direct.replay(RECORD)
    direct.body = lambda case: {"x": 8 * (case.x > 5.5), "y": 0}
    assert "violates=low_x" in failed(direct.replay(CHECK))


@pytest.mark.parametrize("check", ["x < 7", lambda trace: bool(trace["x"][0] < 7)], ids=["margin", "truth"])
def test_a_stored_sliver_does_not_hide_a_wide_regression(direct, check):
    def body(case):
        wide = case.system == "worse" and case.x < 1.5 and case.y > 8.5
        return {"x": 7.001 if wide else case.x + 0.05 * (case.system != "old")}

    gate, direct.requirements, direct.body = Gate(baseline_size=20), [Requirement("low_x", check)], body
    direct.compare = {"old": "old", "new": "harmless"}
    assert [entry.status for entry in direct.search(gate, budget=1000).entries] == ["tolerated"]
    direct.compare = {"old": "old", "new": "worse"}
    (entry,) = direct.search(gate, budget=1000).entries
    assert (entry.status, entry.finding.example.values["y"] > 8.5) == ("new", True)
    assert "violates=low_x" in replayed(direct, entry.case) & failed(direct.replay())


@pytest.mark.parametrize("room", ["x < 9", "x < 6"], ids=["the deepest cases", "all cases"])
def test_a_limit_outlives_adding_and_removing_a_requirement(direct, room):
    def body(extra):
        return lambda case: {"x": case.x + 2 * extra * (case.x > 9), "y": 0}

    direct.body = body(0)
    direct.replay(RECORD)
    set_limit(direct, "low_x", -3.2)
    for requirements in ([*direct.requirements, Requirement("room", room)], direct.requirements):
        direct.requirements, direct.body = requirements, body(0)
        assert failed(direct.replay(ACCEPT)) == set()
        direct.body = body(1)
        assert "low_x" in failed(direct.replay(CHECK))


def test_accepting_a_new_combination_does_not_lift_its_limit(direct):
    direct.body = lambda case: {"x": case.x, "y": case.y * (case.x < 7)}
    direct.replay(RECORD)
    set_limit(direct, "low_x", -3.2)
    direct.body = lambda case: {"x": case.x + 9 * (min(case.x, case.y) > 7), "y": case.y}
    assert "violates=low_x+low_y" in failed(direct.replay(ACCEPT)) & failed(direct.replay(CHECK))


def test_cases_that_hold_easily_excuse_no_deeper_crash(direct):
    def body(factor):
        return lambda case: {"x": -9999 if case.y < 5 else max(case.x, 7 + factor * (case.x - 7)), "y": 0}

    direct.body = body(1)
    direct.replay(RECORD)
    direct.body = body(9)
    assert [each.rule for each in direct.replay(CHECK).regressions] == ["this case"]


@pytest.mark.parametrize(("old", "limit"), [(6, -3), (8, None)], ids=["a limit", "both violate"])
def test_a_comparison_sees_how_deep_the_new_system_goes(direct, old, limit):
    direct.body = lambda case: {"x": case.system if case.x > 9 else 0, "y": 0}
    direct.compare = {"old": old, "new": 9}
    direct.replay(RECORD)
    if limit:
        set_limit(direct, "low_x", limit)
    assert failed(direct.replay(CHECK)) == set()
    direct.compare = {"old": old, "new": 11 if limit else 200}
    assert "low_x" in failed(direct.replay(CHECK))


def test_a_noisy_stored_failure_gets_more_runs(direct):
    runs = itertools.count()
    direct.body = lambda case: {"x": 8 + next(runs) / 1000, "y": 0}
    assert direct.search(budget=2, shrink=0).entries[0].finding.repeatable
    later = itertools.count(1)
    direct.body = lambda case: {"x": 8 * (next(later) == 6), "y": 0}
    assert "violates=low_x" in failed(direct.replay())


@pytest.mark.parametrize(("before", "now", "fails"), [(30, 10, True), (8, 0, True), (12, 6, False)])
def test_a_rare_trigger_that_is_lost_is_no_pass(before, now, fails):
    assert [each for each, _ in less_tested({"a": before}, {"a": now}, ["a"])] == [fails]


def test_a_limit_tighter_than_the_accepted_depth_holds_behind_a_trigger(direct):
    direct.requirements, direct.body = [Requirement("low_x", "y > 1 -> x < 7")], lambda case: {"x": case.x, "y": 1.1}
    direct.replay(RECORD)
    set_limit(direct, "low_x", -1)
    assert "violates=low_x" in failed(direct.replay(CHECK))


def test_a_limit_that_failed_a_new_combination_stays_with_it(direct):
    def body(deep):
        return lambda case: {"x": case.x + deep * (case.x > 7 and case.y < 3), "y": case.y, "z": deep * (case.y < 3)}

    direct.requirements.append(Requirement("low_z", "z < 7"))
    direct.body = body(0)
    direct.search(RECORD)
    set_limit(direct, "low_x", -3.2)
    direct.body = body(50)
    assert "violates=low_x+low_z" in failed(direct.search(ACCEPT))


def test_a_later_search_keeps_a_far_deeper_case_and_watches_it(direct):
    def body(depth):
        return lambda case: {"x": 8, "y": 0} if case.x < 3 else corner(depth)(case)

    direct.body = body(100)
    direct.replay(RECORD)
    judgement = direct.search(budget=600)
    assert (failed(judgement), "violated by -100" in judgement.warnings[0]) == (set(), True)
    assert failed(direct.replay()) == set()
    direct.body = body(300)
    assert failed(direct.replay()) == {"low_x"}


def test_the_original_of_a_later_case_is_watched_and_follows_a_rename(direct):
    def body(factor):
        return lambda case: {"x": 7 + factor * (case.x - 9.6) if case.x > 9.6 else 8 * (case.x < 1), "y": case.x}

    direct.requirements = [Requirement("low_x", "x < 7"), Requirement("edge", "y < 9.6")]
    direct.body = body(1)
    direct.replay(RECORD)
    direct.search(shrink=50, budget=300)
    rename_requirement(direct.directory, direct.test, "low_x", "room")
    direct.requirements[0], direct.body = Requirement("room", "x < 7"), body(30)
    assert [each.requirement for each in direct.replay().regressions] == ["room"]


@pytest.mark.parametrize("size", [None, 40])
def test_accepting_a_dead_simulator_says_so_and_calls_nothing_fixed(direct, size):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.replay(RECORD)
    direct.body = lambda _: {"x": -math.inf, "y": 0}
    judgement = direct.replay(Gate(accept=True, baseline_size=size))
    assert (judgement.fixed, "It is accepted now" in judgement.warnings[0]) == ((), True)


def test_a_search_without_a_baseline_stays_strict_after_one_with(direct):
    direct.body, direct.compare = lambda case: {"x": case.x + case.system, "y": 0}, {"old": 0, "new": 0.05}
    assert failed(direct.search(Gate(baseline_size=20), budget=1000)) == failed(direct.replay()) == set()
    assert "violates=low_x" in failed(direct.search(budget=5))


def test_pruning_keeps_an_original_that_still_fits(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.search(shrink=50)
    direct.scenario = Scenario("square", {"x": Real(8, 10), "y": Real(0, 10)})
    direct.body = lambda case: {"x": case.x * (case.x > 9.5), "y": 0}
    for step in plan_pruning(
        direct.directory, SimpleNamespace(orphans=[]), {direct.test: direct.replay().result.problem}
    ):
        step.do()
    assert failed(direct.replay()) == {"low_x", "violates=low_x"}


def test_an_error_that_came_by_chance_gets_more_runs(direct):
    runs = itertools.count(1)

    def body(case):
        if case.x > 6 and next(runs) % 7 == 0:
            raise RuntimeError
        return {"x": 0, "y": 0}

    direct.body = body
    assert failed(direct.search(budget=35)) == {"error=RuntimeError"}
    assert all(failed(direct.replay()) for _ in range(4))


@pytest.mark.parametrize("route", ["another simulator's case", "a removed requirement", "a window past the end"])
def test_a_crash_that_returns_after_its_fix_was_accepted_is_new(direct, route):
    def body(crashes):
        return lambda case: {"time": [0, 8], "x": 8 * (case.x > crashes), "y": case.x}

    if "window" in route:
        direct.requirements[0] = Requirement("low_x", "always[0, 10](x < 7)")
    direct.body = body(6)
    direct.replay(RECORD)
    direct.simulator = "sumo" if "simulator" in route else "builtin"
    direct.replay(RECORD)
    direct.requirements = direct.requirements[: 1 if "removed" in route else 2]
    direct.body = body(10)
    direct.replay(ACCEPT)
    assert failed(direct.replay(CHECK)) == set()
    direct.body = body(9)
    assert "low_x" in failed(direct.replay(CHECK))


def test_the_case_shown_for_a_deeper_requirement_fails_alone(direct):
    direct.body = lambda case: {"x": 7 + case.x**2, "y": 0}
    direct.replay(Gate(accept=True, baseline_size=200))
    direct.body = lambda case: {"x": 7 + case.x**2 * (1.45 if case.x > 7 else 1.8), "y": 0}
    (regression,) = direct.replay(CHECK).regressions
    assert (regression.rule, replayed(direct, regression.case)) == ("deeper", {"low_x"})


def test_a_crash_by_chance_that_only_the_new_system_has_is_no_sliver(direct):
    rng = random.Random(0)
    direct.compare = {"old": 0, "new": 0.25}
    direct.body = lambda case: {"x": 9 * (min(case.x, case.y) > 8 and rng.random() < case.system), "y": 0}
    assert "violates=low_x" in failed(direct.search(Gate(baseline_size=100), budget=500))


def test_a_crash_in_a_case_that_the_old_system_rejects_is_pointed_out(direct):
    direct.compare = {"old": "old", "new": "new"}
    direct.body = lambda case: case.reject() if case.system == "old" and case.x > 6 else case.values
    assert [text for text in direct.search().warnings if "that the body rejects for the old one" in text]


def test_a_known_pattern_whose_cases_were_deleted_excuses_no_first_crash(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.replay(RECORD)
    for path in direct.cases():
        path.unlink()
    direct.body = lambda _: {"x": 0, "y": 0}
    direct.replay(ACCEPT)
    direct.body = lambda case: {"x": 8 * (case.x < 1), "y": 0}
    assert "violates=low_x" in failed(direct.replay(CHECK))


def test_an_error_during_an_acceptance_does_not_make_a_known_crash_new(direct):
    direct.body = corner(1)
    direct.search(RECORD, budget=600)
    direct.body = lambda case: corner(1)(case) | {"y": 0 / (min(case.x, case.y) <= 9)}
    assert failed(direct.replay(ACCEPT)) == {"error=ZeroDivisionError"}
    direct.body = corner(1)
    assert failed(direct.replay(CHECK)) == set()


def test_what_was_accepted_alone_excuses_nothing_in_a_comparison(direct):
    direct.body = lambda case: {"x": case.x + (case.system or 0), "y": 0}
    direct.search(ACCEPT)
    direct.compare = {"old": 0, "new": 1}
    assert "violates=low_x" in failed(direct.search())
    assert failed(direct.search(ACCEPT)) == failed(direct.search()) == set()


@pytest.mark.parametrize("first", [RECORD, ACCEPT], ids=["baseline", "none"])
@pytest.mark.parametrize("start", ["compared", "alone", "fixed since"])
def test_a_limit_holds_where_the_old_system_violates_too(direct, first, start):
    direct.body = lambda case: {"x": (case.system or (7.3, 7.2))[case.x > 9] if case.x > 8 else 0, "y": 0}
    direct.compare = None if start == "alone" else {"old": (0, 7.2), "new": (7.3, 7.2)}
    direct.search(first)
    set_limit(direct, "low_x", -0.5)
    direct.compare = {"old": (0 if start == "compared" else 7.3, 7.2), "new": (7.3, 7.2)}
    assert failed(direct.search(ACCEPT if start == "fixed since" else Gate())) == set()
    direct.compare["new"] = (7.3, 8)
    assert failed(direct.search(ACCEPT)) == failed(direct.search()) == {"low_x"}
