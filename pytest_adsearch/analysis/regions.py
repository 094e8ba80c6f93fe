"""Critical regions: where in the space the critical cases lie, as conditions that people can read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pytest_adsearch.analysis.boxes import Box, Side, fit_boxes
from pytest_adsearch.analysis.conditions import Condition, Interval, OneOf, SpaceShares
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Space
from pytest_adsearch.spec.variables import Choice, PerChoice, Value, Variable


@dataclass(frozen=True, repr=False)
class Region:
    """`size` is its share of the valid space. Of the `cases` simulated in it, `critical_share` were critical."""

    conditions: tuple[Condition, ...]
    size: float
    critical_share: float
    cases: int

    def __str__(self) -> str:
        return " and ".join(map(str, self.conditions)) or "every case"

    def __repr__(self) -> str:
        return f"<Region {self}: size {self.size:.3g}, {self.critical_share:.0%} of {self.cases} cases critical>"

    def contains(self, values: Mapping[str, Any]) -> bool:
        """Say whether the values meet the conditions. The scenario's ranges and constraints are not checked."""
        try:
            return all(condition.allows(values[condition.name]) for condition in self.conditions)
        except KeyError as missing:
            raise InputError(f"The region '{self}' needs a value for {missing}, which {values!r} lacks.") from None

    def to_plain(self) -> dict[str, Any]:
        """`conditions` has `low` and `high`, or `choices`, and `unit` for each variable that the region limits."""
        return {
            "text": str(self),
            "size": self.size,
            "critical_share": self.critical_share,
            "cases": self.cases,
            "conditions": {condition.name: condition.to_plain() for condition in self.conditions},
        }


def find_regions(space: Space, evaluations: Sequence[Evaluation]) -> list[Region]:
    """Return regions in which most cases were critical, those that explain the most first. They may overlap."""
    judged = [each for each in evaluations if each.judged]
    critical = np.array([each.critical for each in judged], dtype=bool)
    if not critical.any():
        return []
    columns = [_Column(name, variable) for name, variable in space.scenario.variables.items()]
    table = np.array([column.read(judged) for column in columns], dtype=float).reshape(len(columns), len(judged)).T
    spans = np.array([column.span for column in columns], dtype=float).reshape(len(columns), 2)
    exhausted = space.size is not None and space.size <= 4 * len(judged) and not space.segments
    boxes = fit_boxes(table, critical, [not column.choices for column in columns], spans, 1 if exhausted else 4)
    measure, regions = SpaceShares(space), []
    for box in boxes:
        conditions, inside = {}, np.ones(len(judged), dtype=bool)
        for place, column in enumerate(columns):
            if condition := column.condition(box, place):
                conditions[column.name] = condition
                values = table[:, place]
                inside &= np.isin(values, box.codes[place]) if column.choices else condition.allows(values)
        if inside.any() and (share := float(critical[inside].mean())) >= 0.5:
            plain = measure.plainest(conditions)
            regions.append(Region(tuple(plain.values()), measure.share(plain), share, int(inside.sum())))
    return regions


class _Column:
    """A variable as numbers: its own values, or codes for its choices."""

    def __init__(self, name: str, variable: Variable) -> None:
        ranges = list(variable.ranges.values()) if isinstance(variable, PerChoice) else [variable]
        self.name, self.unit = name, variable.unit
        self.discrete = all(each.levels for each in ranges)
        listed = dict.fromkeys(choice for each in ranges if isinstance(each, Choice) for choice in each.choices)
        self.choices: dict[Value, int] = {choice: code for code, choice in enumerate(listed)}
        bounds = [bound for each in ranges if not isinstance(each, Choice) for bound in (each.low, each.high)]
        self.span = (min(bounds), max(bounds)) if bounds else (0, len(listed) - 1)

    def read(self, evaluations: Sequence[Evaluation]) -> list[Any]:
        values = [each.inputs.values[self.name] for each in evaluations]
        return [self.choices[value] for value in values] if self.choices else values

    def condition(self, box: Box, place: int) -> Condition | None:
        if place in box.codes:
            allowed = tuple(choice for choice, code in self.choices.items() if code in box.codes[place])
            return OneOf(self.name, allowed, self.unit)
        if place not in box.low and place not in box.high:
            return None
        low, high = (self._bound(sides[place]) if place in sides else None for sides in (box.low, box.high))
        return Interval(self.name, low, high, self.unit, self.discrete)

    def _bound(self, side: Side) -> float:
        """Return a short number in the doubtful gap, nearer its critical end: a region had better be too small."""
        if self.discrete:
            return side.inside
        gap = side.outside - side.inside
        coarsest = -math.ceil(math.log10(max(abs(side.inside), abs(side.outside), 1e-300)))
        rounded = (round(side.inside + 0.3 * gap, digits) + 0.0 for digits in range(coarsest, coarsest + 16))
        return next((each for each in rounded if gap and 0.05 <= (each - side.inside) / gap <= 0.55), side.inside)
