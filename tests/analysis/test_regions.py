import dataclasses
import json

import numpy as np
import pytest
from scipy.stats import binomtest

from pytest_adsearch import Actions, Choice, InputError, Integer, PerChoice, Real, Requirement, Scenario, search
from pytest_adsearch.analysis.conditions import Interval, SpaceShares
from pytest_adsearch.analysis.regions import RegionWork, final_tree
from pytest_adsearch.analysis.tree import Pruning
from pytest_adsearch.spec.space import Space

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
    small, large = box([0.05, 0.1, 0.1], 0.25), box([0.6, 0.6, 0.5], 0.3)
    result = run(cube(4), lambda values: min(small(values), large(values)), "nsga2-dt")
    assert [region.size for region in result.regions] == pytest.approx([0.3**3, 0.25**3], rel=0.15)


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
def test_no_region_if_nothing_or_everything_is_critical(scenario):
    assert run(scenario, lambda _: 1, budget=60).regions == []
    assert run(scenario, lambda _: -1, budget=60).regions == []


def test_a_grid_is_described_exactly():
    scenario = Scenario("s", {"a": Integer(0, 5), "b": Real(0, 1, step=0.25)}, ["a + b <= 5"])
    result = run(scenario, lambda v: -1 if (v["a"], v["b"]) == (0, 0.25) or v["a"] in (3, 4) else 1, "grid")
    assert [str(region) for region in result.regions] == ["3 <= a <= 4", "a <= 0 and b = 0.25"]
    assert [region.size for region in result.regions] == pytest.approx([10 / 26, 1 / 26])
    assert {(region.counted_on, region.interval) for region in result.regions} == {("all", None)}


def sheet(values):
    """A thin, slanted sheet, like the cases in which a car meets a crossing pedestrian."""
    return abs(values["x0"] + values["x1"] - values["x2"] - 0.5) - 0.05


def true_share(region, margin):
    bounds = region.to_plain()["conditions"]
    rng, names = np.random.default_rng(5), ["x0", "x1", "x2", "x3"]
    ends = [(bounds.get(name, {}).get("low") or 0, bounds.get(name, {}).get("high") or 1) for name in names]
    return np.mean(margin({name: rng.uniform(*end, 20_000) for name, end in zip(names, ends, strict=True)}) < 0)


def test_nsga2_dt_tightens_its_regions_and_reports_their_share_of_fresh_cases():
    result = run(cube(4), sheet, "nsga2-dt", 900)
    assert result.simulations == 900
    assert result.regions
    for region in result.regions:
        exact = binomtest(round(region.critical_share * region.cases), region.cases)
        assert (region.counted_on, region.interval) == ("fresh", pytest.approx(tuple(exact.proportion_ci())))
        truth = true_share(region, sheet)
        assert truth > 0.55
        assert binomtest(exact.k, exact.n, truth).pvalue > 0.005


@pytest.mark.parametrize(("budget", "batch"), [(90, 1), (150, 1), (220, 1), (400, 1), (220, 32)])
def test_the_check_fits_into_a_small_budget(budget, batch):
    for seed in range(3):
        result = run(cube(2), lambda v: 1.4 - v["x0"] - v["x1"], "nsga2-dt", budget, seed, options={"batch": batch})
        assert {region.counted_on for region in result.regions} == {"fresh"}


def test_a_search_that_ends_before_its_check_says_whose_cases_were_counted():
    result = run(cube(2), box([0.1, 0.1], 0.4), "nsga2-dt", 300)
    assert [region.counted_on for region in result.regions] == ["fresh"]
    early = dataclasses.replace(result, evaluations=result.evaluations[:45])
    assert [(region.counted_on, region.interval) for region in early.regions] == [("search", None)]


@pytest.mark.parametrize("backend", ["random", "nsga2-dt", "annealing"])
@pytest.mark.parametrize("rate", [0.05, 0.7])
def test_no_region_where_failures_are_pure_chance(backend, rate):
    def simulate(case):
        return {"margin": np.random.default_rng(case.seed).random() - rate}

    assert search(simulate, cube(3), SAFE, backend, 300).regions == []


def crowded(margin, corner, size):
    """Even cases, and then many more in one small cube, as a search would leave them."""
    even = run(cube(2), margin, budget=150)
    spot = Scenario("spot", {name: Real(corner, corner + size) for name in ("x0", "x1")})
    return dataclasses.replace(even, evaluations=(*even.evaluations, *run(spot, margin, budget=600).evaluations))


def test_a_search_that_stays_where_it_is_safe_does_not_make_the_overall_rate_a_region():
    def margin(values):
        return 1 if max(values.values()) <= 0.05 else (9973 * values["x0"] + 7919 * values["x1"]) % 1 - 0.9

    assert crowded(margin, 0, 0.05).regions == []


