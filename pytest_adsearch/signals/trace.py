"""What happened in one simulation or one recorded drive: named signals over time."""

from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.signals.columns import read_columns

Series: TypeAlias = NDArray[np.float64]
Scene: TypeAlias = dict[str, Any] | Callable[[], dict[str, Any]] | None

_NO_UNITS: Mapping[str, str] = MappingProxyType({})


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
        self._columns = read_columns(data)
        self._rows = None
        self._table = self.time = self._columns["time"]
        self.units = MappingProxyType(dict(units)) if units else _NO_UNITS
        self._scene = scene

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
        trace.units = _NO_UNITS if units is None else units
        return trace

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Trace":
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
