"""The ways from a parent toward its target."""

import enum

import numpy as np

from adsearch_backends.frontier.aims import Aims
from adsearch_backends.frontier.archive import Archive
from adsearch_backends.frontier.cube import Array, Cube, log_uniform
from adsearch_backends.frontier.model import Model
from pytest_adsearch.spec.space import Points

_STEPS = (0.02, 0.6)
_CROSSED, _SHIFTED, _CENTRED = 0.28, 0.25, 0.25
_PAST_CENTRE = 1.5
_MATES = 8
_COMPLEMENT_SHARE = 0.7  # The other mates are of the elite.
_LACKING_WORTH = 4.0
_FITTED, _FITTED_NEAR = 128, 96
_SCREENED = 8
_SCREENING_DEPTH, _REWARD_FOR_DISTANCE = 0.05, 0.05
_ITERATIONS = 4
_REACH = (0.03, 1.4)
_DEPTH = (0.01, 0.13)
_DAMPING = 0.05


class Move(enum.IntEnum):
    FRESH = 0
    """A random case, which founds a family."""
    VARY = 1
    """A blind variation of the parent."""
    DESCEND = 2
    """Down the model from the parent."""
    LEAP = 3
    """Down the model from a blind variation."""
    SCREEN = 4
    """Down the model from the variation, of several, that it rates best."""


class Mover:
    def __init__(self, cube: Cube, archive: Archive, model: Model, rng: np.random.Generator) -> None:
        self._cube, self._archive, self._model, self._rng = cube, archive, model, rng

    def move(self, aims: Aims, moves: Array) -> tuple[Points, Array]:
        """Return a point for each aim, and how far from its target the model expects it to be."""
        archive, points, expected = self._archive, self._vary(aims), np.zeros(len(moves))
        if len(rows := np.flatnonzero(moves == Move.FRESH)):
            points[rows] = self._cube.fresh(len(rows))
        if len(guided := np.flatnonzero(moves >= Move.DESCEND)):
            aims, moves = aims.take(guided), moves[guided]
            self._fit(aims.parents)
            # Each prediction is anchored at the parent, whose heights are known.
            anchors = archive.heights[aims.parents] - self._model.predict(archive.features[aims.parents])
            starts = np.where((moves == Move.DESCEND)[:, None], archive.points[aims.parents], points[guided])
            if len(rows := np.flatnonzero(moves == Move.SCREEN)):
                starts[rows] = self._screen(aims.take(rows), anchors[rows])
            points[guided] = self._descend(starts, aims.wanted, anchors) if len(self._cube.sloped) else starts
            expected[guided] = self._shortfall(points[guided], aims.wanted, anchors, 0.0)
        return points, expected

    def _vary(self, aims: Aims) -> Points:
        rng, known, count = self._rng, self._archive.points, len(aims.parents)
        points, kind = known[aims.parents], rng.random((count, 1))
        first, second = known[aims.elites[np.arange(count), rng.integers(aims.elites.shape[1], size=(2, count))]]
        mates = np.where(rng.random((count, 1)) < _COMPLEMENT_SHARE, known[self._complements(aims)], first)
        points = np.where(kind < _CROSSED, self._cube.cross(points, mates), points)
        to_centre = _PAST_CENTRE * (known[aims.elites].mean(axis=1) - points)
        differences = np.where(rng.random((count, 1)) < _CENTRED, to_centre, first - second)
        points = np.where(kind > 1 - _SHIFTED, self._cube.shift(points, differences), points)
        return self._cube.mutate(points, log_uniform(rng, _STEPS, count), self._cube.some_axes(count))

    def _complements(self, aims: Aims) -> Array:
        """Return, of a few random cases, the one that best has the verdicts which the parent lacks."""
        signs, count = self._archive.signs, len(aims.parents)
        offers = self._rng.integers(len(signs), size=(count, _MATES))
        worth = aims.wanted * np.where(aims.wanted * signs[aims.parents] < 0, _LACKING_WORTH, 1.0)
        best: Array = offers[np.arange(count), (signs[offers] @ worth[:, :, None])[:, :, 0].argmax(axis=1)]
        return best

    def _fit(self, parents: Array) -> None:
        rows = self._archive.around(parents, _FITTED_NEAR, _FITTED, self._rng)
        self._model.fit(self._archive.features[rows], self._archive.heights[rows])

    def _shortfall(self, points: Points, wanted: Array, anchors: Array, depth: float) -> Array:
        heights = self._model.predict(self._cube.features(points)) + anchors
        shortfall: Array = (np.maximum(depth - wanted * heights, 0) * np.abs(wanted)).sum(axis=1)
        return shortfall

    def _screen(self, aims: Aims, anchors: Array) -> Points:
        rows = np.repeat(np.arange(len(anchors)), _SCREENED)
        many = aims.take(rows)
        points = self._vary(many)
        moved = np.linalg.norm(points - self._archive.points[many.parents], axis=1)
        shortfalls = self._shortfall(points, many.wanted, anchors[rows], _SCREENING_DEPTH)
        scores = np.where(moved > 0, shortfalls - _REWARD_FOR_DISTANCE * moved, np.inf)
        best: Points = points[np.arange(0, len(rows), _SCREENED) + scores.reshape(-1, _SCREENED).argmin(axis=1)]
        return best

    def _descend(self, points: Points, wanted: Array, anchors: Array) -> Points:
        """Take damped Gauss-Newton steps until every wanted verdict is expected with some depth to spare."""
        axes, depth = self._cube.sloped, log_uniform(self._rng, _DEPTH, len(points))
        reach = log_uniform(self._rng, _REACH, len(points)) / _ITERATIONS
        step = np.zeros((len(points), len(axes)))
        for _ in range(_ITERATIONS):
            heights, slopes = self._model.linearize(self._cube.features(points))
            lack = np.maximum(depth - wanted * (heights + anchors), 0) * np.abs(wanted)
            slopes = slopes[:, :, : len(axes)] * (wanted * (lack > 0))[:, :, None]
            previous, step = step, _step(points[:, axes], slopes.astype(float), lack, reach)
            reach = np.where((step * previous).sum(axis=1, keepdims=True) < 0, reach / 2, reach)  # It overshot.
            step *= np.minimum(1, reach / (np.linalg.norm(step, axis=1, keepdims=True) + 1e-12))
            points[:, axes] = np.clip(points[:, axes] + step, 0, 1)
        return self._cube.snap(points)


def _step(positions: Array, slopes: Array, lack: Array, reach: Array) -> Array:
    """Return the shortest step that makes up each lack, leaving out the axes that it would push past a bound."""
    pull = (lack[:, None] @ slopes)[:, 0]
    slopes *= ~((positions <= 0) & (pull < 0) | (positions >= 1) & (pull > 0))[:, None]
    gram, diagonal = slopes @ slopes.transpose(0, 2, 1), np.arange(lack.shape[1])
    steepest = gram[:, diagonal, diagonal].max(axis=1, keepdims=True)
    damping = _DAMPING * np.sqrt((lack**2).sum(axis=1, keepdims=True) * steepest) / reach
    gram[:, diagonal, diagonal] += damping + 1e-9 * steepest + 1e-12
    step: Array = (np.linalg.solve(gram, lack[:, :, None]).transpose(0, 2, 1) @ slopes)[:, 0]
    return step
