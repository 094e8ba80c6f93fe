import itertools
import math
import random
import sys
import time
import weakref

import numpy as np
import pytest

from pytest_adsearch import (
    Actions,
    AdsearchError,
    Choice,
    InputError,
    Integer,
    Objective,
    PerChoice,
    Real,
    Requirement,
    Scenario,
    Trace,
    search,
)
from pytest_adsearch.errors import AdsearchWarning

SQUARE = Scenario("square", {"x": Real(0, 10), "y": Real(0, 10)})
LIMITS = [Requirement("low_x", "x < 7"), Requirement("low_y", "y < 7", level=2)]


def echo(case):
    return case.values


def test_margins_and_patterns_match_the_closed_form():
    result = search(echo, SQUARE, LIMITS, backend="random", budget=300)
    assert [each.index for each in result.evaluations] == list(range(1, 301))
    assert result.evaluations[0].values == {"x": 5, "y": 5}
    for each in result.evaluations:
        assert each.margins == pytest.approx({"low_x": 7 - each.values["x"], "low_y": 7 - each.values["y"]})
        assert each.pattern == tuple(name for name, margin in each.margins.items() if margin <= 0)
    assert list(result.patterns) == [("low_x", "low_y"), ("low_y",), ("low_x",)]
    for finding in result.findings:
        hits = [each for each in result.evaluations if each.pattern == finding.pattern]
        assert (finding.count, finding.first_at) == (len(hits), hits[0].index)
        assert finding.worst == {name: min(each.margins[name] for each in hits) for name in finding.pattern}


def test_the_seed_decides_everything_and_global_state_is_untouched():
    before = random.getstate(), np.random.get_state()[1].tolist()
    first, again, other = (search(echo, SQUARE, LIMITS, "emood", 120, seed).evaluations for seed in (1, 1, 2))
    assert first == again != other
    assert len({each.seed for each in first}) == 120
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


@pytest.mark.parametrize("budget", [1, 2, 37])
def test_the_budget_is_spent_and_never_exceeded(budget):
    calls = []
    search(lambda case: calls.append(case) or case.values, SQUARE, LIMITS, "emood", budget)
    assert len(calls) == budget


def test_a_time_budget_ends_the_search():
    result = search(lambda case: time.sleep(0.01) or case.values, SQUARE, LIMITS, "random", "0.2s")
    assert result.stop == "time"
    assert 1 <= result.simulations <= 21


@pytest.mark.parametrize("backend", ["random", "emood", "grid"])
def test_a_discrete_space_runs_each_valid_case_once(backend):
    lanes = PerChoice("road", {"town": Integer(1, 2), "motorway": Integer(2, 5)})
    scenario = Scenario("few", {"road": Choice(["town", "motorway"]), "x": lanes, "y": Integer(0, 9)}, ["x != y"])
    result = search(echo, scenario, LIMITS, backend)
    ranges = {"town": range(1, 3), "motorway": range(2, 6)}
    valid = [(road, x, y) for road in ranges for x, y in itertools.product(ranges[road], range(10)) if x != y]
    assert sorted(tuple(each.values.values()) for each in result.evaluations) == sorted(valid)
    assert result.stop == "exhausted"


def test_a_scenario_with_no_variables_runs_once():
    assert search(lambda case: {"x": 9, "y": 0}, Scenario("fixed", {}), LIMITS, "emood").simulations == 1


def test_rejected_cases_count_for_nothing_even_under_a_broad_except():
    def body(case):
        try:
            if case.x > 3:
                case.reject()
        except Exception:
            pass
        return case.values

    result = search(body, SQUARE, LIMITS, "emood", 100)
    assert result.simulations == 100
    assert result.rejected > 0
    assert list(result.patterns) == [("low_y",)]


def test_rejecting_everything_ends_in_an_error():
    with pytest.raises(AdsearchError, match=r"case.reject\(\) was called 1000 times"):
        search(lambda case: case.reject(), SQUARE, LIMITS, "random")


@pytest.mark.parametrize(
    ("misbehave", "message"),
    [
        (lambda: 1 / 0, "division by zero"),
        (lambda: sys.exit(3), "sys.exit(3)"),
        (lambda: None, "returned nothing"),
        (lambda: {"x": math.nan, "y": 9}, "NaN"),
        (lambda: {"y": 9}, "'x'"),
        (lambda: {"x": [], "y": []}, "sample"),
        (lambda: 5, "int"),
    ],
)
def test_a_fault_is_neither_a_pass_nor_a_pattern(misbehave, message):
    with pytest.warns(AdsearchWarning, match="erred"):
        result = search(lambda case: misbehave() if case.x > 7 else case.values, SQUARE, LIMITS, "emood", 100)
    (error,) = result.errors
    assert message in error.example.error.message
    assert error.count == sum(each.values["x"] > 7 for each in result.evaluations)
    assert (result.simulations, list(result.patterns)) == (100, [("low_y",)])


