"""Every simulation as a point, packed for the scatter plots of the HTML report."""

import base64
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.spec.evaluation import Evaluation, margin_matrix
from pytest_adsearch.spec.variables import Choice, PerChoice, Variable

MOST_POINTS = 20_000
HELD, ERRED = -1, -2


def describe_cloud(result: SearchResult) -> dict[str, Any] | None:
    """Each column is Base64 of little-endian 32-bit floats; a choice is its place in `choices`.

    `pattern` holds each point's place among the findings, or `HELD` or `ERRED`. `measures` are the objectives and
    the margins.
    """
    points, problem = _sample(result.evaluations), result.problem
    if not points:
        return None
    places = {finding.pattern: place for place, finding in enumerate(result.findings)}
    measures = [
        {
            "name": objective.name,
            "unit": objective.unit,
            "maximize": objective.maximize,
            "margin": False,
            "data": _packed([each.outcome.objectives[place] if each.judged else np.nan for each in points]),
        }
        for place, objective in enumerate(problem.objectives)
    ]
    measures += [
        {"name": name, "unit": "", "maximize": False, "margin": True, "data": _packed(column)}
        for name, column in zip(problem.names, margin_matrix(points).T, strict=True)
    ]
    variables = problem.scenario.variables.items()
    return {
        "points": len(points),
        "simulation": _packed([each.index for each in points]),
        "pattern": _packed([places.get(each.pattern, HELD) if each.judged else ERRED for each in points]),
        "variables": [_column(name, variable, (each.values[name] for each in points)) for name, variable in variables],
        "measures": measures,
    }


def _sample(evaluations: Sequence[Evaluation]) -> Sequence[Evaluation]:
    """Take evenly spaced simulations, and the first of each pattern, so that no rare one is lost."""
    if len(evaluations) <= MOST_POINTS:
        return evaluations
    firsts = {(each.outcome.status, each.outcome.violated): each.index - 1 for each in reversed(evaluations)}
    even = np.linspace(0, len(evaluations) - 1, MOST_POINTS).astype(int).tolist()
    return [evaluations[place] for place in sorted({*even, *firsts.values()})]


def _column(name: str, variable: Variable, values: Iterable[Any]) -> dict[str, Any]:
    ranges = list(variable.ranges.values()) if isinstance(variable, PerChoice) else [variable]
    column: dict[str, Any] = {"name": name, "unit": variable.unit}
    choices = dict.fromkeys(choice for each in ranges if isinstance(each, Choice) for choice in each.choices)
    if choices:
        codes = {choice: code for code, choice in enumerate(choices)}
        return column | {"choices": list(choices), "data": _packed([codes[value] for value in values])}
    bounds = [bound for each in ranges if not isinstance(each, Choice) for bound in (each.low, each.high)]
    return column | {"low": min(bounds), "high": max(bounds), "data": _packed(list(values))}


def _packed(values: ArrayLike) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, dtype=float).astype("<f4").tobytes()).decode()
