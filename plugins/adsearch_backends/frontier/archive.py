"""The cases that a search can build on, with their margins on a common scale."""

import numpy as np

from adsearch_backends.frontier.cube import Array
from pytest_adsearch.spec.space import Points

CAPACITY = 3000
_FARTHEST = 6.0


class Archive:
    """Rows are cases. `signs` is -1 where a requirement is violated and 1 where it holds.

    A case's `family` is the random case that it descends from. `heights` are the scaled margins.
    """

    def __init__(self, dimension: int, features: int, requirements: int) -> None:
        self.points = np.empty((0, dimension))
        self.features = np.empty((0, features), dtype=np.float32)
        self.signs = np.empty((0, requirements), dtype=np.int8)
        self.families = np.empty(0, dtype=int)
        self.heights = np.empty((0, requirements), dtype=np.float32)
        self._margins = np.empty((0, requirements))
        self._costs = np.empty((0, 2 * requirements), dtype=np.float32)
        self._scale, self._limit = np.ones(requirements), np.ones(requirements)

    def __len__(self) -> int:
        return len(self.points)

    def add(self, points: Points, features: Array, margins: Array, signs: Array, families: Array) -> None:
        self.points = np.concatenate([self.points, points])
        self.features = np.concatenate([self.features, features])
        self.signs = np.concatenate([self.signs, signs])
        self.families = np.concatenate([self.families, families])
        self._margins = np.concatenate([self._margins, margins])
        heights = self._scaled(margins)
        self.heights = np.concatenate([self.heights, heights])
        self._costs = np.concatenate([self._costs, costs(heights, signs)])

    def keep(self, rows: Array) -> None:
        self.points, self.features, self.signs = self.points[rows], self.features[rows], self.signs[rows]
        self.families, self.heights = self.families[rows], self.heights[rows]
        self._margins, self._costs = self._margins[rows], self._costs[rows]

    def rescale(self) -> None:
        """Measure each margin by the spread of its distinct finite values, which a plateau does not shrink."""
        for column, margins in enumerate(self._margins.T):
            values = np.unique(np.clip(margins[np.isfinite(margins)], -1e150, 1e150))
            if len(values) == 0:
                continue
            low, high = values[len(values) // 10], values[-1 - len(values) // 10]
            self._scale[column] = max(high - low or abs(high) or 1.0, 1e-150)
            self._limit[column] = 1.2 * np.abs(values).max() + 0.2 * self._scale[column]
        self.heights = self._scaled(self._margins)
        self._costs = costs(self.heights, self.signs)

    def distances(self, wanted: Array, rows: Array | slice = slice(None)) -> Array:
        """Return, for each target and case, the sum of what it costs to flip the verdicts that differ."""
        return sides(wanted) @ self._costs[rows].T

    def _scaled(self, margins: Array) -> Array:
        bounded = np.where(np.isinf(margins), np.sign(margins) * self._limit, np.clip(margins, -1e150, 1e150))
        a = 2
        return (np.arcsinh(a * bounded / self._scale) / a).astype(np.float32)


def sides(wanted: Array) -> Array:
    """Return columns for "must be violated", then for "must hold"."""
    return np.concatenate([wanted < 0, wanted > 0], axis=-1).astype(np.float32)


def costs(heights: Array, signs: Array) -> Array:
    return sides(-signs) * np.tile(np.abs(heights) + np.float32(0.05), 2)
