"""Find the time among a body's signals, and turn it into seconds."""

import datetime
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.time_names import (
    EPOCH,
    doubtful_step,
    in_seconds,
    plain_unit,
    seconds_per_count,
    time_keys,
)

_FLOAT = np.dtype(np.float64)
_SAMPLE_NUMBERS = np.arange(4096.0)
_SAMPLE_NUMBERS.setflags(write=False)
# Other names, such as `T` or `elapsed`, may well be ordinary signals.
_SURE_NAMES = ("time", "timestamp", "time_stamp", "timestamps", "sim_time", "simtime", "simulation_time")
_MOST_SAMPLES_OF_AN_INSTANT = 3  # An event may be logged before and after it takes effect.
_TIMES_THE_USUAL_REPEATS = 10
_ISO_STAMP = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:[.,]\d{1,9})?)?)?"


class Timing(NamedTuple):
    """How far a trace's seconds can be trusted. With a `doubt`, a window in seconds is an error with that message."""

    timed: bool = True
    doubt: str | None = None


TIMED, UNTIMED = Timing(), Timing(timed=False)


def find_time(
    columns: dict[str, NDArray[Any]], length: int, index: Any, units: Mapping[str, str]
) -> tuple[NDArray[np.float64], Timing]:
    """Return the seconds of signals that have no key "time". `index` is a data frame's or a Series', or None."""
    declared = plain_unit(units.get("time"))
    candidates = [
        (key, name, unit or plain_unit(units.get(key)) or declared, columns[key])
        for key, name, unit in time_keys((*columns,))
    ]
    if index is not None and hasattr(index, "dtype"):
        kind = getattr(index.dtype, "kind", "")
        if index.name == "time" or kind in ("m", "M"):
            return given_time(_stamps_of(index), declared)
        if index.name is None and kind == "f":
            candidates.append(("index", "time" if declared else "", declared, _stamps_of(index)))
        named = time_keys((str(index.name),))
        candidates += [(key, name, unit or declared, _stamps_of(index)) for key, name, unit in named]
    timing = UNTIMED
    for key, name, unit, stamps in candidates if length > 1 else ():
        try:
            seconds, doubt = _other_time(key, unit, stamps)
        except InputError as error:
            if timing is UNTIMED and name in _SURE_NAMES and stamps.item(0) != stamps.item(-1):
                timing = Timing(timed=False, doubt=str(error))
        else:
            seconds.setflags(write=False)
            return seconds, Timing(doubt=doubt)
    return _sample_numbers(length), timing


def given_time(stamps: NDArray[Any], unit: str) -> tuple[NDArray[np.float64], Timing]:
    """Return the key "time" in seconds. It holds seconds unless it has a unit, or is too large for them."""
    seconds = _checked("time", stamps)
    if (unit or seconds.item(0) >= EPOCH[1]) and stamps.dtype is _FLOAT:
        try:
            scale = seconds_per_count(seconds.item(0), plain_unit(unit))
        except InputError as error:
            return seconds, Timing(doubt=str(error))
        if scale is not None and scale != 1:
            seconds = in_seconds(seconds, scale)
            seconds.setflags(write=False)
    return seconds, TIMED


def stopped_clock(time: NDArray[np.float64], signals: Mapping[str, NDArray[Any]]) -> Timing | None:
    """Once a drive's clock has stopped, every deadline is met. Rows that only repeat the last one do no harm."""
    if len(time) <= _MOST_SAMPLES_OF_AN_INSTANT or time.item(-1 - _MOST_SAMPLES_OF_AN_INSTANT) != time.item(-1):
        return None
    stop = int(np.searchsorted(time, time[-1]))
    if stop:
        per_stamp = stop / len(np.unique(time[:stop]))
        tails = (values[stop:] for values in signals.values() if values.dtype.kind in "fb")
        goes_on = any((tail != tail[0]).any() and (tail == tail).all() for tail in tails)
        if not goes_on or len(time) - stop <= _TIMES_THE_USUAL_REPEATS * per_stamp:
            return None
    return Timing(
        doubt=f"The time stands still at {time[-1]:g} in its last {len(time) - stop} samples. Check the clock."
    )


