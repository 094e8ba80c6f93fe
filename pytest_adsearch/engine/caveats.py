"""Warnings for results that say less than they seem to."""

from collections import Counter
from collections.abc import Iterator

from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.signals.formula import UNTIMED_NOTE

_AT_ONCE = 0.01


def count_caveats(result: SearchResult) -> Counter[tuple[str, str]]:
    """Count the judged cases by caveat and requirement."""
    names = result.problem.names
    return Counter((caveat, names[place]) for each in result.judged for caveat, place in each.outcome.caveats)


def caveat_warnings(result: SearchResult) -> Iterator[str]:
    counts, cases = count_caveats(result), len(result.judged)
    yield from _ended_at_once(result)
    for name in result.problem.names:
        if _is_zero_or_one(result, name):
            yield (
                f"{name} returned only 0 and 1, and both hold as margins. If 0 means a violation, return bool(...)."
                " Otherwise return the distance to the limit."
            )
        if counts["untimed", name]:
            yield f"{name} {UNTIMED_NOTE}. Return a signal 'time' in seconds."
        elif counts["made_up_time", name]:
            yield f"{name} reads the time, and the trace has none, so it got 0, 1, 2 and so on. Return a signal 'time'."
        if counts["long_steps", name]:
            yield (
                f"{name} has a window in seconds, and the trace's time rises by 1 s or more with each sample. If those"
                " are milliseconds, the window misses most of the drive. Return Trace(signals, units={'time': 'ms'}),"
                " or 's' if they are seconds."
            )
        if count := counts["fails_later", name]:
            yield (
                f"{name} has a part outside any always(...), which speaks of the first sample only. In {count:,} of"
                f" {cases:,} traces it held there and is violated later. Put it inside always(...)."
            )
        if count := counts["spelt_otherwise", name]:
            yield (
                f"{name} held in {count:,} of {cases:,} traces that have one of its texts with other capitals or"
                " spaces. Spell it as the simulator does."
            )
        if count := counts["first_step", name]:
            yield (
                f"In {count:,} of {cases:,} traces the time jumps after the first sample, where the windows of {name}"
                " begin. If that stamp is not from the simulator's clock, leave the sample out."
            )
        if count := counts["read_nan", name]:
            yield (
                f"{name} held on a signal with NaN in {count:,} of {cases:,} traces. min() and comparisons pass over a"
                " NaN. Check for it in the function, as with np.isnan, or write a formula, which refuses one."
            )
        if count := counts["cut_short", name]:
            yield (
                f"{count:,} of {cases:,} traces ({100 * count / cases:.3g} %) ended before a window of {name} did, so"
                " the rest of that window was not checked. If that time matters, simulate for longer."
            )


def _is_zero_or_one(result: SearchResult, name: str) -> bool:
    """A flag from a simulator is often a number, as is a truth value in a signal with holes."""
    place = result.problem.names.index(name)
    margins = set()
    for outcome in (each.outcome for each in result.judged):
        margin = outcome.systems[-1][place] if outcome.systems else outcome.margins[place]
        if outcome.causes[place] or margin not in (0, 1):
            return False
        margins.add(margin)
    return margins == {0, 1}


def _ended_at_once(result: SearchResult) -> Iterator[str]:
    """A simulator that gives up at its first step violates nothing."""
    timed = [(each, each.outcome.seconds) for each in result.judged if each.outcome.seconds is not None]
    longest = sorted(seconds for _, seconds in timed)[len(timed) * 9 // 10] if timed else 0.0
    if brief := [each for each, seconds in timed if seconds < _AT_ONCE * longest and not each.pattern]:
        yield (
            f"{len(brief):,} of {len(timed):,} traces violate nothing, and end almost at once where others last"
            f" {longest:.3g} s. Check that the simulator does not give up with {brief[0].values}."
        )
