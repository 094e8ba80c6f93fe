"""Conditions on single variables, and the share of a space that meets them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pytest_adsearch.spec.space import Points, Space
from pytest_adsearch.spec.variables import Choice, PerChoice, Range, Value, Values

_MOST_LISTED = 5000
_BLOCK, _ENOUGH_VALID, _MOST_BLOCKS = 500, 600, 16


@dataclass(frozen=True)
class Interval:
    """Above `low`, and up to `high`; None is no limit. If the variable is `discrete`, `low` itself is in too."""

    name: str
    low: float | None
    high: float | None
    unit: str
    discrete: bool

    def __str__(self) -> str:
        low, high = (bound is not None and f"{bound:.15g}" for bound in (self.low, self.high))
        if low and low == high:
            text = f"{self.name} = {low}"
        elif low and high:
            text = f"{low} {'<=' if self.discrete else '<'} {self.name} <= {high}"
        else:
            text = f"{self.name} {'>=' if self.discrete else '>'} {low}" if low else f"{self.name} <= {high}"
        return f"{text} {self.unit}".rstrip()

    def allows(self, value: Any) -> Any:
        """Take a number, or an array of them."""
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        return (value >= low if self.discrete else value > low) & (value <= high)

    def to_plain(self) -> dict[str, Any]:
        return {"low": self.low, "high": self.high, "unit": self.unit}


@dataclass(frozen=True)
class OneOf:
    name: str
    choices: tuple[Value, ...]
    unit: str

    def __str__(self) -> str:
        return f"{self.name} in {{{', '.join(map(str, self.choices))}}} {self.unit}".rstrip()

    def allows(self, value: Any) -> bool:
        return value in self.choices

    def to_plain(self) -> dict[str, Any]:
        return {"choices": list(self.choices), "unit": self.unit}


Condition: TypeAlias = Interval | OneOf
Conditions: TypeAlias = Mapping[str, Condition]


def narrowed(conditions: Conditions, further: Condition) -> Conditions:
    """Return the conditions with one more, which is joined with any on the same variable."""
    before = conditions.get(further.name)
    if isinstance(before, OneOf):
        further = replace(before, choices=tuple(filter(further.allows, before.choices)))
    elif before and isinstance(further, Interval):
        low = max((each.low for each in (before, further) if each.low is not None), default=None)
        high = min((each.high for each in (before, further) if each.high is not None), default=None)
        further = replace(before, low=low, high=high)
    return {**conditions, further.name: further}


class Sample(NamedTuple):
    points: Points
    cases: list[Values]


class SpaceShares:
    """Shares of a space's valid cases. They are exact, but for a large space with constraints, which is sampled."""

    def __init__(self, space: Space) -> None:
        self._space, self._scenario = space, space.scenario

    def share(self, conditions: Conditions) -> float:
        if not self._space.constrained:
            return self._volume(conditions)
        if self._cases:
            met = [all(each.allows(case[name]) for name, each in conditions.items()) for case, _ in self._cases]
            return float(np.average(met, weights=[weight for _, weight in self._cases]))
        return min(1.0, self._volume(conditions) * self._valid_share(conditions) / self._all_valid)

    def plainest(self, conditions: Conditions) -> Conditions:
        """Name the choices that a dependent range's condition implies, and drop the bounds that then say nothing."""
        variables, plain = self._scenario.variables, dict(conditions)
        for name, condition in conditions.items():
            if isinstance(variable := variables[name], PerChoice):
                parent, before = variables[variable.on], plain.get(variable.on)
                assert isinstance(parent, Choice)
                possible = [each for each in parent.choices if pieces_of(variable.ranges[each], condition)]
                choices = tuple(each for each in possible if before is None or before.allows(each))
                if len(choices) < parent.levels:
                    plain[variable.on] = OneOf(variable.on, choices, parent.unit)
        for name in [name for name in plain if isinstance(variables[name], PerChoice)]:
            volume = self._volume(plain)
            if self._volume({key: each for key, each in plain.items() if key != name}) == volume:
                del plain[name]
            elif isinstance(interval := plain[name], Interval):
                looser = (replace(interval, low=None), replace(interval, high=None), interval)
                plain[name] = next(each for each in looser if self._volume(plain | {name: each}) == volume)
        return {name: plain[name] for name in variables if name in plain}

    def sample(self, conditions: Conditions, count: int, rng: np.random.Generator) -> Sample:
        """Return valid cases that meet the conditions, drawn as `random` would. If they are rare, there are fewer."""
        weights = [getattr(variable, "weights", None) or (1.0,) for variable in self._scenario.variables.values()]
        points: list[Points] = []
        cases: list[Values] = []
        for _ in range(_MOST_BLOCKS):
            drawn, odds = self._draw(conditions, rng)
            for column, parts in enumerate(weights):
                odds *= np.take(parts, (drawn.points[:, column] * len(parts)).astype(int), mode="clip")
            for row in np.flatnonzero(rng.random(_BLOCK) * odds.max() < odds).tolist():
                if len(cases) < count and self._allows(drawn.cases[row]):
                    points.append(drawn.points[row])
                    cases.append(drawn.cases[row])
            if len(cases) >= count:
                break
        actions = rng.random((len(cases), self._space.dimension - len(weights)))
        return Sample(np.hstack([np.reshape(points, (len(cases), len(weights))), actions]), cases)

    def _allows(self, values: Values) -> bool:
        return self._scenario.allows(self._scenario.derive(values))

    @cached_property
    def _all_valid(self) -> float:
        return self._valid_share({})

    @cached_property
    def _cases(self) -> list[tuple[Values, float]]:
        """Weighted valid cases, where they can be listed or are too rare to be drawn; otherwise none."""
        space, scenario = self._space, self._scenario
        if space.size and space.size <= _MOST_LISTED:
            cases = filter(scenario.allows, map(space.values, space.combinations()))
            return [(c, 1 / math.prod(scenario.range_of(n, c).levels or 1 for n in scenario.variables)) for c in cases]
        if self._all_valid * _BLOCK * _MOST_BLOCKS < 10:
            return [(space.values(point), 1.0) for point in space.sample(100, np.random.default_rng(0))]
        return []

    def _volume(self, conditions: Conditions) -> float:
        variables, volume = self._scenario.variables, 1.0
        for name, variable in variables.items():
            if isinstance(variable, PerChoice):
                continue
            dependants = {k: each for k, each in variables.items() if isinstance(each, PerChoice) and each.on == name}
            if not (dependants and isinstance(variable, Choice)):
                volume *= _length(variable, conditions.get(name))
                continue
            allowed = [each for each in variable.choices if name not in conditions or conditions[name].allows(each)]
            volume *= sum(
                math.prod(_length(each.ranges[choice], conditions.get(key)) for key, each in dependants.items())
                for choice in allowed
            ) / len(variable.choices)
        return volume

    def _valid_share(self, conditions: Conditions) -> float:
        rng, total, valid, hits = np.random.default_rng(0), 0.0, 0.0, 0
        for _ in range(_MOST_BLOCKS):
            drawn, volumes = self._draw(conditions, rng)
            kept = [row for row in np.flatnonzero(volumes).tolist() if self._allows(drawn.cases[row])]
            total, valid, hits = total + float(volumes.sum()), valid + float(volumes[kept].sum()), hits + len(kept)
            if hits >= _ENOUGH_VALID:
                break
        return valid / total if valid else 0.5 / (_BLOCK * _MOST_BLOCKS)

    def _draw(self, conditions: Conditions, rng: np.random.Generator) -> tuple[Sample, Points]:
        """Return a Latin hypercube of cases, and the volume that each stands for: 0 if it misses the conditions."""
        variables = self._scenario.variables
        strata = rng.permuted(np.tile(np.arange(_BLOCK), (len(variables), 1)), axis=1).T
        points, volumes = (strata + rng.random(strata.shape)) / _BLOCK, np.ones(_BLOCK)
        values = {name: np.full(_BLOCK, None) for name in variables}
        for positions, (name, variable) in zip(points.T, variables.items(), strict=True):
            ranges: list[tuple[Any, Range]]
            if isinstance(variable, PerChoice):
                ranges = [(values[variable.on] == choice, each) for choice, each in variable.ranges.items()]
            else:
                ranges = [(slice(None), variable)]
            for rows, allowed in ranges:
                pieces = pieces_of(allowed, conditions.get(name)) or [(0.0, 0.0)]
                piece, within = np.divmod(positions[rows] * len(pieces), 1)
                starts, lengths = np.take(pieces, piece.astype(int), axis=0, mode="clip").T
                positions[rows] = starts + within * lengths
                volumes[rows] *= lengths * len(pieces)
                values[name][rows] = _values_at(allowed, positions[rows])
        cases = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        return Sample(points, cases or [{} for _ in points]), volumes


