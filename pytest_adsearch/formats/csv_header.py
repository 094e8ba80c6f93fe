"""Find the separator, the header and the units in the first lines of a CSV file."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_numbers import BOOLEANS, MISSING, decimal_mark
from pytest_adsearch.signals.time_names import SECONDS_PER_UNIT, TIME_NAMES, Heading, read_heading, time_name

_SEPARATORS = "\t;,|"
_MOST_TABLES = 10
_UNIT = re.compile(r"[\[(].*[\])]|-|%|°|deg|rad|[kcm]?m(?:/[sh].{0,2})?|units?", re.IGNORECASE)
_VALUE = re.compile(r"[-+−(]?[.,]?\d[\d\s.,:/eETZ+-]*\)?|.*\d:\d\d.*")


@dataclass(frozen=True)
class Header:
    separator: str
    headings: tuple[Heading, ...]
    lines: int  # How many lines precede the data.
    decimal_marks: frozenset[str]  # Those that the first rows show beyond doubt.

    @property
    def names(self) -> set[str]:
        return {heading.name for heading in self.headings if heading.name}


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
        headings = [read_heading(cell) for cell in cells]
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
            headings = [replace(h, unit=h.unit or unit) for h, unit in zip(headings, units, strict=False)]
        if not any(has_value(cells) for _, cells in below[: 3 if names_time else 1]):
            continue
        labelled = itertools.takewhile(lambda row: not has_value(row[1]), below)
        if any(time_name(read_heading(cell))[0] in TIME_NAMES for _, lower in labelled for cell in lower):
            continue  # A title, or a row of group names, above the true header.
        marks = {decimal_mark(cell) for _, cells in rows[position + 1 :] for cell in cells}
        widest = max(widest, len(cells))
        yield Header(separator, tuple(headings), line, frozenset(mark for mark in marks if mark))
