"""Put signals with clocks of their own onto one, each keeping its last value."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.formats.logs.log import check_size
from pytest_adsearch.signals.trace import Series

LONG_GAP_STEPS = 5
_DECIMALS = 9  # Two clocks that mean one instant may differ in a float's last digits.


class Channel(NamedTuple):
    time: Series
    values: NDArray[Any]
    unit: str = ""


class Held(NamedTuple):
    time: Series
    columns: dict[str, NDArray[Any]]
    starts: dict[str, int]
    notes: list[str]


def usual_step(time: Series) -> float | None:
    steps = np.diff(time)
    steps = steps[steps > 0]
    middle = (len(steps) - 1) // 2
    return float(np.partition(steps, middle)[middle]) if len(steps) else None


def rate_of(time: Series) -> float | None:
    step = usual_step(time)
    return 1 / step if step else None


def is_long(gap: float, step: float | None) -> bool:
    return bool(gap > LONG_GAP_STEPS * (step or 0) + 10**-_DECIMALS)


def hold(channels: Mapping[str, Channel], span: tuple[float, float], stamps: Sequence[Series] = ()) -> Held:
    """The clock has `stamps` and every sample of every channel, also those that share a stamp.

    `span` is the whole log's. A channel that starts after the clock does has its first value until then.
    """
    rounded = {id(each.time): np.round(each.time, _DECIMALS) for each in channels.values()}
    extra = [np.round(each, _DECIMALS) for each in stamps]
    clock, ranks = _merged([*rounded.values(), *extra])
    check_size(len(clock), len(channels))
    positions = {key: _positions(time, clock, ranks) for key, time in rounded.items()}
    held = Held(clock, {}, {}, [])
    for name, channel in channels.items():
        chosen = positions[id(channel.time)]
        held.columns[name] = channel.values[np.maximum(chosen, 0)]
        if start := int(np.searchsorted(chosen, 0)):
            held.starts[name] = start
        held.notes.extend(_gaps(name, channel.time, span))
    return held


def _merged(clocks: list[Series]) -> tuple[Series, NDArray[np.intp]]:
    """Return the stamps, and for each how many equal ones precede it."""
    distinct = np.unique(np.concatenate(clocks))
    counts = np.ones(len(distinct), dtype=np.intp)
    for time in clocks:
        if (time[1:] == time[:-1]).any():
            counts = np.maximum(counts, np.bincount(distinct.searchsorted(time), minlength=len(distinct)))
    firsts = np.cumsum(counts) - counts
    return distinct.repeat(counts), np.arange(counts.sum()) - firsts.repeat(counts)


def _positions(time: Series, clock: Series, ranks: NDArray[np.intp]) -> NDArray[np.intp]:
    """The sample that counts at each stamp of the clock, or -1 before the first."""
    last: NDArray[np.intp] = time.searchsorted(clock, "right") - 1
    return np.minimum(time.searchsorted(clock, "left") + ranks, last) if ranks.any() else last


def _gaps(name: str, time: Series, span: tuple[float, float]) -> Iterator[str]:
    step = usual_step(time)
    if is_long(time[0] - span[0], step):
        yield (
            f"`{name}` has no value before {time[0]:.10g} s, but the log starts at {span[0]:.10g} s. "
            "A formula that uses it is judged from there."
        )
    gaps = np.diff(time, append=span[1])
    longest = int(gaps.argmax())
    if is_long(gaps[longest], step):
        usual = f"its usual step is {step:.3g} s" if step else "it has no other sample"
        count = int((gaps > LONG_GAP_STEPS * step).sum()) if step else 1
        yield (
            f"`{name}` has a gap of {gaps[longest]:.6g} s after {time[longest]:.10g} s, and {usual}. "
            "Its last value is held." + f" This is the longest of {count:,} long gaps." * (count > 1)
        )
