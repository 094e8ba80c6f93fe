"""The three loops of the monitor that numpy cannot express. Each takes time linear in the trace's length."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.signals.trace import Series

Positions: TypeAlias = NDArray[np.int32]
_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])

_SAMPLES_BEFORE_COMPILING = 1_000


def _compiled_when_hot(kernel: _Kernel) -> _Kernel:
    """Loading numba takes longer than checking a few short traces in plain Python, so wait until it pays."""
    samples = 0
    chosen: Callable[..., Any] = kernel

    @functools.wraps(kernel)
    def run(values: Series, *others: Any) -> Any:
        nonlocal samples, chosen
        samples += len(values)
        if chosen is kernel and samples >= _SAMPLES_BEFORE_COMPILING:
            import numba

            try:
                chosen = numba.njit(cache=True, nogil=True)(kernel)
            except RuntimeError:  # No folder for the cache is writable.
                chosen = numba.njit(nogil=True)(kernel)
        return chosen(values, *others)

    return cast(_Kernel, run)


@_compiled_when_hot
def first_beyond(time: Series, offset: float) -> Positions:
    """For each sample, the first one from it onwards that is more than `offset` later, or else the length."""
    count = len(time)
    positions = np.empty(count, np.int32)
    later = 0
    for now in range(count):
        later = max(later, now)
        while later < count and time[later] - time[now] <= offset:
            later += 1
        positions[now] = later
    return positions


@_compiled_when_hot
def sliding_extreme(values: Series, starts: Positions, stops: Positions, sign: float) -> Series:
    """The minimum of each `values[start:stop]`, or with `sign` -1 the maximum, for ranges that only move forward.

    A range is split at a pivot. Minima up to the pivot are tabled, the minimum after it is a running one, and the
    pivot jumps to the range's end when the start passes it. So each value is read twice, and no branch depends on it.
    """
    count = len(values)
    extremes = np.empty(count)
    up_to_pivot = np.empty(count)
    pivot = read = 0
    after_pivot = np.inf
    for now in range(count):
        start, stop = starts[now], stops[now]
        if start >= stop:
            extremes[now] = sign * np.inf
            continue
        if start >= pivot:
            lowest = after_pivot = np.inf
            for position in range(stop - 1, start - 1, -1):
                lowest = min(lowest, sign * values[position])
                up_to_pivot[position] = lowest
            pivot = read = stop
        while read < stop:
            after_pivot = min(after_pivot, sign * values[read])
            read += 1
        extremes[now] = sign * min(up_to_pivot[start], after_pivot)
    return extremes


@_compiled_when_hot
def unbounded_until(left: Series, right: Series) -> Series:
    margins = np.empty(len(left))
    later = -np.inf
    for now in range(len(left) - 1, -1, -1):
        later = max(right[now], min(left[now], later))
        margins[now] = later
    return margins
