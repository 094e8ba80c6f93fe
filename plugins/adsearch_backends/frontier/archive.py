"""The cases that a search can build on, with their margins on a common scale."""

import numpy as np

from adsearch_backends.frontier.cube import Array
from pytest_adsearch.spec.space import Points

_FLIP = 0.07  # What it costs to flip a verdict whose margin is 0.
_HUGE = 1e305
_ENOUGH_VALUES = 60
_RANK_GAP = 0.65  # Keeps a verdict clear of 0, because a margin that jumps says less than its sign.


def sides(signs: Array) -> Array:
    """Return a column for each requirement's being violated, and then one for each requirement's holding."""
    return np.concatenate([signs < 0, signs > 0], axis=-1).astype(np.float32)


def least(values: Array, count: int) -> Array:
    """Return the columns of each row's least values, in order."""
    count = min(count, values.shape[1])
    columns = np.argpartition(values, count - 1, axis=1)[:, :count]
    return np.take_along_axis(columns, np.take_along_axis(values, columns, axis=1).argsort(axis=1), axis=1)


class Archive:
    """Each array has a row for each case.

    `signs` are -1 where a requirement is violated and 1 where it holds, and `heights` are the scaled margins. A random
    case founds a family, and any other joins that of the nearest known case. `uses` counts a case's children.
    """

    def __init__(self, dimension: int, features: int, requirements: int) -> None:
        self.points: Points = np.empty((0, dimension))
        self.features: Array = np.empty((0, features), dtype=np.float32)
        self.signs: Array = np.empty((0, requirements), dtype=np.int8)
        self.heights: Array = np.empty((0, requirements), dtype=np.float32)
        self.families: Array = np.empty(0, dtype=int)
        self.uses: Array = np.empty(0, dtype=np.float32)
        self._margins: Array = np.empty((0, requirements))
        self._costs: Array = np.empty((0, 2 * requirements), dtype=np.float32)
        self._scale, self._limit = np.ones(requirements), np.ones(requirements)
        self._settled = np.zeros(requirements, dtype=bool)
        self._pattern_numbers: dict[bytes, int] = {}
        self._patterns: Array = np.empty(0, dtype=int)
        self._counts: Array = np.empty(0, dtype=int)
        self._tried: set[int] = set()

    def __len__(self) -> int:
        return len(self.points)

    def is_flat(self) -> bool:
        """Say whether every case had the same result, so that none is a better start than another."""
        return bool((self._costs == self._costs[0]).all())

    def add(self, points: Points, features: Array, margins: Array, signs: Array, families: Array) -> Array:
        """Return the new cases' rows."""
        heights, costs = self._scaled(margins, signs)
        self.points = np.concatenate([self.points, points])
        self.features = np.concatenate([self.features, features])
        self.signs = np.concatenate([self.signs, signs])
        self.heights = np.concatenate([self.heights, heights])
        self.families = np.concatenate([self.families, families])
        self.uses = np.concatenate([self.uses, np.zeros(len(points), dtype=np.float32)])
        self._margins = np.concatenate([self._margins, margins])
        self._costs = np.concatenate([self._costs, costs])
        numbers = [self._pattern_numbers.setdefault(bytes(row), len(self._pattern_numbers)) for row in signs]
        self._patterns = np.concatenate([self._patterns, numbers])
        self._counts = np.pad(self._counts, (0, len(self._pattern_numbers) - len(self._counts)))
        np.add.at(self._counts, numbers, 1)
        return np.arange(len(self) - len(points), len(self))

    def keep(self, rows: Array) -> None:
        self.points, self.features, self.signs = self.points[rows], self.features[rows], self.signs[rows]
        self.heights, self.families, self.uses = self.heights[rows], self.families[rows], self.uses[rows]
        self._margins, self._costs, self._patterns = self._margins[rows], self._costs[rows], self._patterns[rows]

    def mark_tried(self, points: Points) -> None:
        self._tried.update(_keys(points))

    def were_tried(self, points: Points) -> Array:
        """Say which points were proposed before, even if they have no result yet or are no longer kept."""
        return np.array([key in self._tried for key in _keys(points)])

    def pattern_counts(self) -> Array:
        """Return, for each case, how many cases have shown its pattern."""
        counts: Array = self._counts[self._patterns]
        return counts

    def ranked_margins(self) -> Array:
        """Return the log-odds of each margin's rank, which no jump or unit distorts. Violations lie below 0."""
        ranks = np.empty(self._margins.shape)
        for column, margins in enumerate(self._margins.T):
            _, places, ties = np.unique(margins, return_inverse=True, return_counts=True)
            ranks[:, column] = (np.cumsum(ties) - ties / 2)[places]
        borders = (self.signs < 0).sum(axis=0)
        ranked: Array = _log_odds(ranks, len(self)) - _log_odds(borders, len(self)) + _RANK_GAP * self.signs
        return ranked

    def around(self, parents: Array, near: int, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows to fit a model to: `near` of the parents' nearest neighbours, and others at random."""
        order = rng.random(len(self))
        if len(self) > count:
            apart = self.apart(self.features[_distinct(parents)[:near]])
            order[_distinct(least(apart, 2 * count // len(apart)).T.ravel())[:near]] -= 1
        rows: Array = least(order[None], count)[0]
        return rows

    def rescale(self) -> None:
        """Measure each margin by the spread of its distinct values, which a plateau does not shrink.

        An infinite margin, or a stand-in such as 1e9, then counts as a little beyond the ordinary ones. A scale is
        settled once enough values are known, or it would shrink as the search closes in.
        """
        for column, margins in enumerate(self._margins.T):
            values = np.unique(margins[np.abs(margins) < _HUGE])
            if len(values) and not self._settled[column]:
                self._settled[column] = len(values) >= _ENOUGH_VALUES
                low, high = values[len(values) // 10], values[-1 - len(values) // 10]
                scale = self._scale[column] = max(high - low or abs(high) or 1.0, 1 / _HUGE)
                self._limit[column] = min(1.2 * np.abs(values).max() + 0.2 * scale, max(-low, high) + 4 * scale)
        self.heights, self._costs = self._scaled(self._margins, self.signs)

    def distances(self, wanted: Array, rows: Array | None = None) -> Array:
        """Return, for each target and case, the sum of what it costs to flip the verdicts that differ."""
        distances: Array = sides(wanted) @ (self._costs if rows is None else self._costs[rows]).T
        return distances

    def apart(self, features: Array) -> Array:
        """Return a row for each point that orders the cases by how far they lie from it."""
        apart: Array = (self.features**2).sum(axis=1) - 2 * features @ self.features.T
        return apart

    def paired_distances(self, wanted: Array, rows: Array) -> Array:
        """Return the distance of each case to its own target."""
        distances: Array = (sides(wanted) * self._costs[rows]).sum(axis=1)
        return distances

    def _scaled(self, margins: Array, signs: Array) -> tuple[Array, Array]:
        heights = (np.arcsinh(2 * np.clip(margins, -self._limit, self._limit) / self._scale) / 2).astype(np.float32)
        return heights, sides(-signs) * np.tile(np.abs(heights) + np.float32(_FLIP), 2)


def _log_odds(ranks: Array, count: int) -> Array:
    log_odds: Array = np.log((ranks + 0.5) / (count - ranks + 0.5))
    return log_odds


def _keys(points: Points) -> list[int]:
    return [hash(tuple(point)) for point in points.tolist()]


def _distinct(values: Array) -> Array:
    """Drop repeats, and keep the order."""
    return np.array(list(dict.fromkeys(values.tolist())))
