import math
import statistics

import pytest

from pytest_adsearch import Actions, Choice, InputError, Integer, Real, Requirement, Scenario, search

CUBE = Scenario("cube", {f"x{axis}": Real(0, 1) for axis in range(6)})
CENTRES = {"low": [0.2, 0.3, 0.1, 0.3, 0.2, 0.3], "high": [0.9, 0.7, 0.8, 0.7, 0.9, 0.2], "corner": [1, 0, 1, 0, 1, 0]}
# Each ball fills less than 1 / 10,000 of the cube.
BALLS = [Requirement(name, f"{name} > 0.15") for name in CENTRES]


def distances(case):
    return {name: math.dist(case.values.values(), centre) for name, centre in CENTRES.items()}


def violated(result):
    return {name for evaluation in result.evaluations for name in evaluation.pattern}


def test_it_covers_several_requirements_that_random_search_misses():
    def covered(backend):
        return [
            len(violated(search(distances, CUBE, BALLS, backend=backend, budget=800, seed=seed))) for seed in range(4)
        ]

    assert statistics.mean(covered("annealing")) >= 2.75
    assert statistics.mean(covered("random")) <= 0.5


def test_a_requirement_that_cannot_fall_does_not_starve_the_others():
    requirements = [Requirement("never", "low > -1"), Requirement("flat", "true"), BALLS[1]]
    assert violated(search(distances, CUBE, requirements, backend="annealing", budget=800)) == {"high"}


def test_the_margins_unit_does_not_matter():
    def cases(scale):
        requirement = Requirement("low", f"{scale} * (low - 0.15) > 0")
        return [
            each.values for each in search(distances, CUBE, [requirement], backend="annealing", budget=150).evaluations
        ]

    assert cases(1) == cases(1024)


@pytest.mark.filterwarnings("ignore:.*simulations erred")
def test_choices_integers_constraints_and_errors():
    variables = {"x": Real(0, 1), "n": Integer(0, 50), "road": Choice(["a", "b", "c", "d"])}
    scenario = Scenario("mixed", variables, constraints=["n <= 60 * x"])

    def simulate(case):
        if case.road == "a" and case.x > 0.5:
            raise RuntimeError("no result")
        return {"miss": abs(case.x - 0.8) + abs(case.n - 41) / 50 + (case.road != "d")}

    result = search(simulate, scenario, [Requirement("hit", "miss > 0.01")], backend="annealing", budget=1000)
    assert violated(result) == {"hit"}
    assert all(each.values["n"] <= 60 * each.values["x"] for each in result.evaluations)


def test_it_searches_over_actions():
    scenario = Scenario("steps", {}, actions=Actions(["wait", "up", "down"], steps=40, state={"height": 1.0}))

    def simulate(case):
        height = 0
        for _ in range(40):
            height += {"wait": 0, "up": 1, "down": -1}[case.act({"height": height})]
        return {"height": height}

    assert violated(search(simulate, scenario, [Requirement("low", "height < 40")], backend="annealing", budget=300))


def test_options_are_checked():
    with pytest.raises(InputError, match="chains"):
        search(distances, CUBE, BALLS, backend="annealing", options={"chains": 0})
