"""The search: aim at unseen patterns, move toward them, simulate the most promising, and credit what paid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from adsearch_backends.frontier.aims import Aims, draw_aims
from adsearch_backends.frontier.archive import Archive, least
from adsearch_backends.frontier.cube import Array, Cube
from adsearch_backends.frontier.moves import Move, Mover
from adsearch_backends.frontier.targets import FAMILIES, Targets
from pytest_adsearch.engine.backend import Backend, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation, margin_matrix
from pytest_adsearch.spec.space import Points

_BATCH = (8, 256)
_CAPACITY = 2400
_MOVE_ODDS = (0.5, 0.3, 0.7, 1.0, 1.3)
_CANDIDATES = 3.0
_CANDIDATES_UNTIL = 2000
_DISCARDED_TRY = 0.5
_DRY_SPELL = 500
_PROGRESS_GAIN = 0.2


class Batch(NamedTuple):
    """How each proposal came about, and the family that it will join."""

    aims: Aims
    moves: Array
    families: Array


class Frontier(Backend):
    @dataclass(frozen=True)
    class Options:
        warm_up: int | None = bounded(None, 1)
        criticality: float = bounded(3.0, 1, 1e6)
        model: bool = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        space, levels = task.space, [requirement.level for requirement in task.problem.requirements]
        self._rng, self._cube = task.rng, Cube(space, task.rng)
        features = self._cube.features(np.zeros((1, space.dimension))).shape[1]
        self._archive = Archive(space.dimension, features, len(levels))
        self._targets = Targets(levels, task.options.criticality, task.rng)
        self._mover = Mover(self._cube, self._archive, task.rng)
        usual = round(1.7 * (8 + space.dimension) * math.sqrt(min(len(levels), 3)))
        self._warm_up: int = task.options.warm_up or max(_BATCH[0], min(usual, task.budget // 4))
        self._priors = np.array(_MOVE_ODDS) * [task.options.model or move < Move.DESCEND for move in Move]
        self._priors[Move.DESCEND] *= len(self._cube.sloped) > 0
        self._gains, self._uses = np.zeros(len(Move)), np.zeros(len(Move))
        self._tried: set[int] = set()
        self._simulations = self._stored = self._rescaled_at = 0
        self._found_at = math.inf
        self._pending: Batch | None = None
        # Threads only slow matrices this small, and their number would change the rounding, and so the search.
        self._libraries = ThreadpoolController()

    def notes(self) -> Mapping[str, Any]:
        return {"random_cases_first": self._warm_up}

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._hear(evaluations, [place for place, each in enumerate(evaluations) if each.judged], None)

    def ask(self) -> Points:
        # Small batches learn fastest, and large ones cost least.
        size = 4 * (self._simulations // 100) * (3 if self._is_dry() else 1)
        size = max(self.task.batch, min(max(size, _BATCH[0]), _BATCH[1]))
        self._pending = None
        if not len(self._targets) or not self.task.space.dimension:
            return self.task.space.sample(size, self._rng)
        if self._stored < self._warm_up or self._archive.is_flat():
            return self._cube.fresh(size)
        with self._libraries.limit(limits=1):
            parts = [self._propose(min(_BATCH[1], size - start)) for start in range(0, size, _BATCH[1])]
        points, aims, moves, families = zip(*parts, strict=True)
        joined = Aims(*map(np.concatenate, zip(*aims, strict=True)))
        self._pending = Batch(joined, np.concatenate(moves), np.concatenate(families))
        return np.concatenate(points)

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        usable = []
        for place, evaluation in enumerate(evaluations):
            if evaluation.index > self._simulations:  # A repeat comes with its first index.
                self._simulations = evaluation.index
                if evaluation.judged:
                    usable.append(place)
        self._hear(evaluations, usable, self._pending)

    def _is_dry(self) -> bool:
        """Say whether there were finds, but none for so long that what is left may well be impossible."""
        return self._simulations > max(self._found_at + _DRY_SPELL, 2 * self._found_at)

    def _propose(self, size: int) -> tuple[Points, Aims, Array, Array]:
        """Make more candidates than are needed, and keep the best. Long searches make fewer, to stay cheap."""
        surplus = (_CANDIDATES - 1) * min(1, _CANDIDATES_UNTIL / (self._simulations + 1)) ** 2
        count = size + round(size * surplus) if self.task.options.model and not self._is_dry() else size
        aims = draw_aims(self._targets, self._archive, count, self._rng)
        odds = self._priors * (self._gains + 0.3) / (self._uses + 3)
        moves = self._rng.choice(len(Move), count, p=odds / odds.sum())
        points, expected = self._mover.move(aims, moves)
        kept, discarded = np.split(self._best_first(points, aims, moves, expected), [size])
        # What the model rates poorly counts against its target and family, though less than a simulation would.
        doubted = aims.take(discarded[moves[discarded] >= Move.DESCEND])
        self._targets.charge(doubted.targets, self._archive.families[doubted.parents], _DISCARDED_TRY)
        nearest = self._archive.apart(self._cube.features(points[kept])).argmin(axis=1)
        return points[kept], aims.take(kept), moves[kept], self._archive.families[nearest]

    def _best_first(self, points: Points, aims: Aims, moves: Array, expected: Array) -> Array:
        """Order by the share of its family's record that a candidate is expected to keep."""
        scores = expected / aims.records + 0.2 * self._rng.random(len(points)) + 0.45
        scores[np.unique(aims.targets, return_index=True)[1]] -= 0.45  # One candidate is often enough for a target.
        guided = moves >= Move.DESCEND
        if guided.any():  # The model does not judge the moves that are there in case it is wrong.
            scores[~guided] = self._rng.choice(scores[guided], np.count_nonzero(~guided))
        repeats = np.array([key in self._tried for key in _keys(points)])
        return np.lexsort((scores, repeats))

    def _hear(self, evaluations: Sequence[Evaluation], usable: list[int], batch: Batch | None) -> None:
        """`usable` are the places of the evaluations that are new and have margins."""
        if not evaluations:
            return
        points = self._cube.snap(np.array([evaluation.point for evaluation in evaluations]))
        families = (len(self._tried) + np.arange(len(points))) % FAMILIES
        self._tried.update(_keys(points))
        if batch:
            families = np.where(batch.moves == Move.FRESH, families, batch.families)
        rows = self._store([evaluations[place] for place in usable], points[usable], families[usable])
        gains = _PROGRESS_GAIN * self._judge_progress(batch, usable, rows) if batch else np.zeros(len(points))
        if usable:
            novel = self._targets.hear(self._archive, rows)
            gains[usable] = np.maximum(gains[usable], novel)
            if (self._archive.signs[rows[novel]] < 0).any():
                self._found_at = self._simulations
            self._tidy()
        if batch:
            fading = 0.5 ** (len(points) / (100 + self._simulations / 5))
            self._gains = fading * self._gains + np.bincount(batch.moves, gains, len(Move))
            self._uses = fading * self._uses + np.bincount(batch.moves, minlength=len(Move))

    def _store(self, judged: Sequence[Evaluation], points: Points, families: Array) -> Array:
        if not judged:
            return np.empty(0, dtype=int)
        self._stored += len(judged)
        signs = 1 - 2 * np.array([evaluation.outcome.violated for evaluation in judged], dtype=np.int8)
        return self._archive.add(points, self._cube.features(points), margin_matrix(judged), signs, families)

    def _judge_progress(self, batch: Batch, usable: list[int], rows: Array) -> Array:
        """Charge each try to its target and its parent's family, and say which came nearer than the family had."""
        aims, families = batch.aims, self._archive.families[batch.aims.parents]
        aimed, reached = batch.moves != Move.FRESH, np.full(len(families), np.inf)
        reached[usable] = self._archive.paired_distances(aims.wanted[usable], rows)
        progress: Array = aimed & (reached < 0.95 * aims.records)
        np.add.at(self._archive.uses, aims.parents[aimed], 1)
        self._targets.charge(aims.targets[aimed], families[aimed], 1)
        self._targets.stale[aims.targets[progress], families[progress]] /= 2
        return progress

    def _tidy(self) -> None:
        archive, targets = self._archive, self._targets
        if len(archive) > _CAPACITY:
            # Keep each pattern's first case and each target's nearest, then others at random.
            order = self._rng.random(len(archive))
            order[np.unique(archive.signs, axis=0, return_index=True)[1]] -= 1
            order[least(archive.distances(targets.wanted), 4)] -= 1
            archive.keep(np.sort(np.argsort(order)[: _CAPACITY // 2]))
        if self._stored >= 1.5 * self._rescaled_at:
            self._rescaled_at = self._stored
            archive.rescale()
            targets.remeasure(archive)


def _keys(points: Points) -> list[int]:
    return [hash(tuple(point)) for point in points.tolist()]
