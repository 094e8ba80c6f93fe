import dataclasses
import json
import random

import numpy as np
import pytest

from pytest_adsearch import Actions, Choice, Integer, Real, Requirement, Scenario, Trace
from pytest_adsearch.gate.baseline_file import baseline_paths, read_baseline
from pytest_adsearch.gate.rules import Gate

RECORD, CHECK = Gate(accept=True, check=True, baseline_size=200), Gate(check=True)


def failed(judgement):
    return {item.name for item in judgement.items if item.outcome == "failed"}


def problems(judgement):
    return " ".join(message for _, message in judgement.problems)


def stored(direct):
    (path,) = baseline_paths(direct.directory)
    return read_baseline(path)


def shifted(x=0.0, y=0.0):
    return lambda case: {"x": case.x + x, "y": case.y + y}


def test_the_sample_is_even_and_follows_weights_and_constraints(direct):
    variables = {"x": Real(0, 10, weights=[3, 1]), "y": Real(0, 10), "road": Choice(["a", "b"], weights=[1, 9])}
    direct.scenario = Scenario("s", variables | {"lanes": Integer(1, 4)}, ["y < 8"])
    direct.replay(RECORD)
    rows = stored(direct).rows
    x, y, road, lanes = (np.array([row.inputs.values[name] for row in rows]) for name in direct.scenario.variables)
    shares = [(x < 5).mean(), (y < 4).mean(), (road == "a").mean(), (lanes == 4).mean()]
    assert shares == pytest.approx([0.75, 0.5, 0.1, 0.25], abs=0.02)
    assert (len({row.inputs.seed for row in rows}), y.max() < 8) == (200, True)
    assert [row.readings["low_x"].margin for row in rows] == pytest.approx(7 - x, rel=1e-3)


def test_more_frequent_violations_fail_only_their_own_requirement(direct):
    direct.search(RECORD)
    direct.body = shifted(x=1)
    for judgement in (direct.replay(CHECK), direct.search(seed=3)):
        assert failed(judgement) == {"low_x"}
        (regression,) = judgement.regressions
        assert (regression.rule, 6 < regression.example.values["x"] < 7) == ("more often", True)
    assert direct.replay().result.baseline == ()


def test_a_tiny_change_and_a_new_combination_pass(direct):
    direct.body = lambda case: {"x": case.x, "y": case.y * (case.x < 7)}
    direct.search(RECORD)
    direct.body = lambda case: {"x": case.x * 1.001, "y": case.y * (case.x < 7.2)}
    for judgement in (direct.search(backend="emood", budget=400), direct.replay(), direct.replay(CHECK)):
        assert not failed(judgement)
        assert (judgement.entries[0].status, judgement.entries[0].case.exists()) == ("tolerated", True)


def test_a_requirement_that_was_never_violated_fails_at_its_first_violation(direct):
    direct.body = lambda case: {"x": case.x, "y": 0}
    direct.search(RECORD)
    direct.body = lambda case: {"x": case.x, "y": 8 * (case.x > 9.9)}
    assert failed(direct.replay(CHECK)) == {"low_y", "violates=low_x+low_y"}


@pytest.mark.parametrize("accepting", [RECORD, Gate(accept=True)])
def test_depth_works_behind_a_trigger_under_both_gates(direct, accepting):
    direct.requirements = [Requirement("safe", "always(mode == 2 -> x < 7)")]
    direct.body = lambda case: {"mode": 2, "x": case.x}
    direct.search(accepting)
    assert not failed(direct.search(seed=1))
    direct.body = lambda case: {"mode": 2, "x": 7 + 3 * (case.x - 7)}
    assert "safe" in failed(direct.search())


def test_a_trigger_that_the_first_release_accepted_at_0_is_not_worse_now(direct):
    direct.requirements = [Requirement("safe", "always(mode == 2 -> x < 7)")]
    direct.body = lambda case: {"mode": 2, "x": case.x}
    direct.directory.mkdir()
    known = {"format": 1, "tests": {direct.test: {"safe": {"reason": "", "margins": {"safe": 0.0}}}}}
    (direct.directory / "known.json").write_text(json.dumps(known))
    assert not failed(direct.search())


