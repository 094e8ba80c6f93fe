"""Whether a baseline's cases still test what they tested at acceptance. If not, equal counts prove nothing."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence

from pytest_adsearch.engine.evidence import ended_early_for_new, unmeasured_for_new
from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.gate.baseline_file import Lengths
from pytest_adsearch.gate.readings import OLD, Reading, readings_of
from pytest_adsearch.gate.shifts import LEAST_CASES, Shift
from pytest_adsearch.spec.evaluation import Evaluation

_MOST_REJECTED = 0.1
_MOST_ENDED_EARLY = 0.1
_BY_CHANCE, _HALVED_BY_CHANCE = 0.001, 0.005
_NEARLY_AS_LONG = 0.95
_FAR_SHORTER, _FAR_LONGER = 0.1, 100
_MANY_MARGINS = 20
_STOPS_EARLY = "Check that the simulator does not stop early."
ACCEPT = "If that is meant, accept again."
_ACCEPT_WITH_BASELINE = "If that is meant, accept it with a baseline."
_UNTESTED = "In the others its trigger never fired, or the trace ended before its window."

Doubt = tuple[bool, str]
"""Whether it fails the test, and the message."""


def is_tested(evaluation: Evaluation, place: int, seconds_before: float | None) -> bool:
    """A requirement was not put to the test if it held with a trigger that never fired, or on a trace cut short.

    A trace that lacks only a last step or so of the earlier ones tests what they did.
    """
    outcome = evaluation.outcome
    long_enough = seconds_before is not None and (outcome.seconds or 0) >= _NEARLY_AS_LONG * seconds_before
    cut_short = ("cut_short", place) in outcome.caveats and not long_enough
    return outcome.violated[place] or not (outcome.vacuous[place] or cut_short)


def count_tested(judged: Sequence[Evaluation], names: Sequence[str], accepted: Lengths | None = None) -> dict[str, int]:
    longest = accepted.longest if accepted else None
    return {name: sum(is_tested(each, place, longest) for each in judged) for place, name in enumerate(names)}


def lengths(judged: Sequence[Evaluation]) -> Lengths | None:
    """Few digits keep the file's diffs quiet."""
    seconds = [each.outcome.seconds for each in judged if each.outcome.seconds is not None]
    if not seconds:
        return None
    return Lengths(*(float(f"{each(seconds):.3g}") for each in (min, statistics.median, max)))


def now_rejected(count: int, size: int) -> Iterator[Doubt]:
    if count:
        message = f"The body now rejects {count} of the baseline's {size} cases, so they were not compared. {ACCEPT}"
        yield count > _MOST_REJECTED * size, message


def _rejected_by_new(count: int, compared: int) -> Iterator[Doubt]:
    if count:
        message = (
            f"The body rejects {count} of {count + compared} cases only for the new system, so they were not compared."
            f" {_ACCEPT_WITH_BASELINE}"
        )
        yield count > _MOST_REJECTED * (count + compared), message


def no_longer_rejected(again: Sequence[Evaluation], counted: Sequence[str], left_out: int) -> Iterator[Doubt]:
    """`left_out` violating cases are rejected now. Where chance decides what is rejected, they make up for these."""
    readings = [readings_of(each) for each in again if each.judged]
    if violating := sum(any(each[name].violated for name in counted) for each in readings):
        message = (
            f"The body now runs {len(readings)} of {len(again)} cases that it rejected at acceptance, and {violating}"
            f" of them violate a requirement. The rates leave these out. {ACCEPT}"
        )
        yield violating >= LEAST_CASES + 2 * left_out, message


def less_tested(before: Mapping[str, int], now: Mapping[str, int], counted: Sequence[str]) -> Iterator[Doubt]:
    for name, fails in _far_fewer(before, now, counted):
        message = (
            f"Only {now[name]} of the baseline's cases put {name} to the test, where {before[name]} did at"
            f" acceptance. {_UNTESTED} {ACCEPT}"
        )
        yield fails, message


