import itertools

import numpy as np
import pytest

from adsearch_backends.emood.prioritization import likelihoods, merged_best, open_patterns
from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.spec.problem import outline


def problem_with(levels):
    return outline(Scenario("s", {}), [Requirement(f"r{n}", "x > 0", level) for n, level in enumerate(levels)])


def verdicts(*texts):
    return [tuple(digit == "1" for digit in text) for text in texts]


def test_initial_prioritization_goes_level_by_level():
    ranked = open_patterns(problem_with([1, 2, 1]), found=verdicts("110"), searched=[])
    assert ranked == verdicts("111", "011", "010", "101", "100", "001")


def test_likelihood_sums_the_discounted_rewards_of_predecessors():
    # 100 follows 110 (found, 1 step) and 111 (searched in vain, 2 steps); 001 follows only 111.
    scores = likelihoods(verdicts("100", "001", "101"), verdicts("110"), verdicts("111", "110"), discount=0.5)
    assert scores.tolist() == [0.5 - 0.25, -0.25, -0.5]


def test_merging_prefers_the_least_sum_of_ranks_and_then_criticality():
    problem, candidates = problem_with([3, 2, 1]), verdicts("110", "101", "100", "010")
    assert merged_best(problem, candidates, np.array([-1, 0.5, 0, 0.1])) == candidates[1]
    assert merged_best(problem, candidates, np.array([-1, 0, 0.5, 1])) == candidates[0]


def test_many_requirements_are_not_listed():
    assert len(open_patterns(problem_with([1] * 30), [], [])) == 31


@pytest.mark.parametrize("backend", ["emood", "emoo-ip", "emoo"])
def test_evolution_reaches_a_corner_that_random_search_misses(backend):
    scenario = Scenario("corner", {name: Real(0, 1) for name in "abcdef"})
    requirements = [Requirement(x + y, f"{x} + {y} < 1.75") for x, y in ("ab", "cd", "ef")]  # All three: 1 in 33,000.

    def finds_corner(name, seed):
        return ("ab", "cd", "ef") in search(lambda case: case.values, scenario, requirements, name, 2000, seed).patterns

    assert sum(finds_corner(backend, seed) for seed in range(3)) >= 2
    assert not finds_corner("random", 0)


@pytest.mark.parametrize("count", [1, 2, 20])
def test_flat_and_infinite_margins_do_no_harm(count):
    checks = itertools.cycle([lambda t: np.inf if t["x"][0] < 0.8 else -np.inf, lambda t: 1.0])
    requirements = [Requirement(f"r{number}", next(checks)) for number in range(count)]
    result = search(lambda case: case.values, Scenario("s", {"x": Real(0, 1)}), requirements, "emood", 200)
    assert (result.simulations, len(result.patterns)) == (200, 1)


def test_a_grid_cut_short_by_the_budget_is_still_spread_out():
    scenario = Scenario("s", {"x": Real(0, 99, step=1), "y": Real(0, 99, step=1)})
    result = search(lambda case: case.values, scenario, [Requirement("r", "x >= 0")], "grid", 200)
    assert len({(each.values["x"] // 50, each.values["y"] // 50) for each in result.evaluations}) == 4
    assert result.stop == "budget"


def test_saturation_does_not_reward_a_deeper_violation():
    scenario = Scenario("s", {"x": Real(0, 1), "y": Real(0, 1)})
    requirements = [Requirement("easy", "x < 0.5"), Requirement("never", "y < 2")]

    def deepest_share(saturate):
        result = search(lambda case: case.values, scenario, requirements, "emoo", 600, options={"saturate": saturate})
        return np.mean([each.values["x"] > 0.98 for each in result.evaluations[-100:]])

    assert deepest_share(True) < 0.5 < deepest_share(False)
