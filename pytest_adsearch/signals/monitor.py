"""Compute every node of a program over a trace."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals import temporal
from pytest_adsearch.signals.program import FUNCTIONS, PREDICATES, Node, Program
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import BadSample, Series, Trace

# A node's value from the values before it. That is a series, or one number for a constant.
Operation: TypeAlias = Callable[[list[Any], Trace, Clock], Any]

_FLOAT = np.dtype(np.float64)
_TINY = float(np.finfo(np.float64).tiny)


class Monitor:
    def __init__(self, program: Program) -> None:
        self._operations = [operation_of(node, program) for node in program]
        self._signed = [signed_at_zero(node, op) for node, op in zip(program, self._operations, strict=True)]
        self._may_warn = any(_may_warn(node, program) for node in program)

    def values(self, trace: Trace, clock: Clock, *, without_root: bool = False, signed: bool = False) -> list[Any]:
        """Return each node's series.

        With `signed`, a predicate's margin of 0 becomes the smallest number with the sign of its truth. The
        operators only select and negate, so then every margin's sign is its truth.
        """
        operations = self._signed if signed else self._operations
        if without_root:
            operations = operations[:-1]
        values: list[Any] = []
        if self._may_warn:
            with np.errstate(all="ignore"):
                for operation in operations:
                    values.append(operation(values, trace, clock))
        else:
            for operation in operations:
                values.append(operation(values, trace, clock))
        return values


def numbers(trace: Trace, name: str) -> Series:
    """Return a signal as floats, or say why it cannot be used."""
    signal = trace[name]
    if signal.dtype is not _FLOAT or signal.ndim != 1:
        if signal.ndim != 1:
            raise InputError(f"The signal {name!r} needs one number per sample, but its shape is {signal.shape}.")
        if signal.dtype.kind not in "bf":
            faults = [(not _reads_as_number(item), isinstance(item, str)) for item in signal.tolist()]
            at = faults.index(max(faults))
            raise BadSample(f"The signal {name!r} does not hold numbers: sample {at} is {signal.item(at)!r:.60}.", at)
        signal = signal.astype(np.float64)
    lowest = signal.item(signal.argmin())  # The quickest search for a NaN: argmin stops at the first.
    if lowest != lowest:
        at = int(signal.argmin())
        raise BadSample(f"The signal {name!r} is NaN at {trace.time[at]:g} s (sample {at}).", at)
    return signal


def _reads_as_number(item: Any) -> bool:
    try:
        float(item)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _may_warn(node: Node, program: Program) -> bool:
    """Whether the node can overflow or give NaN. Silencing numpy costs as much as a simple formula does."""
    if node.kind == "compare":
        return not any(program[o].kind == "number" and abs(program[o].detail) < 1e100 for o in node.operands)
    return node.kind == "function" and node.detail not in ("abs", "negative", "min", "max")


def operation_of(node: Node, program: Program) -> Operation:
    detail = node.detail
    a, b = (*node.operands, -1, -1)[:2]
    match node.kind:
        case "number" | "boolean":
            constant = np.array(detail)
            return lambda values, trace, clock: constant
        case "signal":
            return lambda values, trace, clock: numbers(trace, detail)
        case "function":
            return _function(node, program)
        case "compare":
            return _comparison(node, program)
        case "matches":
            return lambda values, trace, clock: _matches(trace, *detail)
        case "bare":
            return _bare(a, program[a])
        case "not":
            return lambda values, trace, clock: -values[a]
        case "and":
            return lambda values, trace, clock: np.minimum(values[a], values[b])
        case "or":
            return lambda values, trace, clock: np.maximum(values[a], values[b])
        case "implies":
            return lambda values, trace, clock: np.maximum(-values[a], values[b])
        case "always":
            return lambda values, trace, clock: temporal.always(values[a], detail, clock)
        case "eventually":
            return lambda values, trace, clock: temporal.eventually(values[a], detail, clock)
        case "until":
            return lambda values, trace, clock: temporal.until(values[a], values[b], detail, clock)
        case "step":
            return lambda values, trace, clock: temporal.shifted(values[a], detail, clock)
    assert node.kind == "derived"
    return lambda values, trace, clock: values[a]


def _function(node: Node, program: Program) -> Operation:
    function, operands = FUNCTIONS[node.detail], node.operands

    def checked(values: list[Any], trace: Trace, clock: Clock) -> Any:
        result = function(*[values[operand] for operand in operands])
        at = result.argmin()
        if (lowest := result.item(at)) != lowest:
            inputs = [f"{program[o].text} is {values[o][at]:g}" for o in operands if values[o].ndim]
            raise BadSample(f"`{node.text}` is NaN at {trace.time[at]:g} s, where {' and '.join(inputs)}.", int(at))
        return result

    if len(operands) == 1 and not _may_warn(node, program):
        return lambda values, trace, clock: function(values[operands[0]])
    return checked


def _comparison(node: Node, program: Program) -> Operation:
    operator = node.detail
    high, low = node.operands[::-1] if operator in ("<", "<=") else node.operands
    constant = all(program[operand].kind in ("number", "boolean") for operand in node.operands)
    if operator not in ("==", "!=") and not constant and not _may_warn(node, program):
        return lambda values, trace, clock: values[high] - values[low]

    def compare(values: list[Any], trace: Trace, clock: Clock) -> Any:
        margins = np.full(len(trace.time), values[high] - values[low]) if constant else values[high] - values[low]
        if (lowest := margins.item(margins.argmin())) != lowest:
            margins[np.isnan(margins)] = 0.0  # The operands hold no NaN, so these are equal infinities.
        return -np.abs(margins) if operator == "==" else np.abs(margins) if operator == "!=" else margins

    truth, other = sorted((high, low), key=lambda operand: program[operand].kind != "boolean")
    if operator not in ("==", "!=") or constant or program[truth].kind != "boolean" or not program[truth].detail:
        return compare

    def compare_flag(values: list[Any], trace: Trace, clock: Clock) -> Any:
        if (odd := (values[other] != 0) & (values[other] != 1)).any():
            at = int(odd.argmax())
            found = f"{program[other].text} is {values[other][at]:g} at {trace.time[at]:g} s"
            raise BadSample(f"In `{node.text}`, true means 1, and {found}. Compare with 0 instead.", at)
        return compare(values, trace, clock)

    return compare_flag


def _bare(position: int, operand: Node) -> Operation:
    if operand.kind in ("number", "boolean"):
        margin = operand.detail if operand.kind == "number" else np.inf if operand.detail else -np.inf
        return lambda values, trace, clock: np.full(len(trace.time), margin)

    def margins(values: list[Any], trace: Trace, clock: Clock) -> Any:
        is_boolean = operand.kind == "signal" and trace[operand.detail].dtype.kind == "b"
        return 2 * values[position] - 1 if is_boolean else values[position]

    return margins


def _matches(trace: Trace, name: str, operator: str, text: str) -> Series:
    signal = trace[name]
    if signal.dtype.kind not in "UTO" or signal.ndim != 1:
        raise InputError(f"The signal {name!r} does not hold text, so it cannot be compared with {text!r}.")
    for at, item in enumerate(signal.tolist() if signal.dtype.kind == "O" else ()):
        if not isinstance(item, str):
            raise BadSample(f"The signal {name!r} is {item!r:.60} at {trace.time[at]:g} s, which is not text.", at)
    return np.where((signal == text) == (operator == "=="), 1.0, -1.0)


def signed_at_zero(node: Node, operation: Operation) -> Operation:
    if node.kind not in PREDICATES:
        return operation
    at_zero = _TINY if node.detail in ("<=", ">=", "==") else -_TINY

    def signed(values: list[Any], trace: Trace, clock: Clock) -> Any:
        margins = operation(values, trace, clock)
        return np.where(margins == 0, at_zero, margins)

    return signed
