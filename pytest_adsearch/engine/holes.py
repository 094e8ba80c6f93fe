"""Noticing that a requirement's own function read a NaN. `min` and `<` pass over one, where a formula refuses it."""

import functools
import inspect
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.signals.trace import Trace

_AWARE = re.compile(r"(^|_|is)nan|finite|^(is|not|drop|fill)na$")


class WatchedTrace(Trace):
    __slots__ = ("gave_nan",)

    def __init__(self, trace: Trace) -> None:
        super().__init__(trace)
        self.gave_nan = False

    def __getitem__(self, name: str) -> NDArray[Any]:
        values = super().__getitem__(name)
        self.gave_nan |= values.dtype.kind == "f" and bool(np.isnan(values).any())
        return values


def may_overlook_nan(check: object) -> bool:
    """A function that names something like `nanmin` knows of them, and so do ours."""
    function = check.func if isinstance(check, functools.partial) else check
    function = getattr(function, "__func__", function) if inspect.isroutine(function) else type(function).__call__
    if not inspect.isfunction(function) or str(function.__module__).startswith(("pytest_adsearch.", "adsearch_")):
        return False
    return not any(map(_AWARE.search, function.__code__.co_names))
