import itertools
import math

import numpy as np
import pytest

from adsearch_backends.frontier import Frontier
from adsearch_backends.frontier.archive import Archive
from adsearch_backends.frontier.cube import Cube
from adsearch_backends.frontier.model import Model
from adsearch_backends.frontier.mutation import Mutation
from adsearch_scenarios import convoy
from pytest_adsearch import Actions, Choice, Integer, Real, Requirement, Scenario, search
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.spec.evaluation import Evaluation, Inputs, Outcome
from pytest_adsearch.spec.problem import outline
from pytest_adsearch.spec.space import Space


def cube(dimension):
    return Scenario("cube", {f"x{axis}": Real(0, 1) for axis in range(dimension)})


def windows(count, half_width, levels=None):
    """Requirement n breaks where xn is near 0.3, so all 2ⁿ - 1 patterns occur."""
    levels = levels or [1] * count
    return [Requirement(f"r{n}", f"abs(x{n} - 0.3) > {half_width}", level=levels[n]) for n in range(count)]


def echo(case):
    return case.values


def frontier(simulate, scenario, requirements, budget, seed=0, **options):
    return search(simulate, scenario, requirements, backend="frontier", budget=budget, seed=seed, options=options)


def drive(scenario, requirements, budget=2000, **options):
    """Return a bare backend, and a function that evaluates points with a function to margins."""
    plan = make_plan(outline(scenario, requirements), backend="frontier", budget=budget, options=options)
    indices = itertools.count(1)

    def evaluate(points, margins_of):
        outcomes = [Outcome("done", tuple(m), tuple(each < 0 for each in m)) for m in map(margins_of, points)]
        return [
            Evaluation(plan.problem, next(indices), Inputs({}), outcome, point)
            for point, outcome in zip(points, outcomes, strict=True)
        ]

    return plan.start_backend(), evaluate


@pytest.mark.parametrize("seed", range(3))
def test_finds_every_pattern_though_one_is_a_case_in_a_million(seed):
    assert len(frontier(echo, cube(10), windows(6, 0.05), 600, seed).patterns) == 63


def test_the_model_is_what_makes_it_fast():
    guided, blind = (len(frontier(echo, cube(10), windows(6, 0.03), 250, model=on).patterns) for on in (True, False))
    assert guided > 1.5 * blind > 0


def cells(case):
    """Verdicts with no slope. Inside one small box they change from cell to cell, as where a planner is undecided."""
    point = np.array(list(case.values.values()))
    if (np.abs(point[:3] - 0.5) > 0.2).any():
        return {f"x{n}": 1.0 for n in range(7)}
    draws = np.random.default_rng((point * 6).astype(int)).random(7)
    return {f"x{n}": draw - 0.3 for n, draw in enumerate(draws)}


def test_mutation_takes_over_only_where_margins_jump(monkeypatch):
    sizes, propose = [], Mutation.propose
    monkeypatch.setattr(Mutation, "propose", lambda self, size, *rest: sizes.append(size) or propose(self, size, *rest))
    frontier(echo, cube(10), windows(8, 0.05), 300)
    assert sum(sizes) < 30
    checks = [Requirement(f"r{n}", f"x{n} > 0") for n in range(7)]
    found = frontier(cells, cube(6), checks, 400).patterns
    assert sum(sizes) > 120
    assert len(found) > 2 * len(search(cells, cube(6), checks, backend="random", budget=400).patterns)


def test_ranked_margins_keep_the_order_and_the_verdicts_whatever_the_unit():
    def ranked(margins):
        archive, column, zeros = Archive(1, 1, 1), np.array(margins)[:, None], np.zeros((len(margins), 1))
        archive.add(zeros, zeros, column, np.where(column < 0, -1, 1).astype(np.int8), zeros[:, 0])
        return archive.ranked_margins()[:, 0]

    scores = ranked([-3, -0.1, 0, 2, 2, 5])
    assert scores[0] < scores[1] < 0 < scores[2] < scores[3] == scores[4] < scores[5]
    assert list(scores) == list(ranked([-math.inf, -7, 1e-9, 1e9, 1e9, math.inf]))


@pytest.mark.parametrize("batch", [1, 300])
def test_results_may_come_late_while_the_archive_is_thinned(batch, monkeypatch):
    monkeypatch.setattr("adsearch_backends.frontier.backend._CAPACITY", 60)
    backend, evaluate = drive(cube(5), windows(5, 0.1), batch=batch)
    running, told = [backend.ask() for _ in range(3)], []
    while len(told) < max(300, 7 * batch):
        running.append(backend.ask())
        evaluations = evaluate(running.pop(0), lambda point: np.abs(point - 0.3) - 0.08)
        backend.tell(evaluations)
        told += evaluations
    assert backend.overlaps
    assert len({evaluation.pattern for evaluation in told}) == 32


