"""The variables of a scenario. Each maps the unit interval, where backends work, onto its own values."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from pytest_adsearch.errors import InputError, nearest

Value: TypeAlias = float | int | str | bool | None
Values: TypeAlias = dict[str, Any]

_MIDDLE: Any = object()  # None can be a choice, so it cannot mean "not given".
_STEP_TOLERANCE = 1e-9


@dataclass(frozen=True, init=False)
class Real:
    """A number from `low` to `high`, both included.

    With `step`, only `low`, `low + step`, ... are used. `weights` are the relative odds of equally wide parts of the
    range in random draws.
    """

    low: float
    high: float
    unit: str
    nominal: float
    step: float | None
    weights: tuple[float, ...] | None

    def __init__(
        self,
        low: float,
        high: float,
        unit: str = "",
        nominal: float | None = None,
        *,
        step: float | None = None,
        weights: Sequence[float] | None = None,
    ) -> None:
        _check_range("Real", low, high, unit)
        if step is not None and not (is_number(step) and 0 < step < math.inf):
            raise InputError(f"Real({low}, {high}): step={step!r} must be a number above 0.")
        _assign(self, low=float(low), high=float(high), unit=unit, step=step and float(step), weights=_odds(weights))
        if nominal is not None and not self.contains(nominal):
            raise InputError(
                f"Real({low}, {high}): nominal={nominal!r} is not in {self.describe()}. Choose one that is."
            )
        _assign(self, nominal=self.from_unit(0.5) if nominal is None else float(nominal))

    @property
    def levels(self) -> int | None:
        """How many values there are; None for a continuum."""
        if self.step:
            return math.floor((self.high - self.low) / self.step + _STEP_TOLERANCE) + 1
        return 1 if self.low == self.high else None

    def from_unit(self, position: float) -> float:
        if self.step:
            stepped = self.low + _level(position, self.levels or 1) * self.step
            # 0.30000000000000004 is meant as 0.3.
            return max(self.low, min(round(stepped, 9 - math.floor(math.log10(self.step))), self.high))
        value = self.low + position * (self.high - self.low)
        return value if value < self.high else self.high

    def to_unit(self, value: Any) -> float:
        if self.step:
            return float(round((value - self.low) / self.step) + 0.5) / (self.levels or 1)
        return float(value - self.low) / (self.high - self.low) if self.high > self.low else 0.5

    def contains(self, value: Any) -> bool:
        if not (is_number(value) and self.low <= value <= self.high):
            return False
        return not self.step or bool(abs(self.from_unit(self.to_unit(value)) - value) <= 1e-6 * self.step)

    def describe(self) -> str:
        steps = f" in steps of {self.step:g}" if self.step else ""
        return f"{self.low:g} to {self.high:g} {self.unit}".rstrip() + steps


@dataclass(frozen=True, init=False)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int
    unit: str
    nominal: int

    def __init__(self, low: int, high: int, unit: str = "", nominal: int | None = None) -> None:
        _check_range("Integer", low, high, unit)
        if low != int(low) or high != int(high):
            raise InputError(f"Integer({low}, {high}): the bounds must be whole numbers. Use Real for fractions.")
        _assign(self, low=int(low), high=int(high), unit=unit)
        if nominal is not None and not self.contains(nominal):
            raise InputError(f"Integer({low}, {high}): nominal={nominal!r} must be a whole number in that range.")
        _assign(self, nominal=(self.low + self.high) // 2 if nominal is None else int(nominal))

    @property
    def levels(self) -> int:
        return self.high - self.low + 1

    def from_unit(self, position: float) -> int:
        return self.low + _level(position, self.levels)

    def to_unit(self, value: Any) -> float:
        return float(value - self.low + 0.5) / self.levels

    def contains(self, value: Any) -> bool:
        return bool(is_number(value) and self.low <= value <= self.high and value == int(value))

    def describe(self) -> str:
        return f"{self.low} to {self.high} {self.unit}".rstrip()


@dataclass(frozen=True, init=False)
class Choice:
    """One of several names, numbers or truth values, in no order. `weights` are their odds in random draws."""

    choices: tuple[Value, ...]
    nominal: Value
    unit: str
    weights: tuple[float, ...] | None

    def __init__(
        self,
        choices: Iterable[Value],
        nominal: Value = _MIDDLE,
        *,
        unit: str = "",
        weights: Sequence[float] | None = None,
    ) -> None:
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f"Choice({choices!r}): give the choices as a list, such as Choice(['dry', 'wet']).")
        listed = tuple(_plain_choice(choice) for choice in choices)
        if not listed:
            raise InputError("Choice([]) has nothing to choose from. List at least one choice.")
        if len(set(listed)) < len(listed):
            twice = next(choice for place, choice in enumerate(listed) if choice in listed[:place])
            raise InputError(f"Choice: {twice!r} is listed twice. Remove one.")
        if nominal is not _MIDDLE and nominal not in listed:
            raise InputError(f"Choice: nominal={nominal!r} is not a choice. {nearest(nominal, map(str, listed))}")
        if weights is not None and len(weights) != len(listed):
            raise InputError(f"Choice: {len(weights)} weights for {len(listed)} choices. Give one for each.")
        ordinary = listed[0 if nominal is _MIDDLE else listed.index(nominal)]
        _assign(self, choices=listed, nominal=ordinary, unit=unit, weights=_odds(weights))

    @property
    def levels(self) -> int:
        return len(self.choices)

    def from_unit(self, position: float) -> Value:
        return self.choices[_level(position, len(self.choices))]

    def to_unit(self, value: Any) -> float:
        return (self.choices.index(value) + 0.5) / len(self.choices)

    def contains(self, value: Any) -> bool:
        return value in self.choices

    def describe(self) -> str:
        return "{" + ", ".join(map(str, self.choices)) + "}"


Range: TypeAlias = Real | Integer | Choice


@dataclass(frozen=True, init=False)
class PerChoice:
    """A range that depends on an earlier `Choice`: `PerChoice("road", {"bend": Real(5, 20), "flat": Real(5, 35)})`."""

    on: str
    ranges: Mapping[Value, Range]

    def __init__(self, on: str, ranges: Mapping[Any, Range]) -> None:
        kinds = {type(each) for each in ranges.values()} if isinstance(ranges, Mapping) else set()
        if len(kinds) != 1 or not kinds <= {Real, Integer, Choice}:
            raise InputError(f"PerChoice({on!r}, {ranges!r}): map each choice to a range, all Real, Integer or Choice.")
        _assign(self, on=on, ranges=dict(ranges))

    @property
    def unit(self) -> str:
        return next(iter(self.ranges.values())).unit


Variable: TypeAlias = Range | PerChoice


def variable_to_plain(variable: Variable) -> dict[str, Any]:
    if isinstance(variable, PerChoice):
        ranges = [[choice, variable_to_plain(each)] for choice, each in variable.ranges.items()]
        return {"type": "PerChoice", "on": variable.on, "ranges": ranges}
    fields = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(variable).items()}
    return {"type": type(variable).__name__, **fields}


def variable_from_plain(plain: Mapping[str, Any]) -> Any:
    fields = {name: value for name, value in plain.items() if name != "type"}
    if plain["type"] == "PerChoice":
        return PerChoice(plain["on"], {choice: variable_from_plain(each) for choice, each in plain["ranges"]})
    return {"Real": Real, "Integer": Integer, "Choice": Choice}[plain["type"]](**fields)


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def is_integer(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _level(position: float, levels: int) -> int:
    return min(int(position * levels), levels - 1)


def _assign(frozen: object, **fields: object) -> None:
    vars(frozen).update(fields)


def _check_range(kind: str, low: float, high: float, unit: str) -> None:
    if not (is_number(low) and is_number(high) and math.isfinite(high - low)):
        raise InputError(f"{kind}({low!r}, {high!r}): both bounds must be finite numbers.")
    if low > high:
        raise InputError(f"{kind}({low}, {high}): the range is reversed. Write {kind}({high}, {low}).")
    if not isinstance(unit, str):
        raise InputError(f"{kind}({low}, {high}): unit={unit!r} must be text. Did you mean nominal={unit!r}?")


def _odds(weights: Sequence[float] | None) -> tuple[float, ...] | None:
    if weights is None:
        return None
    if not (all(is_number(weight) and 0 <= weight < math.inf for weight in weights) and sum(weights) > 0):
        raise InputError(f"weights={weights!r} must be numbers of 0 or more, and not all 0.")
    return tuple(map(float, weights))


def _plain_choice(choice: Any) -> Value:
    plain: Value = choice.item() if hasattr(choice, "dtype") and getattr(choice, "ndim", 1) == 0 else choice
    if plain is None or type(plain) in (str, int, bool) or (type(plain) is float and math.isfinite(plain)):
        return plain
    raise InputError(
        f"Choice: {choice!r} cannot be stored with a case. Use text, finite numbers, True, False or None,"
        " and look other objects up by name in the test's body."
    )
