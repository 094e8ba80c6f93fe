"""How deep a violation is, where the margin cannot tell.

The margin of `always(mode == 2 -> room > 0)` never falls below 0, since the trigger is true by exactly 0. For the
depth, a trigger counts only as true or false.
"""

import math
from typing import Any

import numpy as np

from pytest_adsearch.signals.monitor import operation_of, signed_at_zero
from pytest_adsearch.signals.program import PREDICATES, Node, Program
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import Trace

_ZERO = 1e-300  # Below this, a margin is a 0 that only carries its truth.


class Depth:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._operations = [signed_at_zero(node, operation_of(node, program)) for node in program]
        self._predicates = sum(node.kind in PREDICATES for node in program)
        self._has_trigger = any(node.kind in ("implies", "matches", "bare") or _is_equality(node) for node in program)

    def of(self, trace: Trace, margin: float) -> float:
        """Take the margin of a violation. Return it, or the lower one that its triggers hide."""
        if not self._has_trigger or self._predicates < 2:
            return margin
        clock = Clock(trace.time)
        values: list[Any] = []
        with np.errstate(all="ignore"):
            for node, operation in zip(self._program, self._operations, strict=True):
                if node.kind == "implies":
                    trigger, demand = (values[operand] for operand in node.operands)
                    values.append(np.where(trigger > 0, demand, np.inf))
                else:
                    values.append(self._without_cap(node, operation(values, trace, clock), trace))
        depth = float(values[-1].item(0))
        if not math.isfinite(depth):  # Only truth values decided it, so there is nothing to measure.
            return margin
        return min(margin, depth if depth < -_ZERO else 0.0)

    def _without_cap(self, node: Node, margins: Any, trace: Trace) -> Any:
        """Make the margins infinite that only stand for true or false."""
        if node.kind == "matches" or (node.kind == "bare" and self._is_boolean(node.operands[0], trace)):
            return np.copysign(np.inf, margins)
        if _is_equality(node):
            return np.where(np.abs(margins) < _ZERO, np.copysign(np.inf, margins), margins)
        return margins

    def _is_boolean(self, position: int, trace: Trace) -> bool:
        node = self._program[position]
        return node.kind == "signal" and bool(trace[node.detail].dtype.kind == "b")


def _is_equality(node: Node) -> bool:
    return node.kind == "compare" and node.detail in ("==", "!=")
