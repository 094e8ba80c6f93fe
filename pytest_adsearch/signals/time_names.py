"""The names and units under which time is known, in a test's body and in a log alike."""

import functools
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest

# The surest first.
TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "datetime", "date_time", "sim_time", "simtime", "simulation_time"),
    *("timestamps", "timestep_time", "data_timestep", "global_time", "rosbagtimestamp", "simulationtime"),
    *("elapsed", "elapsed_time", "zeit", "t", "seconds", "milliseconds", "epoch", "unix_time", "date"),
    *("field.header.stamp", "header.stamp", "stamp"),
)
SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "usecs", "micros", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nsecs", "nanos", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    "days": 86400.0,
}
EPOCH = (3e8, 4.2e9)  # Seconds since 1970 for the years 1979 to 2103. Argoverse dates its drives in 1980.

# Headings whose tool fixes the unit: `rostopic echo -p`, bag exporters and SUMO.
_IMPLIED_UNITS = {
    **dict.fromkeys(("%time", "field.header.stamp", "rosbagtimestamp"), "ns"),
    **dict.fromkeys(("timestep_time", "data_timestep"), "s"),
}
_NO_UNIT = ("", "-", "utc", "unix", "epoch")
_NAME_AND_UNIT = re.compile(r"(.+?)(?:[\[(](?!\d+[\])])([^\[\]()]*)[\])]|\s(?:/|in)\s(\S+))", re.DOTALL)
# A drive is sampled more often than this, so such steps are more likely milliseconds or less.
_DOUBTFUL_STEP = 10
_SUSPECT_STEP, _LONGEST_SIMULATION = 2, 3600  # Enough for a warning. Traffic is simulated in steps of 1 s.
_FEWEST_SAMPLES_OF_A_DRIVE = 10  # Fewer are rather the corners of a formula's result.
# Microseconds since a start ten minutes ago are as large as seconds since the epoch. Only their steps differ.
_DOUBTFUL_STEP_SINCE_THE_EPOCH = 100
_JOINED_UNIT = re.compile(r"(.{4,}?)([mun]s|[mun]sec|millis|micros|nanos)")


@dataclass(frozen=True)
class Heading:
    """`Lead speed [m/s]` is the `exact` heading. It is `written` "Lead speed", with the `name` "lead_speed"."""

    exact: str
    written: str
    name: str
    unit: str


def signal_name(text: str) -> str:
    return re.sub(r"[^\w.]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def plain_unit(unit: object) -> str:
    """Return `[µs]` as this module spells it."""
    return unicodedata.normalize("NFKC", str(unit or "")).strip("[](). ").lower()


def read_heading(exact: str) -> Heading:
    cell = unicodedata.normalize("NFKC", exact).lstrip("#% \ufeff")
    match = _NAME_AND_UNIT.fullmatch(cell) if len(cell) < 200 else None
    written, unit = (match[1].strip(), match[2] or match[3] or "") if match else (cell, "")
    return Heading(exact, written, signal_name(written), unit.strip())


def time_name(heading: Heading) -> tuple[str, str]:
    """Return the name and the unit that a heading has if it is a time, as in `time_ms` and `timeMs`."""
    stem, _, suffix = heading.name.rpartition("_")
    if stem and suffix in SECONDS_PER_UNIT:
        return stem, heading.unit or suffix
    if (joined := _JOINED_UNIT.fullmatch(heading.name)) and joined[1] in TIME_NAMES:
        return joined[1], heading.unit or joined[2]
    if heading.name in SECONDS_PER_UNIT:
        return heading.name, heading.unit or heading.name
    return heading.name, heading.unit or _IMPLIED_UNITS.get(heading.exact.lower(), "")


@functools.lru_cache(maxsize=4096)
def time_keys(keys: tuple[str, ...]) -> tuple[tuple[str, str, str], ...]:
    """Return the keys that name time, the surest first, each with its entry of TIME_NAMES and its unit."""
    named = [(key, *time_name(read_heading(key))) for key in keys]
    return tuple(sorted((each for each in named if each[1] in TIME_NAMES), key=lambda each: TIME_NAMES.index(each[1])))


def seconds_per_count(first: float, unit: str) -> float | None:
    """Return the length of a time stamp's unit. Without a unit, its size tells, or else the result is None."""
    if unit.lower() in SECONDS_PER_UNIT:
        return SECONDS_PER_UNIT[unit.lower()]
    if unit.lower() not in _NO_UNIT:
        raise InputError(f"{unit!r} is no unit of time. {nearest(unit, ['s', 'ms', 'us', 'ns'])}")
    if first < EPOCH[1]:
        return 1.0
    return next((scale for scale in (1e-3, 1e-6, 1e-9) if EPOCH[0] < first * scale < EPOCH[1]), None)


def in_seconds(stamps: NDArray[np.float64], scale: float) -> NDArray[np.float64]:
    """Times since the epoch count from the earliest."""
    if stamps[0] * scale < EPOCH[0]:
        return stamps * scale if scale >= 1 else stamps / round(1 / scale)
    # A float holds a time since the epoch to a quarter of a microsecond. The rest is noise.
    seconds: NDArray[np.float64] = np.round((stamps - stamps.min()) * scale, 6)
    return seconds


def doubtful_step(stamps: NDArray[np.float64], unit: str) -> float | None:
    """Return the usual step of stamps without a unit, if it is too long to be believed as seconds."""
    if unit.lower() not in _NO_UNIT or stamps[-1] - stamps[0] < _DOUBTFUL_STEP:
        return None
    steps = np.diff(stamps)
    step = float(np.median(steps[steps > 0]))
    seconds = step * (seconds_per_count(stamps[0], unit) or 1)
    return step if seconds >= (_DOUBTFUL_STEP if stamps[0] < EPOCH[0] else _DOUBTFUL_STEP_SINCE_THE_EPOCH) else None


def looks_like_milliseconds(span: float, samples: int) -> bool:
    """Whether a time that is taken as seconds has steps too long for a drive. It may still be right."""
    step = round(span / (samples - 1), 6) if samples >= _FEWEST_SAMPLES_OF_A_DRIVE else 0
    return step >= _SUSPECT_STEP or (step >= 1 and span > _LONGEST_SIMULATION)
