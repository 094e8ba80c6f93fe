"""Checking regions on fresh cases: trial rounds that tighten them, and a last round that only counts."""

import itertools
from collections.abc import Callable, Generator, Hashable, Sequence
from typing import TypeAlias

import numpy as np

from adsearch_backends.nsga.archive import Archive
from adsearch_backends.nsga.tightening import Odds, probes, tighten
from pytest_adsearch.analysis.conditions import Conditions, SpaceShares
from pytest_adsearch.analysis.regions import Draw, case_key, fit_regions
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points

Steps: TypeAlias = Generator[Points, Sequence[Evaluation], None]

_SHARE, _LEAST_ALLOWANCE, _MOST_ALLOWANCE = 0.3, 20, 1200
_CASES_FOR_A_REGION, _MOST_CASES_FOR_A_REGION, _CASES_TO_COUNT = 100, 300, 40
_TRIALS, _LEAST_IN_A_TRIAL, _SHARE_FOR_TRIALS = 3, 10, 0.6
_PASS, _AIM = 0.75, 0.85  # A region below the first share in a trial is tightened toward the second.
_MOST_SHARED = 0.7  # A region is not worth its simulations if more of it lies in those before it.


class RegionChecks:
    """`run` simulates a batch into the archive. `checks` has the last round of each check, noted before it runs.

    A check ends the planned budget. A time budget may end long before that, so there is an early check too. A search
    that runs longer is checked again each time it has doubled.
    """

    def __init__(self, task: Task, archive: Archive, run: Callable[[Points], Steps]) -> None:
        self._task, self._archive, self._run = task, archive, run
        self.checks: list[tuple[Draw, ...]] = []
        early = task.budget // 5
        self._end = early if early * _SHARE >= _LEAST_ALLOWANCE else task.budget
        self._only_to_count: int | None = None

    def run_if_due(self, spent: int, generation: int, most: int) -> Steps:
        """Before the next call, about `generation` simulations will run, and at `most` so many."""
        left = self._end - spent
        allowance = self._only_to_count or min(max(_SHARE * self._end, _LEAST_ALLOWANCE), _MOST_ALLOWANCE)
        if left > allowance + generation / 2 and left - most >= max(allowance / 2, _LEAST_ALLOWANCE):
            return
        if left < _LEAST_ALLOWANCE or (yield from self._check(left, most)):
            self._end = self._task.budget if self._end < self._task.budget else 2 * self._end
            self._only_to_count = None

    def _check(self, allowance: int, generation: int) -> Generator[Points, Sequence[Evaluation], bool]:
        """Return False if the search should go on first."""
        archive, batch, rng = self._archive, self._task.batch, self._task.rng
        regions = [each for each in fit_regions(archive.space, archive.table, archive.critical) if each]
        if not regions:
            return False
        # A small allowance is better spent on one region than on a handful of cases from each.
        for_each = _LEAST_ALLOWANCE if self._only_to_count else _CASES_FOR_A_REGION
        regions = regions[: max(2, allowance // for_each) if allowance >= 3 * _LEAST_ALLOWANCE else 1]
        left = min(allowance, _MOST_CASES_FOR_A_REGION * len(regions))
        for_trials = 0 if self._only_to_count else int(_SHARE_FOR_TRIALS * left)
        trials = min(_TRIALS, for_trials // max(batch, _LEAST_IN_A_TRIAL * len(regions)))
        for trial in range(trials):
            draws, points = _draw(archive, regions, for_trials // trials, rng)
            yield from self._run(points)
            left -= max(len(points), batch)
            failed = [archive.critical_share(draw.keys) < _PASS for draw in draws]
            if not any(failed) and not trial:
                # Boxes fit this system. The search can go on with their borders, until it is time to count.
                to_count = max(_CASES_TO_COUNT * (len(regions) + 1), batch)
                if left < to_count + generation:
                    break
                self._only_to_count = to_count
                return False
            if any(failed) and not archive.critical.all():
                odds = Odds(archive.columns, archive.table, archive.critical, rng)
                regions = [
                    tighten(archive.space, region, odds, _AIM, rng) if has_failed else region
                    for region, has_failed in zip(regions, failed, strict=True)
                ]
                regions = _without_repeats(archive, regions, rng)
        draws, points = _draw(archive, regions, left, rng)
        self.checks.append(draws)
        yield from self._run(points)
        return True


def _draw(
    archive: Archive, regions: list[Conditions], total: int, rng: np.random.Generator
) -> tuple[tuple[Draw, ...], Points]:
    """The regions take turns in the batch, so that each has its share if the budget cuts it short.

    In a discrete space a draw may be a case that has run. It counts, once, and needs no simulation.
    """
    space, shares = archive.space, SpaceShares(archive.space)
    samples = [shares.sample(region, total // len(regions), rng).points for region in regions]
    keyed = [[(case_key(space, point), point) for point in sample] for sample in samples]
    in_turns: dict[Hashable, Points] = dict(filter(None, itertools.chain(*itertools.zip_longest(*keyed))))
    new = [point for key, point in in_turns.items() if key not in archive.labels]
    draws = tuple(Draw(region, frozenset(dict(each))) for region, each in zip(regions, keyed, strict=True))
    return draws, np.reshape(new, (len(new), space.dimension))


def _without_repeats(archive: Archive, regions: list[Conditions], rng: np.random.Generator) -> list[Conditions]:
    space, columns = archive.space, archive.columns
    kept: list[Conditions] = []
    for region in regions:
        table = probes(space, region, 100, rng)
        shared = np.any([columns.inside(other, table) for other in kept], axis=0)
        if np.sum(shared) <= _MOST_SHARED * len(table):
            kept.append(region)
    return kept
