"""Whether a baseline's cases still test what they tested at acceptance. If not, equal counts prove nothing."""

import math
from collections.abc import Iterator, Mapping, Sequence

from pytest_adsearch.gate.readings import Reading, readings_of
from pytest_adsearch.gate.shifts import LEAST_CASES
from pytest_adsearch.spec.evaluation import Evaluation

_MOST_REJECTED = 0.1
_BY_CHANCE = 0.001
_ACCEPT = "If that is meant, accept again."

Doubt = tuple[bool, str]
"""Whether it fails the test, and the message."""


def is_tested(evaluation: Evaluation, place: int) -> bool:
    """A requirement was not put to the test if it held with a trigger that never fired, or on a trace cut short."""
    outcome = evaluation.outcome
    return outcome.violated[place] or not (outcome.vacuous[place] or ("cut_short", place) in outcome.caveats)


def count_tested(judged: Sequence[Evaluation], names: Sequence[str]) -> dict[str, int]:
    return {name: sum(is_tested(each, place) for each in judged) for place, name in enumerate(names)}


def now_rejected(count: int, size: int) -> Iterator[Doubt]:
    if count:
        message = f"The body now rejects {count} of the baseline's {size} cases, so they were not compared. {_ACCEPT}"
        yield count > _MOST_REJECTED * size, message


def rejected_by_new(count: int, compared: int) -> Iterator[Doubt]:
    if count:
        message = (
            f"The body rejects {count} of {count + compared} cases only for the new system, so they were not compared."
            f" {_ACCEPT}"
        )
        yield count > _MOST_REJECTED * (count + compared), message


def no_longer_rejected(again: Sequence[Evaluation], counted: Sequence[str], left_out: int) -> Iterator[Doubt]:
    """`left_out` violating cases are rejected now. Where chance decides what is rejected, they make up for these."""
    readings = [readings_of(each) for each in again if each.judged]
    if violating := sum(any(each[name].violated for name in counted) for each in readings):
        message = (
            f"The body now runs {len(readings)} of {len(again)} cases that it rejected at acceptance, and {violating}"
            f" of them violate a requirement. The rates leave these out. {_ACCEPT}"
        )
        yield violating >= LEAST_CASES + 2 * left_out, message


def less_tested(before: Mapping[str, int], now: Mapping[str, int], counted: Sequence[str]) -> Iterator[Doubt]:
    from scipy.special import bdtr

    for name in counted:
        if now[name] < before.get(name, 0) and bdtr(now[name], now[name] + before[name], 0.5) <= _BY_CHANCE:
            message = (
                f"Only {now[name]} of the baseline's cases put {name} to the test, where {before[name]} did at"
                f" acceptance. In the others its trigger never fired, or the trace ended before its window. {_ACCEPT}"
            )
            yield 2 * now[name] <= before[name], message


def no_longer_measured(name: str, pairs: Sequence[tuple[Reading, Reading]]) -> Iterator[Doubt]:
    """The distance to an actor that has gone missing is infinite. So is the time to a collision that a fix avoids."""
    measured = [now for before, now in pairs if math.isfinite(before.margin)]
    lost = sum(now.margin == math.inf for now in measured)
    if lost >= LEAST_CASES and 2 * lost >= len(measured):
        message = (
            f"The margin of {name} is now infinite in {lost} of the {len(measured)} cases that had a finite one"
            f" before. Check that the other road users are still there. {_ACCEPT}"
        )
        yield lost == len(measured), message
