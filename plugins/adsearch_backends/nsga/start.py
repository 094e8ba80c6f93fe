"""A diverse first population: pairwise coverage of the static variables, adaptive random sampling of the others."""

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.space import Points, Space

_CANDIDATES = 8
_MOST_CHOSEN, _MOST_IF_THOROUGH = 200, 1000  # Choosing is quadratic, and matters little in a larger sample.
_MOST_CHOICES, _MOST_STEPS = 100, 12  # A variable with more values than this is sampled like a continuous one.


def diverse_sample(space: Space, count: int, rng: np.random.Generator, thorough: bool = False) -> Points:
    """Return valid points. Each covers many new pairs of static values, and lies far from those before it.

    `thorough` is for the papers' sizes: 1,000 training cases, and a static visibility with 30 steps.
    """
    most = _MOST_IF_THOROUGH if thorough else _MOST_CHOSEN
    pool = space.sample(_CANDIDATES * min(count, most // 2), rng)
    pairs = _Pairs(space, _MOST_CHOICES if thorough else _MOST_STEPS, rng)
    chosen = np.empty((min(count, most), space.dimension))
    for place in range(len(chosen)):
        candidates = pairs.impose(pool[rng.choice(len(pool), _CANDIDATES, replace=False)])
        distances = np.linalg.norm(candidates[:, None] - chosen[None, :place], axis=2).min(axis=1, initial=np.inf)
        chosen[place] = candidates[distances.argmax()]
        pairs.cover(chosen[place])
    return np.concatenate([chosen, space.sample(count - len(chosen), rng)])


class _Pairs:
    """A slot is one value of one static variable. `_open` marks the pairs of slots that no point has had yet."""

    def __init__(self, space: Space, most_steps: int, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        static = {
            column: axis.levels
            for column, axis in enumerate(space.axes)
            if axis.levels and 1 < axis.levels <= (_MOST_CHOICES if axis.kind == "choice" else most_steps)
        }
        self._columns, self._levels = np.array(list(static), dtype=int), np.array(list(static.values()), dtype=int)
        self._first_slots = np.cumsum(self._levels) - self._levels
        self._owners = np.repeat(np.arange(len(static)), self._levels)
        self._positions = np.array([(level + 0.5) / count for count in static.values() for level in range(count)])
        # A slot is paired with itself too, so that a lone static variable has each of its values tried.
        self._open = (self._owners[:, None] != self._owners) | np.eye(len(self._owners), dtype=bool)

    def cover(self, point: Points) -> None:
        slots = self._slots(point)
        self._open[np.ix_(slots, slots)] = False

    def impose(self, candidates: Points) -> Points:
        """Give the candidates the static values that cover most, and return those that are still valid."""
        seeds = [seed for _ in range(4) if (seed := self._with_open_pair(candidates)) is not None]
        if not seeds:
            return candidates
        best = max(map(self._improved, seeds), key=self._gain)
        candidates[:, self._columns] = best[self._columns]
        return np.array([best, *filter(self._space.is_valid, candidates)])

    def _with_open_pair(self, candidates: Points) -> Points | None:
        """Return a valid point with some open pair. A pair that no try makes valid is given up."""
        for pair in self._rng.permutation(np.argwhere(np.triu(self._open)))[:20]:
            columns = self._columns[self._owners[pair]]
            tries = np.concatenate([candidates, self._space.draw(100, self._rng)])
            tries[:, columns] = self._positions[pair]
            if (found := next(filter(self._space.is_valid, tries), None)) is not None:
                return np.array(found)
            self._open[pair, pair[::-1]] = False
        return None

    def _improved(self, point: Points) -> Points:
        for owner in self._rng.permutation(len(self._columns)):
            slots = self._slots(point)
            own = self._rng.permutation(np.flatnonzero(self._owners == owner))
            gains = self._open[:, np.delete(slots, owner)].sum(axis=1) + self._open.diagonal()
            for slot in own[np.argsort(-gains[own], kind="stable")]:
                if gains[slot] <= gains[slots[owner]]:
                    break
                changed = point.copy()
                changed[self._columns[owner]] = self._positions[slot]
                if self._space.is_valid(changed):
                    point = changed
                    break
        return point

    def _gain(self, point: Points) -> int:
        slots = self._slots(point)
        return int(np.triu(self._open[np.ix_(slots, slots)]).sum())

    def _slots(self, point: Points) -> NDArray[np.int_]:
        levels = np.minimum((point[self._columns] * self._levels).astype(int), self._levels - 1)
        return np.asarray(self._first_slots + levels)
