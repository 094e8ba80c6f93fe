"""Read a column of time stamps as seconds."""

import datetime
import re
from collections.abc import Callable

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_cells import Cells
from pytest_adsearch.formats.csv_numbers import read_numbers
from pytest_adsearch.signals.stamps import since_first_iso_stamp
from pytest_adsearch.signals.time_names import EPOCH, doubtful_step, in_seconds, seconds_per_count
from pytest_adsearch.signals.trace import BadSample, Series

_SPREADSHEET_DAYS = (35_000, 75_000)  # The years 1996 to 2105, as a spreadsheet counts them.
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d{1,6})?[eE]\+?\d+")
_STAMP = re.compile(
    r"(?:(?P<date>.{6,30}?)(?:T|,? +|[/_-]))?"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d\d?):(?P<seconds>\d\d)(?P<fraction>[.,]\d+)?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|GMT)?(?P<zone>[-+]\d\d(?::?\d\d)?)?"
)
_DATE_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"),
    *("%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%B %d, %Y"),
)


def read_seconds(
    cells: Cells, unit: str, marks_in_file: frozenset[str], decimal: str | None
) -> tuple[Series, float | None]:
    """Return the times in seconds, and their usual step if it puts their unit in doubt.

    Dates, clock times and times since the epoch count from the earliest.
    """
    if re.search(r"\d:\d\d|^\d{4}-\d\d-\d\d$", cells[0]):
        return _since_first(_since_first_stamp(list(cells)), 1, decimals=9), None
    return seconds_from_numbers(read_numbers(cells, marks_in_file, decimal), unit, cells.__getitem__)


def _not_a_time(cell: str, sample: int) -> BadSample:
    return BadSample(f"{cell!r:.60} is not a time like those around it." if cell else "the time is empty.", sample)


def seconds_from_numbers(numbers: Series, unit: str, cell: Callable[[int], str]) -> tuple[Series, float | None]:
    """As `read_seconds`. `cell` returns a row's stamp as the file spells it."""
    if not np.isfinite(numbers).all():
        at = int(np.isfinite(numbers).argmin())
        raise _not_a_time(cell(at), at)
    distinct = np.unique(numbers)
    if _SPREADSHEET_DAYS[0] < numbers[0] < _SPREADSHEET_DAYS[1]:
        if unit.lower() == "days":
            return _since_first(numbers, 86400, decimals=4), None  # Ten decimals of a day hold no more.
        if not unit and 0 < distinct[-1] - distinct[0] < 5e-4 * (len(distinct) - 1):
            raise BadSample(
                f"the time {cell(0)} is ambiguous: it may be a spreadsheet's date. Give --time-unit days, or s.", 0
            )
    try:
        scale = seconds_per_count(numbers[0], unit)
    except InputError as error:
        raise InputError(f"{error} Give one with --time-unit.") from None
    if scale is None:
        raise BadSample(f"the unit of the time {cell(0)} is ambiguous. Give it with --time-unit.", 0)
    if numbers[0] * scale >= EPOCH[0] * 1e3:
        raise BadSample(f"the time {cell(0)} is too large to be in {unit}. Give its unit with --time-unit.", 0)
    repeats = np.flatnonzero((numbers[1:] == numbers[:-1]) & (numbers[0] * scale >= EPOCH[0]))
    if len(repeats) and _ROUNDED_BY_A_SPREADSHEET.fullmatch(cell(at := int(repeats[0]) + 1)):
        raise BadSample(f"the time {cell(at)} was rounded, and repeats. Save the stamps with all their digits.", at)
    return in_seconds(numbers, scale), doubtful_step(distinct, unit)


def _since_first(times: Series, scale: float, decimals: int) -> Series:
    seconds: Series = np.round((times - times.min()) * scale, decimals)
    return seconds


def _since_first_stamp(stamps: list[str]) -> Series:
    if (seconds := since_first_iso_stamp(stamps)) is not None:
        return seconds
    dates, clock = [], np.empty(len(stamps))
    for sample, stamp in enumerate(stamps):
        date, clock[sample] = _date_and_seconds(stamp, sample)
        dates.append(date)
    return np.asarray(_days(dates) * 86400.0 + (clock - clock[0]))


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
