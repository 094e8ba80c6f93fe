"""The search loop: choose targets, choose parents near them, move, and credit the moves that paid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adsearch_backends.frontier.archive import CAPACITY, Archive, sides
from adsearch_backends.frontier.cube import Array, Cube
from adsearch_backends.frontier.model import Model
from adsearch_backends.frontier.targets import FAMILIES, Targets
from pytest_adsearch.engine.backend import Backend, Task
from pytest_adsearch.spec.evaluation import Evaluation, margin_matrix
from pytest_adsearch.spec.space import Points

FRESH, BLIND, SCREENED, NEWTON, LEAP = range(5)


@dataclass(frozen=True)
class Batch:
    targets: Array
    parents: Array
    moves: Array
    record: Array


class Frontier(Backend):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._rng, self._cube = task.rng, Cube(task.space, task.rng)
        levels = [requirement.level for requirement in task.problem.requirements]
        features = self._cube.features(np.zeros((1, task.space.dimension))).shape[1]
        self._archive = Archive(task.space.dimension, features, len(levels))
        self._targets = Targets(levels, task.rng)
        self._model = Model(features, len(levels))
        self._heard = self._scaled_at = self._latest = 0
        self._batch: Batch | None = None
        self._gains, self._uses = np.zeros(5), np.zeros(5)

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._store(evaluations, np.arange(len(evaluations)) % FAMILIES)

    def ask(self) -> Points:
        rng, archive, targets, cube = self._rng, self._archive, self._targets, self._cube
        size = max(self.task.batch, 4 * int(np.clip(self._heard // 100, 2, 64)))
        warm = 1 * (8 + self.task.space.dimension) * min(len(archive.signs.T), 3) ** 0.5
        self._batch = None
        if len(archive) < warm or not len(targets) or not self.task.space.dimension:
            return cube.fresh(size)
        chosen = rng.choice(len(targets), size, p=targets.odds())
        wanted = targets.wanted[chosen]
        distinct, inverse = np.unique(chosen, return_inverse=True)
        distances = archive.distances(targets.wanted[distinct])
        handicap = (distances + 0.0) * (1 + targets.stale[distinct] / 20)[:, archive.families]
        handicap *= 1 + np.float32(0.001) * rng.random(len(archive), dtype=np.float32)
        elites = _least(handicap, int(8))[inverse]
        parents = elites[np.arange(size), (rng.random(size) ** 2 * elites.shape[1]).astype(int)]
        record = np.where(archive.families == archive.families[parents, None], distances[inverse], np.inf).min(axis=1)
        rates = (self._gains + 0.3) / (self._uses + 3)
        rates = (rates / rates.max()) ** 1 * [[0.3, 1, 1, 1, 1][i] for i in range(5)]
        moves = rng.choice(5, size, p=rates / rates.sum())
        points = self._vary(parents, elites)
        self._fit(parents)
        rows = np.flatnonzero(moves == SCREENED)
        if len(rows):
            k = int(12)
            many = np.repeat(rows, k)
            candidates = self._vary(parents[many], elites[many])
            offset = archive.heights[parents[rows]] - self._model.predict(archive.features[parents[rows]])
            heights = self._model.predict(cube.features(candidates)) + np.repeat(offset, k, axis=0)
            shortfall = (np.maximum(0.05 - wanted[many] * heights, 0) * np.abs(wanted[many])).sum(axis=1)
            shortfall[(candidates == archive.points[parents[many]]).all(axis=1)] = np.inf
            points[rows] = candidates[np.arange(len(rows)) * k + shortfall.reshape(-1, k).argmin(axis=1)]
        rows = np.flatnonzero(moves >= NEWTON)
        if len(rows) and len(cube.ordered):
            starts = np.where((moves[rows] == NEWTON)[:, None], archive.points[parents[rows]], points[rows])
            points[rows] = self._descend(starts, parents[rows], wanted[rows])
        rows = np.flatnonzero(moves == FRESH)
        if len(rows):
            points[rows] = cube.fresh(len(rows))
        self._batch = Batch(chosen, parents, moves, record)
        return points

    def _vary(self, parents: Array, elites: Array) -> Points:
        rng, cube, known, count = self._rng, self._cube, self._archive.points, len(parents)
        first, second = known[elites[np.arange(count), rng.integers(elites.shape[1], size=(2, count))]]
        points, kind = known[parents], rng.random((count, 1))
        mates = np.where(rng.random((count, 1)) < 0.5, known[rng.integers(len(known), size=count)], first)
        points = np.where(kind < 0.15, cube.cross(points, mates), points)
        points = np.where(kind > 1 - 0.35, cube.shift(points, first - second), points)
        return cube.snap(cube.mutate(points, _log_uniform(rng, 0.02, 0.5, count)))

    def _fit(self, parents: Array) -> None:
        archive, size = self._archive, int(128)
        rows = np.arange(len(archive))
        if len(archive) > size:
            features, centres = archive.features, archive.features[np.unique(parents)[:size]]
            apart = (features**2).sum(axis=1) - 2 * centres @ features.T
            near = _least(apart, max(2, int(2 * size // len(centres)))).T.ravel()
            near = near[np.sort(np.unique(near, return_index=True)[1])][: int(size * 0.75)]
            order = self._rng.random(len(archive))
            order[near] = -1
            rows = np.argpartition(order, size)[:size]
        self._model.fit(archive.features[rows], archive.heights[rows])

    def _descend(self, points: Points, parents: Array, wanted: Array) -> Points:
        rng, archive, cube, count = self._rng, self._archive, self._cube, len(points)
        axes = cube.ordered
        offset = archive.heights[parents] - self._model.predict(archive.features[parents])
        depth = _log_uniform(rng, 0.01, 0.2, count)[:, None]
        steps = int(4)
        reach = _log_uniform(rng, 0.05, 1.0, count)[:, None] / steps
        for _ in range(steps):
            heights, slopes = self._model.linearize(cube.features(points))
            lack = (depth - wanted * (heights + offset)) * np.abs(wanted)
            slopes = slopes[:, :, : len(axes)] * (wanted * (lack > 0))[:, :, None]
            lack = np.maximum(lack, 0)[:, :, None]
            pull = (slopes * lack).sum(axis=1)
            here = points[:, axes]
            slopes *= ~((here <= 0) & (pull < 0) | (here >= 1) & (pull > 0))[:, None]
            gram = slopes @ slopes.transpose(0, 2, 1) + np.eye(wanted.shape[1]) * (
                1e-6 + 0.1 * (lack**2).sum(axis=1, keepdims=True) ** 0.5 / reach[:, :, None] * 0.1
            )
            step = (slopes * np.linalg.solve(gram, lack)).sum(axis=1)
            step *= np.minimum(1, reach / (np.linalg.norm(step, axis=1, keepdims=True) + 1e-12))
            points[:, axes] = np.clip(here + step, 0, 1)
        return cube.snap(points)

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        batch, archive, targets = self._batch, self._archive, self._targets
        families = (self._heard + np.arange(len(evaluations))) % FAMILIES
        self._heard += len(evaluations)
        if batch is None:
            self._store(evaluations, families)
            return
        self._model.learn()
        families = np.where(batch.moves == FRESH, families, archive.families[batch.parents])
        kept, rows = self._add(evaluations, families)
        reached = np.full(len(evaluations), np.inf)
        reached[kept] = archive.distances(targets.wanted[batch.targets[kept]], rows).diagonal()
        progress = reached < 0.95 * batch.record
        aimed = batch.moves != FRESH
        np.add.at(targets.tries, batch.targets[aimed], 1)
        np.add.at(targets.stale, (batch.targets[aimed], families[aimed]), 1)
        targets.stale[batch.targets[progress], families[progress]] *= 0.5
        gains = 0.2 * progress
        if len(rows):
            gains[kept[targets.hear(archive, rows)]] = 1
        fade = 0.5 ** (len(evaluations) / (100 + self._heard / 5))
        self._gains = fade * self._gains + np.bincount(batch.moves, gains, 5)
        self._uses = fade * self._uses + np.bincount(batch.moves, minlength=5)
        self._tidy()

    def _store(self, evaluations: Sequence[Evaluation], families: Array) -> None:
        rows = self._add(evaluations, families)[1]
        if len(rows):
            self._targets.hear(self._archive, rows)
            self._tidy()

    def _add(self, evaluations: Sequence[Evaluation], families: Array) -> tuple[Array, Array]:
        kept = []
        for place, each in enumerate(evaluations):
            if each.judged and (each.index > self._latest or not self._heard):
                kept.append(place)
            self._latest = max(self._latest, each.index)
        start = len(self._archive)
        if kept:
            judged = [evaluations[place] for place in kept]
            points = self._cube.snap(np.array([each.point for each in judged]))
            signs = 1 - 2 * np.array([each.outcome.violated for each in judged], dtype=np.int8)
            self._archive.add(points, self._cube.features(points), margin_matrix(judged), signs, families[kept])
        return np.array(kept, dtype=int), np.arange(start, len(self._archive))

    def _tidy(self) -> None:
        archive, targets = self._archive, self._targets
        if len(archive) > CAPACITY:
            order = self._rng.random(len(archive))
            order[np.unique(archive.signs, axis=0, return_index=True)[1]] -= 1
            if len(targets):
                order[_least(archive.distances(targets.wanted), 4)] -= 1
            archive.keep(np.sort(np.argsort(order)[: CAPACITY // 2]))
        if len(archive) >= 1.5 * self._scaled_at and self._scaled_at < 300:
            self._scaled_at = len(archive)
            archive.rescale()
            targets.measure(archive)


def _least(values: Array, count: int) -> Array:
    """Return the columns of each row's least values, in order."""
    count = min(count, values.shape[1])
    columns = np.argpartition(values, count - 1, axis=1)[:, :count]
    return np.take_along_axis(columns, np.take_along_axis(values, columns, axis=1).argsort(axis=1), axis=1)


def _log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Array:
    return low * (high / low) ** rng.random(count)
