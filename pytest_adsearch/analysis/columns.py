"""A scenario's cases as a table of numbers, and limits on that table as conditions."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from pytest_adsearch.analysis.boxes import Box, Mask, Numbers, Side
from pytest_adsearch.analysis.conditions import Condition, Conditions, Interval, OneOf
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Choice, PerChoice, Value, Variable


class Column:
    """A variable as numbers: its own values, or codes for its choices."""

    def __init__(self, name: str, variable: Variable) -> None:
        ranges = list(variable.ranges.values()) if isinstance(variable, PerChoice) else [variable]
        self.name, self.unit = name, variable.unit
        self.discrete = all(each.levels for each in ranges)
        listed = dict.fromkeys(choice for each in ranges if isinstance(each, Choice) for choice in each.choices)
        self.choices: dict[Value, int] = {choice: code for code, choice in enumerate(listed)}
        bounds = [bound for each in ranges if not isinstance(each, Choice) for bound in (each.low, each.high)]
        self.span = (min(bounds), max(bounds)) if bounds else (0, len(listed) - 1)

    def read(self, cases: Sequence[Mapping[str, Any]]) -> list[Any]:
        values = [case[self.name] for case in cases]
        return [self.choices[value] for value in values] if self.choices else values

    def among(self, codes: Collection[int]) -> OneOf:
        return OneOf(self.name, tuple(choice for choice, code in self.choices.items() if code in codes), self.unit)

    def between(self, low: float | None, high: float | None) -> Interval:
        return Interval(self.name, low, high, self.unit, self.discrete)

    def meets(self, condition: Condition, numbers: Numbers) -> Mask:
        if isinstance(condition, OneOf):
            return np.isin(numbers, [self.choices[choice] for choice in condition.choices])
        return np.asarray(condition.allows(numbers))

    def bound(self, side: Side) -> float:
        """Return a short number in the doubtful gap, nearer its critical end: a region had better be too small."""
        if self.discrete:
            return side.inside
        gap = side.outside - side.inside
        coarsest = -math.ceil(math.log10(max(abs(side.inside), abs(side.outside), 1e-300)))
        rounded = (round(side.inside + 0.3 * gap, digits) + 0.0 for digits in range(coarsest, coarsest + 16))
        return next((each for each in rounded if gap and 0.05 <= (each - side.inside) / gap <= 0.55), side.inside)


class Columns(list[Column]):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(Column(name, variable) for name, variable in scenario.variables.items())

    def table(self, cases: Sequence[Mapping[str, Any]]) -> Numbers:
        return np.array([column.read(cases) for column in self], dtype=float).reshape(len(self), len(cases)).T

    def inside(self, conditions: Conditions, table: Numbers) -> Mask:
        inside = np.ones(len(table), dtype=bool)
        for column, numbers in zip(self, table.T, strict=True):
            if column.name in conditions:
                inside &= column.meets(conditions[column.name], numbers)
        return inside

    def conditions(self, box: Box) -> Conditions:
        found: dict[str, Condition] = {}
        for place, column in enumerate(self):
            if place in box.codes:
                found[column.name] = column.among(box.codes[place])
            elif place in box.low or place in box.high:
                low, high = (column.bound(sides[place]) if place in sides else None for sides in (box.low, box.high))
                found[column.name] = column.between(low, high)
        return found
