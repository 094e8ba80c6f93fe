"""Find the separator, the header and the units in the first lines of a CSV file."""

import csv
import itertools
import re
import statistics
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_numbers import BOOLEANS, MISSING, decimal_mark

# Names of the time column, the surest first, and the unit that some of them imply.
TIME_NAMES = (
    *("time", "timestamp", "time_stamp", "datetime", "date_time", "sim_time", "simtime", "simulation_time"),
    *("elapsed", "elapsed_time", "zeit", "t", "seconds", "milliseconds", "epoch", "unix_time", "date"),
)
SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("h", "hours"), 3600.0),
    "days": 86400.0,
}

_SEPARATORS = "\t;,|"
_MOST_TABLES = 10
_NAME_AND_UNIT = re.compile(r"(.+?)(?:[\[(](?!\d+[\])])([^\[\]()]*)[\])]|\s(?:/|in)\s(\S+))", re.DOTALL)
_UNIT = re.compile(r"[\[(].*[\])]|-|%|°|deg|rad|[kcm]?m(?:/[sh].{0,2})?|units?", re.IGNORECASE)
_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/eETZ+-]*\)?|.*\d:\d\d.*")


@dataclass(frozen=True)
class Heading:
    """A column's heading: `Lead speed [m/s]` is `written` "Lead speed", with the `name` "lead_speed"."""

    written: str
    name: str
    unit: str


@dataclass(frozen=True)
class Header:
    separator: str
    headings: tuple[Heading, ...]
    lines: int  # How many lines precede the data.
    decimal_marks: frozenset[str]  # Those that the first rows show beyond doubt.

    @property
    def names(self) -> set[str]:
        return {heading.name for heading in self.headings if heading.name}


def signal_name(text: str) -> str:
    return re.sub(r"[^\w.]+", "_", unicodedata.normalize("NFKC", text).lower()).strip("_")


def time_name(heading: Heading) -> tuple[str, str]:
    """Split the unit off a name such as `time_ms`."""
    stem, _, suffix = heading.name.rpartition("_")
    if stem and suffix in SECONDS_PER_UNIT:
        return stem, heading.unit or suffix
    return heading.name, heading.unit or (heading.name if heading.name in SECONDS_PER_UNIT else "")


def find_header(lines: list[str]) -> Header:
    """Take the first reading in which a row of names stands above rows of values, and prefer one that names time."""
    tables = {separator: _rows(lines, separator) for separator in _SEPARATORS}
    if not tables[","]:
        raise InputError("the file is empty.")
    for needs_time, least_columns in ((True, 2), (False, 2), (False, 1)):
        for separator, rows in tables.items():
            if header := _header(rows, separator, needs_time, least_columns):
                return header
    line, cells = tables[","][0]
    if not any(has_value(cells) for rows in tables.values() for _, cells in rows):
        raise InputError(f"row {line} has no rows of values below it, so the trace is empty.")
    raise InputError(
        f"row {line} is {','.join(cells)!r:.60}, and no header names the columns. "
        "Put a row such as 'time,gap' above the values."
    )


def _rows(lines: list[str], separator: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} is not CSV: {error}.") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def has_value(cells: list[str]) -> bool:
    return any(
        _VALUE.fullmatch(cell[:80]) or cell.lower() in BOOLEANS or cell.lower() in MISSING - {"", "-"} for cell in cells
    )


def _header(rows: list[tuple[int, list[str]]], separator: str, needs_time: bool, least_columns: int) -> Header | None:
    widths = [sum(map(bool, cells)) for _, cells in rows if has_value(cells)]
    usual_width = statistics.median_low(widths or [0])
    headers = list(itertools.islice(_possible_headers(rows, separator, needs_time, least_columns), _MOST_TABLES))
    if not headers:
        return None
    lines = [line for line, cells in rows if has_value(cells)]
    # Details of the export can look like a table: one that is narrower than the data, or has a single row.
    for header, following in zip(headers, [*headers[1:], None], strict=True):
        if needs_time and following:
            shared = header.names & following.names
            shares_a_signal = not shared.issubset(TIME_NAMES)
            has_one_row = sum(header.lines < line < following.lines for line in lines) == 1
            if has_one_row and (len(shared) < 2 or not shares_a_signal):
                continue
            if shares_a_signal and header.names != following.names:
                raise InputError(f"row {following.lines} starts a second table. Save each in a file of its own.")
        if len(header.headings) >= usual_width:
            return header
    return headers[0]


def _possible_headers(
    rows: list[tuple[int, list[str]]], separator: str, needs_time: bool, least_columns: int
) -> Iterator[Header]:
    widest = 0
    for position, (line, cells) in enumerate(rows):
        named = sum(map(bool, cells))
        if named < least_columns or (least_columns == 1 and set(cells[0]) & set(_SEPARATORS)):
            continue
        # Beside a time column and another name, a channel may be named by a number.
        labels = sum(bool(cell) and not has_value([cell]) for cell in cells)
        is_data = labels < named and len(cells) <= widest
        if is_data or labels < min(named, 2 + named // 2):
            continue
        headings = [_heading(cell) for cell in cells]
        names_time = any(time_name(heading)[0] in TIME_NAMES for heading in headings)
        if not names_time and (needs_time or labels < named):
            continue
        below = rows[position + 1 : position + 4]
        if (
            below
            and not has_value(below[0][1])
            and any(_UNIT.fullmatch(c) or c in SECONDS_PER_UNIT for c in below[0][1])
        ):
            line, units = below.pop(0)
            units = [unit.strip("[]() ") for unit in units] + [""] * len(headings)
            headings = [Heading(h.written, h.name, h.unit or unit) for h, unit in zip(headings, units, strict=False)]
        if not any(has_value(cells) for _, cells in below[: 3 if names_time else 1]):
            continue
        labelled = itertools.takewhile(lambda row: not has_value(row[1]), below)
        if any(time_name(_heading(cell))[0] in TIME_NAMES for _, lower in labelled for cell in lower):
            continue  # A title, or a row of group names, above the true header.
        marks = {decimal_mark(cell) for _, cells in rows[position + 1 :] for cell in cells}
        widest = max(widest, len(cells))
        yield Header(separator, tuple(headings), line, frozenset(mark for mark in marks if mark))


def _heading(cell: str) -> Heading:
    cell = unicodedata.normalize("NFKC", cell).lstrip("#% \ufeff")
    match = _NAME_AND_UNIT.fullmatch(cell) if len(cell) < 200 else None
    written, unit = (match[1].strip(), match[2] or match[3] or "") if match else (cell, "")
    return Heading(written, signal_name(written), unit.strip())
