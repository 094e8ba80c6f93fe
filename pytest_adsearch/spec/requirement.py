"""What is measured on each trace: requirements, which judge it, and objectives, which only guide a search."""

import functools
import hashlib
import inspect
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.formula import Formula, Verdict
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.names import check_name
from pytest_adsearch.spec.variables import is_integer

Check: TypeAlias = Formula | Callable[[Trace], Any]


@dataclass(frozen=True, init=False)
class Requirement:
    """`check` is a formula, or a function from a trace to a margin or a truth value. A higher level matters more."""

    name: str
    check: Check
    level: int

    def __init__(self, name: str, check: str | Check, level: int = 1) -> None:
        check_requirement_name(name)
        if not is_integer(level):
            raise InputError(f"Requirement {name!r}: level={level!r} must be a whole number.")
        vars(self).update(name=name, check=_as_check(f"Requirement {name!r}", check), level=int(level))

    def evaluate(self, trace: Trace) -> Verdict:
        return _evaluate(self.check, trace)


@dataclass(frozen=True, init=False)
class Objective:
    """A measure that a search minimizes, or maximizes. `always(gap)` is the least gap, `eventually(gap)` the most."""

    name: str
    measure: Check
    maximize: bool
    unit: str

    def __init__(self, name: str, measure: str | Check, *, maximize: bool = False, unit: str = "") -> None:
        check_name("Objective", name)
        check = _as_check(f"Objective {name!r}", measure)
        vars(self).update(name=name, measure=check, maximize=bool(maximize), unit=unit)

    def evaluate(self, trace: Trace) -> Verdict:
        return _evaluate(self.measure, trace)


def check_requirement_name(name: str) -> None:
    check_name("Requirement", name)
    if "+" in name:
        raise InputError(f"Requirement {name!r}: '+' joins the names of a pattern. Use another character.")
    if name.startswith(("violates=", "error=")):
        raise InputError(f"Requirement {name!r}: that beginning marks other test items. Choose another name.")


def judge(check: Check, trace: Trace) -> Verdict:
    """Evaluate a check for a caller that reports the verdict's caveats itself."""
    return _evaluate(check, trace, warn=False)


def text_of(check: Check) -> str:
    """Return how a check is shown to users."""
    if isinstance(check, Formula):
        return check.text
    function = check.func if isinstance(check, functools.partial) else check
    return f"{getattr(function, '__name__', type(function).__name__)}(trace)"


def digest_of(check: Check) -> str:
    """Return a digest that changes with a check's code and the plain values that it uses."""
    return hashlib.sha256(_definition(check).encode()).hexdigest()[:12]


def _definition(check: object) -> str:
    if isinstance(check, functools.partial):
        return _definition(check.func) + _plain_values([*check.args, *check.keywords.values()])
    if not inspect.isfunction(check):
        shown = repr(check)
        return type(check).__qualname__ if " at 0x" in shown else shown
    try:
        source = inspect.getsource(check)
    except OSError:
        source = check.__code__.co_code.hex() + _plain_values(list(check.__code__.co_consts))
    try:
        used = inspect.getclosurevars(check)
    except ValueError:  # It uses a name that is not bound yet.
        return source
    outer = [value for _, value in sorted((dict(used.globals) | dict(used.nonlocals)).items())]
    return source + _plain_values([*outer, *(check.__defaults__ or ())])


def _plain_values(values: list[Any]) -> str:
    return repr([value for value in values if isinstance(value, int | float | str | Formula)])


def _as_check(owner: str, check: object) -> Check:
    if isinstance(check, str):
        try:
            return Formula(check)
        except InputError as error:
            raise InputError(f"{owner}: {error}") from None
    if isinstance(check, Formula) or callable(check):
        return check
    raise InputError(f"{owner}: {check!r} must be a formula, such as 'always(gap > 0)', or a function of the trace.")


def _evaluate(check: Check, trace: Trace, warn: bool = True) -> Verdict:
    result = check.evaluate(trace, warn=warn) if isinstance(check, Formula) else check(trace)
    if not isinstance(result, Verdict):
        result = _verdict_of(result)
    if math.isnan(result.margin):
        raise InputError("the margin is NaN. Check the signals that it uses, and any division by zero.")
    return result


def _verdict_of(result: object) -> Verdict:
    if isinstance(result, np.ndarray) and result.size == 1:
        result = math.nan if np.ma.is_masked(result) else result.item()
    if isinstance(result, bool | np.bool_):
        margin = 1.0 if result else -1.0
    elif isinstance(result, numbers.Real):
        margin = float(result)
    else:
        raise InputError(f"the function returned {type(result).__name__}. Return one number, below 0 for a violation.")
    return Verdict(margin=margin, holds=margin >= 0, predicate="", time=math.nan, vacuous=None)
