"""The search: after random cases, take turns between aiming at unseen patterns and mutating the cases of rare ones.

Aiming follows a model of the margins, and is best where they are smooth. Mutation is best where they jump. So the
less often aiming comes nearer to its targets, the more cases go to mutation.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from adsearch_backends.frontier.aiming import Aiming, Attempts
from adsearch_backends.frontier.archive import Archive, least
from adsearch_backends.frontier.cube import Array, Cube
from adsearch_backends.frontier.model import Model
from adsearch_backends.frontier.mutation import Mutation
from adsearch_backends.frontier.targets import FAMILIES, Targets
from pytest_adsearch.engine.backend import Backend, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation, margin_matrix
from pytest_adsearch.spec.space import Points

_LEAST_WARM_UP = 8
_WARM_UP_PER_VARIABLE = 1.7
_SMALLEST_BATCH, _LARGEST_BATCH = 4, 256
_SIMULATIONS_PER_BATCHED_CASE = 60  # After 600 simulations, a batch has 10 cases.
_DRY_SPELL = 500  # Simulations without a new pattern.
_DRY_BATCH_GROWTH = 3
_FULL_EFFORT_UNTIL = 2000  # Simulations. A longer search must be of a fast system, so it thinks less about each case.
_MOST_MUTATION = 0.6  # Its share of the cases where margins jump.
_SUCCESS_IF_JUMPING, _SUCCESS_IF_SMOOTH = 0.2, 0.5
_CAPACITY = 2400
_KEPT_PER_TARGET = 4
_RESCALE_GROWTH = 1.5
_NO_FAMILY = -1


class _Part(NamedTuple):
    """Proposals that were made together: the family that each will join and, if they were aimed, at what."""

    families: Array
    attempts: Attempts | None = None


class Frontier(Backend):
    @dataclass(frozen=True)
    class Options:
        warm_up: int | None = bounded(None, 1)
        criticality: float = bounded(3.0, 1, 1e6)
        model: bool = True

    overlaps = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        space, levels = task.space, [requirement.level for requirement in task.problem.requirements]
        self._rng, self._cube = task.rng, Cube(space, task.rng)
        features = self._cube.features(np.zeros((1, space.dimension))).shape[1]
        self._archive = Archive(space.dimension, features, len(levels))
        self._targets = Targets(levels, task.options.criticality, task.rng)
        model = Model(features, len(levels))
        self._aiming = Aiming(self._cube, self._archive, self._targets, model, task.rng, guided=task.options.model)
        self._mutation = Mutation(self._cube, self._archive, self._targets, model, task.rng)
        self._warm_up: int = task.options.warm_up or _usual_warm_up(space.dimension, len(levels), task.budget)
        self._untold: deque[list[_Part]] = deque()
        self._simulations = self._stored = self._rescaled_at = self._founded = 0
        self._owed_to_mutation = 0.0
        self._found_at = math.inf
        # Threads only slow matrices this small, and their number would change the rounding, and so the search.
        self._libraries = ThreadpoolController()

    def notes(self) -> Mapping[str, Any]:
        return {"random_cases_first": self._warm_up}

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        if evaluations:
            judged = np.flatnonzero([evaluation.judged for evaluation in evaluations])
            self._hear(evaluations, judged, _random_part(len(evaluations)))
            self._tidy()

    def ask(self) -> Points:
        size = self._batch_size()
        if not len(self._targets) or not self.task.space.dimension:
            points, parts = self.task.space.sample(size, self._rng), [_random_part(size)]
        elif self._is_warming_up():
            points, parts = self._cube.fresh(size), [_random_part(size)]
        else:
            with self._libraries.limit(limits=1):
                made = [self._propose(min(_LARGEST_BATCH, left)) for left in range(size, 0, -_LARGEST_BATCH)]
            points, parts = np.concatenate([points for points, _ in made]), [part for _, part in made]
        self._untold.append(parts)
        return points

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for part in self._untold.popleft() if self._untold else [_random_part(len(evaluations))]:
            told, evaluations = evaluations[: len(part.families)], evaluations[len(part.families) :]
            self._hear(told, self._count_new(told), part)
        self._tidy()

    def _batch_size(self) -> int:
        """Small batches learn fastest, and large ones cost least. The model's cost grows with the requirements."""
        size = max(self._simulations // _SIMULATIONS_PER_BATCHED_CASE, len(self.task.problem.requirements) // 2)
        if self._is_dry():
            size *= _DRY_BATCH_GROWTH
        return max(self.task.batch, _SMALLEST_BATCH, min(size, _LARGEST_BATCH))

    def _is_warming_up(self) -> bool:
        """Cases that are still running count, as long as half of the results are in."""
        running = sum(len(part.families) for parts in self._untold for part in parts)
        return self._stored + min(running, self._stored) < self._warm_up or self._archive.is_flat()

    def _is_dry(self) -> bool:
        """Say whether there were finds, but none for so long that what is left may well be impossible."""
        return self._simulations > max(self._found_at + _DRY_SPELL, 2 * self._found_at)

    def _propose(self, size: int) -> tuple[Points, _Part]:
        self._owed_to_mutation += size * self._mutation_share()
        if self._owed_to_mutation > size / 2:
            self._owed_to_mutation -= size
            points = self._mutation.propose(size, self._effort())
            part = _Part(self._nearest_families(points))
        else:
            points, attempts = self._aiming.propose(size, self._effort())
            part = _Part(np.where(attempts.aimed, self._nearest_families(points), _NO_FAMILY), attempts)
        self._archive.mark_tried(points)
        return points, part

    def _effort(self) -> float:
        """Return how many spare candidates to make and rate, as a share of the most."""
        if not self.task.options.model or self._is_dry():
            return 0.0
        return min(1, _FULL_EFFORT_UNTIL / (self._simulations + 1)) ** 2

    def _mutation_share(self) -> float:
        if self._found_at == math.inf:  # No pattern is rare before the first violation.
            return 0.0
        return float(np.interp(self._aiming.success(), [_SUCCESS_IF_JUMPING, _SUCCESS_IF_SMOOTH], [_MOST_MUTATION, 0]))

    def _nearest_families(self, points: Points) -> Array:
        families: Array = self._archive.families[self._archive.apart(self._cube.features(points)).argmin(axis=1)]
        return families

    def _count_new(self, evaluations: Sequence[Evaluation]) -> Array:
        """Count the simulations, and return the places of those that have margins."""
        usable = []
        for place, evaluation in enumerate(evaluations):
            if evaluation.index > self._simulations:  # A repeat comes with its first index.
                self._simulations = evaluation.index
                if evaluation.judged:
                    usable.append(place)
        return np.array(usable, dtype=int)

    def _hear(self, evaluations: Sequence[Evaluation], usable: Array, part: _Part) -> None:
        """Store the evaluations at the places `usable`, and credit the moves that made them."""
        points = self._cube.snap(np.array([evaluation.point for evaluation in evaluations]))
        self._archive.mark_tried(points)
        rows, gains = np.empty(0, dtype=int), np.zeros(len(points))
        if len(usable):
            rows = self._store([evaluations[place] for place in usable], points[usable], part.families[usable])
            novel = gains[usable] = self._targets.hear(self._archive, rows)
            if (self._archive.signs[rows[novel]] < 0).any():
                self._found_at = self._simulations
        if part.attempts:
            self._aiming.credit(part.attempts, usable, rows, gains)

    def _store(self, judged: Sequence[Evaluation], points: Points, families: Array) -> Array:
        founders = families == _NO_FAMILY
        families[founders] = (self._founded + np.arange(founders.sum())) % FAMILIES
        self._founded += founders.sum()
        self._stored += len(judged)
        signs = 1 - 2 * np.array([evaluation.outcome.violated for evaluation in judged], dtype=np.int8)
        return self._archive.add(points, self._cube.features(points), margin_matrix(judged), signs, families)

    def _tidy(self) -> None:
        archive, targets = self._archive, self._targets
        if len(archive) > _CAPACITY:
            # Keep each pattern's first case and each target's nearest, then others at random, rare patterns first.
            order = self._rng.random(len(archive)) ** (1 / archive.pattern_counts())
            order[np.unique(archive.signs, axis=0, return_index=True)[1]] -= 1
            order[least(archive.distances(targets.wanted), _KEPT_PER_TARGET)] -= 1
            archive.keep(np.sort(np.argsort(order)[: _CAPACITY // 2]))
        if self._stored > _RESCALE_GROWTH * self._rescaled_at:
            self._rescaled_at = self._stored
            archive.rescale()
            targets.remeasure(archive)


def _random_part(size: int) -> _Part:
    return _Part(np.full(size, _NO_FAMILY))


def _usual_warm_up(variables: int, requirements: int, budget: int) -> int:
    """Enough for a first model of the margins, but at most a quarter of the budget."""
    usual = _WARM_UP_PER_VARIABLE * (_LEAST_WARM_UP + variables) * math.sqrt(min(requirements, 3))
    return max(_LEAST_WARM_UP, min(round(usual), budget // 4))
