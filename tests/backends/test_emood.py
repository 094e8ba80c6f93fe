import contextlib
import itertools
import sqlite3

import numpy as np
import pytest

from adsearch_backends.emood.prioritization import likelihoods, merged_best, open_patterns
from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.spec.problem import outline
from pytest_adsearch.store import runs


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


def test_the_paper_ranks_criticality_among_all_patterns():
    # Among all eight, five patterns are more critical than 010. Among the open ones, only 111 is.
    problem, candidates = problem_with([3, 2, 1]), verdicts("111", "010", "001")
    likelihood = np.array([-1, 0.5, 0.5])
    assert merged_best(problem, candidates, likelihood) == candidates[1]
    assert merged_best(problem, candidates, likelihood, among_all=True) == candidates[0]


def test_the_papers_preset_breeds_from_the_better_front():
    def children_of_the_worst(preset):
        options = {"preset": preset, "population": 400}
        problem = (lambda case: case.values, Scenario("s", {"x": Real(0, 1)}), [Requirement("r", "x > -1")])
        children = search(*problem, "emood", 801, options=options).evaluations[401:]
        return np.mean([each.values["x"] > 0.5 for each in children])

    # The better of two random parents is in the worse half one time in four.
    assert children_of_the_worst("paper") == pytest.approx(0.25, abs=0.08)
    assert children_of_the_worst("default") == pytest.approx(0.5, abs=0.08)


def test_the_summary_points_elsewhere_only_if_most_targets_were_missed(direct):
    assert "for_more_patterns" not in direct.search(backend="emood").result.notes
    direct.requirements = [Requirement("easy", "x < 7"), Requirement("never", "y < 11")]
    notes = direct.search(backend="emood", budget=200).result.notes
    assert notes["targets_found"] == "0 of 2"
    assert notes["for_more_patterns"] == "try --adsearch-opt saturate=true or --adsearch=auto"
    notes = direct.search(backend="emood", options={"saturate": True}).result.notes
    assert notes["for_more_patterns"] == "try --adsearch=auto"


def test_the_papers_preset_resumes_a_journal_in_which_it_took_another_course(direct):
    calls = []

    def body(case):
        calls.append(case.values)
        if len(calls) == 71:
            raise KeyboardInterrupt
        return case.values

    direct.body, options = body, {"population": 10, "generations": 3}
    before = direct.search(backend="emood", options=options).result  # The course that the preset used to take.
    with contextlib.closing(sqlite3.connect(*runs.journals(direct.directory))) as db, db:
        db.execute("UPDATE searches SET settings = replace(settings, '\"default\"', '\"paper\"')")
    after = direct.search(backend="emood", options=options | {"preset": "paper"}, resume=True).result
    assert (before.simulations, after.simulations) == (70, 100)
    assert after.evaluations[:70] == before.evaluations
