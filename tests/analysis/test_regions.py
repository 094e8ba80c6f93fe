import json

import numpy as np
import pytest

from pytest_adsearch import Actions, Choice, InputError, Integer, PerChoice, Real, Requirement, Scenario, search

SAFE = [Requirement("safe", "always(margin >= 0)")]


def run(scenario, margin, backend="random", budget=2000, seed=0, **more):
    return search(lambda case: {"margin": margin(case.values)}, scenario, SAFE, backend, budget, seed, **more)


def fresh_cases(result, count=20_000):
    return [result.space.values(point) for point in result.space.sample(count, np.random.default_rng(123))]


def precision_and_coverage(result, margin):
    cases = fresh_cases(result)
    truth = np.array([margin(case) < 0 for case in cases])
    claimed = np.array([any(region.contains(case) for region in result.regions) for case in cases])
    return truth[claimed].mean(), claimed[truth].mean()


def cube(count):
    return Scenario("cube", {f"x{number}": Real(0, 1) for number in range(count)})


def box(lows, width):
    return lambda values: max(abs(values[f"x{n}"] - low - width / 2) for n, low in enumerate(lows)) - width / 2


@pytest.mark.parametrize("backend", ["nsga2-dt", "random"])
@pytest.mark.parametrize(("variables", "lows"), [(2, [0.1, 0.85]), (6, [0, 0.7, 0.3]), (5, [0.5, 0.1, 0.3, 0, 0.2])])
def test_regions_match_a_box_of_two_percent_on_fresh_samples(backend, variables, lows):
    margin = box(lows, 0.02 ** (1 / len(lows)))
    result = run(cube(variables), margin, backend)
    precision, coverage = precision_and_coverage(result, margin)
    assert precision >= 0.9
    assert coverage >= 0.7
    assert result.regions[0].size == pytest.approx(0.02, rel=0.3)
    assert set(result.regions[0].to_plain()["conditions"]) <= {f"x{number}" for number in range(len(lows))}


def test_two_boxes_are_both_found_with_the_larger_first():
    small, large = box([0.05, 0.1, 0.1], 0.2), box([0.6, 0.6, 0.5], 0.3)
    result = run(cube(4), lambda values: min(small(values), large(values)), "nsga2-dt")
    assert [region.size for region in result.regions] == pytest.approx([0.027, 0.008], rel=0.15)


def test_conditions_have_units_and_sets_of_choices():
    variables = {"road": Choice(["curved", "flat", "ramp"]), "speed": Real(0, 20, unit="m/s"), "lanes": Integer(1, 4)}
    result = run(Scenario("s", variables), lambda v: 10.2 - v["speed"] if v["road"] != "flat" and v["lanes"] > 2 else 1)
    (region,) = result.regions
    assert str(region) == "road in {curved, ramp} and speed > 10.2 m/s and lanes >= 3"
    assert region.size == pytest.approx(2 / 3 * 9.8 / 20 / 2)
    assert json.loads(json.dumps(region.to_plain()))["conditions"] == {
        "road": {"choices": ["curved", "ramp"], "unit": ""},
        "speed": {"low": 10.2, "high": None, "unit": "m/s"},
        "lanes": {"low": 3, "high": None, "unit": ""},
    }
    with pytest.raises(InputError, match="needs a value for 'speed'"):
        region.contains({"road": "ramp"})


def test_numbers_given_as_choices_are_sets_too():
    result = run(Scenario("s", {"gear": Choice([1, 2, 3, 4])}), lambda v: -1 if v["gear"] in (1, 3) else 1, "grid")
    assert [(str(region), region.size) for region in result.regions] == [("gear in {1, 3}", 0.5)]


def test_size_and_share_agree_with_counting_under_constraints_and_dependent_ranges():
    variables = {
        "road": Choice(["curved", "flat"]),
        "speed": PerChoice("road", {"curved": Real(5, 20), "flat": Real(5, 40)}),
        "gap": Real(0, 100),
    }
    result = run(Scenario("s", variables, ["gap >= 2 * speed"]), lambda v: max(25 - v["speed"], v["gap"] - 85))
    region = result.regions[0]
    assert str(region).startswith("road in {flat} and ")
    assert region.size == pytest.approx(np.mean([region.contains(case) for case in fresh_cases(result)]), rel=0.1)
    inside = [each.critical for each in result.evaluations if region.contains(each.values)]
    assert (region.cases, region.critical_share) == (len(inside), pytest.approx(np.mean(inside)))


def test_a_slanted_boundary_gets_a_few_precise_regions():
    def margin(values):
        return 1.6 - values["x0"] - values["x1"]

    precision, coverage = precision_and_coverage(run(cube(3), margin), margin)
    assert precision >= 0.85
    assert coverage >= 0.7


def test_the_critical_expression_decides_the_label():
    result = run(cube(2), lambda values: 0.5 - values["x0"], budget=500, critical="safe and x1 > 0.8")
    assert result.regions[0].size == pytest.approx(0.1, rel=0.15)
    assert not result.regions[0].contains({"x0": 0.9, "x1": 0.5})


@pytest.mark.parametrize(
    "scenario", [cube(2), Scenario("none", {}), Scenario("acts", {}, actions=Actions(["a", "b"], steps=4))]
)
def test_nothing_or_everything_critical(scenario):
    assert run(scenario, lambda _: 1, budget=60).regions == []
    assert [(str(each), each.size) for each in run(scenario, lambda _: -1, budget=60).regions] == [("every case", 1)]


def test_a_grid_is_described_exactly():
    scenario = Scenario("s", {"a": Integer(0, 5), "b": Real(0, 1, step=0.25)}, ["a + b <= 5"])
    result = run(scenario, lambda v: -1 if (v["a"], v["b"]) == (0, 0.25) or v["a"] in (3, 4) else 1, "grid")
    assert [str(region) for region in result.regions] == ["3 <= a <= 4", "a <= 0 and b = 0.25"]
    assert [region.size for region in result.regions] == pytest.approx([10 / 26, 1 / 26])
