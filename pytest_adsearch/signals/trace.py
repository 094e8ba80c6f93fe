"""What happened in one simulation or one recorded drive: named signals over time."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest

Series: TypeAlias = NDArray[np.float64]
Scene: TypeAlias = dict[str, Any] | Callable[[], dict[str, Any]] | None

_NO_UNITS: Mapping[str, str] = MappingProxyType({})
_FLOAT = np.dtype(np.float64)
_SAMPLE_NUMBERS = np.arange(4096.0)
_SAMPLE_NUMBERS.setflags(write=False)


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

    `data` is a mapping, a data frame or another trace. Its key "time" holds seconds; without it, samples are 1 s apart.
    A scalar is a constant signal. Numbers become floats; Booleans and text stay as they are. The data is copied.

    `units` maps names to units, for reports. `scene` describes the surroundings for drawings: a dictionary that JSON
    can hold, or a function that returns one when it is first needed.
    """

    __slots__ = ("_columns", "_rows", "_scene", "_table", "time", "units")

    time: Series
    units: Mapping[str, str]
    _columns: dict[str, NDArray[Any]]
    _rows: Mapping[str, int] | None
    _scene: Scene
    _table: Series

    def __init__(self, data: Any, *, units: Mapping[str, str] | None = None, scene: Scene = None) -> None:
        if type(data) is not dict and isinstance(data, Trace):
            self._columns, self._rows, self._table, self.time = data._columns, data._rows, data._table, data.time
            self.units = data.units if units is None else MappingProxyType({**data.units, **units})
            self._scene = data._scene if scene is None else scene
            return
        self._columns = _columns(data if type(data) is dict else _as_mapping(data))
        self._rows = None
        self._table = self.time = self._columns["time"]
        self.units = MappingProxyType(dict(units)) if units else _NO_UNITS
        self._scene = scene

    @classmethod
    def from_table(
        cls, table: Series, rows: Mapping[str, int], *, units: Mapping[str, str] | None = None, scene: Scene = None
    ) -> Self:
        """Wrap a simulator's own array of shape (signals, samples), without copying or checking it.

        `rows` maps each name, "time" among them, to its row. The caller must not change any argument afterwards.
        """
        trace = cls.__new__(cls)
        trace._table = table.view()
        trace._table.setflags(write=False)
        trace._rows, trace._columns, trace._scene = rows, {}, scene
        trace.time = trace._table[rows["time"]]
        trace.units = _NO_UNITS if units is None else units
        return trace

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """Rebuild a trace from the result of `to_plain`."""
        if not isinstance(plain, Mapping) or not isinstance(plain.get("signals"), Mapping):
            raise InputError("The stored trace is damaged: it has no 'signals'.")
        signals = {name: _restored(values) for name, values in plain["signals"].items()}
        return cls(signals, units=plain.get("units"), scene=plain.get("scene"))

    def to_plain(self) -> dict[str, Any]:
        """Return the trace in types that strict JSON holds: NaN becomes None, and infinity "inf" or "-inf"."""
        signals = {name: _plain(values) for name, values in self.items()}
        units = {name: unit for name, unit in self.units.items() if name in signals}
        return {"signals": signals, "units": units, "scene": self.scene}

    def with_signals(self, signals: Mapping[str, Any], *, units: Mapping[str, str] | None = None) -> "Trace":
        """Return a trace that has these signals too, and the same scene."""
        return Trace({**self, **signals}, units={**self.units, **(units or {})}, scene=self._scene)

    @property
    def scene(self) -> dict[str, Any] | None:
        if callable(self._scene):
            self._scene = self._scene()
        return self._scene

    def __getitem__(self, name: str) -> NDArray[Any]:
        try:
            return self._columns[name] if self._rows is None else self._table[self._rows[name]]
        except KeyError:
            raise MissingSignal(name, tuple(self)) from None

    def __contains__(self, name: object) -> bool:
        return name in (self._rows or self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows or self._columns)

    def __len__(self) -> int:
        return len(self._rows or self._columns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trace):
            return NotImplemented
        return set(self) == set(other) and all(_plain(self[name]) == _plain(other[name]) for name in self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (dict(self), dict(self.units), self.scene)

    def __repr__(self) -> str:
        names = ", ".join(name for name in self if name != "time")
        return f"<Trace of {len(self.time)} samples from {self.time[0]:g} s to {self.time[-1]:g} s: {names}>"


def _unpickled(columns: dict[str, NDArray[Any]], units: dict[str, str], scene: Scene) -> Trace:
    return Trace(columns, units=units, scene=scene)


def _as_mapping(data: Any) -> Mapping[Any, Any]:
    if isinstance(data, Mapping):
        return data
    if data is None:
        raise InputError("There is no trace: got None. Return a Trace, a mapping of signals or a data frame.")
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if not hasattr(data, "columns"):
        raise InputError(
            f"A trace is a mapping of signals, such as {{'gap': [3.0, 2.5]}}, or a data frame; "
            f"got {type(data).__name__} {data!r:.60}."
        )
    names = list(getattr(data, "column_names", None) or data.columns)
    if len(set(names)) < len(names):
        raise InputError(f"The data frame has two columns named {max(names, key=names.count)!r}. Rename one.")
    columns = {name: data[name] for name in names}
    index = getattr(data, "index", None)
    if "time" not in columns and index is not None and hasattr(index, "dtype"):
        is_time = index.name == "time" or getattr(index.dtype, "kind", "") in ("m", "M")
        if is_time:
            columns["time"] = index
    return columns


def _columns(data: Mapping[Any, Any]) -> dict[str, NDArray[Any]]:
    columns = {}
    length, longest, has_scalars = -1, "", False
    for key, values in data.items():
        name = key if type(key) is str else str(key)
        column = columns[name] = _array(values)
        if column.ndim == 0:
            has_scalars = True
        elif length < 0:
            length, longest = len(column), name
        elif len(column) != length:
            raise InputError(
                f"The signals of a trace need one length: {longest!r} has {length} samples and {name!r} has "
                f"{len(column)}."
            )
    if not columns:
        raise InputError("The trace is empty: it has no signals.")
    if length == 0:
        raise InputError(f"The trace is empty: {longest!r} has no samples.")
    length = abs(length)
    for name, column in columns.items():
        if has_scalars and column.ndim == 0:
            column = columns[name] = column.repeat(length)
        column.setflags(write=False)
    columns["time"] = _seconds(columns["time"]) if "time" in columns else _sample_numbers(length)
    return columns


def _array(values: Any) -> NDArray[Any]:
    try:
        column = np.array(values)
    except (ValueError, TypeError, RuntimeError):  # Ragged, such as one list of detections per sample.
        column = np.fromiter(values, dtype=object)
    if column.dtype is _FLOAT and type(values) in (float, list, np.ndarray):
        return column
    if column.dtype.kind in "iuf":
        column = column.astype(np.float64, copy=False)
        return np.where(values.mask, np.nan, column) if isinstance(values, np.ma.MaskedArray) else column
    if column.dtype.kind == "O" and column.ndim <= 1:
        return _narrowed(column)
    return column


def _narrowed(column: NDArray[Any]) -> NDArray[Any]:
    """Give numbers that came as objects their type. A missing value among them becomes NaN."""
    items = [None if type(item).__name__ == "NAType" else item for item in column.ravel().tolist()]
    if all(isinstance(item, bool | np.bool_) for item in items):
        return column.astype(bool)
    if any(isinstance(item, str | bytes) for item in items):
        return column
    try:
        return np.array([np.nan if item is None else float(item) for item in items]).reshape(column.shape)
    except (TypeError, ValueError, OverflowError):
        return column


def _sample_numbers(length: int) -> Series:
    if length <= len(_SAMPLE_NUMBERS):
        return _SAMPLE_NUMBERS[:length]
    time = np.arange(float(length))
    time.setflags(write=False)
    return time


def _seconds(time: NDArray[Any]) -> Series:
    if time.dtype is not _FLOAT:
        if time.dtype.kind == "O" and all(isinstance(stamp, datetime.timedelta) for stamp in time):
            time = time.astype("m8[us]")
        elif time.dtype.kind == "O" and all(isinstance(stamp, datetime.datetime) for stamp in time):
            time = np.array([stamp - time[0] for stamp in time], dtype="m8[us]")
        if time.dtype.kind in "mM":
            time = (time - time[0] if time.dtype.kind == "M" else time) / np.timedelta64(1, "s")
        time.setflags(write=False)
    if time.dtype.kind != "f" or time.ndim != 1:
        raise InputError(f"The signal 'time' must hold seconds, but it starts with {time[:1].tolist()[0]!r:.60}.")
    in_order = time[1:] >= time[:-1]
    if np.count_nonzero(in_order) == len(in_order) and -np.inf < time.item(0) <= time.item(-1) < np.inf:
        return time
    if not np.isfinite(time).all():
        at = int(np.isfinite(time).argmin())
        raise InputError(f"The signal 'time' is {str(time[at]).replace('nan', 'NaN')} at sample {at}.")
    at = int(in_order.argmin()) + 1
    raise InputError(f"Time runs backwards at sample {at}: {time[at]} s follows {time[at - 1]} s.")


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