def test_a_written_limit_holds_in_a_new_combination_too(direct):
    direct.body = lambda case: {"x": case.x, "y": case.y * (case.x < 7)}
    direct.search(RECORD)
    content = json.loads((path := direct.directory / "known.json").read_text())
    content["tests"][direct.test]["low_x"]["limits"] = {"low_x": -3.1}
    path.write_text(json.dumps(content))
    assert not failed(direct.replay(CHECK))
    direct.body = lambda case: {"x": 12, "y": 8} if case.x > 9.9 else {"x": case.x, "y": case.y * (case.x < 7)}
    assert failed(direct.replay(CHECK)) == {"low_x", "violates=low_x+low_y"}


def test_a_failure_too_rare_for_the_baseline_fails_when_its_stored_case_sinks(direct):
    def body(depth):
        return lambda case: {"x": 7 + depth if min(case.x, case.y) == 10 else case.x / 2, "y": 0}

    direct.body = body(1)
    direct.search(RECORD, backend="grid")
    assert stored(direct).violations("low_x") == 0
    direct.body = body(1.5)
    assert not failed(direct.replay())
    direct.body = body(9)
    assert failed(direct.replay()) == failed(direct.replay(CHECK)) == {"low_x"}


@pytest.mark.parametrize("accepting", [RECORD, Gate(accept=True)])
def test_a_nominal_case_that_starts_to_violate_fails(direct, accepting):
    direct.body = lambda case: {"x": 8 * (case.x > 9), "y": 0}
    direct.search(accepting)
    direct.body = lambda case: {"x": 8 * (case.x > 9 or case.x == 5), "y": 0}
    for judgement in (direct.replay(), direct.search(seed=4), direct.search(backend="grid")):
        assert [(each.requirement, each.rule) for each in judgement.regressions] == [("low_x", "nominal")]
    direct.replay(accepting)
    assert not failed(direct.replay())


def test_noise_in_one_run_of_the_nominal_case_does_not_fail(direct):
    direct.body = lambda case: {"x": 8 * (case.x > 9), "y": 0}
    direct.search(Gate(accept=True))
    nominal = iter([8, 0, 0, 0, 0])
    direct.body = lambda case: {"x": next(nominal) if case.x == 5 else 8 * (case.x > 9), "y": 0}
    assert not failed(direct.replay())


@pytest.mark.parametrize(
    ("variables", "constraints", "reason"),
    [
        ({"x": Real(0, 12)}, [], "range or the weights of 'x'"),
        ({"x": Real(0, 10, weights=[1, 2])}, [], "range or the weights of 'x'"),
        ({"z": Real(0, 1)}, [], "'z' is new"),
        ({}, ["x + y < 30"], "constraints"),
    ],
)
def test_a_baseline_that_no_longer_fits_fails_until_it_is_accepted_again(direct, variables, constraints, reason):
    direct.replay(RECORD)
    direct.scenario = Scenario("square", direct.scenario.variables | variables, constraints)
    assert all(reason in problems(each) for each in (direct.replay(CHECK), direct.search()))
    assert reason in " ".join(direct.replay().warnings)
    direct.replay(Gate(accept=True))
    assert (failed(direct.replay(CHECK)), len(stored(direct).rows)) == (set(), 200)


def test_nominal_values_units_and_order_may_change(direct):
    direct.replay(RECORD)
    direct.scenario = Scenario("other", {"y": Real(0, 10, nominal=1), "x": Real(0, 10, "km")})
    direct.requirements.reverse()
    judgement = direct.replay(CHECK)
    assert (failed(judgement), judgement.warnings, len(judgement.baseline.shifts["low_x"].pairs)) == (set(), (), 200)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: text[:900],
        lambda text: text.replace('"format": 1', '"format": 2'),
        lambda text: "\n".join(line for line in text.splitlines() if "low_x" not in line or line[0] != ","),
        lambda text: text.replace('{"low_x": -', '{"low_x": '),
        lambda text: text.replace('"Real"', '"Reel"'),
    ],
)
def test_a_damaged_baseline_fails_and_is_kept(direct, spoil):
    direct.replay(RECORD)
    (path,) = baseline_paths(direct.directory)
    path.write_text(spoiled := spoil(path.read_text()))
    assert all("error=baseline" in failed(direct.replay(gate)) for gate in (CHECK, RECORD))
    assert path.read_text() == spoiled