def test_impossible_patterns_do_not_starve_the_possible_ones():
    nested = [Requirement(f"n{step}", f"x0 + x1 < {1.2 + step / 10}") for step in range(6)]
    apart = [Requirement(f"r{n}", f"abs(x{n} - 0.3) > 0.02") for n in (2, 3)]
    assert len(frontier(echo, cube(6), nested + apart, 400).patterns) == 7 * 4 - 1


@pytest.mark.parametrize("seed", range(3))
def test_finds_a_single_violation_in_a_billionth_of_the_space(seed):
    def simulate(case):
        return {"apart": math.dist(case.values.values(), np.linspace(0.2, 0.8, 8))}

    assert frontier(simulate, cube(8), [Requirement("far", "apart > 0.06")], 300, seed).patterns


def test_can_start_again_when_the_nearest_pit_is_too_shallow():
    def simulate(case):
        point = list(case.values.values())
        return {"margin": min(0.05 + 0.3 * math.dist(point, [0.3] * 4), math.dist(point, [0.85] * 4) - 0.03)}

    runs = [frontier(simulate, cube(4), [Requirement("r", "margin")], 1200, seed) for seed in range(8)]
    assert sum(bool(run.patterns) for run in runs) >= 2


def test_critical_patterns_come_first():
    def share_with_r0(levels):
        runs = [frontier(echo, cube(8), windows(8, 0.05, levels), 180, seed).patterns for seed in range(6)]
        return np.mean(["r0" in pattern for patterns in runs for pattern in patterns])

    assert share_with_r0([2, 1, 1, 1, 1, 1, 1, 1]) > share_with_r0([1, 2, 2, 2, 2, 2, 2, 2]) + 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "distort",
    [
        lambda margin: margin >= 0,
        lambda margin: math.inf if margin >= 0 else -math.inf,
        lambda margin: math.inf if margin > 0.2 else margin,
        lambda margin: 1e9 if margin > 0.2 else margin,
        lambda margin: min(margin, 0.1),
        lambda margin: margin * 1e300,
        lambda margin: margin * 1e-300,
    ],
    ids=["yes-no", "only-infinite", "infinite", "stand-in", "flat", "huge", "tiny"],
)
def test_awkward_margins(distort):
    checks = [Requirement(f"r{n}", lambda trace, n=n: distort(abs(trace[f"x{n}"][0] - 0.3) - 0.06)) for n in range(4)]
    assert len(frontier(echo, cube(6), checks, 700).patterns) == 15


def test_thirty_requirements_are_each_violated_and_combined():
    result = frontier(echo, cube(30), windows(30, 0.005), 600)
    baseline = search(echo, cube(30), windows(30, 0.005), backend="random", budget=600)
    assert len({name for pattern in result.patterns for name in pattern}) == 30
    assert len(result.patterns) > 2 * len(baseline.patterns)


def test_integers_choices_and_constraints():
    variables = {
        "speed": Real(0, 40),
        "cars": Integer(0, 60),
        "surface": Choice(["dry", "wet", "snow", "ice", "sand"]),
        "night": Choice([False, True]),
        "fixed": Real(3, 3),
    }

    def simulate(case):
        assert case.speed + case.cars <= 80
        return {"speed": case.speed, "cars": case.cars, "grip": (case.surface != "ice") + (not case.night)}

    checks = [Requirement("a", "speed < 38"), Requirement("b", "abs(cars - 41) > 0.5"), Requirement("c", "grip > 0.5")]
    result = frontier(simulate, Scenario("mixed", variables, ["speed + cars <= 80"]), checks, 300)
    assert len(result.patterns) == 7
    assert not result.errors


def test_goes_on_past_errors_and_rejections():
    def simulate(case):
        if case.x4 > 0.6:
            case.reject()
        if case.x5 > 0.6:
            raise ValueError("diverged")
        return case.values

    with pytest.warns(AdsearchWarning, match="erred"):
        result = frontier(simulate, cube(6), windows(4, 0.04), 400)
    assert (len(result.patterns), len(result.evaluations)) == (15, 400)


