"""What makes one trace's verdict doubtful. `caveats.py` turns these into warnings."""

import functools
import inspect
import re
from collections.abc import Mapping, Sequence
from types import CodeType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.signals.formula import Formula, Verdict, fails_later
from pytest_adsearch.signals.time_names import looks_like_milliseconds
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.signals.verdict import CAVEATS
from pytest_adsearch.spec.requirement import Requirement

_FEWEST_SAMPLES, _TIMES_THE_USUAL_STEP = 10, 50
_AWARE = re.compile(r"(^|_|is)nan|finite|^(is|not|drop|fill)na$")


class WatchedTrace(Trace):
    """Notes whether a function read a NaN. `min` and `<` pass over one, where a formula refuses it."""

    __slots__ = ("gave_nan",)

    def __init__(self, trace: Trace) -> None:
        super().__init__(trace)
        self.gave_nan = False

    def __getitem__(self, name: str) -> NDArray[Any]:
        values = super().__getitem__(name)
        self.gave_nan |= values.dtype.kind == "f" and bool(np.isnan(values).any())
        return values


class TraceCaveats:
    def __init__(self, requirements: Sequence[Requirement]) -> None:
        checks = list(enumerate(each.check for each in requirements))
        formulas = [(place, check) for place, check in checks if isinstance(check, Formula)]
        self._functions = [place for place, check in checks if _may_overlook_nan(check)]
        self._reading_time = [place for place, check in checks if _reads_time(check)]
        self._windowed = [place for place, formula in formulas if formula.windowed]
        self._not_invariant = [(place, formula) for place, formula in formulas if not formula.invariant]
        self._texts = [(place, formula.texts) for place, formula in formulas if formula.texts]

    def watched(self, trace: Trace) -> dict[int, WatchedTrace]:
        """Return the traces to give the requirements at these places."""
        return {place: WatchedTrace(trace) for place in self._functions}

    def of(
        self, verdicts: Sequence[Verdict], trace: Trace, seconds: float | None, watched: Mapping[int, WatchedTrace]
    ) -> tuple[tuple[str, int], ...]:
        found = [(name, place) for place, v in enumerate(verdicts) for name in CAVEATS if getattr(v, name)]
        if (
            self._windowed
            and seconds
            and looks_like_milliseconds(seconds, len(trace.time))
            and "time" not in trace.units
        ):
            found += [("long_steps", place) for place in self._windowed]
        if self._reading_time and not trace.timed:
            found += [("made_up_time", place) for place in self._reading_time]
        if self._windowed and _jumps_at_start(trace.time):
            found += [("first_step", place) for place in self._windowed if verdicts[place].holds]
        for place, given in watched.items():
            if given.gave_nan and verdicts[place].holds:
                found.append(("read_nan", place))
        for place, formula in self._not_invariant:
            if verdicts[place].holds and fails_later(formula, trace):
                found.append(("fails_later", place))
        for place, texts in self._texts:
            if verdicts[place].holds and _is_spelt_otherwise(texts, trace):
                found.append(("spelt_otherwise", place))
        return tuple(found)


def _may_overlook_nan(check: object) -> bool:
    """A function that names something like `nanmin` knows of them."""
    code = _users_code(check)
    return code is not None and not any(map(_AWARE.search, code.co_names))


def _reads_time(check: object) -> bool:
    if isinstance(check, Formula):
        return "time" in check.signals
    code = _users_code(check)
    return code is not None and ("time" in code.co_names or "time" in code.co_consts)


def _users_code(check: object) -> CodeType | None:
    function = check.func if isinstance(check, functools.partial) else check
    function = getattr(function, "__func__", function) if inspect.isroutine(function) else type(function).__call__
    if not inspect.isfunction(function) or str(function.__module__).startswith(("pytest_adsearch.", "adsearch_")):
        return None
    return function.__code__


def _jumps_at_start(time: NDArray[np.float64]) -> bool:
    """The first sample may be taken before the simulator's clock is known."""
    first = time.item(1) - time.item(0) if len(time) >= _FEWEST_SAMPLES else 0.0
    return first >= 1 and first > _TIMES_THE_USUAL_STEP * (time.item(-1) - time.item(1)) / (len(time) - 2)


def _is_spelt_otherwise(texts: Mapping[str, Sequence[str]], trace: Trace) -> bool:
    for name, wanted in texts.items():
        others = set(trace[name].tolist()).difference(wanted)
        if {text.strip().casefold() for text in wanted} & {str(text).strip().casefold() for text in others}:
            return True
    return False
