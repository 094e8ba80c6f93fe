"""NSGAII-SM, from "Testing Advanced Driver Assistance Systems using Multi-objective Search and Neural Networks"."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from adsearch_backends.nsga.network import choose_library
from adsearch_backends.nsga.plain import Genetics, NsgaOptions, StepwiseNsga2
from adsearch_backends.nsga.surrogate import Surrogate
from adsearch_backends.nsga.surrogate_selection import Contest, best_first
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation, objective_matrix
from pytest_adsearch.spec.space import Points

T = TypeVar("T")
Steps: TypeAlias = Generator[Points, Sequence[Evaluation], T]
Parents: TypeAlias = tuple[Points, Points]

_MOST_IDLE_GENERATIONS = 200  # The paper's loop would go on breeding offspring that the surrogate rules out.


class Nsga2Sm(StepwiseNsga2):
    @dataclass(frozen=True)
    class Options(NsgaOptions):
        confidence: float = bounded(0.95, 0, 1)
        min_r2: float | None = bounded(None, 0, 1)
        brood: int | None = bounded(None, 1, 100)
        training: int | None = bounded(None, 2)
        folds: int | None = bounded(None, 2, 10)
        library: Literal["auto", "torch", "scikit-learn"] = "auto"

    paper = Genetics(10, 0.9, 0.5)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        options, size = task.options, self.genetics.population
        self._library = choose_library(options.library)
        self._brood = options.brood or (1 if self.as_in_paper else 10)
        self._training = options.training or (min(1000, max(size, task.budget // 2)) if self.as_in_paper else size)
        self._at_once = max(task.batch, 1 if self.as_in_paper else max(2, size // 4))
        folds = options.folds or (5 if self.as_in_paper else 3)
        self._surrogate = Surrogate(self.space, self.objectives, self._library, folds, self.rng)
        if task.learned is not None:
            self._surrogate.load(task.learned)
        self._min_r2 = 0.3 if options.min_r2 is None and not self.as_in_paper else options.min_r2
        self._offspring = self._saved = self._unguided = 0
        self._simulated: list[int] = []
        self._steps = self._search_as_in_paper() if self.as_in_paper else self._search()

    def notes(self) -> Mapping[str, Any]:
        notes = {"networks": self._library, **super().notes()}
        if self.generations and self._surrogate.network:
            fits = [None if np.isnan(each) else round(each, 3) for each in self._surrogate.r_squared().tolist()]
            notes["r2"] = dict(zip(self.objectives, fits, strict=True))
        if self._simulated:
            notes["offspring"], notes["simulations_saved"] = self._offspring, self._saved
            notes["simulated_per_generation"] = round(float(np.mean(self._simulated)), 1)
            notes["generations_without_surrogate"] = self._unguided
        return notes

    def learned(self) -> Any:
        return self._surrogate.to_plain()

    def _search_as_in_paper(self) -> Steps[None]:
        """Figure 5. The surrogate is trained once, and its training cases take no part in the search."""
        # The nominal case, and stored ones under `warm_start`, join the first population as they do in `nsga2`.
        parents = np.empty((0, self.space.dimension)), np.empty((0, len(self.objectives)))
        parents = self.arrays(self._recalled) if self._recalled else parents
        while self._surrogate.network is None or not self.space.dimension:
            training = self.first_population(self._training)
            self._saved -= len(training)
            self._record((yield training))
            self._surrogate.refresh(eager=True)
        error, trusted = self._surrogate.error(self.options.confidence, recent=False), self._trusted()
        size, count = self.genetics.population, max(self.genetics.population, self.task.batch) * self._brood
        offspring = self.space.sample(count, self.rng)
        while len(self._simulated) < _MOST_IDLE_GENERATIONS or any(self._simulated[-_MOST_IDLE_GENERATIONS:]):
            self.generations += 1
            contest = Contest(*parents, offspring, self._surrogate.predict(offspring), error, size)
            simulated = 0
            while (not trusted and not simulated) or not contest.admit():
                rows = contest.most_promising(self._at_once if trusted else count)
                simulated += len(rows)
                for row, point, values in zip(rows, *self.arrays((yield contest.points[rows])), strict=True):
                    contest.settle(row, point, values)
            self._unguided += not trusted
            self._count(count, simulated)
            parents = contest.admitted()
            offspring = self.operators({}).breed(parents[0][best_first(parents[1])], count)

    def _count(self, offspring: int, simulated: int) -> None:
        """Saved are the simulations that NSGA-II would have run in this generation, and this search did not.

        So surplus offspring do not count. Nor does a generation with no simulation, which changed nothing. The count
        starts below 0 by the training cases that NSGA-II would not have run.
        """
        self._offspring += offspring
        self._simulated.append(simulated)
        if simulated:
            self._saved += max(0, min(offspring, max(self.genetics.population, self.task.batch)) - simulated)

    def _search(self) -> Steps[None]:
        size = self.genetics.population
        news: list[Evaluation] = []
        while not news or not self.space.dimension:
            news = self._record((yield self._start()))
        points, values = self.arrays(news)
        best = best_first(values)[:size]
        parents = points[best], values[best]
        while True:
            self._surrogate.refresh(eager=self._trusted())
            self.generations += 1
            parents = yield from (self._guided if self._trusted() else self._unguided_generation)(parents)

    def _start(self) -> Points:
        """A loaded surrogate needs no training cases. Its best examples are simulated anew, among fresh cases."""
        if self._surrogate.network is None:
            self._saved -= max(0, self._training - max(self.genetics.population, self.task.batch))
            return self.first_population(self._training)
        points, values = self._surrogate.examples()
        best = points[best_first(values)[: (self.genetics.population + 1) // 2]]
        return np.concatenate([best, self.first_population(self.genetics.population - len(best))])

    def _trusted(self) -> bool:
        """The surrogate guides the search while it explains at least one objective."""
        if self._surrogate.network is None:
            return False
        return self._min_r2 is None or bool((self._surrogate.r_squared() >= self._min_r2).any())

    def _guided(self, parents: Parents) -> Steps[Parents]:
        """One generation, close to Figure 5. However large the brood, it takes no more simulations than NSGA-II's."""
        size, surrogate = self.genetics.population, self._surrogate
        allowed = max(size, self.task.batch)
        offspring = self._breed(parents, allowed * self._brood)
        error = surrogate.error(self.options.confidence)
        contest = Contest(*parents, offspring, surrogate.predict(offspring), error, size)
        simulated = 0
        # One batch runs even where nothing is in doubt: only simulations can show that the surrogate is wrong.
        while not simulated or (simulated < allowed and contest.in_doubt()):
            rows = contest.most_promising(max(self.task.batch, min(self._at_once, allowed - simulated)))
            simulated += len(rows)
            results = yield contest.points[rows]
            fresh = {id(each) for each in self._record(results)}
            for row, result, point, values in zip(rows, results, *self.arrays(results), strict=True):
                if id(result) in fresh:
                    fresh.remove(id(result))
                    contest.settle(row, point, values)
                else:
                    contest.withdraw(row)
        self._count(len(offspring), simulated)
        return contest.winners()

    def _unguided_generation(self, parents: Parents) -> Steps[Parents]:
        offspring = self._breed(parents, max(self.genetics.population, self.task.batch))
        self._unguided += 1
        self._count(len(offspring), len(offspring))
        if news := self._record((yield offspring)):
            points, values = (np.concatenate(pair) for pair in zip(parents, self.arrays(news), strict=True))
            best = best_first(values)[: self.genetics.population]
            return points[best], values[best]
        return parents

    def _breed(self, parents: Parents, count: int) -> Points:
        """Return valid offspring. Those that repeat a case are dropped, unless too few would be left."""
        evolution = self.evolution(self.genetics.population, count)
        evolution.tell(*parents)
        offspring = self.space.repair(evolution.ask(), self.rng)
        cases = {(tuple(self.space.values(each).values()), self.space.actions(each)): each for each in offspring}
        novel = [point for case, point in cases.items() if case not in self._heard]
        return np.array(novel) if len(novel) >= self._at_once else offspring

    def _record(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        news = self.news(evaluations)
        if judged := [each for each in news if each.judged]:
            self._surrogate.add(np.array([each.point for each in judged]), objective_matrix(judged))
        return news
