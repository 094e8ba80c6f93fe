"""What has not been seen yet, and how much effort each part of it deserves."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from adsearch_backends.frontier.archive import Archive, sides
from adsearch_backends.frontier.cube import Array

FAMILIES = 64
_MOST_LISTED = 8
_POOL = 400
_VERDICT_ODDS, _PAIR_ODDS = 20, 3
_VERDICT_ODDS_PER_TARGET = 1 / 3
_DISTANCE_FLOOR = 0.1
_PATIENCE, _GIVING_UP_POWER = 10, 1.5  # After 10 tries in vain, a target's odds are 2^1.5 times lower.
_NEW_RECORD = 0.9  # A case within this share of a target's least distance halves the tries.
_FLIP_FLOOR = 0.05
_EXPECTED_PATIENCE = 1.5  # A target that should have been met this often is worth half.
_RARE_VIOLATION_WORTH = 4


class Targets:
    """A target is a row of `wanted` signs, in which 0 stands for either verdict.

    A verdict that was never seen is a target by itself, and so is a pair of verdicts never seen together. A whole
    pattern waits until all its pairs have been seen. So if a crash always breaks the safe distance too, that costs the
    effort of one target, and not that of a quarter of all patterns.

    `stale` counts, for each target and family, the tries that came no nearer. `running` counts the tries that have no
    result yet.
    """

    def __init__(self, levels: Sequence[int], criticality: float, rng: np.random.Generator) -> None:
        count, self._criticality, self._rng = len(levels), criticality, rng
        # As in the ranking of patterns, a requirement outweighs all those of lower levels together.
        weights = [math.prod(1 + levels.count(lower) for lower in set(levels) if lower < level) for level in levels]
        self._importance = np.array([weight / sum(weights) for weight in weights])
        self._seen: set[bytes] = set()
        self._together: Array = np.zeros((2 * count, 2 * count), dtype=bool)
        self._verdicts = np.concatenate([-np.eye(count), np.eye(count)]).astype(np.int8)
        self._listed = count <= _MOST_LISTED
        patterns = list(itertools.product([-1, 1], repeat=count)) if self._listed else []
        self._waiting: Array = np.array(patterns, dtype=np.int8).reshape(-1, count)
        self.wanted: Array = self._verdicts
        self.stale: Array = np.zeros((2 * count, FAMILIES), dtype=np.float32)
        self._nearest: Array = np.full(2 * count, np.inf)
        self._tries: Array = np.zeros(2 * count)
        self._expected: Array = np.zeros(2 * count)
        self.running: Array = np.zeros(2 * count)
        self._patterns_violating: Array = np.zeros(count)

    def __len__(self) -> int:
        return len(self.wanted)

    def odds(self) -> Array:
        """Favour targets that are near, critical and little tried, and those that open the way to many others."""
        fixed = np.count_nonzero(self.wanted, axis=1)
        # However many other targets there are, a requirement that never failed must not be crowded out.
        verdict_odds = max(_VERDICT_ODDS, _VERDICT_ODDS_PER_TARGET * len(self))
        odds: Array = np.where(fixed == 1, verdict_odds, np.where(fixed == 2, _PAIR_ODDS, 1.0))
        odds *= self._criticality ** ((self.wanted < 0) @ self._importance)
        odds /= (self._nearest + _DISTANCE_FLOOR) ** 2 * (1 + self._tries / _PATIENCE) ** _GIVING_UP_POWER
        odds /= odds.sum()
        return odds

    def worth(self) -> Array:
        """Return the gain from meeting each target, less as it fails to come when expected.

        A violation that few patterns have is worth more, because it leads to many others.
        """
        violated = self.wanted < 0
        opening = 1 + _RARE_VIOLATION_WORTH * (violated @ (1 / (self._patterns_violating + 0.5)))
        worth: Array = opening * self._criticality ** (violated @ self._importance)
        worth /= 1 + self._expected / _EXPECTED_PATIENCE
        return worth

    def expect(self, chances: Array) -> None:
        self._expected += chances

    def finish(self, wanted: Array, families: Array, nearer: Array) -> None:
        """End tries at these targets, where they are still open. A family that came nearer is forgiven half."""
        targets, places = np.nonzero((self.wanted[:, None] == wanted).all(axis=2))
        self.running = np.maximum(self.running - np.bincount(targets, minlength=len(self)), 0)
        self.stale[targets[nearer[places]], families[places[nearer[places]]]] /= 2

    def charge(self, targets: Array, families: Array, tries: float) -> None:
        np.add.at(self._tries, targets, tries)
        np.add.at(self.stale, (targets, families), tries)

    def hear(self, archive: Archive, rows: Array) -> Array:
        """Drop the targets that these cases meet, add those that they open, and say which cases show a new pattern."""
        signs = archive.signs[rows]
        novel = _add_new(self._seen, signs)
        nearest = archive.distances(self.wanted, rows).min(axis=1)
        self._tries[nearest < _NEW_RECORD * self._nearest] /= 2
        self._nearest = np.minimum(self._nearest, nearest)
        if novel.any():
            self._patterns_violating += (signs[novel] < 0).sum(axis=0)
            self._keep(self._nearest > 0)
            self._open(archive, sides(signs[novel]))
        if not self._listed:
            others = self._rng.integers(len(archive), size=min(len(rows), _POOL))
            self._add_neighbours(archive, np.concatenate([rows[novel][:_POOL], others]))
        return novel

    def remeasure(self, archive: Archive) -> None:
        self._nearest = archive.distances(self.wanted).min(axis=1).astype(float)

    def _open(self, archive: Archive, shown: Array) -> None:
        before, self._together = self._together, self._together | (shown.T @ shown > 0)
        if (self._together == before).all():
            return
        known, earlier = self._together.diagonal(), before.diagonal()
        first, second = np.nonzero(np.triu(np.outer(known, known) & ~np.outer(earlier, earlier) & ~self._together))
        pairs = self._verdicts[first] + self._verdicts[second]
        ready = self._is_open(self._waiting)
        self._add(np.concatenate([pairs[pairs.any(axis=1)], self._waiting[ready]]), archive)
        self._waiting = self._waiting[~ready]

    def _add_neighbours(self, archive: Archive, rows: Array) -> None:
        """With too many patterns to list, flip the verdicts of known cases where their margins are small."""
        signs = archive.signs[rows]
        effort = self._rng.exponential(size=signs.shape) * (np.abs(archive.heights[rows]) + _FLIP_FLOOR)
        flipped = effort <= effort.min(axis=1, keepdims=True) * self._rng.choice([1, 2], (len(rows), 1))
        wanted = np.where(flipped, -signs, signs)
        self._add(wanted[self._is_open(wanted)], archive, rows)
        whole = self.wanted.all(axis=1)
        if whole.sum() > _POOL:
            best_first = np.argsort(-np.where(whole, self.odds(), np.inf), kind="stable")
            self._keep(best_first[: _POOL + np.count_nonzero(~whole)])

    def _is_open(self, wanted: Array) -> Array:
        chosen = sides(wanted)
        is_open: Array = ((chosen @ ~self._together) * chosen).sum(axis=1) == 0
        return is_open

    def _add(self, wanted: Array, archive: Archive, rows: Array | None = None) -> None:
        unseen = np.array([bytes(row) not in self._seen for row in wanted], dtype=bool)
        wanted = wanted[unseen & _add_new(set(map(bytes, self.wanted)), wanted)]
        self.wanted = np.concatenate([self.wanted, wanted])
        self.stale = np.concatenate([self.stale, np.zeros((len(wanted), FAMILIES), dtype=np.float32)])
        self._nearest = np.concatenate([self._nearest, archive.distances(wanted, rows).min(axis=1)])
        self._tries = np.concatenate([self._tries, np.zeros(len(wanted))])
        self._expected = np.concatenate([self._expected, np.zeros(len(wanted))])
        self.running = np.concatenate([self.running, np.zeros(len(wanted))])

    def _keep(self, rows: Array) -> None:
        self.wanted, self.stale, self.running = self.wanted[rows], self.stale[rows], self.running[rows]
        self._nearest, self._tries, self._expected = self._nearest[rows], self._tries[rows], self._expected[rows]


def _add_new(known: set[bytes], rows: Array) -> Array:
    """Add the rows to the set, and say which were new to it."""
    new = np.zeros(len(rows), dtype=bool)
    for place, key in enumerate(map(bytes, rows)):
        new[place] = key not in known
        known.add(key)
    return new
