"""One vehicle's rows of a column as a signal, and the faults that they can have."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.csv_numbers import BOOLEANS, MISSING
from pytest_adsearch.formats.logs.hold import Channel
from pytest_adsearch.formats.logs.log import LocatedError, listed
from pytest_adsearch.formats.logs.options import Use
from pytest_adsearch.formats.logs.stacked_table import Block
from pytest_adsearch.formats.logs.table import Table, is_text
from pytest_adsearch.formats.logs.vehicles import Rows, Vehicle
from pytest_adsearch.signals.time_names import signal_name
from pytest_adsearch.signals.trace import Series

_MISSING_TEXT = MISSING - {"", "-", "none"}  # Those three can name a state.


def read(
    table: Table, position: int, rows: Rows, time: Series, use: Use, holds: bool, notes: list[str] | None
) -> Channel:
    """With `holds`, blank cells are no samples. Without `notes`, a hole is no error."""
    heading = table.headings[position]
    lists_ids = heading.name.endswith("_ids")  # As esmini's `collision_ids`, which is empty or has numbers.
    as_text = use.kind == "text" or (use.kind == "any" and lists_ids)
    values = (table.texts if as_text else table.values)(position)[rows]
    if use.kind == "any" and values.dtype.kind == "f" and np.isnan(values).all():
        texts = table.texts(position)[rows]
        values = values if (texts != "").any() else texts
    holes = _holes(values)
    if is_text(values) and not (lists_ids or "" in use.texts):
        empty = values == ""
        if holds and not empty.all():
            holes |= empty
        elif notes is not None and empty.any() and not empty.all():
            notes.append(
                f"`{use.name}` has {empty.sum():,} empty cells, each taken as the text ''. "
                "If the text before them still counts, pass --hold."
            )
    if holds and holes.any():
        blank = holes if is_text(values) else holes & table.blanks(position)[rows]
        if blank.all():
            raise table.fault(position, None, "the signal has no value at all, so there is none to hold.")
        rows, time, values, holes = rows[~blank], time[~blank], values[~blank], holes[~blank]
    if holes.any():
        if notes is not None:
            raise _hole(table, position, int(rows[holes.argmax()]))
    elif values.dtype.kind == "f" and table.cell(position, int(rows[0])).lower() in BOOLEANS:
        values = values.astype(bool)
    return Channel(time, values, heading.unit)


def during(channel: Channel, clock: Series, use: Use, vehicle: Vehicle, holds: bool, *, strict: bool) -> Channel:
    """Return another vehicle's signal for the time in which the ego car is there."""
    time, values, unit = channel
    if np.array_equal(time, clock):
        return channel
    first, stop = max(int(time.searchsorted(clock[0], "right")) - 1, 0), int(time.searchsorted(clock[-1], "right"))
    if stop == 0 or time[-1] < clock[0]:
        raise InputError(
            f"`{use.name}` has no value while the ego car is there: {vehicle} is in the log at other times."
        )
    if holds:
        return Channel(np.maximum(time[first:stop], clock[0]), values[first:stop], unit)
    positions = np.maximum(time.searchsorted(clock, "right") - 1, 0)
    absent = time[positions] != clock
    if strict and absent.any():
        problem = f"{vehicle} has no row at {clock[absent.argmax()]:.10g} s, where the ego car has one"
    elif strict and len(between := np.setdiff1d(time[first + 1 : stop], clock)):
        problem = f"the ego car has no row at {between[0]:.10g} s, where {vehicle} has one"
    else:
        filler = "" if is_text(values) else np.nan
        return Channel(clock, np.where(absent, filler, values[positions]) if absent.any() else values[positions], unit)
    raise InputError(f"`{use.name}` has a hole: {problem}. Pass --hold to keep each signal's last value.")


def describe(table: Table, position: int, rows: Rows) -> tuple[str, NDArray[np.bool_]]:
    """Return what a column holds, and which of the rows have a value."""
    filled = ~table.blanks(position)[rows]
    try:
        values = table.values(position)
    except LocatedError:
        return "ambiguous", filled
    if not filled.any():
        return "empty", filled
    is_boolean = table.cell(position, int(rows[filled.argmax()])).lower() in BOOLEANS
    return "text" if is_text(values) else "Boolean" if is_boolean else "number", filled


def prefixed(name: str, vehicles: Sequence[Vehicle]) -> Iterator[tuple[Vehicle, str]]:
    """Yield each vehicle whose name or id begins a signal's name, with the rest. An exact spelling goes first."""
    for spell in (str, signal_name):
        starts = [
            (each, spell(key) + joint) for each in vehicles for key in {each.id, each.name} if key for joint in "_."
        ]
        found = [(each, spell(name)[len(start) :]) for each, start in starts if spell(name).startswith(start)]
        if found:
            yield from found
            return


def check_order(table: Table, position: int, rows: Rows, time: Series) -> None:
    backwards = np.flatnonzero(time[1:] < time[:-1])
    if len(backwards):
        before, row = rows[backwards[0] :][:2].tolist()
        problem = f"time runs backwards: {table.cell(position, row)} follows {table.cell(position, before)}."
        raise table.fault(position, row, problem)
    if len(time) > 1 and time[0] == time[-1]:
        first = table.cell(position, int(rows[0]))
        problem = f"time stands still: every row has {first}. Save the stamps with all their digits."
        raise table.fault(position, int(rows[1]), problem)


def check_blocks(table: Table, blocks: list[Block]) -> str:
    """Refuse a block of columns that passes from one vehicle to another. Return advice for an unknown signal."""
    names: dict[str, None] = {}
    shifted = None
    for position in (at for block in blocks for at in block.values() if table.headings[at].name.endswith("ity_name")):
        own = dict.fromkeys(filter(None, table.texts(position).tolist()))
        shifted = position if len(own) > 1 else shifted
        names |= own
    advice = f" With --ego NAME, that vehicle's columns need no number: {listed(list(names))}."
    if shifted is not None:
        raise table.fault(shifted, None, f"its block of columns passes from one vehicle to another.{advice}")
    return advice


def _holes(values: NDArray[Any]) -> NDArray[np.bool_]:
    if not is_text(values):
        return np.asarray(np.isnan(values))
    return np.isin(values, [cell for cell in set(values.tolist()) if cell.lower() in _MISSING_TEXT])


def _hole(table: Table, position: int, row: int) -> LocatedError:
    cell = table.cell(position, row)
    cause = f"is {cell!r:.60}" if cell else "is empty"
    if cell.lower() in MISSING:
        return table.fault(
            position, row, f"the signal has a hole: the cell {cause}. Pass --hold to keep its last value."
        )
    return table.fault(
        position, row, f"the signal has a hole: the cell {cause}, which is not a value like those around it."
    )
