"""Find a table's time: a column of stamps, frame numbers, or nothing."""

import contextlib
import re
from typing import NamedTuple

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.logs.hold import usual_step
from pytest_adsearch.formats.logs.log import LocatedError
from pytest_adsearch.formats.logs.options import Options
from pytest_adsearch.formats.logs.table import Table, bare_name
from pytest_adsearch.signals.stamps import TIMED, UNTIMED, Timing
from pytest_adsearch.signals.time_names import EPOCH, SECONDS_PER_UNIT, TIME_NAMES, Heading, time_name
from pytest_adsearch.signals.trace import Series

NO_CLOCK_NOTE = "it has no time column, so its rows are taken as 1 s apart. Pass --time COLUMN or --rate HZ."

_HINT_OF_TIME = re.compile("time|stamp|clock|zeit|^temps$|^tempo$|tiempo|^ts$")
_FRAME = re.compile(r"(?:sim|world)?(?:frame|timestep|step|tick)s?(?:id|idx|index|no|nr|num|number|count)?")
# What pandas calls an index without a name, once it is a column. In CSV, its heading is empty at first.
_INDEX_NAMES = ("unnamed_0", "index", "index_level_0")
_CLOCK_TEXT = re.compile(r"\d:\d\d:\d\d")
_FRAME_UNITS = ("frame", "frames", "step", "steps", "tick", "ticks")
_WHOLE_SECONDS = re.compile(r"(.*?)secs?")


class TableClock(NamedTuple):
    """`seconds` has a value for each row, or is None if only the order of a vehicle's rows tells time."""

    seconds: Series | None
    position: int | None = None
    timing: Timing = TIMED
    notes: tuple[str, ...] = ()
    counts_frames: bool = False


def may_be_clock(heading: Heading) -> bool:
    name, unit = time_name(heading)
    is_hinted = _HINT_OF_TIME.search(name) or _FRAME.fullmatch(bare_name(heading)) or name.endswith(("sec", "secs"))
    return name in (*TIME_NAMES, "datum") or unit in SECONDS_PER_UNIT or bool(is_hinted) or _is_index(heading)


def _is_index(heading: Heading) -> bool:
    return not heading.exact or heading.name in _INDEX_NAMES


def find_clock(table: Table, options: Options, used: set[str]) -> TableClock:
    """`used` has the plain names of the signals that formulas use. Those are not taken for a time of another name."""
    position = _named_time(table) if options.time is None else table.position(options.time)
    if position is not None:
        if _holds_frames(table, position, options):
            return _from_frames(table, position, options.rate)
        return _from_stamps(table, position, options)
    for position, heading in enumerate(table.headings):
        is_stamp = _nanoseconds_beside(table, position) is not None or table.holds_dates(position)
        if heading.name not in used and (is_stamp or _is_time_index(table, position)):
            return _from_stamps(table, position, options)
    for position, heading in enumerate(table.headings):
        if _FRAME.fullmatch(bare_name(heading)) and _counts_up(table, position):
            return _from_frames(table, position, options.rate)
    if options.rate:
        return TableClock(None)
    _refuse_time_of_another_name(table, used)
    return TableClock(None, timing=UNTIMED, notes=(NO_CLOCK_NOTE,))


def _named_time(table: Table) -> int | None:
    names = [time_name(heading)[0] for heading in table.headings]
    for name in TIME_NAMES:
        found = [at for at, each in enumerate(names) if each == name]
        if len(found) == 2 and _nanoseconds_beside(table, found[0]) == found[1]:
            return found[0]
        if len(found) > 1:
            raise InputError(
                f"the time is ambiguous: {table.header_place}columns {found[0] + 1} and {found[1] + 1} both hold it. "
                "Choose one with --time, or rename one."
            )
        if found:
            return found[0]
    return None


def _nanoseconds_beside(table: Table, position: int) -> int | None:
    """ROS splits a stamp into `sec` and `nanosec`, or `secs` and `nsecs`."""
    match = _WHOLE_SECONDS.fullmatch(table.headings[position].name)
    partners = [match[1] + ending for ending in ("nanosec", "nsec", "nsecs")] if match else []
    return next((at for at, heading in enumerate(table.headings) if heading.name in partners), None)


def _is_time_index(table: Table, position: int) -> bool:
    """As in a data frame, an index of dates, durations or floats is the time. Whole numbers only count the rows."""
    if not _is_index(table.headings[position]):
        return False
    if _CLOCK_TEXT.search(table.cell(position, 0)):
        return True
    with contextlib.suppress(LocatedError):
        numbers = table.values(position)
        return numbers.dtype.kind == "f" and bool((numbers % 1 > 0).any()) and _rises_like_time(np.diff(numbers))
    return False


