"""A scenario as a unit cube, which is where backends work."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.actions import Actions, to_segments
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.feasible import FeasibleSet
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Choice, PerChoice, Values, Variable

Points: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Axis:
    """One coordinate. With `levels`, a position p stands for level `min(int(p * levels), levels - 1)`.

    Integers are ordered, choices are not. Under `PerChoice`, `levels` is the most that any of its ranges has.
    """

    name: str
    kind: Literal["real", "integer", "choice"]
    levels: int | None


class Space:
    """The variables' axes come first, in declared order.

    A scenario with actions then has an axis for the action of each held segment, and one for each moment at which a
    segment gives way to the next.
    """

    def __init__(self, scenario: Scenario, segments: int | None = None) -> None:
        self.scenario = scenario
        actions = scenario.actions
        self.segments = min(actions.steps, segments or max(4, min(8, actions.steps // 8))) if actions else 0
        self.axes = (*(_axis(*each) for each in scenario.variables.items()), *_action_axes(actions, self.segments))
        self.dimension = len(self.axes)
        self.constrained = bool(scenario.constraints or scenario.derived)
        self._weights = [getattr(variable, "weights", None) for variable in scenario.variables.values()]
        self._feasible = FeasibleSet(self) if self.constrained else None

    @cached_property
    def size(self) -> int | None:
        """An upper bound on the number of combinations of the variables; None if one of them is continuous."""
        levels = [axis.levels for axis in self.axes[: len(self.scenario.variables)]]
        return None if None in levels else math.prod(level or 1 for level in levels)

    @cached_property
    def nominal(self) -> Values:
        """The nominal values or, if a constraint forbids them together, valid values near them."""
        scenario = self.scenario
        wanted = scenario.complete({})
        if scenario.allows(wanted):
            return wanted
        values = self.values(self.repair(self.encode(Inputs(wanted))[None], np.random.default_rng(0))[0])
        for name in scenario.variables:
            found = values[name]
            rounded = [float(f"{found:.{digits}g}") for digits in (2, 3, 4)] if isinstance(found, float) else []
            better = next((v for v in (wanted[name], *rounded) if not scenario.misfit(values | {name: v})), found)
            values = scenario.complete(values | {name: better})
        return values

    def nominal_of(self, name: str, values: Values) -> Any:
        """Return a variable's nominal value in one case, whose choices may have given it another range."""
        allowed = self.scenario.range_of(name, values)
        return self.nominal[name] if allowed == self.scenario.range_of(name, self.nominal) else allowed.nominal

    def values(self, point: Points) -> Values:
        values: Values = {}
        for (name, variable), position in zip(self.scenario.variables.items(), point.tolist(), strict=False):
            if isinstance(variable, PerChoice):
                variable = variable.ranges[values[variable.on]]
            values[name] = variable.from_unit(position)
        return self.scenario.derive(values)

    def actions(self, point: Points) -> tuple[str, ...]:
        actions = self.scenario.actions
        if actions is None:
            return ()
        positions = point[len(self.scenario.variables) :].tolist()
        ends = [*sorted(round(moment * actions.steps) for moment in positions[self.segments :]), actions.steps]
        held: list[str] = []
        for position, end in zip(positions, ends, strict=False):
            held += [actions.names[min(int(position * len(actions.names)), len(actions.names) - 1)]] * (end - len(held))
        return tuple(held)

    def encode(self, inputs: Inputs) -> Points:
        """Return a case's point. Of more action segments than the space has, the longest are kept."""
        values, actions = inputs.values, self.scenario.actions
        point = [self.scenario.range_of(name, values).to_unit(values[name]) for name in self.scenario.variables]
        if actions:
            segments = to_segments([*inputs.actions, *[actions.idle] * (actions.steps - len(inputs.actions))])
            ends = np.cumsum([steps for _, steps in segments]) / actions.steps
            kept = sorted(sorted(range(len(segments)), key=lambda place: -segments[place][1])[: self.segments])
            kept += kept[-1:] * (self.segments - len(kept))
            point += [(actions.names.index(segments[place][0]) + 0.5) / len(actions.names) for place in kept]
            point += [ends[place] for place in kept[:-1]]
        return np.array(point, dtype=float)

    def is_valid(self, point: Points) -> bool:
        return not self.constrained or self.scenario.allows(self.values(point))

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Return random points of the cube, valid or not."""
        return self.weighted(rng.random((count, self.dimension)))

    def weighted(self, points: Points) -> Points:
        """Move evenly spread points, in place, so that they follow the variables' weights."""
        for column, weights in enumerate(self._weights):
            if weights:
                shares = np.cumsum([0, *weights]) / sum(weights)
                points[:, column] = np.interp(points[:, column], shares, np.linspace(0, 1, len(shares)))
        return points

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        """Return random valid points."""
        return self._feasible.sample(count, rng) if self._feasible else self.draw(count, rng)

    def repair(self, points: Points, rng: np.random.Generator) -> Points:
        """Return the points within the cube, each invalid one replaced by a valid one nearby."""
        points = np.clip(points, 0.0, 1.0)
        if self._feasible:
            for point in points:
                if not self.is_valid(point):
                    point[:] = self._feasible.nearby(point, rng)
        return points

    def combinations(self, real_levels: int = 3) -> Iterator[Points]:
        """Yield each combination of the variables once, valid or not, with idle actions.

        A continuous variable takes `real_levels` values, its bounds among them.
        """
        names = list(self.scenario.variables)
        idle = [0.0] * (self.dimension - len(names))

        def extend(positions: list[float], values: Values) -> Iterator[Points]:
            if len(positions) == len(names):
                yield np.array(positions + idle)
                return
            name = names[len(positions)]
            variable = self.scenario.range_of(name, values)
            for level in range(variable.levels or real_levels):
                position = (level + 0.5) / variable.levels if variable.levels else level / (real_levels - 1)
                yield from extend([*positions, position], values | {name: variable.from_unit(position)})

        return extend([], {})


def _axis(name: str, variable: Variable) -> Axis:
    ranges = list(variable.ranges.values()) if isinstance(variable, PerChoice) else [variable]
    if any(each.levels is None for each in ranges):
        return Axis(name, "real", None)
    return Axis(name, "choice" if isinstance(ranges[0], Choice) else "integer", max(r.levels or 1 for r in ranges))


def _action_axes(actions: Actions | None, segments: int) -> list[Axis]:
    if actions is None:
        return []
    held = [Axis(f"action {number + 1}", "choice", len(actions.names)) for number in range(segments)]
    return held + [Axis(f"switch {number}", "real", None) for number in range(1, segments)]
