"""A formula's margin at one instant, in plain Python, for backends that steer a simulation while it runs."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.program import FUNCTIONS, Node, Program
from pytest_adsearch.signals.trace import MissingSignal

_Operation: TypeAlias = Callable[[list[float], Mapping[str, Any]], float]

_FUNCTIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
    "abs": abs,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "ln": math.log,
    "pow": math.pow,
    "min": min,
    "max": max,
}


def instant_margin(program: Program) -> Callable[[Mapping[str, Any]], float]:
    operations = [_operation(node, program) for node in program]

    def margin(signals: Mapping[str, Any]) -> float:
        values: list[float] = []
        try:
            for operation in operations:
                value = operation(values, signals)
                if value != value:
                    raise InputError(f"`{program[len(values)].text}` is NaN.")
                values.append(value)
        except KeyError as error:
            raise MissingSignal(error.args[0], tuple(signals)) from None
        return values[-1]

    return margin


def _operation(node: Node, program: Program) -> _Operation:
    detail = node.detail
    a, b = (*node.operands, -1, -1)[:2]
    match node.kind:
        case "number" | "boolean":
            return lambda values, signals: detail
        case "signal":
            return lambda values, signals: _number(signals[detail], detail)
        case "function":
            return lambda values, signals: _apply(detail, [values[operand] for operand in node.operands])
        case "compare" if detail in ("==", "!="):
            sign = -1.0 if detail == "==" else 1.0
            return lambda values, signals: 0.0 if values[a] == values[b] else sign * abs(values[a] - values[b])
        case "compare":
            high, low = (b, a) if detail in ("<", "<=") else (a, b)
            return lambda values, signals: 0.0 if values[a] == values[b] else values[high] - values[low]
        case "matches":
            return lambda values, signals: 1.0 if (signals[detail[0]] == detail[2]) == (detail[1] == "==") else -1.0
        case "bare" if program[a].kind == "boolean":
            return lambda values, signals: math.inf if values[a] else -math.inf
        case "bare" if program[a].kind == "signal":
            name = program[a].detail
            return lambda values, signals: (
                2 * values[a] - 1 if isinstance(signals[name], bool | np.bool_) else values[a]
            )
        case "not":
            return lambda values, signals: -values[a]
        case "and":
            return lambda values, signals: min(values[a], values[b])
        case "or" | "until":
            return lambda values, signals: max(values[a], values[b])
        case "implies":
            return lambda values, signals: max(-values[a], values[b])
    last = node.operands[-1]
    return lambda values, signals: values[last]


def _number(value: Any, name: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The signal {name!r} must be a number, but it is {value!r:.60}.") from None


def _apply(function: str, arguments: list[float]) -> float:
    try:
        return _FUNCTIONS[function](*arguments)
    except (ArithmeticError, ValueError):  # Where Python raises, the monitor has infinity or NaN.
        with np.errstate(all="ignore"):
            return float(FUNCTIONS[function](*arguments))
