"""Finding the valid points of a constrained space, or the constraints that leave none."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from pytest_adsearch.errors import InputError

if TYPE_CHECKING:
    from pytest_adsearch.spec.space import Points, Space

_ANCHORS = 32
_DRAWS = 10_000
_DESCENTS, _DESCENT_STEPS = 8, 1500
_MOST_LISTED = 100_000
_WALK_STEPS = 60
_BISECTIONS = 6


class FeasibleSet:
    """Holds a few valid points, the anchors. They depend on the scenario alone, not on a search's seed."""

    def __init__(self, space: "Space") -> None:
        self._space = space
        rng = np.random.default_rng(0)
        drawn = space.draw(_DRAWS, rng)
        anchors = list(itertools.islice(filter(space.is_valid, drawn), _ANCHORS))
        self._plentiful = len(anchors) >= 5
        if not anchors:
            tried = [*drawn[:2000], np.zeros(space.dimension), np.ones(space.dimension)]
            shortfalls = np.array([self._shortfalls(point) for point in tried])
            scale = np.array([np.median(each[(each > 0) & (each < np.inf)].tolist() or 1) for each in shortfalls.T])
            best = np.argsort((shortfalls / scale).sum(axis=1))[:_DESCENTS]
            tried += [self._descend(tried[place], scale, rng) for place in best]
            listed = space.combinations() if space.size and space.size <= _MOST_LISTED else ()
            anchors = list(itertools.islice(filter(space.is_valid, itertools.chain(tried, listed)), _ANCHORS))
            if not anchors:
                raise self._refusal(tried)
        self._anchors = np.array(anchors)

    def sample(self, count: int, rng: np.random.Generator) -> "Points":
        """Draw until enough points are valid, which is exactly uniform. Where too few are, walk from the anchors."""
        found: list[Points] = []
        while len(found) < count:
            if self._plentiful:
                valid = filter(self._space.is_valid, self._space.draw(max(32, count), rng))
                found += itertools.islice(valid, count - len(found))
            else:
                found.append(self._walk(self._anchors[rng.integers(len(self._anchors))], rng))
        return np.array(found).reshape(count, self._space.dimension)

    def nearby(self, point: "Points", rng: np.random.Generator) -> "Points":
        """Move from one of the nearest anchors toward an invalid point, as far as stays valid."""
        nearest = np.argsort(((self._anchors - point) ** 2).sum(axis=1))[:4]
        inside: Points = self._anchors[rng.choice(nearest)]
        outside = point
        for _ in range(_BISECTIONS):
            middle = inside + rng.uniform(0.4, 0.6) * (outside - inside)
            inside, outside = (middle, outside) if self._space.is_valid(middle) else (inside, middle)
        inside = inside.copy()
        for column in rng.permutation(len(point)):  # Coordinates that no constraint minds stay as proposed.
            kept, inside[column] = inside[column], point[column]
            if not self._space.is_valid(inside):
                inside[column] = kept
        return inside

    def _walk(self, point: "Points", rng: np.random.Generator) -> "Points":
        for _ in range(_WALK_STEPS):
            step = _jitter(point, rng)
            if self._space.is_valid(step):
                point = step
        return point

    def _descend(self, point: "Points", scale: "Points", rng: np.random.Generator) -> "Points":
        least = (self._shortfalls(point) / scale).sum()
        for _ in range(_DESCENT_STEPS):
            if least == 0:
                break
            step = _jitter(point, rng)
            if (shortfall := (self._shortfalls(step) / scale).sum()) <= least:
                point, least = step, shortfall
        return point

    def _shortfalls(self, point: "Points") -> "Points":
        return np.array(self._space.scenario.shortfalls(self._space.values(point)))

    def _refusal(self, tried: list["Points"]) -> InputError:
        scenario = self._space.scenario
        values = [self._space.values(point) for point in tried]
        opening = f"Scenario {scenario.name!r}: no case was found"
        for name, text in scenario.derived.items():
            if not any(name in each for each in values):
                return InputError(f"{opening} in which {name} = {text!r} has a value. Correct it, or the ranges.")
        met = np.array([scenario.shortfalls(each) for each in values]) == 0
        culprits = np.flatnonzero(~met.any(axis=0))[:1].tolist() or list(range(met.shape[1]))
        for candidate in list(culprits):
            others = [each for each in culprits if each != candidate]
            if others and not met[:, others].all(axis=1).any():
                culprits = others
        quoted = " together with ".join(repr(scenario.constraints[each]) for each in culprits)
        return InputError(f"{opening} that meets the constraint {quoted}. Loosen it, or widen the ranges.")


def _jitter(point: "Points", rng: np.random.Generator) -> "Points":
    moved = rng.random(len(point)) < rng.random()
    return np.clip(point + moved * rng.normal(0, 10 ** (-6 * rng.random() ** 2), len(point)), 0, 1)
