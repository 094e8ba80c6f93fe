"""Turn what a user calls a trace, be it a mapping or a data frame, into checked arrays of one length."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError

_FLOAT = np.dtype(np.float64)
_SAMPLE_NUMBERS = np.arange(4096.0)
_SAMPLE_NUMBERS.setflags(write=False)


def read_columns(data: Any) -> dict[str, NDArray[Any]]:
    """Return read-only copies of the signals, with "time" among them."""
    columns = {}
    length, longest, has_scalars = -1, "", False
    for key, values in (data if type(data) is dict else _as_mapping(data)).items():
        name = key if type(key) is str else str(key)
        column = columns[name] = _array(_unrounded(values) if name == "time" else values)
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
    columns["time"] = _seconds(columns["time"]) if "time" in columns else _sample_numbers(length)
    return columns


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


def _array(values: Any) -> NDArray[Any]:
    try:
        column = np.array(values)
    except (ValueError, TypeError, RuntimeError):  # Ragged, such as one list of detections per sample.
        column = np.fromiter(values, dtype=object)
    if column.dtype is _FLOAT and type(values) in (float, list, np.ndarray):
        return column
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        column = np.where(values.mask, np.array(None), column)
    elif column.dtype.kind == "U" and isinstance(values, list | tuple) and not all(isinstance(v, str) for v in values):
        column = np.array(values, dtype=object)  # Or a NaN among text would become the text "nan".
    if column.dtype.kind in "iuf":
        return column.astype(np.float64, copy=False)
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


def _unrounded(time: Any) -> Any:
    """Give 32-bit stamps their decimals back: 1000.1 is stored as 1000.09998, which would move a window's bound."""
    if getattr(time, "dtype", None) != np.float32 or isinstance(time, np.ma.MaskedArray):
        return time
    stored = np.asarray(time)
    for decimals in range(7):
        meant = stored.astype(np.float64).round(decimals)
        if (meant.astype(np.float32) == stored).all():
            return meant
    return time


def _sample_numbers(length: int) -> NDArray[np.float64]:
    if length <= len(_SAMPLE_NUMBERS):
        return _SAMPLE_NUMBERS[:length]
    time = np.arange(float(length))
    time.setflags(write=False)
    return time


def _seconds(time: NDArray[Any]) -> NDArray[np.float64]:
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
