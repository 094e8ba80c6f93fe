"""NSGAII-DT, from "Testing Vision-Based Control Systems Using Learnable Evolutionary Algorithms"."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adsearch_backends.evolution import Evolution
from adsearch_backends.nsga.archive import Archive
from adsearch_backends.nsga.border_sampling import Survey
from adsearch_backends.nsga.breeding import Run
from adsearch_backends.nsga.checking import RegionChecks, Steps
from adsearch_backends.nsga.plain import NsgaOptions, StepwiseNsga2
from pytest_adsearch.analysis.conditions import Conditions, SpaceShares
from pytest_adsearch.analysis.indicators import pareto_front
from pytest_adsearch.analysis.regions import RegionWork, case_key
from pytest_adsearch.analysis.tree import Node, Pruning, grow_tree
from pytest_adsearch.engine.backend import MapsRegions, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points

_SMALLEST_POPULATION = 6
_MOST_PARENTS = 1000  # Sorting is quadratic, so a run in a leaf starts from this many of its latest cases.
_MOST_TREES_NOTED = 10
_PATIENCE = 3  # Rounds without a better front before NSGA-II starts afresh.


class Nsga2Dt(StepwiseNsga2, MapsRegions):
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
        self._archive = Archive(self.space, len(self.objectives))
        self._front = self._archive.objectives
        self._pruning = Pruning(task.options.min_split, task.options.min_gain)
        self._trees: list[Node] = []
        self._spent = 0
        self._checking = RegionChecks(task, self._archive, self._run_for_check)
        self._even: set[Hashable] = set()
        self._steps = self._search()

    def notes(self) -> Mapping[str, Any]:
        """Each list has a figure for each tree; of many trees, for an even selection from the first to the last."""
        notes = dict(super().notes())
        if self._checking.checks:
            notes["regions_checked"] = len(self._checking.checks[-1])
        if not self._trees:
            return notes
        places = np.unique(np.linspace(0, len(self._trees) - 1, _MOST_TREES_NOTED).round().astype(int))
        shares = SpaceShares(self.space)
        rows = [tree_figures(self._trees[place], shares) for place in places]
        figures = {name: [row[name] for row in rows] for name in rows[0]}
        return {**notes, "trees": len(self._trees), **figures}

    def region_work(self) -> RegionWork:
        return RegionWork(self._pruning, self.as_in_paper, tuple(self._checking.checks), frozenset(self._even))

    def _search(self) -> Steps:
        """Algorithm 1. Where the paper would stop, the default goes on in the whole space."""
        archive, size = self._archive, self.genetics.population
        while not len(archive) or not self.space.dimension:
            yield from self._start(size if self.as_in_paper else 2 * size)
        bred = max(2, round(size * (1 - self._survey_share)))  # The survey takes the rest of each generation.
        everywhere = self._run_everywhere(bred)
        doubtful: list[Conditions] = []
        idle_rounds = 0
        while True:
            share = max(_SMALLEST_POPULATION, bred // max(1, len(doubtful)))
            runs = [self._run_in(leaf, size if self.as_in_paper else share) for leaf in doubtful]
            front = self._front
            for _ in range(self.options.generations):
                yield from self._check_if_due(len(runs) * share)
                yield from self._generation(runs or [everywhere])
            self._trees.append(grow_tree(archive.columns, archive.table, archive.critical, self._pruning))
            leaves = self._trees[-1].critical_leaves()
            doubtful = [leaf.conditions for leaf in leaves if leaf.critical < self.options.purity * leaf.cases]
            if self.as_in_paper and leaves and not doubtful:
                return
            idle_rounds = idle_rounds + 1 if np.array_equal(front, self._front) else 0
            if not self.as_in_paper and not doubtful and idle_rounds >= _PATIENCE:
                newest, idle_rounds = len(archive), 0
                yield from self._check_if_due()
                yield from self._start(size)
                everywhere = self._run_everywhere(bred, since=min(newest, len(archive) - 1))

    def _start(self, size: int) -> Steps:
        points = self.first_population(size)
        self._even.update(case_key(self.space, point) for point in points)
        self._record((yield points))

    def _run_everywhere(self, offspring: int, since: int = 0) -> Evolution | Run:
        run = self.evolution(self.genetics.population, offspring)
        run.tell(self._archive.points[since:][-_MOST_PARENTS:], self._archive.objectives[since:][-_MOST_PARENTS:])
        return run

    def _run_in(self, leaf: Conditions, population: int) -> Evolution | Run:
        """Start NSGA-II from the cases that the leaf holds."""
        archive = self._archive
        rows = np.flatnonzero(archive.columns.inside(leaf, archive.table))[-_MOST_PARENTS:]
        run = Run(self.operators(leaf), population, max(2, min(population, len(rows))))
        run.tell(archive.points[rows], archive.objectives[rows])
        return run

    def _generation(self, runs: list[Evolution | Run]) -> Steps:
        """Every run breeds once, and the survey joins the same batch."""
        broods: list[Points] = [np.empty((0, self.space.dimension))] * len(runs)
        samples = broods[0]
        while (bred := sum(map(len, broods))) + len(samples) < self.task.batch or not bred:
            broods = [np.concatenate([old, run.ask()]) for old, run in zip(broods, runs, strict=True)]
            if self._survey_share and self._archive.critical.any():
                wanted = round(sum(map(len, broods)) * self._survey_share / (1 - self._survey_share))
                samples = np.concatenate([samples, self._current_survey().sample(wanted - len(samples), self.rng)])
        self.generations += 1
        results = list((yield np.concatenate([*broods, samples])))
        for run, brood in zip(runs, broods, strict=True):
            if news := self._record(results[: len(brood)]):
                run.tell(*self.arrays(news))
            del results[: len(brood)]
        self._record(results)

    def _check_if_due(self, in_leaves: int = 0) -> Steps:
        """`in_leaves` is the number of offspring that the leaves are about to breed."""
        if not self.as_in_paper:
            usual = max(self.genetics.population, self.task.batch)
            most = max(self.genetics.population, round(in_leaves / (1 - self._survey_share))) + self.task.batch
            yield from self._checking.run_if_due(self._spent, usual, most)

    def _run_for_check(self, points: Points) -> Steps:
        if len(points):
            if (missing := self.task.batch - len(points)) > 0:
                points = np.concatenate([points, self._current_survey().sample(missing, self.rng)])
            self._record((yield points))

    def _current_survey(self) -> Survey:
        if self._survey is None or len(self._archive) > 1.08 * self._survey.cases:
            self._survey = Survey(self.space, self._archive.points, self._archive.critical)
        return self._survey

    def _record(self, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
        """Keep the new cases that have a verdict, and return all the new ones."""
        news = self.news(evaluations)
        self._spent = max([self._spent, *(each.index for each in news)])
        if judged := [each for each in news if each.judged]:
            points, values = self.arrays(judged)
            self._archive.add(judged, points, values)
            self._front = pareto_front(np.concatenate([self._front, values]))[-_MOST_PARENTS:]
        return news


def tree_figures(root: Node, shares: SpaceShares) -> dict[str, float]:
    """Return the paper's RegionSize (the mean over critical leaves), GoodnessOfFit and GoodnessOfFit-crt."""
    leaves = root.critical_leaves()
    return {
        "critical_leaves": len(leaves),
        "region_size": float(f"{np.mean([shares.share(leaf.conditions) for leaf in leaves] or 0):.3g}"),
        "fit": round(1 - root.errors / root.cases, 3),
        "critical_fit": round(sum(leaf.critical for leaf in leaves) / max(root.critical, 1), 3),
    }
