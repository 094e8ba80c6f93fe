"""Typed options, from Python values or from the text of a command line."""

import dataclasses
import math
import numbers
import os
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from pytest_adsearch.errors import InputError, nearest

T = TypeVar("T")

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_WANTED = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def bounded(default: T, low: float = -math.inf, high: float = math.inf) -> T:
    """Declare an option's default and its limits, which are included."""
    return dataclasses.field(default=default, metadata={"low": low, "high": high})


@dataclass(frozen=True)
class EngineOptions:
    """The options that every backend has."""

    critical: str | None = None
    batch: int = bounded(1, 1, 100_000)
    segments: int | None = bounded(None, 1, 1000)
    warm_start: bool = False
    load: str | None = None
    save: str | None = None


ENGINE_OPTIONS = tuple(field.name for field in dataclasses.fields(EngineOptions))


def parse_options(backend: str, declared: type, given: Mapping[str, Any]) -> tuple[EngineOptions, Any]:
    """Return the engine's options and the backend's."""
    if not isinstance(given, Mapping):
        raise InputError(f"options={given!r} must be a mapping, such as {{'population': 20}}.")
    named = {str(key).replace("-", "_"): value for key, value in given.items()}
    known = [*(field.name for field in dataclasses.fields(declared)), *ENGINE_OPTIONS]
    for key in named:
        if key not in known:
            raise InputError(f"Unknown option {key!r} for the backend {backend}. {nearest(key, known)}")
    return _build(EngineOptions, named), _build(declared, named)


def _build(declared: type, given: Mapping[str, Any]) -> Any:
    hints = typing.get_type_hints(declared)
    fields = [field for field in dataclasses.fields(declared) if field.name in given]
    return declared(**{field.name: _convert(field, hints[field.name], given[field.name]) for field in fields})


def _convert(field: dataclasses.Field[Any], hint: Any, given: Any) -> Any:
    shown = f"Option {field.name}={given!r}"
    if type(None) in typing.get_args(hint):
        if given is None or (isinstance(given, str) and given.lower() == "none"):
            return None
        hint = next(each for each in typing.get_args(hint) if each is not type(None))
    if typing.get_origin(hint) is Literal:
        allowed = {str(each): each for each in typing.get_args(hint)}
        if str(given) not in allowed:
            raise InputError(f"{shown} is not valid. {nearest(given, allowed)}")
        return allowed[str(given)]
    try:
        value = _as_type(hint, given)
    except (ValueError, KeyError, OverflowError):
        raise InputError(f"{shown} must be {_WANTED[hint]}.") from None
    low, high = field.metadata.get("low", -math.inf), field.metadata.get("high", math.inf)
    if field.metadata and not low <= value <= high:
        raise InputError(
            f"{shown} must be " + (f"from {low:g} to {high:g}." if high < math.inf else f"{low:g} or more.")
        )
    return value


def _as_type(hint: type, given: Any) -> Any:
    if hint is bool:
        return _TRUTH[str(given).lower()]
    if hint is str and isinstance(given, str | os.PathLike):
        return os.fspath(given)
    if hint in (int, float) and isinstance(given, str | numbers.Real) and not isinstance(given, bool):
        number = float(given)
        if math.isfinite(number) and (hint is float or number.is_integer()):
            return hint(number)
    raise ValueError(given)
