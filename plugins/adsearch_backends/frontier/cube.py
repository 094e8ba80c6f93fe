"""The unit cube with its integers, choices and action segments: blind moves in it, and coordinates for a model."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.space import Points, Space

Array: TypeAlias = NDArray[Any]

_PERIODS = 4
_MOST_INDICATORS = 12
_TO_BOUND = 0.08
_PUSH = 1.8
_SUBSET = 0.7


def log_uniform(rng: np.random.Generator, limits: tuple[float, float], count: int) -> Array:
    """Return a column of draws."""
    return np.exp(rng.uniform(math.log(limits[0]), math.log(limits[1]), (count, 1)))


class Cube:
    """`sloped` lists the axes that a model can follow a slope along. They are the first of its features."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        variables = len(space.scenario.variables)
        self._levels = np.array([axis.levels or 0 for axis in space.axes], dtype=float)
        self._discrete = np.flatnonzero(self._levels)
        self._unordered = np.array([axis.kind == "choice" for axis in space.axes], dtype=bool)
        self._held = slice(variables, variables + space.segments)
        self._switches = slice(variables + space.segments, None)
        listed = (self._unordered & (self._levels > 2) & (self._levels <= _MOST_INDICATORS))[:variables]
        self.sloped = np.flatnonzero(~listed)
        indicators = [(axis, level) for axis in np.flatnonzero(listed) for level in range(int(self._levels[axis]))]
        self._indicators = np.array(indicators, dtype=int).reshape(-1, 2).T

    def snap(self, points: Points) -> Points:
        """Return the one point that stands for each case: at the middle of its levels, with its switches in order."""
        points = np.clip(points, 0.0, 1.0)
        if len(self._discrete):
            levels = self._levels[self._discrete]
            chosen = np.minimum(np.floor(points[:, self._discrete] * levels), levels - 1)
            points[:, self._discrete] = (chosen + 0.5) / levels
            points[:, self._switches].sort(axis=1)
        return points

    def features(self, points: Points) -> Array:
        """Return coordinates in which near cases behave alike.

        A choice becomes one indicator for each of its levels. An action becomes the time that it has been held by the
        end of each of a few periods.
        """
        axes, levels = self._indicators
        columns = [points[:, self.sloped], 0.5 * (np.floor(points[:, axes] * self._levels[axes]) == levels)]
        if actions := self._space.scenario.actions:
            edges = np.pad(points[:, self._switches], ((0, 0), (1, 1)), constant_values=(0, 1))
            spans = np.diff(np.minimum(edges[:, None] * _PERIODS, np.arange(1, _PERIODS + 1)[:, None]), axis=2)
            chosen = np.floor(points[:, self._held, None] * len(actions.names)) == np.arange(len(actions.names))
            columns.append((spans @ chosen).reshape(len(points), -1) / 2)
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def fresh(self, count: int) -> Points:
        """Return random valid points. Half have variables at their bounds, and some hold an action for long."""
        rng, plain = self._rng, self._space.sample(count, self._rng)
        pushed = (rng.random(plain.shape) < (rng.random((count, 1)) - 0.5) * _PUSH) & ~self._unordered
        points = np.where(pushed, plain.round(), plain)
        if self._space.constrained:
            points = np.where([[self._space.is_valid(point)] for point in points], points, plain)
        held, stickiness = points[:, self._held], rng.random(count)
        for segment in range(1, held.shape[1]):
            held[:, segment] = np.where(rng.random(count) < stickiness, held[:, segment - 1], held[:, segment])
        return self.snap(points)

    def cross(self, points: Points, mates: Points, share: float = 0.5) -> Points:
        return np.where(self._rng.random(points.shape) < share, mates, points)

    def shift(self, points: Points, differences: Points) -> Points:
        return points + np.where(self._unordered, 0, differences) * self._rng.uniform(0.3, 1.0, (len(points), 1))

    def some_axes(self, count: int) -> Array:
        """Return rows that each mark one or more random axes."""
        draws, shares = self._rng.random((count, self._space.dimension)), self._rng.random((count, 1)) ** _SUBSET
        marked: Array = draws <= np.maximum(shares, draws.min(axis=1, keepdims=True))
        return marked

    def mutate(self, points: Points, steps: Array, moved: Array) -> Points:
        """Add noise of each row's size to the axes that `moved` marks, and send a few of those to a bound."""
        rng = self._rng
        noise = rng.normal(size=points.shape) * np.where(rng.random(points.shape) < _TO_BOUND, 100 * steps, steps)
        if len(self._discrete):
            # A small step leaves a discrete axis as it is, so about one of them jumps.
            jumps = (self._levels > 0) & (rng.random(points.shape) * moved.sum(axis=1, keepdims=True) < 1)
            noise += jumps * np.sign(noise) / np.maximum(self._levels, 1)
            redrawn = jumps | (rng.random(points.shape) < steps)
            noise = np.where(self._unordered, redrawn * (self._other_choices(points) - points), noise)
        return self.snap(points + moved * noise)

    def _other_choices(self, points: Points) -> Points:
        """Draw at random, except that a segment often takes its neighbour's action, which is then held for longer."""
        drawn = self._rng.random(points.shape)
        neighbours = np.roll(points[:, self._held], self._rng.choice([-1, 1]), axis=1)
        drawn[:, self._held] = np.where(self._rng.random(neighbours.shape) < 0.4, neighbours, drawn[:, self._held])
        return drawn
