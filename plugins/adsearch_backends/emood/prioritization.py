"""Which pattern to pursue next. A pattern is a row of truth values here, true for a violated requirement."""

import itertools
from collections.abc import Collection
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.problem import Problem

Verdicts: TypeAlias = tuple[bool, ...]
MOST_LISTED_REQUIREMENTS = 12
_MOST_PARENTS = 200


def open_patterns(problem: Problem, found: Collection[Verdicts], searched: Collection[Verdicts]) -> list[Verdicts]:
    """Return the patterns neither found nor searched for, most critical first: the initial prioritization.

    With many requirements, the neighbours of the found and searched patterns stand in for the list of all 2ⁿ.
    """
    count = len(problem.names)
    if count <= MOST_LISTED_REQUIREMENTS:
        candidates = set(itertools.product((True, False), repeat=count))
    else:
        parents = [*_by_criticality(problem, found)[:_MOST_PARENTS], *searched, (False,) * count]
        candidates = {(*each[:n], not each[n], *each[n + 1 :]) for each in parents for n in range(count)}
        candidates.add((True,) * count)
    return _by_criticality(problem, [each for each in candidates - {*found, *searched} if any(each)])


def likelihoods(
    candidates: list[Verdicts], found: Collection[Verdicts], searched: Collection[Verdicts], discount: float
) -> NDArray[np.float64]:
    """Algorithm 1: each predecessor adds its reward, +1 if found and -1 if searched in vain, discounted by distance."""
    rewards = dict.fromkeys(searched, -1.0) | dict.fromkeys(found, 1.0)
    patterns = np.array(candidates, dtype=bool)
    violations = patterns.sum(axis=1)
    total = np.zeros(len(candidates))
    for other, reward in sorted(rewards.items()):
        succeeds = ~(patterns & ~np.array(other)).any(axis=1)
        total[succeeds] += reward * discount ** (sum(other) - violations[succeeds])
    return total


def merged_best(
    problem: Problem, candidates: list[Verdicts], likelihood: NDArray[np.float64], among_all: bool = False
) -> Verdicts:
    """Return the candidate with the least sum of its two ranks. Ties go to criticality.

    The paper ranks criticality once, `among_all` patterns, so a pattern's rank stays when others are found.
    """
    if among_all and len(problem.names) <= MOST_LISTED_REQUIREMENTS:
        ranks = np.array([problem.ranking.rank(_names(problem, each)) for each in candidates])
    else:
        ranks = _ranks(np.array([problem.ranking.criticality(_names(problem, each)) for each in candidates]))
    return candidates[int(np.argmin(ranks + _ranks(likelihood)))]


def _ranks(scores: NDArray[np.float64]) -> NDArray[np.intp]:
    """Return, for each score, how many are higher."""
    return np.searchsorted(np.sort(-scores), -scores)


def _names(problem: Problem, pattern: Verdicts) -> tuple[str, ...]:
    return tuple(itertools.compress(problem.names, pattern))


def _by_criticality(problem: Problem, patterns: Collection[Verdicts]) -> list[Verdicts]:
    by_names = {_names(problem, pattern): pattern for pattern in patterns}
    return [by_names[names] for names in problem.ranking.most_critical_first(by_names)]
