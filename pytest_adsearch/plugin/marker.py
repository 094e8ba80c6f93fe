"""Reading a test's `adsearch` marker."""

import inspect
import numbers
import os
from collections.abc import Mapping
from typing import Any

import pytest

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.internals.items import argument_names
from pytest_adsearch.spec.variables import is_integer
from pytest_adsearch.workers.declaration import Declaration, evaluator_of

_POSITIONAL = ("scenario", "requirements")
_COUNTS = ("restart_every", "workers")
_KEYWORDS = (
    *_POSITIONAL,
    "budget",
    "backend",
    "options",
    "compare",
    "objectives",
    "critical",
    "fresh_fixtures",
    *_COUNTS,
)


def declare(carrier: pytest.Function, mark: pytest.Mark) -> Declaration:
    """Raise `InputError` for a mistake in the marker or in the function's signature."""
    marker = _arguments(mark)
    nodes = [node for node, _ in carrier.iter_markers_with_node("adsearch")]
    if nodes.count(nodes[0]) > 1:
        raise InputError(
            f"It has {nodes.count(nodes[0])} adsearch markers, and only one could be used. Join their requirements in"
            " one marker, or give each marker to a pytest.param of its own and none to the function."
        )
    if inspect.iscoroutinefunction(carrier.obj) or inspect.isasyncgenfunction(carrier.obj):
        raise InputError("The body cannot be async. Write a plain function that calls asyncio.run().")
    if "case" not in argument_names(carrier):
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
    for key in _COUNTS:
        if (count := marker.get(key)) is not None and not (is_integer(count) and count >= 1):
            raise InputError(f"{key}={count!r} must be a whole number of 1 or more.")
    if not isinstance(fresh := marker.get("fresh_fixtures", False), bool):
        raise InputError(f"fresh_fixtures={fresh!r} must be True or False.")
    return Declaration(carrier, marker, evaluator_of(carrier.obj, marker).problem)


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
