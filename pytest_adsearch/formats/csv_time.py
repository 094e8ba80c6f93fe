"""Read a column of time stamps as seconds."""

import datetime
import re

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_cells import Cells
from pytest_adsearch.formats.csv_numbers import read_numbers
from pytest_adsearch.signals.stamps import since_first_iso_stamp
from pytest_adsearch.signals.time_names import EPOCH, in_seconds, seconds_per_count
from pytest_adsearch.signals.trace import BadSample, Series

_SPREADSHEET_DAYS = (35_000, 75_000)  # The years 1996 to 2105, as a spreadsheet counts them.
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d{1,6})?[eE]\+?\d+")
_STAMP = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +))?(?:(?P<hours>\d+):)?(?P<minutes>\d\d?):(?P<seconds>\d\d)(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"),
    *("%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"),
)


def read_seconds(cells: Cells, unit: str, marks_in_file: frozenset[str], decimal: str | None) -> Series:
    """Return the times in seconds. Dates, clock times and times since the epoch count from the first row."""
    if re.search(r"\d:\d\d|^\d{4}-\d\d-\d\d$", cells[0]):
        seconds = _since_first_stamp(list(cells))
    else:
        seconds = _from_numbers(cells, read_numbers(cells, marks_in_file, decimal), unit)
    backwards = np.flatnonzero(seconds[1:] < seconds[:-1])
    if len(backwards):
        at = int(backwards[0]) + 1
        raise BadSample(f"time runs backwards: {cells[at]} follows {cells[at - 1]}.", at)
    if len(seconds) > 1 and seconds[0] == seconds[-1]:
        raise BadSample(f"time stands still: every row has {cells[0]}. Save the stamps with all their digits.", 1)
    return seconds


def _not_a_time(cell: str, sample: int) -> BadSample:
    return BadSample(f"{cell!r:.60} is not a time like those around it." if cell else "the time is empty.", sample)


def _from_numbers(cells: Cells, numbers: Series, unit: str) -> Series:
    if not np.isfinite(numbers).all():
        at = int(np.isfinite(numbers).argmin())
        raise _not_a_time(cells[at], at)
    if _SPREADSHEET_DAYS[0] < numbers[0] < _SPREADSHEET_DAYS[1]:
        if unit.lower() == "days":
            return _since_first(numbers, 86400, decimals=4)  # Ten decimals of a day hold no more.
        if not unit and 0 < numbers[-1] - numbers[0] < 5e-4 * (len(numbers) - 1):
            raise BadSample(
                f"the time {cells[0]} is ambiguous: it may be a spreadsheet's date. Give --time-unit days, or s.", 0
            )
    try:
        scale = seconds_per_count(numbers[0], unit)
    except InputError as error:
        raise InputError(f"{error} Give one with --time-unit.") from None
    if scale is None:
        raise BadSample(f"the unit of the time {cells[0]} is ambiguous. Give it with --time-unit.", 0)
    if numbers[0] * scale >= EPOCH[0] * 1e3:
        raise BadSample(f"the time {cells[0]} is too large to be in {unit}. Give its unit with --time-unit.", 0)
    repeats = np.flatnonzero((numbers[1:] == numbers[:-1]) & (numbers[0] * scale >= EPOCH[0]))
    if len(repeats) and _ROUNDED_BY_A_SPREADSHEET.fullmatch(cells[at := int(repeats[0]) + 1]):
        raise BadSample(f"the time {cells[at]} was rounded, and repeats. Save the stamps with all their digits.", at)
    return in_seconds(numbers, scale)


def _since_first(times: Series, scale: float, decimals: int) -> Series:
    seconds: Series = np.round((times - times[0]) * scale, decimals)
    return seconds


def _since_first_stamp(stamps: list[str]) -> Series:
    if (seconds := since_first_iso_stamp(stamps)) is not None:
        return seconds
    dates, clock = [], np.empty(len(stamps))
    for sample, stamp in enumerate(stamps):
        date, clock[sample] = _date_and_seconds(stamp, sample)
        dates.append(date)
    return _since_first(_days(dates) * 86400.0 + (clock - clock[0]), 1, decimals=9)


def _date_and_seconds(stamp: str, sample: int) -> tuple[str, float]:
    match = _STAMP.fullmatch(stamp)
    if not match:
        raise _not_a_time(stamp, sample)
    date, hours, minutes, seconds, fraction, half, zone = match.groups("")
    if not hours and (date or half) and not fraction:
        hours, minutes, seconds = minutes, seconds, "0"
    elif not hours and not fraction:
        raise BadSample(f"{stamp!r} is ambiguous: hours and minutes, or minutes and seconds. Write h:mm:ss.", sample)
    if int(seconds) > 60 or (hours and int(minutes) > 59):
        raise _not_a_time(stamp, sample)
    hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
    offset = int(zone[:3]) * 3600 + int(zone[0] + (zone[3:].lstrip(":") or "0")) * 60 if zone else 0
    return date, hour * 3600 + int(minutes) * 60 + int(seconds) - offset + float("0." + fraction[1:])


def _days(dates: list[str]) -> Series:
    """Days since the first date. Whether day or month comes first only matters if the date changes."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.zeros(len(dates))
    readings = set()
    understood = 0
    for spelling in _DATE_FORMATS:
        days: list[int] = []
        try:
            for date in distinct:
                days.append(datetime.datetime.strptime(date, spelling).toordinal())
        except ValueError:
            understood = max(understood, len(days))
        else:
            readings.add(tuple(day - days[0] for day in days))
    if not readings:
        raise BadSample(
            f"{distinct[understood]!r} is not a date. Write it as in 2024-02-01.", dates.index(distinct[understood])
        )
    forwards = [days for days in readings if list(days) == sorted(days)] or [min(readings)]
    if len(forwards) > 1:
        raise BadSample(
            f"the date {distinct[1]!r} is ambiguous: day or month may come first. Write it as in 2024-02-01.",
            dates.index(distinct[1]),
        )
    day_of = dict(zip(distinct, forwards[0], strict=True))
    return np.array([day_of[date] for date in dates], dtype=np.float64)
