"""Algorithm 2: rounds of NSGA-III, each from a random population and toward one target pattern."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.selection.rnd import RandomSelection
from pymoo.operators.selection.tournament import TournamentSelection
from pymoo.util.reference_direction import das_dennis

from adsearch_backends.emood.prioritization import Verdicts, likelihoods, merged_best, open_patterns
from adsearch_backends.evolution import Evolution, Finite
from pytest_adsearch import Backend, Evaluation
from pytest_adsearch.engine.backend import TakesAnyCase, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import margin_matrix
from pytest_adsearch.spec.space import Points

_PAPER_POPULATION, _PAPER_ROUND = 50, 50
_ROUNDS_IN_BUDGET = 8  # The paper's 400 generations over its 50 for a round; the first round counts twice.


class Emood(Backend, TakesAnyCase):
    @dataclass(frozen=True)
    class Options:
        preset: Literal["default", "paper"] = "default"  # The paper's sizes, ranks and choice of parents.
        population: int | None = bounded(None, 4, 100_000)
        generations: int | None = bounded(None, 1)  # Per round.
        discount: float = bounded(0.5, 0, 1)
        saturate: bool = False  # Not in the paper: stop pushing a margin once it is on the target's side.

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        options, paper = task.options, task.options.preset == "paper"
        scaled = _PAPER_POPULATION if paper else min(_PAPER_POPULATION, max(10, round(math.sqrt(task.budget))))
        self._paper = paper
        self._population: int = max(options.population or scaled, task.batch)
        rounds = min(_ROUNDS_IN_BUDGET, 2 ** len(task.problem.names))
        share = max(3, task.budget // self._population // rounds)
        self._generations: int = options.generations or (_PAPER_ROUND if paper else share)
        self._directions = _reference_directions(len(task.problem.names), self._population, task.rng)
        self._finite = Finite(len(task.problem.names))
        self._found: set[Verdicts] = set()
        self._searched: set[Verdicts] = set()
        self._target: Verdicts = ()
        self._evolution: Evolution | None = None
        self._generations_left = 0.0
        self._rounds = 0
        self._targets: set[Verdicts] = set()

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._found.update(evaluation.outcome.violated for evaluation in evaluations if evaluation.judged)

    def ask(self) -> Points:
        if self._evolution and self.task.space.dimension and not self._round_is_over():
            return self._evolution.ask()
        self._start_round()
        return self.task.space.sample(self._population, self.task.rng)

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self.recall(evaluations)
        self._targets.add(self._target)
        self._generations_left -= 1
        # Lower the margins that the target violates, and raise the others.
        fitness = self._finite(margin_matrix(evaluations) * np.where(self._target, 1.0, -1.0))
        if self.task.options.saturate:
            fitness = np.maximum(fitness, 0.0)
        if self._evolution and self.task.space.dimension:
            self._evolution.tell(np.array([evaluation.point for evaluation in evaluations]), fitness)

    def notes(self) -> dict[str, Any]:
        notes: dict[str, Any] = {"population": self._population, **({"rounds": self._rounds} if self._rounds else {})}
        reached = len(self._targets & self._found)
        if 2 * reached < len(self._targets):
            saturate = "" if self.task.options.saturate else "--adsearch-opt saturate=true or "
            notes["targets_found"] = f"{reached} of {len(self._targets)}"
            notes["for_more_patterns"] = f"try {saturate}--adsearch=auto"
        return notes

    def _round_is_over(self) -> bool:
        return self._generations_left <= 0 or self._target in self._found

    def _start_round(self) -> None:
        problem = self.task.problem
        candidates = open_patterns(problem, self._found, self._searched)
        if not candidates:  # Each has had its round, and budget is left.
            self._searched.clear()
            candidates = open_patterns(problem, self._found, self._searched) or [(True,) * len(problem.names)]
        self._target = self._choose(candidates) if self._rounds else candidates[0]
        self._searched.add(self._target)
        self._generations_left = self._generations * (1 if self._rounds else 2)
        self._rounds += 1
        algorithm = NSGA3(
            self._directions,
            pop_size=self._population,
            selection=TournamentSelection(_on_the_better_front) if self._paper else RandomSelection(),
            crossover=SBX(eta=20, prob=1.0),
            mutation=PM(eta=20, prob=1.0, prob_var=1 / max(self.task.space.dimension, 1)),
            eliminate_duplicates=False,  # The engine answers repeats free.
        )
        self._evolution = Evolution(algorithm, self.task.space, len(problem.names), self.task.rng)

    def _choose(self, candidates: list[Verdicts]) -> Verdicts:
        likelihood = likelihoods(candidates, self._found, self._searched, self.task.options.discount)
        return merged_best(self.task.problem, candidates, likelihood, among_all=self._paper)


class EmooIp(Emood):
    """Without dynamic prioritization: always the most critical pattern that is still open."""

    def _choose(self, candidates: list[Verdicts]) -> Verdicts:
        return candidates[0]


class Emoo(Emood):
    """Without prioritization: one endless round toward violating everything."""

    def _start_round(self) -> None:
        super()._start_round()
        self._target = (True,) * len(self.task.problem.names)

    def _round_is_over(self) -> bool:
        return False


def _on_the_better_front(population: Any, pairs: Any, **_: Any) -> Any:
    """Return each pair's winner. The pairs are in random order, so a tie may go to the first."""
    fronts = population.get("rank")[pairs]
    return np.where(fronts[:, 1] < fronts[:, 0], pairs[:, 1], pairs[:, 0])[:, None]


def _reference_directions(objectives: int, population: int, rng: np.random.Generator) -> Points:
    """Return the finest Das-Dennis directions that the population can fill."""
    if objectives == 1:
        return np.ones((1, 1))
    partitions = 1
    while math.comb(objectives + partitions, partitions + 1) <= population:
        partitions += 1
    directions: Points = das_dennis(partitions, objectives)
    return directions if len(directions) <= population else rng.permutation(directions)[:population]