def test_rejected_cases_are_replaced_at_acceptance_and_cannot_hide_violations_later(direct):
    direct.body = lambda case: case.reject() if case.y > 5 else case.values
    direct.replay(RECORD)
    assert len(stored(direct).rows) == 200
    direct.body = lambda case: case.reject() if case.y > 5 or case.x < 3 else case.values
    assert "now rejects" in problems(direct.replay(CHECK))


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_a_baseline_that_did_not_run_whole_is_neither_recorded_nor_a_pass(direct, error):
    def body(case):
        if case.x < 0.5:
            raise error
        return case.values

    direct.replay(RECORD)
    before, direct.body = stored(direct), body
    assert all(failed(direct.replay(gate)) for gate in (RECORD, CHECK))
    assert stored(direct) == before


def test_accepting_again_keeps_the_cases_and_remembers_the_first_rate(direct):
    direct.replay(RECORD)
    first = stored(direct)
    for shift in (0.3, 0.6):
        direct.body = shifted(x=shift)
        measured = direct.replay(Gate(accept=True)).baseline
    assert [row.inputs for row in stored(direct).rows] == [row.inputs for row in first.rows]
    assert (measured.first["low_x"][0], measured.earlier["low_x"][0], measured.violations["low_x"]) == pytest.approx(
        (60, 66, 72), abs=1
    )
    direct.replay(dataclasses.replace(RECORD, baseline_size=300))
    assert len({row.inputs.seed for row in stored(direct).rows}) == 300


def test_actions_are_part_of_a_baseline(direct):
    direct.scenario = Scenario("steps", {}, actions=Actions(["wait", "push"], steps=10))
    direct.body = lambda case: {"x": sum(case.act({}) == "push" for _ in range(10)), "y": 0}
    direct.replay(RECORD)
    shift = direct.replay(CHECK).baseline.shifts["low_x"]
    assert (shift.newly, shift.mended, 20 < len(shift.both) < 150) == ((), (), True)


def test_a_drive_that_ended_early_at_acceptance_keeps_its_later_actions(direct):
    def driving(steps):
        return lambda case: {"x": sum(case.act({}) == "push" for _ in range(steps)), "y": 0}

    direct.scenario = Scenario("steps", {}, actions=Actions(["wait", "push"], steps=10))
    direct.body = driving(3)
    direct.replay(RECORD)
    direct.body = driving(10)
    assert "low_x" in failed(direct.replay(CHECK))


def test_a_known_requirement_that_the_baseline_lacks_is_no_pass(direct):
    direct.replay(RECORD)
    both, direct.requirements = direct.requirements, direct.requirements[:1]
    direct.replay(Gate(accept=True))
    direct.requirements, direct.body = both, shifted(y=5)
    assert "cases, and the baseline has no results to compare" in problems(direct.replay(CHECK))
    direct.replay(Gate(accept=True))
    assert not failed(direct.replay(CHECK))


def test_other_nominal_values_are_no_regression(direct):
    direct.replay(RECORD)
    direct.scenario = Scenario("square", {"x": Real(0, 10, nominal=9), "y": Real(0, 10)})
    judgement = direct.replay(CHECK)
    assert (failed(judgement), "nominal values have changed" in judgement.warnings[0]) == (set(), True)


