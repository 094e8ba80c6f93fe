"""What `adsearch monitor --list` shows of a log."""

import re
from collections.abc import Iterator, Sequence

from pytest_adsearch.formats.logs.log import Contents
from pytest_adsearch.report.wording import counted, printable
from pytest_adsearch.signals.grammar import INFIXES, NAME, PREFIXES

_MOST_VEHICLES = 50
_RESERVED = (*PREFIXES, *INFIXES, "inf", "true", "false", "S", "W", "U", "R")


def listing(file: str, contents: Contents) -> Iterator[str]:
    span = "" if contents.start is None else f", from {contents.start:.10g} s to {contents.end:.10g} s"
    yield f"{file}: {contents.format}{span}"
    rows = [
        (
            _spelt(each.name),
            each.kind,
            each.unit,
            f"{each.samples:,}",
            f"{each.rate:.4g} Hz" if each.rate else "",
            each.heading if each.heading != each.name else "",
        )
        for each in contents.signals
    ]
    yield from _aligned(("signal", "kind", "unit", "samples", "rate", "heading"), rows)
    if vehicles := contents.vehicles:
        yield f"{counted(len(vehicles), 'vehicle')}:"
        shown = vehicles[:_MOST_VEHICLES]
        entries = [
            (each.id, each.name, f"{each.samples:,}", f"{each.start:.10g}", f"{each.end:.10g}") for each in shown
        ]
        yield from _aligned(("id", "name", "samples", "from", "to"), entries)
        if len(shown) < len(vehicles):
            yield f"  and {len(vehicles) - len(shown):,} more, which --json shows"
    yield from (f"Note: {note}" for note in contents.notes)


def _spelt(name: str) -> str:
    """As a formula needs it."""
    return name if re.fullmatch(NAME, name) and name not in _RESERVED else f"`{name}`"


def _aligned(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    columns = [[printable(cell) for cell in column] for column in zip(header, *rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
