"""Let a formula see the values that a log holds between its samples.

A window only sees samples. A fault flag that is logged at 0 s and cleared at 9 s has none from 2 s to 5 s, so
`always[2, 5](not fault)` would hold. Such a formula gets more samples, each a copy of the one before it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.program import Program, Window
from pytest_adsearch.signals.reading import Reading
from pytest_adsearch.signals.stamps import TIMED
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import Series, Trace

_NEGLIGIBLE_STEP = 0.01  # As a share of the shortest window. Such steps are many, and are left as they are.
_LEAST_INSTANT = 1e-6
_MOST_FILLED = 20_000_000


class Filled(NamedTuple):
    """`sources` has the logged sample behind each of the trace's. `tolerance` is that of the logged stamps."""

    trace: Trace
    sources: NDArray[np.intp]
    tolerance: float


def filled(program: Program, signals: Sequence[str], trace: Trace) -> Filled | None:
    """Return the formula's signals with the samples that it needs, or None if the trace will do as it is."""
    span, time = trace.reading.held_over, trace.time
    windows = [node.detail for node in program if isinstance(node.detail, Window) and not node.detail.unbounded]
    moments = _moments(program)
    if span is None or trace.timing != TIMED or not (windows or moments) or _counts_samples(program):
        return None
    tolerance = Clock(time).tolerance
    instant = max(4 * tolerance, _LEAST_INSTANT)
    edges = np.unique(np.concatenate([time, span]))
    marks = np.unique(moments)
    wanted = [np.array(span), marks - instant, marks, marks + instant, (marks[1:] + marks[:-1]) / 2]
    wanted += [edges[np.minimum(edges.searchsorted(marks, "right"), len(edges) - 1)] - instant]
    wanted += _for_windows(edges, program, windows, instant) if windows else []
    added = np.unique(np.round(np.concatenate(wanted), 9))
    added = added[(added >= span[0] - instant / 2) & (added <= span[1] + instant / 2)]
    added = added[np.diff(added, prepend=-np.inf) > instant / 2]
    places = time.searchsorted(added - instant / 2)
    is_new = places == time.searchsorted(added + instant / 2)
    added, places = added[is_new], places[is_new]
    sources = np.insert(np.arange(len(time)), places, places - 1)
    logged = np.maximum(sources, 0)
    names = [name for name in signals if name != "time"]
    result = Trace({**{name: trace[name][logged] for name in names}, "time": np.insert(time, places, added)})
    starts = {name: int(sources.searchsorted(trace.reading.start(name))) for name in names}
    result.reading = Reading(starts={name: start for name, start in starts.items() if start})
    return Filled(result, logged, tolerance)


def _moments(program: Program) -> list[float]:
    """The numbers that `time` is compared with."""
    sides = [[program[at] for at in node.operands] for node in program if node.kind == "compare"]
    timed = [pair for pair in sides if any(side.kind == "signal" and side.detail == "time" for side in pair)]
    return [side.detail for pair in timed for side in pair if side.kind == "number" and np.isfinite(side.detail)]


def _counts_samples(program: Program) -> bool:
    """`next`, `prev` and an inner window of no length ask for a logged sample. `rise` and `fall` do not mind copies."""
    steps = (node for node in program if node.kind == "step" and not node.text.startswith(("rise", "fall")))
    inner = (node.detail for node in program[:-1] if isinstance(node.detail, Window))
    return any(steps) or any(window.start == window.end for window in inner)


def _shifts(program: Program, changes: int) -> set[float]:
    """How long after a change of a signal a part of the formula can change. The whole only counts at the start."""
    shifts: list[set[float]] = []
    for node in program[:-1]:
        own = set().union(*(shifts[at] for at in node.operands)) or {0.0}
        if isinstance(window := node.detail, Window):
            bounds = [bound if window.past else -bound for bound in (0, window.start, window.end) if bound < np.inf]
            own = {round(shift + bound, 9) for shift in own for bound in bounds}
        shifts.append(own)
        _check_count(len(own) * changes)
    return set().union(*shifts)


def _for_windows(edges: Series, program: Program, windows: list[Window], instant: float) -> list[Series]:
    """A window sees each value that it overlaps, if each has a sample at both ends and no window fits between two."""
    lengths = (length for each in windows for length in (each.start, each.end - each.start) if length > 0)
    shortest = min(lengths, default=np.inf)
    gaps = np.diff(edges)
    is_wide = gaps > _NEGLIGIBLE_STEP * shortest
    changes = np.union1d(edges[:-1][is_wide], edges[1:][is_wide])
    shifts = _shifts(program, len(changes)) if len(changes) else set()
    counts = np.floor(gaps / (0.75 * shortest))
    _check_count(counts.sum() + 2 * len(changes) * len(shifts))
    owners = np.arange(len(gaps)).repeat(counts.astype(np.intp))
    ranks = np.arange(len(owners)) - owners.searchsorted(owners) + 1
    return [
        *(changes + shift - before for shift in shifts for before in (0, instant)),
        edges[0] + np.array([each.start for each in windows]),
        edges[owners] + gaps[owners] * ranks / (counts[owners] + 1),
    ]


def _check_count(samples: float) -> None:
    if samples > _MOST_FILLED:
        raise InputError(
            f"The formula's windows need over {_MOST_FILLED:,} held samples of this log. "
            "Use wider or fewer windows, or split the log."
        )
