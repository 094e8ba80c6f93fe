"""Finding out whether a case's result depends on what ran before it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from pytest_adsearch.spec.evaluation import Outcome
from pytest_adsearch.spec.variables import Values
from pytest_adsearch.workers.declaration import Declaration

Margins: TypeAlias = tuple[float, ...]

ORDER_UNCHECKED = "The deadline left no time to check whether results depend on what ran before."

_FRESH_RUNS = 3
_TIMES_THE_NOISE = 10
_RUNS_TO_SHOW_A_DRIFT = 6  # By chance, six noisy results are in order once in 360 times.
_TOLERANCE = 1e-6
_SWAPS_TO_SHOW_A_LEAK = 4  # Noise passes for one less than once in 1,000 times.
_SWITCHES_TO_SHOW_A_LAG = 10  # A margin that is a coin's toss passes for a lag once in a million times.


class Dependence(NamedTuple):
    """The margin of the requirement at `place`, `before` and `after` other cases. It `lasts` if no restart helps."""

    place: int
    before: float
    after: float
    lasts: bool


def find_dependence(
    first: Margins, first_was_fresh: bool, run_again: Callable[[], Margins], restart: Callable[[], None]
) -> Dependence | None:
    """Run the first case again. If its margins differ, restarts tell left-over state from a simulator's noise."""
    used = run_again()
    if are_same(first, used):
        return None
    places = [place for place in range(len(first)) if _distance(first[place], used[place])]
    fresh, in_order = [first] * first_was_fresh, [first, used]

    def set_apart() -> list[int]:
        return [place for place in places if _stands_out(used[place], [run[place] for run in fresh])]

    def drifting() -> list[int]:
        return [place for place in places if _is_monotonic([run[place] for run in in_order])]

    while len(fresh) < _FRESH_RUNS and set_apart():
        restart()
        fresh.append(run_again())
        in_order.append(fresh[-1])
    if found := set_apart():
        return Dependence(found[0], fresh[0][found[0]], used[found[0]], lasts=False)
    while len(in_order) < _RUNS_TO_SHOW_A_DRIFT and drifting():
        in_order.append(run_again())
    if found := drifting():
        return Dependence(found[0], first[found[0]], used[found[0]], lasts=True)
    return None


def describe_dependence(dependence: Dependence, values: Values, test: Declaration) -> str:
    place, before, after, lasts = dependence
    name = test.problem.names[place % len(test.problem.names)]
    if lasts:
        remedy = "Fresh fixtures did not undo it. Reset the state in the body, or move it into a fixture."
    elif test.fresh_fixtures:
        remedy = (
            "The state is in a module or in a fixture of wider scope. Reset it in the body, or add restart_every=1."
        )
    else:
        remedy = (
            "Reset the state in the body, or add to the marker fresh_fixtures=True (function-scoped fixtures for each"
            " case) or restart_every=1 (everything for each case)."
        )
    return (
        f"Results depend on what ran before, so violations may be hidden. The case {values} gave"
        f" {name} a margin of {before:.7g} at first, and of {after:.7g} after other cases."
        f" {remedy}"
    )


def answers_late(run_one: Callable[[], Margins], run_other: Callable[[], Margins]) -> bool:
    """Whether a result is always that of the case before. Two cases take turns, and each runs twice."""
    run_one()
    answers = [run_one()]
    for run in itertools.islice(itertools.cycle((run_other, run_one)), _SWITCHES_TO_SHOW_A_LAG):
        if not are_same(run(), answers[-1]):
            return False
        answers.append(run())
        if are_same(*answers[-2:]) or (len(answers) > 2 and not are_same(answers[-1], answers[-3])):
            return False
    return True


def violated_by_both(outcome: Outcome) -> set[int]:
    pairs = zip(*outcome.depths, strict=True) if outcome.systems else ()
    return {place for place, depths in enumerate(pairs) if None not in depths}


def inherited_by_old_system(places: set[int], run_afresh: Callable[[bool], Outcome]) -> set[int]:
    """Return the requirements that the old system violates only after the new one. `run_afresh` may swap the two."""
    for swapped in (True, False) * _SWAPS_TO_SHOW_A_LEAK:
        if places:
            outcome = run_afresh(swapped)
            held_when_first = {place for place, depth in enumerate(outcome.depths[-1]) if depth is None}
            places = places & (held_when_first if swapped else violated_by_both(outcome))
    return places


def margins_of(outcome: Outcome) -> Margins:
    """A comparison's joint margin is the same whether both systems hold or both violate."""
    return tuple(itertools.chain(*outcome.systems)) or outcome.margins


def are_same(some: Margins, others: Margins) -> bool:
    return not any(map(_distance, some, others))


def _distance(one: float, other: float) -> float:
    return 0.0 if math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE) else abs(one - other)


def _stands_out(value: float, others: Sequence[float]) -> bool:
    noise = max(itertools.starmap(_distance, itertools.combinations(others, 2)), default=0.0)
    return all(_distance(value, other) > _TIMES_THE_NOISE * noise for other in others)


def _is_monotonic(values: list[float]) -> bool:
    return values in (sorted(values), sorted(values, reverse=True))