def _counts_up(table: Table, position: int) -> bool:
    with contextlib.suppress(LocatedError):
        numbers = table.values(position)
        return numbers.dtype.kind == "f" and bool((numbers % 1 == 0).all()) and numbers.max() > numbers[0]
    return False


def _holds_frames(table: Table, position: int, options: Options) -> bool:
    heading = table.headings[position]
    unit = options.time_unit or time_name(heading)[1]
    if unit.lower() in _FRAME_UNITS and not options.rate:
        raise table.fault(position, None, f"{unit!r} is no unit of time. Give the rate of the frames with --rate HZ.")
    if unit:
        return unit.lower() in _FRAME_UNITS
    if not (options.rate or _FRAME.fullmatch(bare_name(heading))) or not _counts_up(table, position):
        return False
    return options.time is not None or np.diff(np.unique(table.values(position))).min() == 1


def _from_frames(table: Table, position: int, rate: float | None) -> TableClock:
    frames = table.values(position)
    if frames.dtype.kind != "f" or not np.isfinite(frames).all():
        row = int(np.isfinite(frames).argmin()) if frames.dtype.kind == "f" else 0
        raise table.fault(position, row, f"{table.cell(position, row)!r:.60} is no frame number.")
    if rate:
        return TableClock(frames / rate, position, counts_frames=True)
    doubt = f"The column {table.headings[position].written!r} counts frames. Give their rate with --rate HZ."
    note = f"it has frame numbers and no time, so a time that is shown is a frame number. {doubt}"
    return TableClock(frames, position, Timing(timed=False, doubt=doubt), (note,), counts_frames=True)


def _from_stamps(table: Table, position: int, options: Options) -> TableClock:
    heading = table.headings[position]
    notes = [f"--rate is not used, because the column {heading.written!r} holds the time."] * bool(options.rate)
    if (fraction := _nanoseconds_beside(table, position)) is not None:
        whole, nanoseconds = (table.seconds(position, "s")[0], table.values(fraction))
        if nanoseconds.dtype.kind != "f" or np.isnan(nanoseconds).any():
            raise table.fault(fraction, None, "the nanoseconds of the time are not all numbers.")
        seconds = whole + nanoseconds / 1e9
        origin = seconds.min() if table.values(position)[0] >= EPOCH[0] else 0
        return TableClock(np.round(seconds - origin, 9), position, notes=tuple(notes))
    name, unit = time_name(heading)
    seconds, step = table.seconds(position, options.time_unit or unit)
    if step is None and "stamp" in name and not (options.time_unit or unit):
        step = _step_of_counts(table, position)
    if step is None:
        return TableClock(seconds, position, notes=tuple(notes))
    doubt = f"The unit of {heading.written!r} is in doubt: it rises in steps of {step:g}. Give it with --time-unit."
    return TableClock(seconds, position, Timing(doubt=doubt), (*notes, f"its time is shown as seconds. {doubt}"))


def _step_of_counts(table: Table, position: int) -> float | None:
    """Stamps such as 0, 5, 10 count milliseconds more likely than seconds."""
    if table.holds_dates(position) or not _counts_up(table, position) or table.values(position)[0] >= EPOCH[0]:
        return None
    step = usual_step(np.unique(table.values(position)))
    return step if step != 1 else None


def _refuse_time_of_another_name(table: Table, used: set[str]) -> None:
    """Counting rows as seconds would move every window."""
    table.load(range(len(table.headings)))
    for position, heading in enumerate(table.headings):
        is_likely = (may_be_clock(heading) and not _is_index(heading)) or _CLOCK_TEXT.search(table.cell(position, 0))
        if is_likely and heading.name not in used:
            try:
                seconds = table.seconds(position, "ns" if _is_huge(table, position) else "s")[0]
            except LocatedError:
                continue
            if _rises_like_time(np.diff(seconds)):
                raise InputError(
                    f"{table.header_place}no column is named 'time', but {heading.written!r} may hold it. "
                    f"If so, rename it or pass --time {heading.name}."
                )


def _is_huge(table: Table, position: int) -> bool:
    values = table.values(position)
    return values.dtype.kind == "f" and bool(values[0] >= EPOCH[1])


def _rises_like_time(steps: Series) -> bool:
    """In a table that is sorted by track, time rises evenly and starts again with each."""
    rises, falls = steps[steps > 0], int((steps < 0).sum())
    if not falls or len(rises) < 2 * falls:
        return len(rises) > 0 and not falls
    return bool(np.allclose(rises, np.median(rises), rtol=0.1))
