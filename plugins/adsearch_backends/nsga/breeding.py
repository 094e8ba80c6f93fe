"""NSGA-II with the operators of NSGAII-DT's section 4.1, which keep to the constraints and to a region.

A variable is static if it has a finite number of values, and dynamic otherwise. Where all are dynamic, these are the
operators of NSGAII-SM's section 5 too.
"""

import numpy as np

from adsearch_backends.nsga.surrogate_selection import best_first
from pytest_adsearch.analysis.conditions import Conditions, pieces_of
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.space import Points, Space
from pytest_adsearch.spec.variables import PerChoice

_ETA = 20
_SHIFT = 0.1  # The mutation's standard deviation, as a share of the range. The papers only say that it is small.
_TRIES = 200
_BISECTIONS = 8


class Operators:
    def __init__(
        self, space: Space, region: Conditions, crossover: float, mutation: float | None, rng: np.random.Generator
    ) -> None:
        self._space, self._region, self._rng = space, region, rng
        self._crossover = crossover
        self._mutation = 1 / space.dimension if mutation is None else mutation
        self._dynamic = np.array([axis.levels is None for axis in space.axes])
        self._pieces: dict[tuple[int, int], list[tuple[float, float]]] = {}
        links = _links(space.scenario)
        static = set(np.flatnonzero(~self._dynamic).tolist())
        # The paper's C_I ties static variables to dynamic ones, and its C_S ties static ones to each other.
        self._tied = sorted({column for link in links if link - static for column in link & static})
        self._partners = {
            column: sorted({other for link in links if column in link for other in link} - {column, *self._tied})
            for column in sorted(static.difference(self._tied))
        }

    def breed(self, ranked: Points, count: int) -> Points:
        """`ranked` are the parents, best first, so the lower of two rows wins a binary tournament."""
        waiting = list(ranked[self._rng.integers(len(ranked), size=(count + count % 2, 2)).min(axis=1)])
        offspring = []
        while waiting:
            first = waiting.pop()
            second = waiting.pop(self._best_match(first, np.array(waiting)))
            for parent, child in zip((first, second), self._crossed(first, second), strict=True):
                offspring.append(self._mutated(parent, child))
        return np.array(offspring[:count])

    def _best_match(self, parent: Points, others: Points) -> int:
        """Return a mate with the same tied static values, or else with the nearest."""
        levels = np.array([self._space.axes[column].levels for column in self._tied], dtype=float)
        own, theirs = (np.minimum(each[..., self._tied] * levels // 1, levels - 1) for each in (parent, others))
        return int((((theirs - own) / levels) ** 2).sum(axis=1).argmin())

    def _crossed(self, first: Points, second: Points) -> tuple[Points, Points]:
        """Simulated binary crossover of the dynamic variables. As in Deb's code, each takes part half of the time."""
        if self._rng.random() >= self._crossover:
            return first, second
        chance, part, swap = self._rng.random((3, len(first)))
        spread = np.where(chance <= 0.5, 2 * chance, 1 / (2 - 2 * chance)) ** (1 / (_ETA + 1))
        middle, half = (first + second) / 2, np.where(swap < 0.5, -spread, spread) * (first - second) / 2
        crossed = self._dynamic & (part < 0.5)
        return np.where(crossed, middle + half, first), np.where(crossed, middle - half, second)

    def _mutated(self, parent: Points, child: Points) -> Points:
        mutated = self._rng.random(len(child)) < self._mutation
        start = parent
        for column in self._partners:
            if mutated[column]:
                start = self._closed_mutation(start, column)
        shifted = child + mutated * self._rng.normal(0, _SHIFT, len(child))
        return self._capped(start, np.where(self._dynamic, shifted, start))

    def _closed_mutation(self, point: Points, column: int) -> Points:
        """Draw a static variable anew, and then its partners from the values that are consistent with it."""
        changed = point.copy()
        if not self._redraw(changed, column):
            return point
        partners = self._partners[column]
        for _ in range(_TRIES if partners else 1):
            if all(self._redraw(changed, partner) for partner in partners) and self._space.is_valid(changed):
                return changed
        return point

    def _redraw(self, point: Points, column: int) -> bool:
        if pieces := self._allowed(point, column):
            start, length = pieces[self._rng.integers(len(pieces))]
            point[column] = start + length * self._rng.random()
        return bool(pieces)

    def _capped(self, valid: Points, child: Points) -> Points:
        """Stop each dynamic variable at the end of its range, and the child where a constraint would break."""
        child = child.clip(0, 1)
        for column in np.flatnonzero(self._dynamic).tolist():
            for start, length in self._allowed(child, column):
                child[column] = min(max(child[column], start), start + length * (1 - 1e-12))
        if self._space.is_valid(child):
            return child
        for _ in range(_BISECTIONS):
            middle = (valid + child) / 2
            valid, child = (middle, child) if self._space.is_valid(middle) else (valid, middle)
        return valid

    def _allowed(self, point: Points, column: int) -> list[tuple[float, float]]:
        """Return the parts of an axis that lie in the region, given the choice on which its range may depend."""
        name, scenario = self._space.axes[column].name, self._space.scenario
        if name not in self._region:
            return [(0.0, 1.0)]
        variable = scenario.variables[name]
        allowed = scenario.range_of(name, self._space.values(point)) if isinstance(variable, PerChoice) else variable
        if (column, id(allowed)) not in self._pieces:
            self._pieces[column, id(allowed)] = pieces_of(allowed, self._region[name])
        return self._pieces[column, id(allowed)]


class Run:
    """One run of NSGA-II, with the `ask` and `tell` of `Evolution`."""

    def __init__(self, operators: Operators, population: int, offspring: int) -> None:
        self._operators, self._population, self._offspring = operators, population, offspring
        self._parents: tuple[Points, Points] | None = None

    def ask(self) -> Points:
        assert self._parents is not None
        return self._operators.breed(self._parents[0], self._offspring)

    def tell(self, points: Points, objectives: Points) -> None:
        if self._parents:
            points, objectives = np.vstack([self._parents[0], points]), np.vstack([self._parents[1], objectives])
        best = best_first(objectives)[: self._population]
        self._parents = points[best], objectives[best]


def _links(scenario: Scenario) -> list[set[int]]:
    """Return the columns of the variables that each constraint, or each dependent range, ties together."""
    behind = {name: {column} for column, name in enumerate(scenario.variables)}

    def columns(text: str) -> set[int]:
        return {column for name in Expression(text, behind).names for column in behind[name]}

    for name, text in scenario.derived.items():
        behind[name] = columns(text)
    ranges = [
        behind[name] | behind[each.on] for name, each in scenario.variables.items() if isinstance(each, PerChoice)
    ]
    return ranges + list(map(columns, scenario.constraints))
