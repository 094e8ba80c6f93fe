"""NSGAII-DT, from "Testing Vision-Based Control Systems Using Learnable Evolutionary Algorithms"."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from adsearch_backends.evolution import Evolution
from adsearch_backends.nsga.border_sampling import Survey
from adsearch_backends.nsga.cell import Cell
from adsearch_backends.nsga.plain import Nsga2, NsgaOptions
from adsearch_backends.nsga.tree import describe_tree, grow_tree
from pytest_adsearch.analysis.indicators import pareto_front
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points

Steps: TypeAlias = Generator[Points, Sequence[Evaluation], None]
Run: TypeAlias = tuple[Cell, Evolution]

_SMALLEST_POPULATION = 6
_MOST_PARENTS = 1000  # Sorting is quadratic, so a run in a leaf starts from this many of its latest cases.
_MOST_TREES_NOTED = 10
_PATIENCE = 3  # Rounds without a better front before NSGA-II starts afresh.


class Nsga2Dt(Nsga2):
    @dataclass(frozen=True)
    class Options(NsgaOptions):
        generations: int = bounded(5, 1)
        min_split: float = bounded(0.1, 0, 1)
        min_gain: float = bounded(0.01, 0, 1)
        purity: float = bounded(0.95, 0.5, 1)
        survey: float | None = bounded(None, 0, 0.9)

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        usual = 0.0 if self.as_in_paper else 0.6
        self._survey_share = usual if task.options.survey is None else task.options.survey
        self._survey: Survey | None = None
        self._points, self._values = np.empty((0, self.space.dimension)), np.empty((0, len(self.objectives)))
        self._critical = np.empty(0, dtype=bool)
        self._front = self._values
        self._trees: list[dict[str, float]] = []
        self._steps = self._search()
        self._results: Any = None

    def ask(self) -> Points:
        try:
            return self._steps.send(self._results)
        except StopIteration:
            return np.empty((0, self.space.dimension))

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        self._results = evaluations

    def notes(self) -> Mapping[str, Any]:
        """Each list has a figure for each tree; of many trees, for an even selection from the first to the last."""
        if not self._trees:
            return super().notes()
        places = np.unique(np.linspace(0, len(self._trees) - 1, _MOST_TREES_NOTED).round().astype(int))
        figures = {name: [self._trees[place][name] for place in places] for name in self._trees[0]}
        return {**super().notes(), "trees": len(self._trees), **figures}

    def _search(self) -> Steps:
        """Algorithm 1. Where the paper would stop, the default goes on in the whole space."""
        whole, size = Cell.whole(self.space), self.genetics.population
        while not len(self._points) or not self.space.dimension:
            self._record((yield self.first_population(size if self.as_in_paper else 2 * size)))
        bred = max(2, round(size * (1 - self._survey_share)))  # The survey takes the rest of each generation.
        everywhere = self._run_in(whole, size, bred)
        doubtful: list[Cell] = []
        idle_rounds = 0
        while True:
            share = max(_SMALLEST_POPULATION, bred // max(1, len(doubtful)))
            runs = [self._run_in(cell, size if self.as_in_paper else share) for cell in doubtful] or [everywhere]
            front = self._front
            for _ in range(self.options.generations):
                yield from self._generation(runs)
            leaves = grow_tree(self.space, self._points, self._critical, self.options.min_split, self.options.min_gain)
            self._trees.append(describe_tree(leaves))
            regions = [leaf for leaf in leaves if leaf.is_critical]
            doubtful = [leaf.cell for leaf in regions if leaf.critical < self.options.purity * leaf.cases]
            settled, stalled = bool(regions) and not doubtful, np.array_equal(front, self._front)
            if self.as_in_paper and (settled or stalled):
                return
            idle_rounds = idle_rounds + 1 if stalled else 0
            if not doubtful and idle_rounds >= _PATIENCE:
                newest, idle_rounds = len(self._points), 0
                self._record((yield self.first_population(size)))
                everywhere = self._run_in(whole, size, bred, since=newest)

    def _run_in(self, cell: Cell, population: int, offspring: int | None = None, since: int = 0) -> Run:
        """Start NSGA-II from the cases that the cell holds."""
        rows = (since + np.flatnonzero(cell.holds(self._points[since:])))[-_MOST_PARENTS:]
        rows = rows if len(rows) else np.array([-1])
        evolution = self.evolution(population, offspring or max(2, min(population, len(rows))))
        evolution.tell(cell.from_space(self._points[rows]), self._values[rows])
        return cell, evolution

    def _generation(self, runs: list[Run]) -> Steps:
        """Every run breeds once, and the survey joins the same batch."""
        broods: list[Points] = [np.empty((0, self.space.dimension))] * len(runs)
        samples = broods[0]
        while (bred := sum(map(len, broods))) + len(samples) < self.task.batch or not bred:
            broods = [
                np.concatenate([old, cell.to_space(run.ask())]) for old, (cell, run) in zip(broods, runs, strict=True)
            ]
            if self._survey_share and self._critical.any():
                wanted = round(sum(map(len, broods)) * self._survey_share / (1 - self._survey_share))
                samples = np.concatenate([samples, self._current_survey().sample(wanted - len(samples), self.rng)])
        self.generations += 1
        results = list((yield np.concatenate([*broods, samples])))
        for (cell, evolution), brood in zip(runs, broods, strict=True):
            if news := self._record(results[: len(brood)]):
                points, values = self.arrays(news)
                evolution.tell(cell.from_space(points), values)
            del results[: len(brood)]
        self._record(results)

    def _current_survey(self) -> Survey:
        if self._survey is None or len(self._points) > 1.08 * self._survey.cases:
            self._survey = Survey(self.space, self._points, self._critical)
        return self._survey

    def _record(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        """Keep the new cases that have a verdict, and return all the new ones."""
        news = self.news(evaluations)
        if judged := [each for each in news if each.judged]:
            points, values = self.arrays(judged)
            self._points, self._values = np.concatenate([self._points, points]), np.concatenate([self._values, values])
            self._critical = np.concatenate([self._critical, [each.critical for each in judged]])
            self._front = pareto_front(np.concatenate([self._front, values]))[-_MOST_PARENTS:]
        return news
