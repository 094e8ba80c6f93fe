"""What has not been seen yet, and how much effort each part of it deserves."""

import itertools
from collections.abc import Sequence

import numpy as np

from adsearch_backends.frontier.archive import Archive, sides
from adsearch_backends.frontier.cube import Array

FAMILIES = 64
_MOST_LISTED = 8
_POOL = 400


class Targets:
    """A target is a row of wanted signs, in which 0 stands for either verdict.

    A verdict that was never seen is a target by itself, and so is a pair of verdicts never seen together. Whole
    patterns wait until all their pairs have been seen. So if a crash always breaks the safe distance too, that costs
    the effort of one target, and not that of a quarter of all patterns.
    """

    def __init__(self, levels: Sequence[int], rng: np.random.Generator) -> None:
        count, self._rng = len(levels), rng
        self._importance = np.array(
            [np.prod([1.0 + levels.count(x) for x in set(levels) if x < level]) for level in levels]
        )
        self._seen: set[bytes] = set()
        self._together = np.zeros((2 * count, 2 * count), dtype=bool)
        self._verdicts = np.concatenate([-np.eye(count), np.eye(count)]).astype(np.int8)
        self.wanted = np.empty((0, count), dtype=np.int8)
        self.nearest = np.empty(0)
        self.tries = np.empty(0)
        self.stale = np.empty((0, FAMILIES), dtype=np.float32)
        self._listed = count <= _MOST_LISTED
        self._waiting = np.array(
            list(itertools.product([-1, 1], repeat=count)) if self._listed else [], dtype=np.int8
        ).reshape(-1, count)
        self._add(self._verdicts, np.full(2 * count, np.inf))

    def __len__(self) -> int:
        return len(self.wanted)

    def odds(self) -> Array:
        """Near, critical and little tried targets come first."""
        criticality = (self.wanted < 0) @ self._importance / self._importance.sum()
        fixed = np.count_nonzero(self.wanted, axis=1)
        breadth = np.where(fixed == 1, 30, np.where(fixed == 2, 3, 1))
        odds = breadth * 4**criticality / ((self.nearest + 0.1) ** 2 * (1 + self.tries / 10) ** 1.5)
        return odds / odds.sum()

    def hear(self, archive: Archive, rows: Array) -> Array:
        """Drop the targets that these cases meet, add those that they open, and say which cases show a new pattern."""
        signs, novel = archive.signs[rows], np.zeros(len(rows), dtype=bool)
        for place, key in enumerate(map(bytes, signs)):
            novel[place] = key not in self._seen
            self._seen.add(key)
        nearest = archive.distances(self.wanted, rows).min(axis=1)
        self.tries[nearest < 0.9 * self.nearest] /= 2
        self.nearest = np.minimum(self.nearest, nearest)
        if novel.any():
            self._keep(self.nearest > 0)
            self._open(archive, sides(signs[novel]))
        if not self._listed:
            self._add_neighbours(
                archive, np.concatenate([rows[novel], self._rng.integers(len(archive), size=len(rows))])
            )
        return novel

    def measure(self, archive: Archive) -> None:
        self.nearest = archive.distances(self.wanted).min(axis=1).astype(float)

    def _open(self, archive: Archive, shown: Array) -> None:
        before = self._together
        self._together = before | (shown.T @ shown > 0)
        if (self._together == before).all():
            return
        known, earlier = self._together.diagonal(), before.diagonal()
        first, second = np.nonzero(np.triu(np.outer(known, known) & ~np.outer(earlier, earlier) & ~self._together))
        pairs = self._verdicts[first] + self._verdicts[second]
        ready = self._possible(self._waiting)
        opened = np.concatenate([pairs[pairs.any(axis=1)], self._waiting[ready]])
        self._waiting = self._waiting[~ready]
        opened = opened[self._unknown(opened)]
        self._add(opened, archive.distances(opened).min(axis=1))

    def _add_neighbours(self, archive: Archive, rows: Array) -> None:
        """With too many patterns to list, flip the verdicts of known cases where their margins are small."""
        ease = self._rng.exponential(size=(len(rows), len(self._importance))) * (np.abs(archive.heights[rows]) + 0.05)
        flipped = ease <= ease.min(axis=1, keepdims=True) * self._rng.choice([1, 2], (len(rows), 1))
        wanted = np.where(flipped, -archive.signs[rows], archive.signs[rows])
        new = self._possible(wanted) & self._unknown(wanted)
        self._add(wanted[new], archive.distances(wanted[new], rows).min(axis=1))
        if len(self) > _POOL:
            whole = self.wanted.all(axis=1)
            odds = np.where(whole, self.odds(), np.inf)
            self._keep(np.argsort(-odds, kind="stable")[: _POOL + np.count_nonzero(~whole)])

    def _possible(self, wanted: Array) -> Array:
        chosen = sides(wanted)
        return ((chosen @ ~self._together) * chosen).sum(axis=1) == 0

    def _unknown(self, wanted: Array) -> Array:
        pursued, unknown = set(map(bytes, self.wanted)), np.zeros(len(wanted), dtype=bool)
        for place, key in enumerate(map(bytes, wanted)):
            unknown[place] = key not in self._seen and key not in pursued
            pursued.add(key)
        return unknown

    def _add(self, wanted: Array, nearest: Array) -> None:
        self.wanted = np.concatenate([self.wanted, wanted])
        self.nearest = np.concatenate([self.nearest, nearest])
        self.tries = np.concatenate([self.tries, np.zeros(len(wanted))])
        self.stale = np.concatenate([self.stale, np.zeros((len(wanted), FAMILIES), dtype=np.float32)])

    def _keep(self, rows: Array) -> None:
        self.wanted, self.nearest = self.wanted[rows], self.nearest[rows]
        self.tries, self.stale = self.tries[rows], self.stale[rows]
