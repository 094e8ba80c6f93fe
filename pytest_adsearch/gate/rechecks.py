"""Extra simulations, for verdicts that one run of one case cannot give."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.phases import Run
from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.gate.readings import OLD, readings_of
from pytest_adsearch.gate.shifts import LEAST_CASES
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.space import Space

RUNS_TO_CONFIRM, RUNS_IF_NOISY = 5, 10
NEARBY, NEARBY_NEEDED = 16, 10
NEARBY_REACH = 0.01  # Of each variable's range, to either side.
_STARTS = 3
_CLEARLY = 0.2  # Of the standard deviation of the old system's margins.
_WORTH_MOVING = 4


class Nearby(NamedTuple):
    regressing: int
    case: Evaluation | None


def repeated(run: Run, firsts: Sequence[Evaluation], most: int = RUNS_IF_NOISY) -> list[list[Evaluation]]:
    """Return the runs of each case, the first among them: two if they agree exactly, and otherwise `most`."""
    runs = [[first, second] for first, second in zip(firsts, _run(run, firsts), strict=True)]
    noisy = [each for each in runs if each[0].outcome.margins != each[1].outcome.margins] * (most - 2)
    for each, evaluation in zip(noisy, _run(run, [each[0] for each in noisy]), strict=True):
        each.append(evaluation)
    return runs


def usually_violated(runs: Sequence[Evaluation]) -> set[str]:
    counts = Counter(name for each in runs for name in each.pattern)
    return {name for name, count in counts.items() if 2 * count > len(runs)}


def regress_nearby(run: Run, so_far: SearchResult, names: Collection[str]) -> dict[str, Nearby]:
    """Return, for each requirement, the violating case with the most cases around it that show it too.

    Any change moves a boundary a little, and a search finds the sliver between the old and the new one. Around a
    sliver few cases regress. Where the verdicts are only noise, a quarter do at most. A requirement that the old
    system never violates may be left out, as it fails in any case.
    """
    rng, best = np.random.default_rng(0), dict.fromkeys(names, Nearby(0, None))
    seen = list(so_far.judged)
    for name in names:
        for start in (starts := _starts(so_far, name)):
            inputs = start.inputs
            for _ in range(2):
                if best[name].regressing >= NEARBY_NEEDED:
                    break
                around = list(run([Job(each) for each in _around(so_far.space, inputs, rng)]))
                seen += [each for each in around if each.judged]
                judged = sum(each.outcome.status != "rejected" for each in around)
                for other in names:
                    share = sum(other in each.pattern for each in around) / max(judged, 1)
                    # With no valid neighbour, nothing speaks against the finding.
                    found = math.floor(NEARBY * share) if judged else NEARBY * (other == name)
                    if found > best[other].regressing:
                        best[other] = Nearby(found, start)
                alike = [each for each in around if name in each.pattern]
                if len(alike) < _WORTH_MOVING:
                    break
                inputs = _farthest_inside(alike, [each for each in around if name not in each.pattern]).inputs
        for start in starts[:1] * _STARTS:
            if best[name].regressing < NEARBY_NEEDED and 0 < _clear_regressions(seen, name) < LEAST_CASES:
                again = run([Job(each) for each in _around(so_far.space, start.inputs, rng)])
                seen += [each for each in again if each.judged]
    return {
        name: each
        for name, each in best.items()
        if each.regressing >= NEARBY_NEEDED or _clear_regressions(seen, name) < LEAST_CASES
    }


def _clear_regressions(seen: Sequence[Evaluation], name: str) -> int:
    """Return 0 if they may be harmless. In a sliver the old system only just holds, and noise strikes both."""
    old = [readings_of(each, OLD)[name] for each in seen]
    where_new_fails = [before.margin for before, each in zip(old, seen, strict=True) if name in each.pattern]
    if not where_new_fails or any(each.violated for each in old):
        return 0
    finite = [each.margin for each in old if math.isfinite(each.margin)] or [0.0]
    return len(where_new_fails) if np.median(where_new_fails) > _CLEARLY * np.std(finite) else 0


def _starts(so_far: SearchResult, name: str) -> list[Evaluation]:
    """A sliver may be found first and most often. A case in a wide regression is deep, or far from any that holds."""
    from scipy.spatial import KDTree

    starts = sorted((e.original for e in so_far.findings if name in e.pattern), key=lambda e: e.margins[name])[:_STARTS]
    violating = [each for each in so_far.judged if name in each.pattern]
    holding = [each.point for each in so_far.judged if name not in each.pattern]
    starts += sorted(violating, key=lambda each: each.margins[name])[:1]
    if violating and so_far.space.dimension:
        points = np.array([each.point for each in violating])
        for _ in range(_STARTS):
            distances, _ = KDTree([*holding, *(each.point for each in starts)]).query(points)
            starts.append(violating[int(distances.argmax())])
    return [each for place, each in enumerate(starts) if each.inputs not in [e.inputs for e in starts[:place]]]


def _run(run: Run, evaluations: Sequence[Evaluation]) -> list[Evaluation]:
    return list(run([Job(each.inputs) for each in evaluations]))


def _around(space: Space, inputs: Inputs, rng: np.random.Generator) -> Iterator[Inputs]:
    """Choices, whole numbers, actions and the seed stay as they are."""
    centre = space.encode(inputs)
    moving = np.array([axis.kind == "real" for axis in space.axes])
    for _ in range(NEARBY):
        points = centre + moving * rng.uniform(-NEARBY_REACH, NEARBY_REACH, (50, space.dimension))
        reflected = 1 - np.abs(1 - np.abs(points))
        yield inputs._replace(values=space.values(next(filter(space.is_valid, reflected), centre)))


def _farthest_inside(inside: Sequence[Evaluation], outside: Sequence[Evaluation]) -> Evaluation:
    """A finding may lie at the edge of a wide regression, with half of its neighbours outside."""
    if not outside:
        return inside[0]
    inward = np.mean([each.point for each in inside], axis=0) - np.mean([each.point for each in outside], axis=0)
    return max(inside, key=lambda each: float(each.point @ inward))
