import math

import numpy as np
import pytest

from adsearch_backends.mosa import _preference_order
from adsearch_scenarios import convoy
from pytest_adsearch import Actions, Choice, Real, Requirement, Scenario, search
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.spec.actions import to_segments
from pytest_adsearch.spec.evaluation import Evaluation, Inputs, Outcome
from pytest_adsearch.spec.problem import outline

pytestmark = pytest.mark.parametrize("backend", ["mosa", "fitest"])

CUBE = Scenario("cube", {name: Real(0, 1) for name in "abcd"})
SPOTS = [Requirement("low", "low > 0.07"), Requirement("high", "high > 0.07")]


def distances(case):
    point = list(case.values.values())
    return {"low": math.dist(point, [0.2] * 4), "high": math.dist(point, [0.8] * 4)}


def test_it_homes_in_on_spots_that_random_search_misses(backend):
    assert set(search(distances, CUBE, SPOTS, backend=backend, budget=800).patterns) == {("low",), ("high",)}
    assert len(search(distances, CUBE, SPOTS, backend="random", budget=800).patterns) < 2


def test_only_the_papers_preset_stops_when_all_are_violated(backend):
    easy = [Requirement("low", "low > 0.5"), Requirement("high", "high > 0.5")]
    assert len(search(distances, CUBE, easy, backend=backend, budget=300).evaluations) == 300
    paper = search(distances, CUBE, easy, backend=backend, budget=300, options={"preset": "paper"})
    assert len(paper.evaluations) < 300
    assert {name for pattern in paper.patterns for name in pattern} == {"low", "high"}


def test_only_fitests_population_shrinks(backend):
    problem = outline(CUBE, [Requirement(name, "low > 0") for name in "pqrs"])
    algorithm = make_plan(problem, backend=backend, options={"preset": "paper"}).start_backend()
    outcome = Outcome("done", (-1.0, 1.0, 1.0, 1.0), (True, False, False, False))
    first = algorithm.ask()
    algorithm.tell([Evaluation(problem, 1, Inputs({}), outcome, proposal.point) for proposal in first])
    assert (len(first), len(algorithm.ask())) == (4, {"mosa": 4, "fitest": 3}[backend])


def test_the_paper_has_a_gene_per_step_and_the_default_holds_actions(backend):
    def most_segments(options):
        result = search(convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS, backend, budget=30, options=options)
        return max(len(to_segments(evaluation.actions)) for evaluation in result.evaluations)

    assert most_segments({}) <= 8 < 30 < most_segments({"preset": "paper"})


def test_the_closest_to_each_violation_comes_before_the_fronts(backend):
    margins = np.array([[5.0, 5], [3, 3], [9, 0], [6, 6], [0, 9], [2, 4], [4, 2]])
    assert _preference_order(margins) == [4, 2, 5, 6, 1, 0, 3]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_rejections_early_ends_and_infinite_margins_are_ordinary(backend, preset):
    def odd(case):
        if case.a > 0.7:
            case.reject()
        case.act({})
        return {"x": math.inf if case.kind == "far" else 1.0}

    scenario = Scenario("odd", {"a": Real(0, 1), "kind": Choice(["far", "near"])}, actions=Actions(["a", "b"], steps=9))
    result = search(odd, scenario, [Requirement("r", "x > 0")], backend=backend, budget=80, options={"preset": preset})
    assert len(result.evaluations) == 80
