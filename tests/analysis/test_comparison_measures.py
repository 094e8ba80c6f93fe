import itertools
import math

import numpy as np
import pytest

from pytest_adsearch import Choice, InputError, Real, Requirement, Scenario, search
from pytest_adsearch.analysis import indicators
from pytest_adsearch.analysis.comparison import compare_runs
from pytest_adsearch.analysis.statistics import contrast

SCENARIO = Scenario("s", {"x": Real(0, 1), "road": Choice(["a", "b"])})
REQUIREMENTS = [Requirement("low", "always(a > 0)", level=2), Requirement("high", "always(b > 0)")]


def run(simulate, backend="random", budget=100, seed=0):
    return search(simulate, SCENARIO, REQUIREMENTS, backend, budget, seed)


def two_ends(case):
    return {"a": case.x - 0.2, "b": 0.9 - case.x}


def test_pareto_front_matches_the_definition():
    rows = np.random.default_rng(0).integers(0, 6, (80, 3)).astype(float)
    wanted = {tuple(row) for row in rows if not ((rows <= row).all(axis=1) & (rows < row).any(axis=1)).any()}
    assert sorted(map(tuple, indicators.pareto_front(np.vstack([rows, [np.nan, -1, -1]])))) == sorted(wanted)


def test_pareto_front_of_hundreds_of_objectives():
    rows = np.vstack([np.ones(300), np.zeros(300), np.zeros(300), np.r_[-1, np.ones(299)]])
    assert indicators.pareto_front(rows)[:, 0].tolist() == [0, -1]


@pytest.mark.parametrize(("objectives", "tolerance"), [(1, 1e-9), (3, 1e-9), (7, 0.08)])
def test_hypervolume_matches_inclusion_and_exclusion(objectives, tolerance):
    front = np.random.default_rng(1).random((5, objectives)) * 0.6
    subsets = (subset for size in range(1, 6) for subset in itertools.combinations(front, size))
    volume = sum((-1) ** (len(subset) + 1) * np.prod(1.1 - np.max(subset, axis=0)) for subset in subsets)
    assert indicators.hypervolume(front) == pytest.approx(volume / 1.1**objectives, rel=tolerance)


def test_distance_and_spread_by_hand():
    reference = np.array([[0, 1], [0.5, 0.5], [1, 0]])
    assert indicators.generational_distance(np.array([[0, 1.2], [1.4, 0]]), reference) == pytest.approx(0.3)
    assert indicators.spread(reference, reference) == pytest.approx(0)
    assert indicators.spread(reference[:2], reference) == pytest.approx(1 / 3)


def test_rank_test_and_effect_size_by_hand():
    apart = contrast([5, 6, 7, 8], [1, 2, 3, 4])
    assert (apart.a12, apart.p, apart.effect) == (1, pytest.approx(2 / math.comb(8, 4)), "large")
    assert contrast([1, 2, math.nan], [2, 3]).a12 == 0.125
    same = contrast([1, 1], [1, 1])
    assert (same.a12, same.p, same.significant, same.effect) == (0.5, 1, False, "negligible")


def test_counts_match_the_runs_at_each_checkpoint():
    results = {"short": run(two_ends, budget=30), "long": run(two_ends, seed=1)}
    comparison = compare_runs({name: [result.evaluations] for name, result in results.items()}, checkpoints=10)
    assert comparison.simulations == tuple(range(10, 101, 10))
    for name, result in results.items():
        assert comparison.final("criticality", name)[0] == pytest.approx(result.criticality_sum)
        for place, count in enumerate(comparison.simulations):
            so_far, kept = result.evaluations[:count], []
            for case in (each.values for each in so_far if each.critical):
                if all(case["road"] != old["road"] or abs(case["x"] - old["x"]) > 0.05 for old in kept):
                    kept.append(case)
            assert comparison.curves["critical_cases"][name][0, place] == len(kept)
            assert comparison.curves["patterns"][name][0, place] == len({each.pattern for each in so_far} - {()})
        assert (np.diff(comparison.curves["hypervolume"][name]) >= -1e-12).all()


def test_a_run_that_is_better_on_every_objective_wins():
    def shifted(by):
        return [run(lambda case: {"a": case.x + by, "b": 1 - case.x + by}, seed=seed).evaluations for seed in range(4)]

    comparison = compare_runs({"worse": shifted(0.2), "better": shifted(0)})
    for measure in ("hypervolume", "generational_distance"):
        assert comparison.ranking(measure) == ["better", "worse"]
        assert comparison.contrast(measure, "better", "worse").significant
    assert comparison.final("generational_distance", "better").tolist() == [0] * 4


@pytest.mark.parametrize("low", [1.0, math.inf, -math.inf])
def test_flat_and_infinite_margins_give_finite_figures(low):
    runs = [run(lambda case: {"a": low if case.x < 0.3 else 1.0, "b": math.inf}, seed=s).evaluations for s in range(2)]
    for curves in compare_runs({"one": runs[:1], "two": runs[1:]}).curves.values():
        assert np.isfinite(curves["one"]).all()


def test_nothing_to_compare():
    with pytest.raises(InputError, match="nothing to compare"):
        compare_runs({"random": []})
