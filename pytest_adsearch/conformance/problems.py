"""Small tests of every shape that a backend may be given, and bodies that misbehave as real ones do."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from pytest_adsearch.engine.case import Case
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Choice, Integer, PerChoice, Real

Body: TypeAlias = Callable[[Case], dict[str, Any]]

REQUIREMENTS = (
    Requirement("low", "always(a < 0.8)", level=2),
    Requirement("high", "always(b > 0.1)"),
    Requirement("never_violated", "always(a + b > -5)"),
)
SCENARIOS = {
    scenario.name: scenario
    for scenario in (
        Scenario("continuous", {"x": Real(0, 1), "y": Real(0, 1), "z": Real(-5, 5)}),
        Scenario("one_variable", {"x": Real(0, 1)}),
        Scenario("few_cases", {"x": Choice([0.0, 0.5, 1.0]), "y": Integer(0, 1)}),
        Scenario(
            "mixed",
            {
                "road": Choice(["flat", "curved"]),
                "x": PerChoice("road", {"flat": Real(0, 1), "curved": Real(0, 0.5)}),
                "y": Real(0, 1, step=0.05),
                "lanes": Integer(1, 4),
                "fixed": Real(2, 2),
            },
            constraints=["x + y <= 1.2", "road == 'flat' or lanes < 3"],
        ),
        Scenario("actions", {}, actions=Actions(["wait", "up", "down"], steps=4, state={"a": 0.2})),
        Scenario("actions_and_variables", {"x": Real(0, 1)}, actions=Actions(["wait", "up", "down"], 4, {"a": 0.2})),
    )
}


def sound_body(scenario: Scenario) -> Body:
    def body(case: Case) -> dict[str, Any]:
        a, b = [case.values.get("x", 0.5)], [case.values.get("y", 0.5)]
        for _ in range(scenario.actions.steps if scenario.actions else 0):
            push = {"wait": 0.0, "up": 0.15, "down": -0.15}[case.act({"a": a[-1], "b": b[-1]})]
            a.append(a[-1] + push)
            b.append(b[-1] + push)
        return {"a": a, "b": b}

    return body


def _unreliable(case: Case, signals: dict[str, Any]) -> dict[str, Any]:
    if case.seed % 5 == 0:
        raise RuntimeError("the simulator failed")
    if case.seed % 5 == 1:
        case.reject()
    return signals


TROUBLES: dict[str, Callable[[Case, dict[str, Any]], dict[str, Any]]] = {
    "errors_and_rejections": _unreliable,
    "infinite_margins": lambda case, signals: {"a": (math.inf, -math.inf, signals["a"][-1])[case.seed % 3], "b": 1.0},
    "no_margin_changes": lambda case, signals: {"a": 0.5, "b": 0.5},
    "every_case_violates": lambda case, signals: {"a": signals["a"][-1] + 2, "b": signals["b"][-1] - 2},
}