class TestComparison:
    PAIRED = Gate(check=True, baseline_size=200)

    @pytest.fixture(autouse=True)
    def _compare(self, direct):
        direct.requirements = direct.requirements[:1]
        direct.body = lambda case: {"x": case.system(case)}

    def test_a_sliver_does_not_fail_now_or_when_its_case_is_replayed(self, direct):
        direct.compare = {"old": lambda case: case.x - 3.005, "new": lambda case: case.x - 2.995}
        judgement = direct.search(self.PAIRED, backend="grid")
        assert "too narrow" in judgement.entries[0].reason
        assert not failed(judgement) | failed(direct.replay())

    def test_a_pocket_that_the_sample_misses_fails_through_its_neighbours(self, direct):
        direct.compare = {"old": lambda case: 0, "new": lambda case: 7.3 - np.hypot(case.x - 10, case.y - 10)}
        judgement = direct.search(self.PAIRED, backend="grid")
        assert (judgement.regressions, failed(judgement)) == ((), {"low_x", "violates=low_x"})

    def test_the_new_system_cannot_hide_behind_rejections(self, direct):
        def rejecting(case):
            return case.reject() if case.x > 6 else case.x

        direct.compare = {"old": lambda case: case.x, "new": rejecting}
        assert "only for the new system" in problems(direct.replay(self.PAIRED))
        direct.compare = {"old": rejecting, "new": rejecting}
        judgement = direct.replay(self.PAIRED)
        assert (failed(judgement), "the same margins in every case" in judgement.remarks[0]) == (set(), True)

    def test_the_new_system_cannot_hide_behind_infinite_margins(self, direct):
        direct.compare = {"old": lambda case: case.x, "new": lambda case: -np.inf}
        assert "is now infinite in 200" in problems(direct.replay(self.PAIRED))

    def test_noise_is_no_regression(self, direct):
        rng = random.Random(0)
        direct.compare = dict.fromkeys(("old", "new"), lambda case: case.x + rng.gauss(0, 0.5))
        judgement = direct.search(self.PAIRED)
        assert judgement.entries
        assert not failed(judgement)

    def test_deeper_violations_fail_although_no_verdict_flips(self, direct):
        direct.compare = {"old": lambda case: case.x, "new": lambda case: 7 + 2 * (case.x - 7)}
        assert [each.rule for each in direct.replay(self.PAIRED).regressions] == ["deeper"]

    def test_an_accepted_regression_passes_until_it_grows(self, direct):
        direct.compare = {"old": lambda case: case.x, "new": lambda case: case.x + 1}
        assert "low_x" in failed(direct.replay(self.PAIRED))
        direct.replay(RECORD)
        assert not failed(direct.replay(CHECK))
        direct.compare["new"] = lambda case: case.x + 2
        assert failed(direct.replay(CHECK)) == {"low_x"}


def test_a_formatter_may_sort_the_keys(direct):
    direct.scenario = Scenario("s", {"y": Real(0, 10), "x": Real(0, 10)})
    direct.requirements = direct.requirements[::-1]
    direct.replay(RECORD)
    before, (path,) = stored(direct), baseline_paths(direct.directory)
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True, indent=2))
    assert stored(direct).rows == before.rows


def test_cases_that_were_rejected_at_acceptance_cannot_hide_new_violations(direct):
    direct.body = lambda case: case.reject() if case.y < 1 else case.values
    direct.replay(RECORD)
    assert not failed(direct.replay(CHECK))
    direct.body = lambda case: {"x": 8 if case.y < 1 else case.x, "y": case.y}
    assert "that it rejected at acceptance" in problems(direct.replay(CHECK))
    direct.replay(Gate(accept=True))
    assert stored(direct).violations("low_x") == pytest.approx(200 * (0.1 + 0.9 * 0.3), abs=3)
    assert not stored(direct).rejected
    assert not failed(direct.replay(CHECK))


def test_rejections_by_chance_are_no_alarm(direct):
    rng = random.Random(0)
    direct.body = lambda case: case.reject() if rng.random() < 0.05 else case.values
    direct.replay(RECORD)
    for _ in range(5):
        judgement = direct.replay(CHECK)
        assert not judgement.regressions
        assert "baseline" not in dict(judgement.problems)