def unrounded(time: Any) -> Any:
    """Give 32-bit stamps their decimals back: 1000.1 is stored as 1000.09998, which would move a window's bound."""
    if getattr(time, "dtype", None) != np.float32 or isinstance(time, np.ma.MaskedArray):
        return time
    stored = np.asarray(time)
    for decimals in range(7):
        meant = stored.astype(np.float64).round(decimals)
        if (meant.astype(np.float32) == stored).all():
            return meant
    return time


def since_first_iso_stamp(stamps: list[str]) -> NDArray[np.float64] | None:
    """Return the seconds since the first stamp, if all are ISO 8601 in one time zone."""
    first = re.fullmatch(rf"{_ISO_STAMP}(Z|[-+]\d\d(?::?\d\d)?|)", stamps[0])
    if not first or not all(map(re.compile(_ISO_STAMP + re.escape(first[1])).fullmatch, stamps)):
        return None
    try:
        moments = np.array([stamp.removesuffix(first[1]).replace(",", ".") for stamp in stamps], dtype="M8[ns]")
    except ValueError:
        return None
    seconds: NDArray[np.float64] = (moments - moments[0]) / np.timedelta64(1, "s")
    return seconds


def _stamps_of(index: Any) -> NDArray[Any]:
    stamps = np.array(unrounded(index))
    stamps = stamps.astype(np.float64) if stamps.dtype.kind in "iuf" else stamps
    stamps.setflags(write=False)
    return stamps


def _other_time(key: str, unit: str, stamps: NDArray[Any]) -> tuple[NDArray[np.float64], str | None]:
    """Return the seconds of a signal that is named like a time, and any doubt about their unit."""
    numbers = _checked(key, stamps)
    if numbers.item(0) == numbers.item(-1):
        raise InputError(f"The signal {key!r} stands still at {numbers[0]:g}.")
    if stamps.dtype.kind != "f":
        return numbers, None
    remedy = "Return seconds under the key 'time', or name the unit, as in 'time_ms'."
    scale = seconds_per_count(numbers.item(0), unit)
    if scale is None:
        raise InputError(f"The unit of {key!r} is in doubt: it starts at {numbers[0]:.0f}. {remedy}")
    step = doubtful_step(numbers, unit)
    doubt = None if step is None else f"The unit of {key!r} is in doubt: it rises in steps of {step:g}. {remedy}"
    return in_seconds(numbers, scale), doubt


def _sample_numbers(length: int) -> NDArray[np.float64]:
    if length <= len(_SAMPLE_NUMBERS):
        return _SAMPLE_NUMBERS[:length]
    time = np.arange(float(length))
    time.setflags(write=False)
    return time


def _checked(key: str, time: NDArray[Any]) -> NDArray[np.float64]:
    if time.dtype is not _FLOAT:
        time = _converted(time)
        time.setflags(write=False)
    if time.dtype.kind != "f" or time.ndim != 1:
        raise InputError(f"The signal {key!r} must hold seconds, but it starts with {time[:1].tolist()[0]!r:.60}.")
    in_order = time[1:] >= time[:-1]
    if np.count_nonzero(in_order) == len(in_order) and -np.inf < time.item(0) <= time.item(-1) < np.inf:
        return time
    if not np.isfinite(time).all():
        at = int(np.isfinite(time).argmin())
        raise InputError(f"The signal {key!r} is {str(time[at]).replace('nan', 'NaN')} at sample {at}.")
    at = int(in_order.argmin()) + 1
    if key != "time":
        raise InputError(f"The signal {key!r} runs backwards at sample {at}: {time[at]} follows {time[at - 1]}.")
    raise InputError(f"Time runs backwards at sample {at}: {time[at]} s follows {time[at - 1]} s.")


def _converted(time: NDArray[Any]) -> NDArray[Any]:
    """Return durations and dates as seconds, and anything else as it is."""
    if time.dtype.kind == "O" and all(isinstance(stamp, datetime.timedelta) for stamp in time):
        time = time.astype("m8[us]")
    elif time.dtype.kind == "O" and all(isinstance(stamp, datetime.datetime) for stamp in time):
        time = np.array([stamp - time[0] for stamp in time], dtype="m8[us]")
    elif time.dtype.kind in "OU" and all(isinstance(stamp, str) for stamp in time):
        seconds = since_first_iso_stamp(time.tolist())
        return time if seconds is None else seconds
    if time.dtype.kind in "mM":
        time = (time - time[0] if time.dtype.kind == "M" else time) / np.timedelta64(1, "s")
    return time
