"""NSGA-II on the test's objectives, or on its margins if it names none. The variants build on it."""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from adsearch_backends.evolution import Evolution, Finite
from adsearch_backends.nsga.breeding import Operators, Run
from adsearch_backends.nsga.start import diverse_sample
from pytest_adsearch.analysis.conditions import Conditions
from pytest_adsearch.engine.backend import Backend, TakesAnyCase, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation, objective_matrix
from pytest_adsearch.spec.space import Points


class Genetics(NamedTuple):
    """`crossover` is the chance for a pair of parents; `mutation` is for one variable, with None for one in all."""

    population: int
    crossover: float
    mutation: float | None


@dataclass(frozen=True)
class NsgaOptions:
    preset: Literal["default", "paper"] = "default"
    population: int | None = bounded(None, 2, 10_000)
    crossover: float | None = bounded(None, 0, 1)
    mutation: float | None = bounded(None, 0, 1)


class Nsga2(Backend, TakesAnyCase):
    @dataclass(frozen=True)
    class Options(NsgaOptions):
        pass

    paper: ClassVar[Genetics] = Genetics(100, 0.6, None)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.space, self.rng, self.options = task.space, task.rng, task.options
        self.as_in_paper = task.options.preset == "paper"
        usual = self.paper if self.as_in_paper else Genetics(min(100, max(8, math.isqrt(task.budget))), 0.9, None)
        given = {name: value for name in usual._fields if (value := getattr(task.options, name)) is not None}
        self.genetics = usual._replace(**given)
        self.objectives = [each.name for each in task.problem.objectives or task.problem.requirements]
        self.finite = Finite(len(self.objectives))
        self.generations = 0
        self._heard: set[object] = set()
        self._recalled: list[Evaluation] = []
        self._evolution: Evolution | Run | None = None

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._recalled = [each for each in evaluations if each.judged]

    def ask(self) -> Points:
        if self._evolution is None:
            return self.first_population(self.genetics.population)
        self.generations += 1
        return self._evolution.ask()

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if self.space.dimension and (news := self.news(evaluations)):
            self._evolution = self._evolution or self.evolution(self.genetics.population)
            self._evolution.tell(*self.arrays(news))

    def notes(self) -> Mapping[str, Any]:
        return {"population": self.genetics.population} | (
            {"generations": self.generations} if self.generations else {}
        )

    def first_population(self, size: int) -> Points:
        return diverse_sample(self.space, max(size, self.task.batch), self.rng, thorough=self.as_in_paper)

    def operators(self, region: Conditions) -> Operators:
        return Operators(self.space, region, self.genetics.crossover, self.genetics.mutation, self.rng)

    def evolution(self, population: int, offspring: int | None = None) -> Evolution | Run:
        """Return a new run of NSGA-II. By default it breeds a population's worth, or the user's batch."""
        offspring = offspring or max(population, self.task.batch)
        if self.as_in_paper:
            return Run(self.operators({}), population, offspring)
        algorithm = NSGA2(
            pop_size=population,
            n_offsprings=offspring,
            crossover=SBX(eta=20, prob=self.genetics.crossover),
            mutation=PM(eta=20, prob_var=self.genetics.mutation),
            eliminate_duplicates=False,  # The engine answers repeats for free, and `news` drops them.
        )
        return Evolution(algorithm, self.space, len(self.objectives), self.rng)

    def news(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        """Return the cases that are heard of for the first time; the recalled ones come with the first call."""
        fresh = []
        for each in [*self._recalled, *evaluations]:
            if (case := (tuple(each.values.values()), each.actions)) not in self._heard:
                self._heard.add(case)
                fresh.append(each)
        self._recalled = []
        return fresh

    def arrays(self, evaluations: Sequence[Evaluation]) -> tuple[Points, Points]:
        """Return the points, and their objectives made finite."""
        return np.array([each.point for each in evaluations]), self.finite(objective_matrix(evaluations))


class StepwiseNsga2(Nsga2):
    """A variant whose search is the generator `_steps`, which yields each batch and is sent its results."""

    _steps: Generator[Points, Sequence[Evaluation], None]
    _results: Any = None

    def ask(self) -> Points:
        try:
            return self._steps.send(self._results)
        except StopIteration:
            return np.empty((0, self.space.dimension))

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._results = evaluations
