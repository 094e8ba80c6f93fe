"""A table as the log of one drive: the ego car's columns, other vehicles' columns, and what their poses give."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.logs import table_signals
from pytest_adsearch.formats.logs.hold import Channel, hold, rate_of
from pytest_adsearch.formats.logs.log import (
    Contents,
    Log,
    SignalEntry,
    VehicleEntry,
    check_size,
    make_trace,
    plain_spellings,
)
from pytest_adsearch.formats.logs.options import Options, Use, checked_sizes
from pytest_adsearch.formats.logs.poses import PoseReader, has_positions, may_be_pose
from pytest_adsearch.formats.logs.stacked_table import StackedTable, esmini_blocks, sumo_blocks
from pytest_adsearch.formats.logs.table import Table, is_text
from pytest_adsearch.formats.logs.table_clock import find_clock, may_be_clock
from pytest_adsearch.formats.logs.vehicles import Vehicle, find_traffic, may_be_id, overlaps_much
from pytest_adsearch.signals.reading import Reading
from pytest_adsearch.signals.stamps import TIMED
from pytest_adsearch.signals.time_names import signal_name, time_name
from pytest_adsearch.signals.trace import Series, Trace

if TYPE_CHECKING:
    from pytest_adsearch.formats.logs.encounters import Encounters

DERIVED = {"distance": "m", "ttc": "s", "collision": ""}


class _Source(NamedTuple):
    """A column's position or a derived signal's name, and whose it is. The ego car's derived ones concern everyone."""

    column: int | str
    vehicle: Vehicle