def test_errors_are_grouped_by_where_they_arose():
    def body(case):
        assert case.x < 8, f"x is {case.x}"
        assert case.y < 8, f"y is {case.y}"
        return case.values

    with pytest.warns(AdsearchWarning):
        result = search(body, SQUARE, LIMITS, "random", 200)
    assert sorted(error.example.error.message[0] for error in result.errors) == ["x", "y"]


def test_a_search_in_which_every_case_errs_stops_early():
    with pytest.raises(AdsearchError, match="Did you mean 'x'") as caught:
        search(lambda case: case.xx, SQUARE, LIMITS, "random")
    assert caught.value.result.simulations == 25


def test_ctrl_c_keeps_what_was_found():
    calls = itertools.count(1)

    def body(case):
        if next(calls) == 60:
            raise KeyboardInterrupt
        return case.values

    with pytest.raises(KeyboardInterrupt) as caught:
        search(body, SQUARE, LIMITS, "random")
    assert caught.value.result.evaluations == search(echo, SQUARE, LIMITS, "random").evaluations[:59]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"backend": "emod"}, "Did you mean 'emood'"),
        ({"options": {"populaton": 9}}, "Did you mean 'population'"),
        ({"options": {"population": "many"}}, "population='many' must be a whole number"),
        ({"options": {"discount": 2}}, "from 0 to 1"),
        ({"options": {"preset": "papr"}}, "Did you mean 'paper'"),
        ({"budget": 0}, "budget 0"),
        ({"budget": "10 years"}, "such as 10m"),
        ({"seed": -1}, "seed=-1"),
        ({"compare": {"new": 1}}, "'old'"),
        ({"executor": 4}, "executor=4"),
    ],
)
def test_bad_settings_are_refused_before_any_simulation(arguments, message):
    with pytest.raises(InputError, match=message):
        search(pytest.fail, SQUARE, LIMITS, **({"backend": "EMOOD"} | arguments))


def test_compare_counts_only_what_the_new_system_alone_violates():
    def body(case):
        return {"x": case.x + case.system, "y": case.y}

    result = search(body, SQUARE, LIMITS, "emood", 300, compare={"old": 0, "new": 0.5})
    assert list(result.patterns) == [("low_x",)]
    assert all(bool(each.pattern) == (6.5 <= each.values["x"] < 7) for each in result.evaluations)


def test_objectives_and_the_critical_label():
    objectives = [Objective("total", "x + y", maximize=True)]
    result = search(echo, SQUARE, LIMITS, "random", 200, objectives=objectives, critical="low_x and total > 15")
    for each in result.evaluations:
        x, y = each.values.values()
        assert (each.objectives, each.critical) == ({"total": pytest.approx(x + y)}, x >= 7 and x + y > 15)


def test_a_requirement_whose_trigger_never_fires_gives_a_warning():
    with pytest.warns(AdsearchWarning, match="'idle' held only vacuously"):
        search(echo, SQUARE, [Requirement("idle", "always(x > 20 -> y > 5)")], "random", 20)


def test_traces_are_not_kept():
    kept = []

    def body(case):
        trace = Trace({"x": np.full(100, case.x), "y": case.y})
        kept.append(weakref.ref(trace["x"]))
        return trace

    result = search(body, SQUARE, LIMITS, "random", 50)
    assert result.patterns
    assert not any(reference() is not None for reference in kept)


def test_a_result_converts_to_a_data_frame():
    pytest.importorskip("pandas")
    frame = search(echo, SQUARE, LIMITS, "random", 30).to_dataframe()
    assert len(frame) == 30
    assert np.allclose(frame["margin.low_x"], 7 - frame["x"])


@pytest.mark.parametrize(
    ("actions", "body", "message"),
    [
        (None, lambda case: case.act({}), "needs a scenario with actions"),
        (Actions(["a", "b"], 2), lambda case: [case.act({}) for _ in range(3)], "more than steps=2"),
        (Actions(["a", "b"], 2, {"gap": 1}), lambda case: case.act({"gapp": 1}), "state signal 'gap'"),
    ],
)
def test_misusing_act_is_an_error(actions, body, message):
    with pytest.raises(AdsearchError, match=message):
        search(body, Scenario("s", {"x": Real(0, 1)}, actions=actions), LIMITS, "random", 5)