def test_a_scenario_with_no_variables_runs_once():
    result = frontier(lambda case: {"gap": -1}, Scenario("fixed", {}), [Requirement("r", "gap > 0")], 50)
    assert (len(result.evaluations), list(result.patterns)) == (1, [("r",)])


def test_a_small_discrete_space_is_exhausted():
    scenario = Scenario("small", {"a": Integer(0, 9), "b": Integer(0, 9)})
    result = frontier(echo, scenario, [Requirement("never", "a + b < 99")], 500)
    assert len(result.evaluations) == 100


def test_sustained_actions():
    result = frontier(convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS, 500)
    assert len({name for pattern in result.patterns for name in pattern}) == 4


@pytest.mark.parametrize(("steps", "segments"), [(1, None), (2, None), (30, 1), (30, 20)])
def test_any_number_of_segments(steps, segments):
    def simulate(case):
        return {"pushes": sum(case.act({}) == "push" for _ in range(steps)) + case.start}

    scenario = Scenario("push", {"start": Real(0, 1)}, actions=Actions(["wait", "push", "pull"], steps))
    checks = [Requirement("r", f"pushes < {steps * 0.8 + 0.9}"), Requirement("never", "pushes > -1")]
    assert list(frontier(simulate, scenario, checks, 300, segments=segments).patterns) == [("r",)]


def test_the_seed_decides_the_search():
    first, again, other = (
        [e.values for e in frontier(echo, cube(5), windows(5, 0.02), 150, s).evaluations] for s in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("batch", [1, 40, 600])
def test_batches_are_as_wide_as_asked_and_go_on_past_the_budget(batch):
    backend, evaluate = drive(cube(3), windows(2, 0.1), budget=20, batch=batch)
    for _ in range(6):
        points = backend.ask()
        assert len(points) == max(4, batch) or len(points) > batch > 1
        assert ((points >= 0) & (points <= 1)).all()
        backend.tell(evaluate(points, lambda point: (point[0] + 1, point[1] - 0.5)))


def test_a_recalled_case_leads_to_what_cannot_be_found_without_it():
    def margins(point):
        apart = math.dist(point, [0.37] * 6)
        return (min(apart - 0.05, 0.1),)

    def violates(stored):
        backend, evaluate = drive(cube(6), windows(1, 0.1))
        backend.recall(evaluate(stored, margins))
        for _ in range(35):
            backend.tell(evaluations := evaluate(backend.ask(), margins))
            if any(evaluation.pattern for evaluation in evaluations):
                return True
        return False

    assert violates(np.full((1, 6), 0.41))
    assert not violates(np.full((1, 6), 0.9))


def test_a_long_search_keeps_a_bounded_archive():
    backend, evaluate = drive(cube(3), windows(2, 0.1), batch=500)
    assert isinstance(backend, Frontier)
    for _ in range(12):
        backend.tell(evaluate(backend.ask(), lambda point: (point[0] + 1, point[1] - 0.5)))
    assert 1000 < len(backend._archive) <= 2400


def test_bad_options_are_refused():
    with pytest.raises(InputError, match="warm_up=0 must be 1 or more"):
        frontier(echo, cube(2), windows(2, 0.1), 20, warm_up=0)


def test_the_model_learns_which_variables_matter_and_its_slopes_are_its_derivatives():
    rng = np.random.default_rng(0)
    known, unknown = rng.random((2, 100, 20), dtype=np.float32)
    model, errors = Model(20, 1), []
    for _ in range(12):
        model.fit(known, np.sin(4 * known[:, :1]) + known[:, 1:2] ** 2)
        errors.append(np.std(model.predict(unknown) - np.sin(4 * unknown[:, :1]) - unknown[:, 1:2] ** 2))
    assert errors[-1] < errors[0] / 3
    step = np.float32(0.01) * np.eye(20, dtype=np.float32)[0]
    differences = (model.predict(unknown + step) - model.predict(unknown - step)) / 0.02
    assert model.linearize(unknown)[1][:, :, 0] == pytest.approx(differences, abs=0.05)


def test_action_features_are_the_time_held_so_far():
    actions = Actions(["wait", "push", "pull"], steps=4000)
    space, rng = Space(Scenario("push", {}, actions=actions)), np.random.default_rng(0)
    points = Cube(space, rng).fresh(5)
    for point, features in zip(points, Cube(space, rng).features(points), strict=True):
        held = [
            space.actions(point)[:end].count(name) / 2000 for end in (1000, 2000, 3000, 4000) for name in actions.names
        ]
        assert features == pytest.approx(held, abs=0.003)
