"""Checks on the numbers and parts that a world is made of."""

import math
import numbers
import sys
from collections.abc import Iterable
from typing import Any

from pytest_adsearch.errors import InputError

Range = tuple[float, float, str]

_LARGEST = sys.float_info.max
_SMALLEST = sys.float_info.min

FINITE: Range = (-_LARGEST, _LARGEST, "a finite number")
POSITIVE: Range = (_SMALLEST, _LARGEST, "a finite number above 0")
NOT_NEGATIVE: Range = (0.0, _LARGEST, "a finite number, 0 or more")
POSITIVE_OR_INF: Range = (_SMALLEST, math.inf, "a number above 0")
SHARE: Range = (0.0, 1.0, "a number from 0 to 1")


def check_numbers(part: object, **ranges: Range) -> None:
    """Refuse the first named field of `part` that is not a number in its range."""
    for name, (low, high, wanted) in ranges.items():
        value = getattr(part, name)
        # The first test spares the common case the slow abstract one.
        if not ((type(value) is float or isinstance(value, numbers.Real)) and low <= float(value) <= high):
            raise InputError(f"{type(part).__name__}.{name} is {value!r}. It must be {wanted}.")


def check_part(part: object, name: str, kind: type, *, optional: bool = False) -> None:
    value = getattr(part, name)
    if not (isinstance(value, kind) or (optional and value is None)):
        raise InputError(f"{type(part).__name__}.{name} is {value!r}. It must be of type {kind.__name__}.")


def freeze_parts(part: object, name: str, *kinds: Any) -> None:
    """Replace a frozen dataclass's list by a tuple, after checking what is in it."""
    given = getattr(part, name)
    items = tuple(given) if isinstance(given, Iterable) else None
    if items is None or not all(isinstance(item, kinds) for item in items):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{type(part).__name__}.{name} is {given!r}. It must be a list of {wanted}.")
    object.__setattr__(part, name, items)
