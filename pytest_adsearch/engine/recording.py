"""What is kept of a reported case's trace, for plots and the top view."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.signals.formula import Predicate
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.requirement import Requirement

MOST_SAMPLES = 10_000
MOST_VALUES = 500_000
_FEWEST_SAMPLES = 100


def record(trace: Trace, requirements: Sequence[Requirement]) -> dict[str, Any]:
    """Return `{"trace": Trace.to_plain(), "predicates": {requirement: [predicate, ...]}}`.

    A predicate has the fields of `Formula.predicates`, with its series as lists. Under `compare`, the evaluator adds
    the old system's recording as "old". A trace that is past the limits is thinned, and "samples" is its true length.
    """
    predicates: dict[str, list[Predicate]] = {
        each.name: each.check.predicates(trace) for each in requirements if hasattr(each.check, "predicates")
    }
    count, width = len(trace.time), len(trace) + 2 * sum(map(len, predicates.values()))
    room = max(_FEWEST_SAMPLES, min(MOST_SAMPLES, MOST_VALUES // width))
    kept: slice | NDArray[np.intp] = slice(None)
    thinned = {}
    if count > room:
        kept = _telling_samples(trace, requirements, [each for listed in predicates.values() for each in listed], room)
        trace = Trace({name: values[kept] for name, values in trace.items()}, units=trace.units, scene=trace.scene)
        thinned = {"samples": count}
    plain = {name: [_plain(each, kept) for each in listed] for name, listed in predicates.items()}
    return {"trace": trace.to_plain(), "predicates": plain, **thinned}


def _plain(predicate: Predicate, kept: slice | NDArray[np.intp]) -> dict[str, Any]:
    fields = predicate._asdict().items()
    return {key: value[kept].tolist() if isinstance(value, np.ndarray) else value for key, value in fields}


def _telling_samples(
    trace: Trace, requirements: Sequence[Requirement], predicates: Sequence[Predicate], room: int
) -> NDArray[np.intp]:
    """Return at most `room` samples: the deciding moments, the peaks in each stretch, and evenly spaced ones."""
    last = len(trace.time) - 1
    moments = [moment for each in requirements if not math.isnan(moment := each.evaluate(trace).time)]
    deciding = np.minimum(np.searchsorted(trace.time, moments), last)
    series = [values for name, values in trace.items() if name != "time" and values.dtype.kind in "fb"]
    with np.errstate(invalid="ignore"):
        series[:0] = [each.left - each.right for each in predicates]
    stretches = max(1, room // (4 * max(1, len(series))))  # Two peaks for each take half of the room.
    peaks = [peak for values in series if values.ndim == 1 for peak in _peaks(values, stretches)]
    wanted = np.unique(np.concatenate([deciding, *peaks])[: room // 2 + len(deciding)])
    even = np.linspace(0, last, max(2, room - len(wanted))).round().astype(np.intp)
    return np.union1d(wanted, even)


def _peaks(values: NDArray[Any], stretches: int) -> Iterable[NDArray[np.intp]]:
    """Yield where each stretch is least, and where it is greatest."""
    size = math.ceil(len(values) / stretches)
    rows = np.pad(values.astype(float), (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts, holes = np.arange(len(rows)) * size, np.isnan(rows)
    yield starts + np.where(holes, np.inf, rows).argmin(axis=1)
    yield starts + np.where(holes, -np.inf, rows).argmax(axis=1)
