"""MOSA and FITEST, the genetic algorithms that MORLOT's paper compares with. Both chase each requirement until some
case violates it, and then leave it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from adsearch_backends.evolution import Finite
from pytest_adsearch.engine.backend import Backend, Proposal, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation, margin_matrix
from pytest_adsearch.spec.space import Points

_PATIENCE = 20  # Generations without progress before a new run starts.


class Mosa(Backend):
    """A genome is a point, and under the paper's preset also one action for each step.

    The paper's run ends once every requirement is violated. By default a new run starts then, and also after some
    generations without progress, since a fresh population leads to other patterns.
    """

    @dataclass(frozen=True)
    class Options:
        preset: Literal["default", "paper"] = "default"
        population: int | None = bounded(None, 1, 10_000)
        crossover: float = bounded(0.75, 0, 1)

    _population: Points
    _margins: NDArray[np.float64]
    _least: NDArray[np.float64]
    _stalled: int

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        space, actions, count = task.space, task.space.scenario.actions, len(task.problem.names)
        self._paper = task.options.preset == "paper"
        self._stepwise = actions if self._paper else None
        self._size: int = task.options.population or (count if self._paper else max(count, 12))
        self._axes = len(space.scenario.variables) if self._stepwise else space.dimension
        steps = self._stepwise.steps if self._stepwise else 0
        self._unordered = np.array([axis.kind == "choice" for axis in space.axes[: self._axes]] + [True] * steps, bool)
        self._finite = Finite(count)
        self._never_violated = np.ones(count, dtype=bool)
        self._restart()

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._cover(evaluations)

    def ask(self) -> list[Proposal]:
        if not self._uncovered.any() and self._paper:
            return []
        if not self._uncovered.any() or (self._stalled >= _PATIENCE and not self._paper):
            self._restart()
        if len(self._population):
            self._offspring = self._mutate(self._cross(max(self._survivors(), self.task.batch)))
        else:
            self._offspring = self._random(max(self._size, self.task.batch))
        return [self._proposal(genome) for genome in self._offspring]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        for genome, evaluation in zip(self._offspring, evaluations, strict=True):
            genome[: self._axes] = evaluation.point[: self._axes]
            if self._stepwise:
                names = self._stepwise.names
                genes = [(names.index(action) + 0.5) / len(names) for action in evaluation.actions]
                genome[self._axes : self._axes + len(genes)] = genes
        self._cover(evaluations)
        margins = margin_matrix(evaluations)
        least = np.fmin(self._least, np.fmin.reduce(margins, axis=0))
        self._stalled = 0 if (least < self._least)[self._uncovered].any() else self._stalled + 1
        self._least = least
        if self._uncovered.any():
            # Offspring come first and so win ties, which lets the population drift across a plateau.
            genomes, margins = np.vstack([self._offspring, self._population]), np.vstack([margins, self._margins])
            kept = _preference_order(self._finite(margins)[:, self._uncovered])[: self._survivors()]
            self._population, self._margins = genomes[kept], margins[kept]

    def _survivors(self) -> int:
        return self._size

    def _restart(self) -> None:
        """Every other run, at random, keeps to the requirements that no run has violated."""
        count = len(self._never_violated)
        narrow = self._never_violated.any() and self.task.rng.random() < 0.5
        self._uncovered = self._never_violated.copy() if narrow else np.ones(count, dtype=bool)
        self._population = self._offspring = np.empty((0, len(self._unordered)))
        self._margins = np.empty((0, count))
        self._least = np.full(count, np.inf)
        self._stalled = 0

    def _cover(self, evaluations: Sequence[Evaluation]) -> None:
        for evaluation in evaluations:
            if evaluation.judged:
                holds = ~np.array(evaluation.outcome.violated)
                self._uncovered &= holds
                self._never_violated &= holds

    def _random(self, count: int) -> Points:
        points = self.task.space.sample(count, self.task.rng)[:, : self._axes]
        return np.hstack([points, self.task.rng.random((count, len(self._unordered) - self._axes))])

    def _cross(self, count: int) -> Points:
        """Single-point crossover of the winners of binary tournaments. The population is kept best first."""
        rng, genes = self.task.rng, len(self._unordered)
        first, second = self._population[rng.integers(len(self._population), size=(2, count, 2)).min(axis=2)]
        cuts = np.where(rng.random(count) < self.task.options.crossover, rng.integers(1, max(genes, 2), count), genes)
        children: Points = np.where(np.arange(genes) < cuts[:, None], first, second)
        return children

    def _mutate(self, genomes: Points) -> Points:
        """Each gene changes with a chance of one in their number, and one at least."""
        rng, (count, genes) = self.task.rng, genomes.shape
        if not genes:
            return genomes
        changed = rng.random(genomes.shape) < 1 / genes
        changed[np.arange(count), rng.integers(genes, size=count)] |= ~changed.any(axis=1)
        nearby = (genomes + rng.normal(size=genomes.shape) * 10 ** rng.uniform(-1.7, -0.3, (count, 1))).clip(0, 1)
        return np.where(changed, np.where(self._unordered, rng.random(genomes.shape), nearby), genomes)

    def _proposal(self, genome: Points) -> Proposal:
        if not self._stepwise:
            return Proposal(genome)
        names = self._stepwise.names
        point = np.pad(genome[: self._axes], (0, self.task.space.dimension - self._axes))
        return Proposal(point, tuple(names[int(gene * len(names))] for gene in genome[self._axes :].tolist()))


class Fitest(Mosa):
    """MOSA with a population that shrinks as requirements are violated."""

    def _survivors(self) -> int:
        return max(1, self._size * int(self._uncovered.sum()) // len(self._uncovered))


def _preference_order(margins: NDArray[np.float64]) -> list[int]:
    """Return the rows best first: the closest to each violation, then front by front, the less crowded first."""
    order = dict.fromkeys(margins.argmin(axis=0).tolist())
    rest = np.array([row for row in range(len(margins)) if row not in order], dtype=int)
    for front in NonDominatedSorting().do(margins[rest]) if len(rest) else []:
        rows = rest[np.sort(front)]
        order |= dict.fromkeys(rows[np.argsort(-calc_crowding_distance(margins[rows]), kind="stable")].tolist())
    return list(order)
