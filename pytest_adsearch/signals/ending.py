"""Whether a verdict could have been another, had the trace gone on.

This is three-valued logic: what lies beyond the last sample is unknown. A formula that holds is settled if it still
holds when everything unknown goes against it, and a violated one if it is still violated when everything unknown goes
its way. So one more evaluation tells, and only of the nodes that the unknown can reach.
"""

from typing import Any

import numpy as np

from pytest_adsearch.signals import explain
from pytest_adsearch.signals.monitor import Operation, operation_of
from pytest_adsearch.signals.program import NUMBERS, PREDICATES, Node, Program, Window
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import Series, Trace

BEST, WORST = 1, -1


class Continuation:
    """The best or the worst way in which a trace could go on, for one formula.

    With `bounded_only`, an operator without an end to its window is content with the samples that there are.
    """

    def __init__(self, program: Program, side: int, *, bounded_only: bool) -> None:
        self._program, self._side, self._bounded_only = program, side, bounded_only
        self._operations: list[Operation] = []
        *inner, root = program
        # Where each node's value for a side is. A node that the unknown cannot reach keeps its own.
        places: dict[tuple[int, int], int] = {}
        for position, node_side in _needed(program, side):
            node = program[position]
            operands = tuple(places[each] for each in _operands(node, node_side))
            moved = node._replace(operands=operands + node.operands[len(operands) :])
            if position == len(inner) and root.kind in ("always", "eventually"):
                self._root: Node | None = moved  # Only its first sample is needed.
                self.matters = moved != root or self._is_open(root, side)
                return
            place = position if moved == node else self._add(operation_of(moved, program))
            if self._is_open(node, node_side):
                place = self._add(self._opened(moved, place, node_side))
            places[position, node_side] = place
        self._root, self.matters = None, bool(self._operations)

    def margin(self, values: list[Any], trace: Trace, clock: Clock) -> float:
        """Return the formula's margin, given its nodes' values on the trace as it is."""
        root = self._root
        if root and self._is_open(root, self._side) and self._first_open(root, clock) == 0:
            return self._side * np.inf
        values = values + [None] * (len(self._program) - len(values))
        for operation in self._operations:
            values.append(operation(values, trace, clock))
        if root is None:
            return float(values[-1][0])
        margins = values[root.operands[0]]
        sample = explain.extreme(root, margins, clock, 0)
        if sample is None:
            return np.inf if root.kind == "always" else -np.inf
        return float(margins[sample])

    def _add(self, operation: Operation) -> int:
        self._operations.append(operation)
        return len(self._program) + len(self._operations) - 1

    def _is_open(self, node: Node, side: int) -> bool:
        """Whether samples beyond the trace can move this node towards `side`."""
        if node.kind == "step":
            is_bounded = node.detail.window.end < np.inf
            return bool(
                node.detail.offset > 0 and node.detail.beyond * side < 0 and (is_bounded or not self._bounded_only)
            )
        if node.kind not in ("always", "eventually", "until") or node.detail.past:
            return False
        return side == (WORST if node.kind == "always" else BEST) and not (self._bounded_only and node.detail.unbounded)

    def _first_open(self, node: Node, clock: Clock) -> int:
        """The first sample for which the node looks beyond the trace."""
        last = len(clock.time) - 1
        if node.kind == "step":
            return last if node.detail.window.end > 0 else last + 1
        window: Window = node.detail
        if window.end < np.inf:
            return clock.first_ending_late(window)
        return clock.first_starting_late(window) if self._bounded_only else 0

    def _opened(self, node: Node, place: int, side: int) -> Operation:
        def opened(values: list[Any], trace: Trace, clock: Clock) -> Series:
            first = self._first_open(node, clock)
            margins: Series = values[place].copy()
            if node.kind == "until":  # What it waits for may still come, if the left side holds to the end.
                held = np.minimum.accumulate(values[node.operands[0]][first:][::-1])[::-1]
                np.maximum(margins[first:], held, out=margins[first:])
            else:
                margins[first:] = side * np.inf
            return margins

        return opened


def _operands(node: Node, side: int) -> list[tuple[int, int]]:
    """The operands that decide a node's truth, each with the side that moves the node towards `side`."""
    if node.kind in NUMBERS or node.kind in PREDICATES:
        return []
    if node.kind in ("not", "implies"):
        return [(node.operands[0], -side), *((operand, side) for operand in node.operands[1:])]
    return [(operand, side) for operand in (node.operands[:1] if node.kind == "derived" else node.operands)]


def _needed(program: Program, side: int) -> list[tuple[int, int]]:
    needed = {(len(program) - 1, side)}
    for position in reversed(range(len(program))):
        for each in (BEST, WORST):
            if (position, each) in needed:
                needed.update(_operands(program[position], each))
    return sorted(needed)