def _values_at(variable: Range, positions: Points) -> Any:
    """Do what `from_unit` does, for many positions at once."""
    if variable.levels is None:
        assert not isinstance(variable, Choice)
        return np.minimum(variable.low + positions * (variable.high - variable.low), variable.high)
    _, firsts, levels = np.unique(np.floor(positions * variable.levels), return_index=True, return_inverse=True)
    return np.array([variable.from_unit(each) for each in positions[firsts].tolist()], dtype=object)[levels]


def _length(variable: Range, condition: Condition | None) -> float:
    return sum(length for _, length in pieces_of(variable, condition))


def pieces_of(variable: Range, condition: Condition | None) -> list[tuple[float, float]]:
    """Return the start and length of the equally long parts of the unit interval where the condition holds."""
    if condition is None:
        return [(0.0, 1.0)]
    if isinstance(variable, Choice):
        count = variable.levels
        return [(place / count, 1 / count) for place, each in enumerate(variable.choices) if condition.allows(each)]
    assert isinstance(condition, Interval)
    start = _first_position(variable, Interval("", condition.low, None, "", condition.discrete))
    end = 1.0 if condition.high is None else _first_position(variable, Interval("", condition.high, None, "", False))
    return [(start, end - start)] if end > start else []


@lru_cache(maxsize=1024)
def _first_position(variable: Range, above: Interval) -> float:
    """Bisect, which treats continuous, stepped and whole-numbered ranges alike."""
    before, after = 0.0, 1.0
    if above.allows(variable.from_unit(before)):
        return before
    for _ in range(52):
        middle = (before + after) / 2
        before, after = (before, middle) if above.allows(variable.from_unit(middle)) else (middle, after)
    return after
