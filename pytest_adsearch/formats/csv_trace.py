"""Recorded drives: a log as a Trace."""

import os
from collections.abc import Iterable

from pytest_adsearch.formats.logs.opening import read_log
from pytest_adsearch.formats.logs.options import Options, Sizes, Use
from pytest_adsearch.signals.trace import Trace

__all__ = ["read_trace"]


def read_trace(
    path: str | os.PathLike[str],
    *,
    signals: Iterable[str] | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ego: str | int | None = None,
    id_column: str | None = None,
    rate: float | None = None,
    hold: bool = False,
    size: Sizes | None = None,
) -> Trace:
    """Read a log: CSV, Parquet, MDF or a ROS bag. The keywords are the options of `adsearch monitor`.

    A column `Lead speed [m/s]` becomes the signal `lead_speed`. With `signals`, only those are read, and a hole in one
    is an error that names its row; without, a hole is NaN. `size` is a length and a width, or a mapping from vehicles
    to those. What had to be assumed is in the trace's `notes`, and each note is also a warning.
    """
    names = [signals] if isinstance(signals, str) else signals
    uses = None if names is None else [Use(name) for name in names]
    options = Options(
        time=time,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
        ego=ego,
        id_column=id_column,
        rate=rate,
        hold=hold,
        size=size,
    )
    return read_log(path, options, uses)
