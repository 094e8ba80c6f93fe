"""Mutation: vary the cases of rare patterns, and keep the variations most likely to show an unseen one.

Where margins jump, no slope leads to a new pattern, but one often lies beside a rare one. Fuzzers such as AFLFast
favour the inputs of rare paths for the same reason.
"""

import numpy as np

from adsearch_backends.frontier.archive import Archive, sides
from adsearch_backends.frontier.cube import Array, Cube, log_uniform
from adsearch_backends.frontier.model import Model
from adsearch_backends.frontier.targets import Targets
from pytest_adsearch.spec.space import Points

# A parent's odds are a product of these powers.
_RARITY_POWER, _NEARNESS_POWER, _YOUTH_POWER = 1.5, 0.5, 0.25
_LEAST_AGE = 8
_LEAST_PARENTS = 16

_SPARE_CANDIDATES = 15  # For each case, at full effort.
_ONE, _THREE, _ALL, _CROSS, _SHIFT = range(5)
_KIND_SHARES = (0.35, 0.1, 0.15, 0.2, 0.2)
_STEPS = (0.06, 2.0)  # Of one variable that moves alone.
_STEP_SHRINKING = 0.35  # The step shrinks by this power of the number of variables that move.
_CROSSED_SHARE = 0.35
_SHIFTS = (0.1, 1.5)

_FITTED, _FITTED_NEAR = 128, 112
_KERNEL_LENGTH, _KERNEL_NOISE = 1.2, 0.07
_CERTAINTY = 1.3  # The log-odds of a verdict, for each unit of a ranked margin.
_SURPRISE = 0.005  # No verdict is less likely than this.
_DISTANCE_POWER = 0.5  # Without it, the search stays in the first regions that it finds, and finds less in the end.
_SIBLING_DISCOUNT = 0.5


class Mutation:
    def __init__(self, cube: Cube, archive: Archive, targets: Targets, model: Model, rng: np.random.Generator) -> None:
        self._cube, self._archive, self._targets, self._model, self._rng = cube, archive, targets, model, rng

    def propose(self, size: int, effort: float) -> Points:
        ranked = self._archive.ranked_margins()
        odds = self._parent_odds(ranked)
        parents = self._rng.choice(len(odds), max(size, _LEAST_PARENTS), p=odds)
        spare = round(size * _SPARE_CANDIDATES * effort)
        if not spare:
            return self._vary(parents[:size], odds)
        origins = np.resize(parents, size + spare)
        candidates = self._vary(origins, odds)
        predicted, distances = self._predict(candidates, parents, ranked)
        appeal = distances**_DISTANCE_POWER * ~self._archive.were_tried(candidates)
        return candidates[self._choose(size, self._chances(predicted), appeal, origins)]

    def _parent_odds(self, ranked: Array) -> Array:
        """Favour a case if its pattern is rare, if it lies near a target, and if it is recent."""
        nearness = self._chances(ranked) @ self._targets.worth()
        age = np.arange(len(ranked), 0, -1) + _LEAST_AGE
        odds: Array = nearness**_NEARNESS_POWER / self._archive.pattern_counts() ** _RARITY_POWER / age**_YOUTH_POWER
        odds /= odds.sum()
        return odds

    def _vary(self, parents: Array, odds: Array) -> Points:
        """Move one, three or all variables by a log-uniform step, or take from cases that are drawn as parents are."""
        cube, rng, count = self._cube, self._rng, len(parents)
        points, dimension = self._archive.points[parents], self._archive.points.shape[1]
        kinds = rng.choice(len(_KIND_SHARES), (count, 1), p=_KIND_SHARES)
        mates, others = self._archive.points[rng.choice(len(odds), (2, count), p=odds)]

        moving = np.select([kinds == _ONE, kinds == _THREE], [1, min(3, dimension)], dimension)
        moved = rng.random(points.shape).argsort(axis=1) < moving
        stepped = cube.mutate(points, log_uniform(rng, _STEPS, count) / moving**_STEP_SHRINKING, moved)
        crossed = cube.cross(points, mates, _CROSSED_SHARE)
        differences = mates - np.where(rng.random((count, 1)) < 0.5, others, points)
        shifted = cube.shift(points, differences * log_uniform(rng, _SHIFTS, count) * rng.choice([-1, 1], (count, 1)))
        return cube.snap(np.select([kinds == _CROSS, kinds == _SHIFT], [crossed, shifted], stepped))

    def _predict(self, candidates: Points, parents: Array, ranked: Array) -> tuple[Array, Array]:
        """Return each candidate's ranked margins, and its distance from the nearest known case.

        This is kernel ridge regression with the Laplace kernel, which allows for rough functions.
        """
        rows = self._archive.around(parents, _FITTED_NEAR, _FITTED, self._rng)
        relevance = self._model.relevance()
        known = self._archive.features[rows] * relevance
        kernel = np.exp(-_distances(known, known) / _KERNEL_LENGTH) + _KERNEL_NOISE * np.eye(len(rows))
        mean = ranked[rows].mean(axis=0)
        weights = np.linalg.solve(kernel, ranked[rows] - mean)
        distances = _distances(self._cube.features(candidates) * relevance, known)
        return mean + np.exp(-distances / _KERNEL_LENGTH) @ weights, distances.min(axis=1)

    def _chances(self, ranked: Array) -> Array:
        """Return the chance of each case to meet each target, as if its verdicts were independent."""
        violated = np.clip((1 - np.tanh(_CERTAINTY * ranked / 2)) / 2, _SURPRISE, 1 - _SURPRISE)
        verdicts = np.concatenate([violated, 1 - violated], axis=1)
        chances: Array = np.exp(np.log(verdicts, dtype=float) @ sides(self._targets.wanted).T)
        return chances

    def _choose(self, size: int, chances: Array, appeal: Array, origins: Array) -> list[int]:
        """Take the best candidate, count on it, and repeat. So a batch spreads over targets and over parents."""
        chosen: list[int] = []
        for _ in range(size):
            scores = appeal * (chances @ self._targets.worth())
            scores[chosen] = -1
            best = int(scores.argmax())
            chosen.append(best)
            self._targets.expect(chances[best])
            appeal[origins == origins[best]] *= _SIBLING_DISCOUNT
        return chosen


def _distances(points: Array, others: Array) -> Array:
    squares = (points**2).sum(axis=1, keepdims=True) + (others**2).sum(axis=1) - 2 * points @ others.T
    distances: Array = np.sqrt(np.maximum(squares, 0))
    return distances
