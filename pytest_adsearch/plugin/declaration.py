"""Reading a test's `adsearch` marker."""

import inspect
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pytest

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.plugin.messages import Offered
from pytest_adsearch.spec.problem import Problem

_POSITIONAL = ("scenario", "requirements")
_KEYWORDS = (*_POSITIONAL, "budget", "backend", "options", "compare", "objectives", "critical")


@dataclass(frozen=True, eq=False)
class Declaration:
    """`carrier` is the item that pytest made for the test. It is never reported, and only carries the fixtures."""

    carrier: pytest.Function
    marker: Mapping[str, Any]
    problem: Problem

    def evaluator(self, simulate: Callable[[Case], Any]) -> Evaluator:
        return _evaluator(simulate, self.marker)

    def offered(self, expected_to_fail: bool) -> Offered:
        marker = self.marker
        budget = None if marker.get("budget") is None else str(marker["budget"])
        options = {str(key).replace("-", "_"): value for key, value in (marker.get("options") or {}).items()}
        problem, backend = self.problem.to_plain(), marker.get("backend")
        return Offered(self.carrier.nodeid, problem, budget, backend, options, self._timeout(), expected_to_fail)

    def _timeout(self) -> float | None:
        """pytest-timeout watches items, not searches, so its limit is applied to each simulation."""
        if not hasattr(self.carrier.config, "_env_timeout"):
            return None
        limit = self.carrier.config._env_timeout
        if mark := self.carrier.get_closest_marker("timeout"):
            limit = mark.args[0] if mark.args else mark.kwargs.get("timeout", limit)
        return float(limit) if isinstance(limit, int | float) and limit > 0 else None


def declare(carrier: pytest.Function, mark: pytest.Mark) -> Declaration:
    """Raise `InputError` for a mistake in the marker or in the function's signature."""
    marker = _arguments(mark)
    if inspect.iscoroutinefunction(carrier.obj) or inspect.isasyncgenfunction(carrier.obj):
        raise InputError("The body cannot be async. Write a plain function that calls asyncio.run().")
    if "case" not in carrier._fixtureinfo.argnames:
        raise InputError(f"The body must take the argument `case`: def {carrier.originalname}(case, ...).")
    if hasattr(carrier, "callspec") and "case" in carrier.callspec.params:
        raise InputError("`case` is given by the search, and cannot be parametrized. Rename the parameter.")
    if not isinstance(marker.get("backend"), str | None):
        raise InputError(f"backend={marker['backend']!r} must be a backend's name, such as 'emood'.")
    if not isinstance(options := marker.get("options"), Mapping | None):
        raise InputError(f"options={options!r} must be a mapping, such as {{'population': 20}}.")
    for key, value in (options or {}).items():
        if not isinstance(value, str | numbers.Real | os.PathLike | None):
            raise InputError(f"Option {key}={value!r} must be a number, a text, True, False or None.")
    return Declaration(carrier, marker, _evaluator(carrier.obj, marker).problem)


def _arguments(mark: pytest.Mark) -> dict[str, Any]:
    for key in mark.kwargs:
        if key not in _KEYWORDS:
            raise InputError(f"The marker has no keyword {key!r}. {nearest(key, _KEYWORDS)}")
    given = dict(zip(_POSITIONAL, mark.args, strict=False))
    if len(mark.args) > len(_POSITIONAL) or given.keys() & mark.kwargs.keys():
        raise InputError("The marker takes a scenario and its requirements. Give the rest by keyword, as budget=500.")
    given |= mark.kwargs
    if missing := [key for key in _POSITIONAL if key not in given]:
        raise InputError(f"The marker lacks its {missing[0]}. Write @pytest.mark.adsearch(SCENARIO, REQUIREMENTS).")
    return given


def _evaluator(simulate: Callable[[Case], Any], marker: Mapping[str, Any]) -> Evaluator:
    return Evaluator(
        simulate,
        marker["scenario"],
        marker["requirements"],
        objectives=marker.get("objectives") or (),
        critical=marker.get("critical"),
        compare=marker.get("compare"),
    )
