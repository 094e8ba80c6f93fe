"""Judge a log by one check. Each check has the clock of its own signals, so no verdict depends on another check."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.formats.logs.log import LocatedError, Log
from pytest_adsearch.formats.logs.options import Use, uses_of
from pytest_adsearch.signals.formula import Formula, Verdict
from pytest_adsearch.signals.trace import BadSample, Trace
from pytest_adsearch.spec.requirement import Requirement


class Judgement(NamedTuple):
    """`trace` has the signals that the check used. `formula` is None for a function."""

    name: str
    formula: Formula | None
    verdict: Verdict
    trace: Trace


def formula_of(check: Formula | Requirement) -> Formula | None:
    rule = check.check if isinstance(check, Requirement) else check
    return rule if isinstance(rule, Formula) else None


def judge(log: Log, name: str, check: Formula | Requirement) -> Judgement:
    formula = formula_of(check)
    uses = uses_of([formula]) if formula else []
    while True:
        trace = log.trace(uses) if formula else _GrowingTrace(log, uses)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", AdsearchWarning)  # The log's notes say it already.
                verdict = check.evaluate(trace)
        except _OtherClock:
            continue
        except BadSample as error:
            raise LocatedError(log.place(trace, error.sample), error) from None
        except InputError:
            raise
        except Exception as error:  # A crash must not exit with 1, which means a violation.
            raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
        return Judgement(name, formula, verdict, trace if formula else log.trace(uses))


class _OtherClock(BaseException):
    """A function asked for a signal that changes the samples, so it has to start again."""


class _GrowingTrace(Trace):
    """Reads a signal when it is asked for, since a function does not tell which it uses. It adds each to `uses`."""

    def __init__(self, log: Log, uses: list[Use]) -> None:
        super().__init__(log.trace(uses))
        self._log, self._uses = log, uses

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            signal = self._log.trace([Use(name)])
            self._uses.append(Use(name))
            if signal.reading.starts or not np.array_equal(signal.time, self.time):
                raise _OtherClock
            self._columns[name], self.units = signal[name], {**self.units, **signal.units}
        return self._columns[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.__getitem__(name) if name in self else default

    def __contains__(self, name: object) -> bool:
        return name == "time" or (isinstance(name, str) and self._log.has(name))

    def __iter__(self) -> Iterator[str]:
        return iter([*self._log.names(), "time"])

    def __len__(self) -> int:
        return len(self._log.names()) + 1