class TableLog(Log):
    def __init__(self, table: Table, options: Options, expected: Sequence[Use] | None, *, lists: bool = False) -> None:
        """`expected` lets the file be read in one pass. With `lists`, only `contents` will be asked for."""
        self._options, self._hint = options, ""
        blocks = sumo_blocks(table) or esmini_blocks(table)
        is_wide = bool(blocks) and "vehicle_id" not in blocks[0] and options.ego is None and not lists
        self._table = table = StackedTable(table, blocks) if blocks and not is_wide else table
        used = {signal_name(use.name) for use in expected or ()}
        table.load(range(len(table.headings)) if expected is None else self._likely_columns(expected))
        if is_wide:
            self._hint = table_signals.check_blocks(table, blocks)
        self._clock = find_clock(table, options, used)
        self._traffic = find_traffic(table, self._clock.seconds, options.id_column)
        self._seconds = self._clock.seconds if self._clock.seconds is not None else self._counted_rows()
        self._pose_reader: PoseReader | None = None

    def names(self) -> list[str]:
        return list(self._everything())

    def has(self, name: str) -> bool:
        try:
            self._source(Use(name), [])
        except InputError:
            return False
        return True

    def trace(self, uses: Sequence[Use] | None) -> Trace:
        time = self._time_of(self._ego)
        notes = [*self._clock.notes, *self._traffic.notes]
        if len(self._traffic.vehicles) > 1 and overlaps_much(time):
            notes.append(f"many rows of {self._ego} share their time. If two vehicles have that id, pass --id-column.")
        channels: dict[str, Channel] = {}
        if uses is None:
            sources = self._everything()
            check_size(len(time), len(sources))
            for name, source in sources.items():
                with contextlib.suppress(InputError):  # Harmless until it is used.
                    channels[name] = self._channel(Use(name), source, None)
        else:
            wanted = [use for use in uses if use.name != "time"]
            channels = {use.name: self._channel(use, self._source(use, notes), notes) for use in wanted}
        notes += self._pose_reader.notes if self._pose_reader else []
        columns, starts = {name: channel.values for name, channel in channels.items()}, dict[str, int]()
        span = (float(time[0]), float(time[-1])) if self._options.hold else None
        if span:
            time, columns, starts, gaps = hold(channels, span, [np.unique(time)])
            notes += gaps
        units = {name: channel.unit for name, channel in channels.items()}
        reading = Reading(tuple(notes), self._aliases(columns) if uses is None else {}, starts, span)
        return make_trace(time, columns, units, uses, reading, self._clock.timing)

    def place(self, trace: Trace, sample: int) -> str:
        rows = self._ego.rows
        return f", row {self._table.row_number(rows[sample])}" if len(trace.time) == len(rows) else ""

    def contents(self) -> Contents:
        table, vehicles = self._table, self._traffic.vehicles
        is_timed = self._clock.timing == TIMED
        shown = max(vehicles, key=lambda each: len(each.rows)) if self._options.ego is None else self._ego
        time = self._seconds[shown.rows]
        signals = []
        for position, name in self._column_names().items():
            heading = table.headings[position]
            kind, filled = table_signals.describe(table, position, shown.rows)
            rate = rate_of(time[filled]) if is_timed else None
            signals.append(SignalEntry(name, heading.exact, kind, heading.unit, int(filled.sum()), rate))
        if len(vehicles) > 1 and has_positions(table):
            derived = [name for name in DERIVED if name not in self._column_names().values()]
            rate = rate_of(time) if is_timed else None
            signals += [SignalEntry(name, "", "derived", DERIVED[name], len(time), rate) for name in derived]
        entries = [
            VehicleEntry(each.id, each.name, len(each.rows), *map(float, self._seconds[each.rows[[0, -1]]]))
            for each in vehicles
            if self._traffic.column
        ]
        start, end = (float(self._seconds.min()), float(self._seconds.max())) if is_timed else (None, None)
        return Contents(table.format, start, end, signals, entries, [*self._clock.notes, *self._traffic.notes])

    def _likely_columns(self, expected: Sequence[Use]) -> Iterator[int]:
        names = [use.name for use in expected] + [self._options.time or "", self._options.id_column or ""]
        plain = tuple(map(signal_name, names))
        needs_poses = any(name.endswith(tuple(DERIVED)) for name in plain) and self._options.ego is not None
        for position, heading in enumerate(self._table.headings):
            spellings = tuple(filter(None, (heading.name, signal_name(heading.exact))))
            is_named = any(name in spellings or name.endswith(tuple(f"_{s}" for s in spellings)) for name in plain)
            is_needed = may_be_clock(heading) or may_be_id(heading) or heading.name.endswith("ity_name")
            if is_named or is_needed or (needs_poses and may_be_pose(heading)):
                yield position

    def _counted_rows(self) -> Series:
        seconds = np.zeros(len(self._table))
        for vehicle in self._traffic.vehicles:
            seconds[vehicle.rows] = np.arange(len(vehicle.rows)) / (self._options.rate or 1)
        return seconds

    @functools.cached_property
    def _ego(self) -> Vehicle:
        return self._traffic.ego(self._options.ego)

    @functools.cached_property
    def _others(self) -> list[Vehicle]:
        """Those that are there while the ego car is."""
        start, end = self._time_of(self._ego)[[0, -1]]
        times = ((each, self._seconds[each.rows]) for each in self._traffic.vehicles if each is not self._ego)
        return [each for each, time in times if time.min() <= end and time.max() >= start]

    def _time_of(self, vehicle: Vehicle) -> Series:
        time, position = self._seconds[vehicle.rows], self._clock.position
        if position is not None:
            table_signals.check_order(self._table, position, vehicle.rows, time)
        elif vehicle is not self._ego:
            raise InputError("it has no time column, so the rows of two vehicles cannot be paired. Pass --time COLUMN.")
        return time

    def _column_names(self) -> dict[int, str]:
        """Each column's plain name, or its heading if another column has that name too."""
        table, names = self._table, {}
        plain = [heading.name for heading in table.headings]
        for position, heading in enumerate(table.headings):
            is_time = position == self._clock.position and not self._clock.counts_frames
            if heading.exact and not is_time and position not in table.repeated:
                name = heading.name if plain.count(heading.name) == 1 and heading.name else heading.exact
                with contextlib.suppress(InputError):
                    if name != "time" and table.find(name) == position:
                        names[position] = name
        return names

    def _everything(self) -> dict[str, _Source]:
        columns, ego = self._column_names(), self._ego
        sources = {name: _Source(position, ego) for position, name in columns.items()}
        for position in columns:  # A heading that is a name with capitals, such as `TTC`.
            heading = self._table.headings[position]
            if heading.written.isidentifier() and not heading.unit:
                sources.setdefault(heading.written, _Source(position, ego))
        derived = list(DERIVED) if self._has_encounters else []
        shared: dict[str, int | str] = {name: name for name in derived}
        shared |= {name: position for position, name in columns.items()}
        for name in derived:
            sources.setdefault(name, _Source(name, ego))
        for other in self._others if len(self._traffic.vehicles) > 1 else ():
            for name, column in shared.items():
                sources.setdefault(f"{other.label}_{name}", _Source(column, other))
        return sources

    def _aliases(self, columns: dict[str, NDArray[Any]]) -> dict[str, str]:
        aliases = plain_spellings(list(columns)) | {name: name for name in columns if name == signal_name(name)}
        return aliases | {self._table.headings[at].exact: name for at, name in self._column_names().items()}

    @property
    def _has_encounters(self) -> bool:
        return len(self._traffic.vehicles) > 1 and has_positions(self._table)

    def _source(self, use: Use, notes: list[str]) -> _Source:
        own = self._column(use.name, use)
        if own is not None:
            if use.name in DERIVED and own != use.name and self._has_encounters:
                notes.append(f"`{use.name}` is the log's own column, and is not derived from the poses.")
            return _Source(own, self._ego)
        found = {}
        for vehicle, rest in table_signals.prefixed(use.name, self._traffic.vehicles):
            if (column := self._column(rest, use)) is not None:
                found[vehicle] = _Source(column, vehicle)
        if len(found) > 1:
            raise InputError(f"{use.name!r} is ambiguous: it may be a signal of {' or of '.join(map(str, found))}.")
        if found:
            return next(iter(found.values()))
        hint = self._hint
        if len(self._traffic.vehicles) > 1:
            other = next(each for each in self._traffic.vehicles if each is not self._ego)
            hint = f" Another vehicle's signals start with its name, as in `{other.label}_...`."
        if use.name in DERIVED and not self._hint:
            hint = " To derive it, the log needs several vehicles, and their positions as x and y."
        names = [heading.name for heading in self._table.headings if heading.name]
        raise InputError(f"no column holds {use.name!r}. {nearest(use.name, names)}{hint}")

    def _column(self, name: str, use: Use) -> int | str | None:
        position = self._table.find(name, quoted=use.quoted)
        return name.lower() if position is None and name.lower() in DERIVED and self._has_encounters else position

    def _channel(self, use: Use, source: _Source, notes: list[str] | None) -> Channel:
        """Without `notes`, a hole is no error. Without --hold, the channel is on the ego car's clock."""
        column, vehicle = source
        clock = self._time_of(self._ego)
        if isinstance(column, str):
            return Channel(clock, self._derived(column, vehicle), DERIVED[column])
        time, heading = self._time_of(vehicle), self._table.headings[column]
        is_time = column == self._clock.position and not self._clock.counts_frames
        names_a_unit = time_name(heading)[0] != signal_name(use.name)
        if is_time and (not names_a_unit or is_text(self._table.values(column))):
            channel = Channel(time, time, "s")
        else:
            channel = table_signals.read(self._table, column, vehicle.rows, time, use, self._options.hold, notes)
        if vehicle is self._ego:
            return channel
        return table_signals.during(channel, clock, use, vehicle, self._options.hold, strict=notes is not None)

    def _derived(self, name: str, vehicle: Vehicle) -> Series:
        encounters = self._encounters
        if name == "ttc" and self._pose_reader and not self._pose_reader.knows_velocity:
            raise InputError(f"`ttc` needs velocities, or a time in seconds. {self._clock.timing.doubt}")
        return encounters.signal(name, None if vehicle is self._ego else vehicle)

    @functools.cached_property
    def _encounters(self) -> "Encounters":
        from pytest_adsearch.formats.logs.encounters import Encounters  # It loads numba.

        for vehicle in self._traffic.vehicles if self._clock.position is None else self._others:
            self._time_of(vehicle)
        if self._pose_reader is None:
            is_timed = self._clock.timing == TIMED
            self._pose_reader = PoseReader(
                self._table, self._traffic, self._seconds, is_timed, checked_sizes(self._options.size)
            )
        return Encounters(self._pose_reader, self._ego, self._others)