@pytest.mark.parametrize(
    ("formula", "later"),
    [
        ("always(on -> x < 7)", lambda case: {"time": [0, 1], "on": False, "x": case.x}),
        ("always[0, 1](x < 7)", lambda case: {"time": [0], "x": 0}),
    ],
)
def test_a_requirement_that_is_no_longer_put_to_the_test_is_neither_passed_nor_fixed(direct, formula, later):
    direct.requirements = [Requirement("low_x", formula)]
    direct.body = lambda case: {"time": [0, 1], "on": True, "x": case.x}
    direct.replay(RECORD)
    direct.body = later
    judgement = direct.replay(CHECK)
    assert "Only 0 of the baseline's cases put low_x to the test, where 200 did" in problems(judgement)
    assert not judgement.fixed


@pytest.mark.parametrize(
    ("before", "now", "rule"),
    [
        (lambda x: -1000 if x < 0.1 else x - 2, lambda x: -1000 if x < 0.1 else 10 * (x - 2), "deeper"),
        (lambda x: -np.inf if x < 0.1 else x - 2, lambda x: -np.inf if x < 0.1 else 10 * (x - 2), "deeper"),
        (lambda x: x - 2, lambda x: -np.inf if x < 2 else x - 2, "deeper"),
        (lambda x: x - 2, lambda x: -500 if x > 9.9 else x - 2, "this case"),
        (lambda x: x - 2, lambda x: -3 if x > 9.9 else x - 2, None),
        (lambda x: max(x - 2, -1e-15), lambda x: max(x - 2, -1e-12), None),
    ],
    ids=["behind an outlier", "behind infinity", "to infinity", "few but far", "few", "rounding"],
)
def test_which_depths_are_regressions(direct, before, now, rule):
    direct.requirements = [Requirement("room", "room > 0")]
    direct.body = lambda case: {"room": before(case.x)}
    direct.replay(RECORD)
    direct.body = lambda case: {"room": now(case.x)}
    assert [each.rule for each in direct.replay(CHECK).regressions] == [rule] * bool(rule)


@pytest.mark.parametrize(("lost_from", "fails"), [(0, True), (3, False)])
def test_margins_that_turn_infinite_are_no_fix(direct, lost_from, fails):
    direct.requirements = [Requirement("room", "room > 0")]
    direct.body = lambda case: {"room": 7 - case.x}
    direct.replay(RECORD)
    direct.body = lambda case: {"room": np.inf if case.x >= lost_from else 7 - case.x}
    judgement = direct.replay(CHECK)
    assert "is now infinite in" in (problems(judgement) if fails else " ".join(judgement.warnings))
    assert bool(failed(judgement)) == fails
    assert not (fails and judgement.fixed)


def test_a_pattern_that_both_systems_show_is_not_fixed(direct):
    direct.compare = {"old": lambda _: {"x": 0, "y": 0}, "new": lambda case: case.values}
    direct.body = lambda case: case.system(case)
    direct.search(Gate(accept=True))
    direct.compare["old"] = direct.compare["new"]
    judgement = direct.search()
    assert not judgement.fixed
    assert "low_x is not fixed: both the old and the new system" in " ".join(judgement.warnings)


def test_a_rejected_nominal_case_is_reported(direct):
    direct.replay(RECORD)
    direct.body = lambda case: case.reject() if case.x == case.y == 5 else case.values
    assert "rejects the nominal case" in " ".join(direct.replay(CHECK).warnings)


def test_weights_in_the_same_proportion_fit_the_baseline(direct):
    def weighted(x, road):
        return Scenario("s", {"x": Real(0, 10, weights=x), "y": Real(0, 10), "road": Choice(["a", "b"], weights=road)})

    direct.scenario = weighted([1, 1], [1, 3])
    direct.replay(RECORD)
    assert stored(direct).misfit(weighted([2, 2], [0.1, 0.3])) is None
    assert stored(direct).misfit(weighted(None, [1, 3])) is None
    assert "weights of 'x'" in stored(direct).misfit(weighted([1, 2], [1, 3]))


