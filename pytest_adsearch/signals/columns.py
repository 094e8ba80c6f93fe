"""Turn what a user calls a trace, be it a mapping or a data frame, into checked arrays of one length."""

from collections.abc import Iterator, Mapping, ValuesView
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.stamps import Timing, find_time, given_time, unrounded
from pytest_adsearch.signals.time_names import time_keys

_FLOAT = np.dtype(np.float64)
_PLAIN_TYPES = (float, list, np.ndarray)


class Limit(NamedTuple):
    """The most that a trace may hold. `values` counts the samples of all signals together."""

    samples: int
    values: int
    remedy: str

    def check(self, samples: int, signals: int) -> None:
        if samples > self.samples:
            raise InputError(f"The trace has {samples:,} samples, and the limit is {self.samples:,}. {self.remedy}")
        if samples * signals > self.values:
            raise InputError(
                f"The trace has {signals:,} signals of {samples:,} samples, and the limit is {self.values:,} values "
                f"in all. {self.remedy}"
            )


class _Texts(np.ndarray):
    """Texts that came as bytes or as members of an enumeration, and still equal those."""

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str | bytes):
            other = other.decode(errors="replace") if isinstance(other, bytes) else str.__str__(other)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __contains__(self, other: object) -> bool:
        return bool(np.any(self == other))


class _Containers(np.ndarray):
    """Each sample holds several items, such as its events. `in` would compare a text with whole samples."""

    def __contains__(self, other: object) -> bool:
        if isinstance(other, str):
            raise InputError(
                f"Each sample of this signal holds several items. Write any({other!r} in each for each in ...)."
            )
        return bool(np.asarray(self).__contains__(other))


def read_columns(
    data: Any, units: Mapping[str, str], limit: Limit | None = None
) -> tuple[dict[str, NDArray[Any]], Timing]:
    """Return read-only copies of the signals, with "time" in seconds among them."""
    signals = data if type(data) is dict else _as_mapping(data)
    columns = {}
    length, longest, has_scalars = -1, "", False
    index, indexed = None, ""
    for key, values in signals.items():
        name = key if type(key) is str else str(key)
        if limit and length < 0 and type(values) is not float:
            limit.check(_length(values), len(signals))  # Before anything is copied.
        if type(values) not in _PLAIN_TYPES and hasattr(own_index := getattr(values, "index", None), "equals"):
            if index is None:
                index, indexed = own_index, name
            elif not _alike(index, own_index):
                raise InputError(
                    f"The signals {indexed!r} and {name!r} have unlike indexes, so their samples do not belong "
                    "together. Put them on one index, as pandas.concat([...], axis=1).sort_index().ffill() does. To "
                    "pair them by position, return each one's .to_numpy()."
                )
        is_rounded = type(values) is not float and getattr(values, "dtype", _FLOAT) is not _FLOAT and time_keys((name,))
        column = columns[name] = _array(unrounded(values) if is_rounded else values)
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
    if has_scalars and length > 1 and "time" in columns and columns["time"].ndim == 0:
        raise InputError(f"The signal 'time' is one value, but {longest!r} has {length} samples. Give one for each.")
    length = abs(length)
    for name, column in columns.items():
        if has_scalars and column.ndim == 0:
            column = columns[name] = column.repeat(length)
        column.setflags(write=False)
    if "time" in columns:
        columns["time"], timing = given_time(columns["time"], units.get("time", ""))
    else:
        columns["time"], timing = find_time(columns, length, index, units)
    return columns, timing


def _length(values: Any) -> int:
    try:
        return 1 if isinstance(values, str | bytes | dict) else len(values)
    except TypeError:
        return 1


def _alike(index: Any, other: Any) -> bool:
    if index is other or index.equals(other):
        return True
    are_floats = len(index) == len(other) and index.dtype == other.dtype == _FLOAT
    return are_floats and bool(np.allclose(index, other, rtol=1e-15, atol=1e-9))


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
    return {name: data[name] for name in names}


def _array(values: Any) -> NDArray[Any]:
    if type(values) not in _PLAIN_TYPES and isinstance(values, Iterator | ValuesView):
        values = list(values)
    try:
        column = np.array(values)
    except (ValueError, TypeError, RuntimeError):  # Ragged, such as one list of detections per sample.
        column = np.fromiter(values, dtype=object)
    if column.dtype is _FLOAT and type(values) in _PLAIN_TYPES:
        return column
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        column = np.where(values.mask, np.array(None), column)
    elif column.dtype.kind == "U" and not isinstance(values, np.ndarray):
        column = _texts(np.array(values, dtype=object), column)
    if column.dtype.kind == "S":
        return np.char.decode(column, "utf-8", "replace").view(_Texts)
    if column.dtype.kind in "iuf":
        return column.astype(np.float64, copy=False)
    if column.dtype.kind == "O" and column.ndim <= 1:
        return _narrowed(column)
    return column


def _texts(items: NDArray[Any], printed: NDArray[Any]) -> NDArray[Any]:
    """numpy prints what is not plain text: a NaN as "nan", and a member of a `str` enumeration under its name."""
    kinds = set(map(type, items.flat))
    if kinds <= {str, np.str_}:
        return printed
    if all(issubclass(kind, str) for kind in kinds):
        return np.array([str.__str__(item) for item in items.flat]).reshape(items.shape).view(_Texts)
    return items


def _narrowed(column: NDArray[Any]) -> NDArray[Any]:
    """Give numbers that came as objects their type. A missing value among them becomes NaN."""
    if column.size and isinstance(column.item(0), str):
        return column
    items = [None if type(item).__name__ == "NAType" else item for item in column.ravel().tolist()]
    if items and all(isinstance(item, bytes) for item in items):
        return _array(column.tolist())
    if any(isinstance(item, list | tuple | set | frozenset | dict) for item in items):
        return column.view(_Containers)
    if all(isinstance(item, bool | np.bool_) for item in items):
        return column.astype(bool)
    if any(isinstance(item, str | bytes) for item in items):
        return column
    try:
        return np.array([np.nan if item is None else float(item) for item in items]).reshape(column.shape)
    except (TypeError, ValueError, OverflowError):
        return column
