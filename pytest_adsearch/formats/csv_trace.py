"""Recorded drives: a CSV file as a Trace."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.csv_cells import Cells
from pytest_adsearch.formats.csv_numbers import MISSING, read_column
from pytest_adsearch.formats.csv_table import read_table
from pytest_adsearch.formats.csv_time import read_seconds
from pytest_adsearch.signals.stamps import Timing
from pytest_adsearch.signals.time_names import SECONDS_PER_UNIT, TIME_NAMES, Heading, signal_name, time_name
from pytest_adsearch.signals.trace import BadSample, Series, Trace

_MISSING_TEXT = MISSING - {"-", "none"}  # Those two can name a state.
_HINT_OF_TIME = re.compile("time|stamp|clock|zeit|^temps$|^tempo$|tiempo|^ts$")


def read_trace(
    path: str | os.PathLike[str],
    *,
    signals: Iterable[str] | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Trace:
    """Read a CSV log. The separator, encoding, header, decimal mark and kind of time stamp are detected.

    A column `Lead speed [m/s]` becomes the signal `lead_speed`. With `signals`, only those are read, and a hole in one
    is an error that names its row; without, a hole is NaN. The other keywords settle what a file leaves open: the
    name and the unit of the time column, the decimal mark and the encoding.
    """
    return Recording(path, signals, time, time_unit, decimal, encoding).trace()


class Recording:
    """A CSV log whose columns are converted on demand, and whose faults are told by row."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        signals: Iterable[str] | None = None,
        time: str | None = None,
        time_unit: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark is '.' or ','; got {decimal!r}.")
        self._path, self._decimal = os.fspath(path), decimal
        self._signals = None if signals is None else list(signals)
        self._values: dict[int, NDArray[Any]] = {}
        wanted = {signal_name(name) for name in [*(self._signals or ()), time or ""]}
        with self.locating_errors():
            self._table = read_table(path, encoding, lambda h: signals is None or h.name in wanted or _may_be_time(h))
        self._headings = self._table.header.headings
        with self.locating_errors():
            self._time_column = self._find_time() if time is None else self._position(time)
        self.has_time = self._time_column is not None
        self._time = self._read_time(time_unit)

    def trace(self) -> Trace:
        columns: dict[str, NDArray[Any]] = {}
        units = {}
        for name in self._names() if self._signals is None else self._signals:
            if self._signals is not None:
                columns[name] = self.signal(name)
            else:
                try:
                    columns[name] = self._converted(self._position(name))
                except InputError:  # Ambiguous, which is harmless until it is used.
                    continue
            if name != "time" and (unit := self._headings[self._position(name)].unit):
                units[name] = unit
        trace = Trace({**columns, "time": self._time}, units={**units, "time": "s"})
        trace.timing = Timing(timed=self.has_time)
        return trace

    def signal(self, name: str) -> NDArray[Any]:
        """Return a signal that has no hole, or say in which row it has one."""
        if name == "time":
            return self._time
        with self.locating_errors():
            position = self._position(name)
        with self.locating_errors(position):
            values = self._converted(position)
            if (holes := _holes(values)).any():
                at = int(holes.argmax())
                cell = self._table.columns[position][at]
                cause = "is empty" if not cell else f"is {cell!r:.60}"
                cause += "" if cell.lower() in MISSING else ", which is not a value like those around it"
                raise BadSample(f"the signal has a hole: the cell {cause}.", at)
        return values

    @contextlib.contextmanager
    def locating_errors(self, column: int | None = None) -> Iterator[None]:
        """Put the file, and the row and column if they are known, in front of an error's message."""
        try:
            yield
        except InputError as error:
            if str(error).startswith((f"{self._path}: ", f"{self._path}, ")):
                raise
            row = f", row {self._table.rows[error.sample]}" if isinstance(error, BadSample) else ""
            heading = "" if column is None else f", column {self._headings[column].written!r}"
            raise InputError(f"{self._path}{row}{heading}: {error}") from None

    def _names(self) -> list[str]:
        """Each column's name, and its heading too if that is a name with capitals, such as `TTC`."""
        headings = [heading for at, heading in enumerate(self._headings) if at != self._time_column and heading.name]
        capitalised = [heading.written for heading in headings if heading.written.isidentifier() and not heading.unit]
        return list(dict.fromkeys([*(heading.name for heading in headings), *capitalised]))

    def _position(self, name: str) -> int:
        found = [at for at, heading in enumerate(self._headings) if heading.name == signal_name(name)]
        exact = [at for at, heading in enumerate(self._headings) if heading.written == name]
        # Letter case tells `v [m/s]` from `V [V]`, but `gap` and `Gap [ft]` may well be one signal in two units.
        if exact and (len(name) == 1 or not any(self._headings[at].unit for at in found)):
            found = exact
        if not found:
            raise InputError(f"no column holds {name!r}. {nearest(name, [h.name for h in self._headings if h.name])}")
        if len(found) > 1:
            raise InputError(
                f"{name!r} is ambiguous: in row {self._table.header.lines}, columns {found[0] + 1} and {found[1] + 1} "
                "both have that name. Rename one."
            )
        return found[0]

    def _converted(self, position: int) -> NDArray[Any]:
        if position not in self._values:
            values = read_column(self._table.columns[position], self._table.header.decimal_marks, self._decimal)
            values.setflags(write=False)
            self._values[position] = values
        return self._values[position]

    def _find_time(self) -> int | None:
        for name in TIME_NAMES:
            found = [at for at, heading in enumerate(self._headings) if time_name(heading)[0] == name]
            if len(found) > 1:
                raise InputError(
                    f"the time is ambiguous: in row {self._table.header.lines}, columns {found[0] + 1} and "
                    f"{found[1] + 1} both hold it. Choose one with --time, or rename one."
                )
            if found:
                return found[0]
        # Counting rows as seconds would move every window if time is there under another name.
        used = {signal_name(name) for name in self._signals or ()}
        for at, heading in enumerate(self._headings):
            if _may_be_time(heading) and heading.name not in used:
                with contextlib.suppress(BadSample):
                    seconds = read_seconds(
                        self._table.columns[at], "s", self._table.header.decimal_marks, self._decimal
                    )
                    if seconds[-1] > seconds[0]:
                        raise InputError(
                            f"no column in row {self._table.header.lines} is named 'time', but {heading.written!r} may "
                            f"hold it. If so, rename it or pass --time {heading.name}."
                        )
        return None

    def _read_time(self, unit: str | None) -> Series:
        position = self._time_column
        if position is None:
            return np.arange(float(len(self._table.rows)))
        cells = self._table.columns[position]
        dates = [
            at for at, heading in enumerate(self._headings) if heading.name in ("date", "datum") and at != position
        ]
        if dates and re.match(r"\d\d?:\d\d", cells[0]):
            cells = Cells(map(" ".join, zip(self._table.columns[dates[0]], cells, strict=True)))
        with self.locating_errors(position):
            unit = unit or time_name(self._headings[position])[1]
            seconds = read_seconds(cells, unit, self._table.header.decimal_marks, self._decimal)
        seconds.setflags(write=False)
        self._values[position] = seconds
        return seconds


def _holes(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype.kind in "fb":
        return np.asarray(np.isnan(values))
    return np.isin(values, [cell for cell in set(values.tolist()) if cell.lower() in _MISSING_TEXT])


def _may_be_time(heading: Heading) -> bool:
    name, unit = time_name(heading)
    return name in (*TIME_NAMES, "datum") or unit in SECONDS_PER_UNIT or _HINT_OF_TIME.search(name) is not None