def test_a_baseline_too_small_to_show_a_rise_says_so(direct):
    for gate in (Gate(accept=True, baseline_size=5), CHECK):
        assert "A baseline of 5 is too small" in " ".join(direct.replay(gate).warnings)


def drive(samples=101, per_second=1, room=7):
    time = np.linspace(0, 10, 101)[:samples]
    return lambda case: {"time": time * per_second, "room": room - case.x * time / 10}


@pytest.mark.parametrize(
    ("formula", "now", "problem"),
    [
        ("always(room > 0)", drive(samples=1), "now last about 0 s, and lasted 10 s"),
        ("always(room > 0)", drive(samples=6), "does not stop early"),
        ("always[0, 10](room > 0)", drive(per_second=1000, room=3), "still in seconds"),
        ("always[0, 10](room > 0)", drive(samples=80), "the trace ended before its window"),
        ("always[0, 10](room > 0)", drive(samples=100), ""),
        ("always(room > 0)", drive(per_second=1000), ""),
        ("always(room > 0)", lambda case: drive(samples=1 if case.x > 7 else 101)(case), "now end within 1 s"),
        ("always(room > 0)", lambda case: drive(samples=1 if case.x < 3 else 101)(case), ""),
        ("always(room > 0)", drive(room=11), ""),
        ("always(room > 0)", lambda case: {"room": 11 - case.x}, ""),
    ],
)
def test_margins_that_rise_because_the_time_changed_are_no_fix(direct, formula, now, problem):
    direct.requirements, direct.body = [Requirement("room", formula)], drive()
    direct.replay(RECORD)
    direct.body = now
    judgement = direct.replay(CHECK)
    assert problem in problems(judgement)
    assert bool(failed(judgement)) == bool(problem)
    assert not (problem and judgement.fixed)


@pytest.mark.parametrize(
    ("formula", "per_second", "units", "warns"),
    [
        ("always[0, 10](room > 0)", 100, None, True),
        ("always[0, 10](room > 0)", 100, {"time": "ms"}, False),
        ("always[0, 10](room > 0)", 100, {"time": "s"}, False),
        ("always[0, 10](room > 0)", 10, None, False),
        ("always(room > 0)", 100, None, False),
    ],
)
def test_a_time_that_looks_like_milliseconds_gets_a_warning(direct, formula, per_second, units, warns):
    direct.requirements = [Requirement("room", formula)]
    direct.body = lambda case: Trace(drive(per_second=per_second)(case), units=units)
    assert any("milliseconds" in each for each in direct.replay().warnings) == warns


@pytest.mark.parametrize(("now", "warns"), [(lambda _: {"x": 1, "y": 1}, True), (lambda c: {"x": 1, "y": c.y}, False)])
def test_a_simulator_that_ignores_the_case_gets_a_warning(direct, now, warns):
    direct.replay(RECORD)
    direct.body = now
    judgement = direct.replay(CHECK)
    assert (any("the same margins" in each for each in judgement.warnings), failed(judgement)) == (warns, set())


@pytest.mark.parametrize("gate", [Gate(), Gate(baseline_size=100)], ids=["search", "paired"])
def test_a_new_system_that_stops_at_its_first_step_does_not_pass(direct, gate):
    direct.body = lambda case: {"time": [0, 5][: case.system], "x": [0, case.x][: case.system], "y": 0}
    direct.compare = {"old": 2, "new": 2}
    assert not failed(direct.search(gate))
    direct.compare = {"old": 2, "new": 1}
    assert "under a tenth as long as the old system's" in problems(direct.search(gate))
    direct.replay(RECORD)
    assert not failed(direct.replay(CHECK))


@pytest.mark.parametrize(("weight", "remarked"), [(0, True), (0.1, False)])
def test_a_simulator_that_ignores_its_cases_is_pointed_out(direct, weight, remarked):
    direct.body = lambda case: {"x": weight * case.x, "y": 1}
    assert any("All 100 cases gave the same margins" in each for each in direct.search().remarks) == remarked
