import pytest

from adsearch_scenarios import convoy
from pytest_adsearch import Actions, Choice, Integer, Real, Requirement, Scenario, search
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.spec.problem import outline

DISCRETE = {"cars": Integer(1, 10), "surface": Choice(["dry", "wet"])}


@pytest.mark.parametrize(
    ("variables", "actions", "budget", "picked"),
    [
        ({"cars": Real(1, 10)}, None, 2000, "frontier"),
        (DISCRETE, None, 20, "grid"),
        (DISCRETE, None, 19, "frontier"),
        (DISCRETE, Actions(["wait", "brake"], 10), 2000, "frontier"),
        (DISCRETE, Actions(["wait", "brake"], 10, state={"gap": 1}), 2000, "morlot"),
    ],
)
def test_picks_by_the_kind_of_test(variables, actions, budget, picked):
    problem = outline(Scenario("s", variables, actions=actions), [Requirement("r", "cars > 0")])
    assert make_plan(problem, backend="auto", budget=budget).backend == picked


def test_a_budget_that_just_covers_the_cases_runs_each():
    checks = [Requirement("r", "cars > 0")]
    result = search(lambda case: {"cars": case.cars}, Scenario("s", DISCRETE), checks, backend="auto", budget=20)
    assert len({tuple(evaluation.values.values()) for evaluation in result.evaluations}) == 20


def test_violates_every_requirement_of_car_following_in_500_episodes():
    result = search(convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS, backend="auto", budget=500)
    assert len({name for pattern in result.patterns for name in pattern}) == len(convoy.REQUIREMENTS)