def _far_fewer(before: Mapping[str, int], now: Mapping[str, int], counted: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """Yield the requirements whose count fell far, and whether it halved by more than noise could explain."""
    from scipy.special import bdtr

    for name in counted:
        lost = before.get(name, 0) - now[name]
        halved, chance = lost >= now[name], bdtr(now[name], 2 * now[name] + lost, 0.5) if lost > 0 else 1.0
        if chance <= _BY_CHANCE or (halved and lost >= LEAST_CASES):
            yield name, halved and chance <= _HALVED_BY_CHANCE


def no_longer_measured(name: str, pairs: Sequence[tuple[Reading, Reading]]) -> Iterator[Doubt]:
    """The distance to an actor that has gone missing is infinite. So is the time to a collision that a fix avoids."""
    measured = [now for before, now in pairs if math.isfinite(before.margin)]
    lost = sum(now.margin == math.inf for now in measured)
    if lost >= LEAST_CASES and 2 * lost >= len(measured):
        message = (
            f"The margin of {name} is now infinite in {lost} of the {len(measured)} cases that had a finite one"
            f" before. Check that the other road users are still there. {ACCEPT}"
        )
        yield lost == len(measured), message


def other_lengths(before: Lengths | None, judged: Sequence[Evaluation], shifts: Mapping[str, Shift]) -> Iterator[Doubt]:
    """A drive that ends at once violates nothing, and nor does a window that covers a thousandth of what it did.

    Where the margins are as before, the traces still hold what matters.
    """
    if not (before and before.median and (now := lengths(judged))):
        return
    if now.median <= _FAR_SHORTER * before.median:
        cause = _STOPS_EARLY
    elif now.median >= _FAR_LONGER * before.median:
        cause = "Check that the time is still in seconds."
    else:
        yield from _mended_by_ending(before, judged, shifts)
        return
    if better := [name for name, shift in shifts.items() if _looks_better(shift)]:
        message = (
            f"The traces now last about {now.median:g} s, and lasted {before.median:g} s at acceptance. That may be"
            f" why the margins of {', '.join(better)} rose. {cause} {ACCEPT}"
        )
        yield True, message


def _mended_by_ending(before: Lengths, judged: Sequence[Evaluation], shifts: Mapping[str, Shift]) -> Iterator[Doubt]:
    """A simulator may give up only on the hard cases."""
    mended = [judged[place].outcome.seconds for place in {place for each in shifts.values() for place in each.mended}]
    ended = sum(seconds is not None and seconds < _FAR_SHORTER * before.shortest for seconds in mended)
    if ended >= LEAST_CASES:
        message = (
            f"{ended} cases that violated a requirement now end within {_FAR_SHORTER * before.shortest:g} s, and no"
            f" trace was shorter than {before.shortest:g} s at acceptance. {_STOPS_EARLY} {ACCEPT}"
        )
        yield True, message


def lost_by_new_system(result: SearchResult, counted: Sequence[str]) -> Iterator[Doubt]:
    """For a comparison with no accepted baseline, the old system shows what was tested before."""
    if not result.problem.compares:
        return
    names, fair = result.problem.names, result.baseline
    judged = [each for each in fair or result.evaluations if each.judged and each.outcome.old_tested]
    rejected = sum(each.outcome.rejected_by_new for each in fair) if fair else result.rejected_by_new
    yield from _rejected_by_new(rejected, len(judged))
    yield from _new_system_ends_early(result.judged)
    if result.evaluations and not fair:  # A baseline has a rule of its own.
        yield from ((True, f"{message} {_ACCEPT_WITH_BASELINE}") for message in unmeasured_for_new(result))
    before = {name: sum(each.outcome.old_tested[place] for each in judged) for place, name in enumerate(names)}
    now = {
        name: sum(is_tested(each, place, each.outcome.old_seconds) for each in judged)
        for place, name in enumerate(names)
    }
    for name, fails in _far_fewer(before, now, counted):
        message = (
            f"With the new system only {now[name]} cases put {name} to the test, and with the old one {before[name]}."
            f" {_UNTESTED} {_ACCEPT_WITH_BASELINE}"
        )
        yield fails, message
    for name in counted if len(judged) >= _MANY_MARGINS else ():
        if all(each.outcome.depths[OLD][names.index(name)] is not None for each in judged):
            yield False, f"The old system violates {name} in every case, so the new one could not be the first to."


def _new_system_ends_early(judged: Sequence[Evaluation]) -> Iterator[Doubt]:
    ended = ended_early_for_new(judged)
    if ended >= LEAST_CASES:
        message = (
            f"In {ended} of {len(judged)} cases, the new system violates nothing on a trace that is under a tenth as"
            f" long as the old system's. {_STOPS_EARLY} {_ACCEPT_WITH_BASELINE}"
        )
        yield ended > _MOST_ENDED_EARLY * len(judged), message


def _looks_better(shift: Shift) -> bool:
    rises = sum((now.value > before.value) - (now.value < before.value) for before, now in shift.pairs.values())
    return 2 * rises >= len(shift.pairs) or shift.before - shift.now >= max(LEAST_CASES, shift.before / 2)


def all_alike(shifts: Mapping[str, Shift]) -> Iterator[Doubt]:
    """Only a warning, since a good controller may keep exactly the same distance in every case."""
    pairs = [shift.pairs.values() for shift in shifts.values()]
    varied = any(len({before.value for before, _ in each}) >= _MANY_MARGINS for each in pairs)
    if varied and all(len({now.value for _, now in each}) == 1 for each in pairs):
        message = (
            "Every case of the baseline now gives the same margins, though they differed before. Check that the"
            f" simulator still gets each case's values. {ACCEPT}"
        )
        yield False, message
