"""The unit cube with its integers, choices and action segments: blind moves in it, and coordinates for a model."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.space import Points, Space

Array: TypeAlias = NDArray[Any]

_PERIODS = 4
_MOST_INDICATORS = 12


class Cube:
    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        variables = len(space.scenario.variables)
        self._levels = np.array([axis.levels or 0 for axis in space.axes], dtype=float)
        self._discrete = np.flatnonzero(self._levels)
        self._unordered = np.array([axis.kind == "choice" and axis.levels != 2 for axis in space.axes], dtype=bool)
        self._held = slice(variables, variables + space.segments)
        self._switches = slice(variables + space.segments, None)
        listed = self._unordered[:variables] & (self._levels[:variables] <= _MOST_INDICATORS)
        self.ordered = np.flatnonzero(~listed)
        """The axes that a model can follow a slope along. They are the first of its features."""
        indicators = [(axis, level) for axis in np.flatnonzero(listed) for level in range(int(self._levels[axis]))]
        self._indicators = np.array(indicators, dtype=int).reshape(-1, 2).T

    def snap(self, points: Points) -> Points:
        """Return the one point that stands for each case: at the middle of its levels, with its switches in order."""
        points = np.clip(points, 0.0, 1.0)
        if len(self._discrete):
            levels = self._levels[self._discrete]
            points[:, self._discrete] = (
                np.minimum(np.floor(points[:, self._discrete] * levels), levels - 1) + 0.5
            ) / levels
            points[:, self._switches].sort(axis=1)
        return points

    def features(self, points: Points) -> Array:
        """Return coordinates in which near cases behave alike. Actions become their shares of each period."""
        axes, levels = self._indicators
        columns = [points[:, self.ordered], 0.5 * (np.floor(points[:, axes] * self._levels[axes]) == levels)]
        if actions := self._space.scenario.actions:
            edges = np.pad(points[:, self._switches], ((0, 0), (1, 1)), constant_values=(0, 1))
            spans = np.diff(np.clip(edges[:, None] * _PERIODS - np.arange(_PERIODS)[:, None], 0, 1), axis=2)
            chosen = np.floor(points[:, self._held, None] * len(actions.names)) == np.arange(len(actions.names))
            columns.append((spans @ chosen).cumsum(axis=1).reshape(len(points), -1) / 2)
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def fresh(self, count: int) -> Points:
        """Return random valid points. Some lie on bounds, and some hold an action for long."""
        rng, points = self._rng, self._space.sample(count, self._rng)
        if not self._space.constrained:
            pushed = rng.random(points.shape) < (rng.random((count, 1)) - 0.5) * 1
            points = np.where(pushed & ~self._unordered, points.round(), points)
        held, sticky = points[:, self._held], rng.random(count)
        for segment in range(1, held.shape[1]):
            held[:, segment] = np.where(rng.random(count) < sticky, held[:, segment - 1], held[:, segment])
        return points

    def mutate(self, points: Points, steps: Array) -> Points:
        """Add noise of each row's size to a random subset of its axes."""
        rng, (count, dimension) = self._rng, points.shape
        draws = rng.random(points.shape)
        moved = draws <= np.maximum(rng.random((count, 1)) ** 2, draws.min(axis=1, keepdims=True))
        noise = rng.normal(size=points.shape) * steps[:, None]
        if len(self._discrete):
            # A small step would leave a discrete axis as it is, so now and then it jumps.
            jumps = (self._levels > 0) & (rng.random(points.shape) * moved.sum(axis=1, keepdims=True) < 1)
            noise += jumps * np.sign(noise) / np.maximum(self._levels, 1)
            redrawn = self._unordered * (jumps | (rng.random(points.shape) < steps[:, None]))
            drawn = rng.random(points.shape)
            if self._space.segments:
                neighbours = np.roll(points[:, self._held], rng.choice([-1, 1]), axis=1)
                drawn[:, self._held] = np.where(rng.random(neighbours.shape) < 0.4, neighbours, drawn[:, self._held])
            noise = np.where(self._unordered, redrawn * (drawn - points), noise)
        return points + moved * noise

    def cross(self, points: Points, mates: Points) -> Points:
        return np.where(self._rng.random(points.shape) < 0.5, points, mates)

    def shift(self, points: Points, differences: Points) -> Points:
        return points + ~self._unordered * differences * self._rng.uniform(0.3, 1.0, (len(points), 1))