def test_a_critical_leaf_is_not_hidden_by_a_search_that_crowds_into_another():
    def margin(values):
        if values["x0"] < 0.3:
            return (9973 * values["x0"] + 7919 * values["x1"]) % 1 - 0.85
        return 0.9 - min(values.values())

    result = dataclasses.replace(
        crowded(margin, 0.91, 0.05), region_work=RegionWork(Pruning(0.1, 0.01), True, (), frozenset())
    )
    assert any(region.contains({"x0": 0.1, "x1": 0.5}) for region in result.regions)


def test_no_region_rests_on_a_handful_of_cases():
    result = run(cube(1), lambda values: 0.93 - values["x0"], budget=80)
    assert 3 <= sum(each.critical for each in result.evaluations) < 10
    assert result.regions == []


def test_a_baseline_is_counted_where_it_has_enough_cases_and_can_refute_a_region():
    margin = box([0.1, 0.1], 0.3)
    result = run(cube(2), margin, "nsga2", 400)

    def with_baseline(margin, size):
        return dataclasses.replace(result, baseline=run(cube(2), margin, budget=size, seed=7).evaluations)

    measured = with_baseline(margin, 400)
    (region,) = measured.regions
    inside = [each.critical for each in measured.baseline if region.contains(each.values)]
    assert (region.counted_on, region.cases, region.critical_share) == ("baseline", len(inside), np.mean(inside))
    assert region.interval[0] < region.critical_share
    assert [region.counted_on for region in with_baseline(margin, 60).regions] == ["search"]
    assert with_baseline(lambda _: 1, 400).regions == with_baseline(lambda _: 1, 60).regions == []


def test_draws_from_a_region_are_distributed_as_random_cases_that_fall_in_it():
    variables = {
        "road": Choice(["curved", "flat", "ramp"], weights=[5, 1, 2]),
        "speed": PerChoice("road", {"curved": Real(5, 20), "flat": Real(5, 40), "ramp": Real(0, 10)}),
        "gap": Real(0, 100, weights=[1, 3]),
    }
    space, fast = Space(Scenario("s", variables, ["gap >= 2 * speed"])), Interval("speed", 15, None, "", False)
    rng = np.random.default_rng(0)
    drawn = list(map(space.values, SpaceShares(space).sample({"speed": fast}, 2000, rng).points))
    fallen = [case for case in map(space.values, space.sample(10_000, rng)) if case["speed"] > 15]

    def means(cases):
        return np.mean([(case["road"] == "flat", case["speed"] / 40, case["gap"] / 100) for case in cases], axis=0)

    assert all(case["speed"] > 15 and case["gap"] >= 2 * case["speed"] for case in drawn)
    assert means(drawn) == pytest.approx(means(fallen), abs=0.03)


def test_a_tree_cuts_out_sets_of_choices_and_ignores_noise():
    def simulate(case):
        flipped = np.random.default_rng(case.seed).random() < 0.02
        return {"margin": -1 if (case.road in "ac" and case.x > 0.6) != flipped else 1}

    result = search(simulate, Scenario("s", {"road": Choice(list("abcd")), "x": Real(0, 1)}), SAFE, "random", 2000)
    (leaf,) = final_tree(result.space, result.evaluations, Pruning(0.1, 0.01)).critical_leaves()
    assert (leaf.conditions["road"].choices, leaf.conditions["x"].low) == (("a", "c"), pytest.approx(0.6, abs=0.01))
    assert not final_tree(result.space, result.evaluations, Pruning(0.1, 0.9)).children


def test_the_tree_splits_as_scikit_learn_does():
    from sklearn.tree import DecisionTreeClassifier

    result = run(cube(3), lambda values: 1.2 - values["x0"] - values["x1"], budget=600)
    table, labels = zip(*((list(e.values.values()), e.critical) for e in result.evaluations), strict=True)
    peer = DecisionTreeClassifier(min_samples_split=60, random_state=0).fit(table, labels)
    root = final_tree(result.space, result.evaluations, Pruning(0.1, 0))
    assert root.errors == (peer.predict(table) != labels).sum() > 0


def test_under_the_paper_preset_the_regions_are_the_critical_leaves():
    def margin(values):
        return 1.3 - values["x0"] - values["x1"]

    result = run(cube(3), margin, "nsga2-dt", 300, options={"preset": "paper", "population": 60, "generations": 1})
    leaves = final_tree(result.space, result.evaluations, Pruning(0.1, 0.01)).critical_leaves()
    assert len(result.regions) >= 1
    assert (set(result.regions[0].conditions), result.regions[0].cases) == (
        set(leaves[0].conditions.values()),
        leaves[0].cases,
    )
    assert all(set(each.conditions) in [set(leaf.conditions.values()) for leaf in leaves] for each in result.regions)
