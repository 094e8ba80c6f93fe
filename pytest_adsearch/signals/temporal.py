"""The temporal operators over whole series. The past ones are the future ones on the reversed trace."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.signals.kernels import Positions, first_beyond, sliding_extreme, unbounded_until
from pytest_adsearch.signals.program import Step, Window
from pytest_adsearch.signals.trace import Series

_LOWEST, _HIGHEST = 1.0, -1.0


class Clock:
    """Finds the samples that lie in a window of time."""

    def __init__(self, time: Series) -> None:
        self.time = time

    @cached_property
    def tolerance(self) -> float:
        """How near a stamp must be to a bound to count as on it: the stamps' rounding, but far below a step."""
        first, last = self.time.item(0), self.time.item(-1)
        steps = self.time[1:] - self.time[:-1]
        shortest = steps.item(steps.argmin()) if len(steps) else 0.0
        if shortest == 0:
            shortest = steps.min(where=steps > 0, initial=np.inf)
        largest = max(abs(first), abs(last))
        # The stamps may have been 32-bit floats, or come from a clock that rounds each time it adds a step.
        noise = max(2.5e-7 * (last - first), 1.2e-16 * largest * len(steps))
        return float(max(1e-15 * largest, min(noise, 1e-3 * shortest)))

    def ranges(self, window: Window) -> tuple[Positions, Positions]:
        """The start and stop of every sample's window, as positions in the reversed trace if it looks back."""
        time = _facing(-self.time if window.past else self.time, window)
        before_start, before_stop = self._offsets(window)
        starts = np.arange(len(time), dtype=np.int32) if window.starts_now else first_beyond(time, before_start)
        return starts, first_beyond(time, before_stop)

    def samples(self, window: Window, now: int) -> range:
        """The samples in one sample's window, the nearest first."""
        if window.unbounded:
            return range(now, -1, -1) if window.past else range(now, len(self.time))
        time = self.time
        delays = time[now] - time[now::-1] if window.past else time[now:] - time[now]
        start, stop = delays.searchsorted(self._offsets(window), "right").tolist()
        start = 0 if window.starts_now else start
        return range(now - start, now - stop, -1) if window.past else range(now + start, now + stop)

    def first_ending_late(self, window: Window) -> int:
        """The first sample whose window ends after the trace does, or else the length."""
        return int(self.time.searchsorted(self.time.item(-1) - window.end + self.tolerance, "right"))

    def first_starting_late(self, window: Window) -> int:
        """The first sample whose window starts after the last sample, or else the length."""
        return int(self.time.searchsorted(self.time.item(-1) - self._offsets(window)[0], "left"))

    def steps_within(self, window: Window) -> NDArray[np.bool_]:
        """For each sample but the last, whether the next one lies in its window."""
        before_start, before_stop = self._offsets(window)
        steps = np.diff(self.time)
        return (window.starts_now | (steps > before_start)) & (steps <= before_stop)

    def _offsets(self, window: Window) -> tuple[float, float]:
        slack = self.tolerance
        before_start = window.start + (slack if window.open_start else -slack)
        return before_start, window.end + (-slack if window.open_end else slack)


def always(margins: Series, window: Window, clock: Clock) -> Series:
    return _extremes(margins, window, clock, _LOWEST)


def eventually(margins: Series, window: Window, clock: Clock) -> Series:
    return _extremes(margins, window, clock, _HIGHEST)


def _extremes(margins: Series, window: Window, clock: Clock, sign: float) -> Series:
    if window.unbounded:
        running = np.minimum.accumulate if sign == _LOWEST else np.maximum.accumulate
        return running(margins) if window.past else running(margins[::-1])[::-1]
    extremes = sliding_extreme(_facing(margins, window), *clock.ranges(window), sign)
    return extremes[::-1] if window.past else extremes


def until(left: Series, right: Series, window: Window, clock: Clock) -> Series:
    """`left` holds from now up to, but not at, a sample of the window at which `right` holds.

    That is: `left` holds up to the window, `right` holds somewhere in it, and the unbounded until holds at its start.
    Each of the three is linear, whatever the window.
    """
    left, right = _facing(left, window), _facing(right, window)
    margins = unbounded_until(left, right)
    if not window.unbounded:
        starts, stops = clock.ranges(window)
        if not window.starts_now:
            up_to_window = sliding_extreme(left, np.arange(len(left), dtype=np.int32), starts, _LOWEST)
            margins = np.minimum(margins.take(starts, mode="clip"), up_to_window)
        np.minimum(margins, sliding_extreme(right, starts, stops, _HIGHEST), out=margins)
    return margins[::-1] if window.past else margins


def shifted(margins: Series, step: Step, clock: Clock) -> Series:
    neighbours = margins[1:] if step.offset > 0 else margins[:-1]
    if not step.window.unbounded:
        neighbours = np.where(clock.steps_within(step.window), neighbours, step.beyond)
    return np.concatenate((neighbours, [step.beyond]) if step.offset > 0 else ([step.beyond], neighbours))


def _facing(series: Series, window: Window) -> Series:
    """The series in the window's direction. It is always contiguous and read-only, so a kernel compiles once."""
    facing = np.ascontiguousarray(series[::-1] if window.past else series[:])
    facing.setflags(write=False)
    return facing
