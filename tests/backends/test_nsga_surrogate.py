import json
import random
import sys

import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.survival.rank_and_crowding import RankAndCrowding

from adsearch_backends.nsga.surrogate import Surrogate
from adsearch_backends.nsga.surrogate_selection import Contest
from pytest_adsearch import AdsearchError, Real, Requirement, Scenario, search
from pytest_adsearch.analysis.comparison import compare_runs
from pytest_adsearch.spec.space import Space

CUBE = Scenario("cube", {name: Real(0, 1) for name in "vwxyz"})
REQUIREMENTS = [Requirement("near", "always(a > 0)"), Requirement("far", "always(b > 0)")]


def two_wells(case):
    point = np.array(list(case.values.values()))
    return {"a": ((point - 0.25) ** 2).sum(), "b": ((point - 0.7) ** 2).sum()}


def run(budget, simulate=two_wells, scenario=CUBE, backend="nsga2-sm", seed=0, **options):
    return search(simulate, scenario, REQUIREMENTS, backend, budget, seed, options)


def contest_of(truth, predicted, error):
    """Ten parents and ten offspring compete; each point is its own row number."""
    rows = np.arange(20.0)[:, None]
    contest, simulated = Contest(rows[:10], truth[:10], rows[10:], predicted[10:], error, 10), 0
    while contest.in_doubt():
        (row,) = contest.most_promising(1)
        contest.settle(row, rows[row], truth[row])
        simulated += 1
    return set(contest.winners()[0].ravel()), simulated


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_lemma_with_an_exact_surrogate_it_selects_what_nsga2_selects(objectives):
    for seed in range(30):
        truth = np.random.default_rng(seed).random((20, objectives))
        population = Population.new(X=np.arange(20.0)[:, None], F=truth)
        survivors = RankAndCrowding().do(Problem(n_obj=objectives), population, n_survive=10)
        winners, simulated = contest_of(truth, truth, np.zeros(objectives))
        # Extremes of the last front are equally uncrowded, and pymoo draws lots among them.
        tied = survivors[-1].get("crowding") == np.inf
        settled = [each for each in survivors if not tied or each.get("rank") < survivors[-1].get("rank")]
        assert len(winners) == 10
        assert {each.X[0] for each in settled} <= winners
        assert simulated < 10


def test_lemma_holds_for_any_prediction_within_its_interval():
    rng, saved = np.random.default_rng(0), 0
    for _ in range(30):
        truth = rng.random((20, 1))
        winners, simulated = contest_of(truth, truth + rng.uniform(-0.1, 0.1, truth.shape), np.array([0.1]))
        assert winners == set(np.argsort(truth.ravel())[:10])
        saved += 10 - simulated
    assert saved > 60


@pytest.mark.parametrize("library", ["torch", "scikit-learn"])
def test_intervals_hold_the_stated_share_of_fresh_values(library):
    if library == "torch":
        pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    points = rng.random((2200, 5))
    values = 100 + 10 * np.sin(3 * points[:, :1]) * points[:, 1:2] + rng.normal(0, 0.3, (2200, 1))
    surrogate = Surrogate(Space(CUBE), ["f"], library, 3, rng)
    surrogate.add(points[:200], values[:200])
    surrogate.refresh(eager=True)
    misses = np.abs(surrogate.predict(points[200:]) - values[200:])
    assert 0.9 < surrogate.r_squared()[0] < 1 - 0.3**2 / values.var()
    assert (misses <= surrogate.error(0.95)).mean() >= 0.9
    assert (misses <= surrogate.error(0.5)).mean() == pytest.approx(0.55, abs=0.15)


def test_it_reaches_the_hypervolume_of_nsga2_in_700_simulations_of_1000():
    result = run(700)
    plain = [run(1000, backend="nsga2", seed=seed).evaluations for seed in range(3)]
    comparison = compare_runs({"sm": [result.evaluations], "plain": plain}, measures=["hypervolume"])
    assert comparison.final("hypervolume", "sm")[0] > comparison.final("hypervolume", "plain").max()
    assert min(result.notes["r2"].values()) > 0.9
    assert all(tuple(each.margins.values()) == tuple(two_wells(each).values()) for each in result.evaluations)


@pytest.mark.parametrize(("brood", "least"), [(1, 0), (10, -10)])
def test_only_what_nsga2_would_have_simulated_counts_as_saved(brood, least):
    result = run(200, population=10, training=20, brood=brood, mutation=1)
    notes = result.notes
    # NSGA-II runs the nominal case, a first population, and its generations. The last of ours is cut short.
    assert least <= notes["simulations_saved"] <= 1 + 10 + 10 * notes["generations"] - result.simulations


