"""CSV in which a spreadsheet finds no formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from pytest_adsearch.report.wording import Plain

# Where the list separator is a semicolon, a cell may begin after one.
_FORMULA_START = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Text that could start a formula gets an apostrophe before it. Numbers stay numbers, with all their digits."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def trace_csv(trace: Plain) -> str:
    """Take the result of `Trace.to_plain`. `adsearch monitor` reads what this returns."""
    signals = {"time": trace["signals"]["time"]} | trace["signals"]
    header = [f"{name} [{unit}]" if (unit := trace["units"].get(name)) else name for name in signals]
    rows = zip(*signals.values(), strict=True)
    return to_csv(header, ([float(cell) if cell == "-inf" else cell for cell in row] for row in rows))


def encoded(text: str) -> bytes:
    """Excel takes a file for UTF-8 only if it starts with a byte order mark. ASCII needs none."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="backslashreplace")


def _cell(value: Any) -> Any:
    return _FORMULA_START.sub("'", value) if isinstance(value, str) else value
