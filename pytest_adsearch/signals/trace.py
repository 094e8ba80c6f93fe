"""What happened in one simulation or one recorded drive: named signals over time."""

from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.signals.columns import Limit, read_columns
from pytest_adsearch.signals.reading import NOT_READ, Reading
from pytest_adsearch.signals.stamps import TIMED, Timing, stopped_clock

Series: TypeAlias = NDArray[np.float64]
Scene: TypeAlias = dict[str, Any] | Callable[[], dict[str, Any]] | None

_NO_UNITS: Mapping[str, str] = MappingProxyType({})
SIMULATION_LIMIT = Limit(
    samples=2_000_000,
    values=50_000_000,
    remedy="Return fewer samples, or only the signals that the requirements use. "
    "`adsearch monitor` checks longer logs.",
)


class MissingSignal(InputError, KeyError):
    """A trace has no signal of this name."""

    def __str__(self) -> str:
        name, known = self.args
        return f"The trace has no signal {name!r}. {nearest(name, known)}"


class BadSample(InputError):
    """A fault at one sample. `sample` lets the reader of a file name the row."""

    def __init__(self, problem: str, sample: int) -> None:
        super().__init__(problem, sample)
        self.sample = sample

    def __str__(self) -> str:
        return str(self.args[0])


class Trace(Mapping[str, NDArray[Any]]):
    """A read-only mapping from the names of signals to arrays of one length.

    `data` is a mapping, a data frame or another trace. Its key "time" holds seconds. Another usual name, such as
    "timestamp_ms", or an index does too; without any, samples are 1 s apart. A scalar is a constant signal. Numbers
    become floats; Booleans and text stay as they are. The data is copied.

    `units` maps names to units, for reports. A time in another unit becomes seconds.
    `scene` describes the surroundings for drawings: a dictionary that JSON
    can hold, or a function that returns one when it is first needed.
    """

    __slots__ = ("_columns", "_rows", "_scene", "_table", "reading", "time", "timing", "units")

    reading: Reading
    time: Series
    timing: Timing
    units: Mapping[str, str]
    _columns: dict[str, NDArray[Any]]
    _rows: Mapping[str, int] | None
    _scene: Scene
    _table: Series

    def __init__(self, data: Any, *, units: Mapping[str, str] | None = None, scene: Scene = None) -> None:
        if type(data) is dict or not isinstance(data, Trace):
            self._read(data, units, scene)
        elif units and data.timed and units.get("time", "s") != "s":
            self._read(dict(data), {**data.units, **units}, data._scene if scene is None else scene)
            self.reading = data.reading
        else:
            self._columns, self._rows, self._table, self.time = data._columns, data._rows, data._table, data.time
            self.units = data.units if units is None else MappingProxyType({**data.units, **units})
            self._scene = data._scene if scene is None else scene
            self.timing, self.reading = data.timing, data.reading

    def _read(self, data: Any, units: Mapping[str, str] | None, scene: Scene, limit: Limit | None = None) -> None:
        self._columns, self.timing = read_columns(data, units or _NO_UNITS, limit)
        if units and units.get("time", "s") != "s":
            units = {**units, "time": "s"}
        self._rows, self.reading = None, NOT_READ
        self._table = self.time = self._columns["time"]
        self.units = MappingProxyType(dict(units)) if units else _NO_UNITS
        self._scene = scene

    @classmethod
    def from_simulation(cls, returned: Any) -> "Trace":
        """Return what a test's body returned as a trace, or refuse it if it is past SIMULATION_LIMIT."""
        if type(returned) is not dict and isinstance(returned, Trace):
            SIMULATION_LIMIT.check(len(returned.time), len(returned))
            trace = returned
        else:
            trace = cls.__new__(cls)
            trace._read(returned, None, None, SIMULATION_LIMIT)
        if timing := stopped_clock(trace.time, trace):
            trace = cls(trace)
            trace.timing = timing
        return trace

    @classmethod
    def from_table(
        cls, table: Series, rows: Mapping[str, int], *, units: Mapping[str, str] | None = None, scene: Scene = None
    ) -> "Trace":
        """Wrap a simulator's own array of shape (signals, samples), without copying or checking it.

        `rows` maps each name, "time" among them, to its row. The caller must not change any argument afterwards.
        """
        trace = cls.__new__(cls)
        trace._table = table.view()
        trace._table.setflags(write=False)
        trace._rows, trace._columns, trace._scene = rows, {}, scene
        trace.time = trace._table[rows["time"]]
        trace.timing, trace.reading = TIMED, NOT_READ
        trace.units = _NO_UNITS if units is None else units
        return cls(trace, units=units) if units and units.get("time", "s") != "s" else trace

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Trace":
        """Rebuild a trace from the result of `to_plain`."""
        if not isinstance(plain, Mapping) or not isinstance(plain.get("signals"), Mapping):
            raise InputError("The stored trace is damaged: it has no 'signals'.")
        signals = {name: _restored(values) for name, values in plain["signals"].items()}
        # A stored time is in seconds, whatever its label.
        units = {name: "s" if name == "time" else unit for name, unit in (plain.get("units") or {}).items()}
        return cls(signals, units=units, scene=plain.get("scene"))

    def to_plain(self) -> dict[str, Any]:
        """Return the trace in types that strict JSON holds: NaN becomes None, and infinity "inf" or "-inf"."""
        signals = {name: _plain(values) for name, values in self.items()}
        units = {name: unit for name, unit in self.units.items() if name in signals}
        return {"signals": signals, "units": units, "scene": self.scene}

    def with_signals(self, signals: Mapping[str, Any], *, units: Mapping[str, str] | None = None) -> "Trace":
        """Return a trace that has these signals too, and the same scene."""
        trace = Trace({**self, **signals}, units={**self.units, **(units or {})}, scene=self._scene)
        trace.timing = trace.timing if "time" in signals or (self.timed and "time" in (units or ())) else self.timing
        trace.reading = self.reading
        return trace

    @property
    def timed(self) -> bool:
        """False if the data had no time, so that its samples are taken as 1 s apart."""
        return self.timing.timed

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about how the trace was read from a log, such as a long gap in a signal."""
        return self.reading.notes

    @property
    def scene(self) -> dict[str, Any] | None:
        if callable(self._scene):
            self._scene = self._scene()
        return self._scene

    def __getitem__(self, name: str) -> NDArray[Any]:
        try:
            return self._columns[name] if self._rows is None else self._table[self._rows[name]]
        except KeyError:
            if (key := self.reading.key(name)) in self._columns:
                return self._columns[key]
            raise MissingSignal(name, tuple(self)) from None

    def __contains__(self, name: object) -> bool:
        if name in (self._rows or self._columns):
            return True
        return isinstance(name, str) and self.reading.key(name) in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows or self._columns)

    def __len__(self) -> int:
        return len(self._rows or self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        return set(self) == set(other) and all(_plain(self[name]) == _plain(other[name]) for name in self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (dict(self), dict(self.units), self.scene, self.timing, self.reading)

    def __repr__(self) -> str:
        names = ", ".join(name for name in self if name != "time")
        return f"<Trace of {len(self.time)} samples from {self.time[0]:g} s to {self.time[-1]:g} s: {names}>"


def _unpickled(
    columns: dict[str, NDArray[Any]],
    units: dict[str, str],
    scene: Scene,
    timing: Timing = TIMED,
    reading: Reading = NOT_READ,
) -> Trace:
    trace = Trace(columns, units=units, scene=scene)
    trace.timing, trace.reading = timing, reading
    return trace


def _plain(values: NDArray[Any]) -> list[Any]:
    items: list[Any] = values.tolist()
    if values.ndim == 1 and (values.dtype.kind in "bU" or (values.dtype.kind == "f" and np.isfinite(values).all())):
        return items
    if values.ndim == 1 and values.dtype.kind == "f":
        return [item if abs(item) < np.inf else None if item != item else str(item) for item in items]
    return [str(item) for item in items]


def _restored(values: Any) -> Any:
    if isinstance(values, list) and all(not isinstance(item, str) or item in ("inf", "-inf") for item in values):
        return [float(item) if isinstance(item, str) else item for item in values]
    return values