def test_training_that_costs_more_than_it_saves_is_no_saving():
    result = run(200, preset="paper", training=150)
    assert result.notes["simulations_saved"] <= 1 + 10 * result.notes["generations"] - result.simulations < 0


def test_the_paper_preset_trains_once_and_starts_from_random_cases():
    short, long = (run(budget, preset="paper", training=60) for budget in (80, 200))
    assert short.learned == long.learned
    assert len(long.learned["points"]) == 1 + 60
    worth = [sum(each.margins.values()) for each in long.evaluations]
    assert np.mean(worth[61:71]) > np.quantile(worth[1:61], 0.25) > np.mean(worth[-30:])
    assert long.notes["simulated_per_generation"] < 10


def test_the_paper_preset_forces_no_simulation_and_ends_if_none_is_needed():
    def slope(case):
        return dict.fromkeys("ab", sum(case.values.values()))

    result = run(5000, slope, preset="paper", training=40, confidence=0, mutation=1)
    assert result.stop == "finished"
    assert result.notes["generations"] > 200
    assert result.notes["simulations_saved"] <= 9 * (result.simulations - 41)


def test_figure_5_admits_what_nsga2_would_if_predictions_are_within_their_intervals():
    rng, rows, simulated = np.random.default_rng(0), np.arange(20.0)[:, None], 0
    for truth in rng.random((30, 20, 1)):
        predicted = truth[10:] + rng.uniform(-0.1, 0.1, (10, 1))
        contest = Contest(rows[:10], truth[:10], rows[10:], predicted, np.array([0.1]), 10)
        while not contest.admit():
            (row,) = contest.most_promising(1)
            contest.settle(row, rows[row], truth[row])
            simulated += 1
        assert list(contest.admitted()[0].ravel()) == list(np.argsort(truth.ravel())[:10])
    assert simulated < 240


def test_a_poor_surrogate_is_not_used():
    notes = run(150, lambda case: dict(zip("ab", np.random.default_rng(case.seed).random(2), strict=True))).notes
    assert max(notes["r2"].values()) < 0.3
    assert (notes["simulations_saved"], notes["generations_without_surrogate"]) == (0, notes["generations"])


def test_without_torch_it_says_that_it_uses_scikit_learn(monkeypatch):
    import sklearn.neural_network  # noqa: F401  (scipy looks for torch while it is imported.)

    monkeypatch.setattr(
        "importlib.util.find_spec", lambda name: None if name == "torch" else sys.modules[name].__spec__
    )
    assert run(60).notes["networks"] == "scikit-learn"
    with pytest.raises(AdsearchError, match="needs the extra 'torch'"):
        run(60, library="torch")


def test_global_state_is_left_alone():
    torch = pytest.importorskip("torch")

    def state():
        generators = torch.random.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()
        return generators, torch.get_num_threads()

    before = state()
    with torch.no_grad():
        assert "r2" in run(50).notes
    assert state() == before


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("surrogate") / "wells.json"
    run(200, save=path)
    return path


def test_a_loaded_surrogate_gives_a_head_start_with_either_library(saved):
    runs = {
        "loaded": [run(40, load=saved, library="scikit-learn", seed=1).evaluations],
        "cold": [run(40, seed=seed).evaluations for seed in range(3)],
    }
    comparison = compare_runs(runs, measures=["hypervolume"])
    assert comparison.final("hypervolume", "loaded")[0] > comparison.final("hypervolume", "cold").max()


def test_a_surrogate_of_another_test_is_refused(saved):
    with pytest.raises(AdsearchError, match="has other ranges than this test"):
        run(40, scenario=Scenario("cube", {name: Real(0, 2) for name in "vwxyz"}), load=saved)


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("format", 2, "has format 2"),
        ("layers", [], "damaged"),
        ("points", [[0.5]], "damaged"),
        ("values", "x", "damaged"),
        ("design", [3], "damaged"),
    ],
)
def test_a_damaged_surrogate_is_refused(saved, tmp_path, field, value, message):
    content = json.loads(saved.read_text())
    content["learned"]["cube"]["data"][field] = value
    (path := tmp_path / "damaged.json").write_text(json.dumps(content))
    with pytest.raises(AdsearchError, match=message):
        run(40, load=path)
