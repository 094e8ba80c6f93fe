"""A parsed formula: a flat list of nodes in which every node follows its operands, and the last is the whole.

Being flat, it is evaluated without recursion, and a repeated sub-formula is evaluated once.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np


class Window(NamedTuple):
    """The times that a temporal operator looks at, in seconds after the present, or before it."""

    start: float = 0.0
    end: float = np.inf
    open_start: bool = False
    open_end: bool = False
    past: bool = False

    @property
    def starts_now(self) -> bool:
        return self.start == 0 and not self.open_start

    @property
    def unbounded(self) -> bool:
        return self.starts_now and self.end == np.inf


class Step(NamedTuple):
    """`next` or `prev`, and its margin where the trace has no such sample within the window."""

    offset: int
    beyond: float
    window: Window = Window()


class Node(NamedTuple):
    """One operation. `operands` are positions in the program.

    | kind | detail |
    |---|---|
    | number, boolean, text | the constant |
    | signal | its name |
    | function | a key of FUNCTIONS |
    | compare | the operator |
    | matches | a text signal's name, "==" or "!=", and the text |
    | bare | None: a number that stands as a formula, and is its own margin |
    | not, and, or, implies | None |
    | always, eventually, until | a Window; the past ones are historically, once and since |
    | step | a Step |
    | derived | None: the first operand is its meaning, the second what is left of it at a single instant |
    """

    kind: str
    operands: tuple[int, ...]
    detail: Any
    text: str


Program: TypeAlias = tuple[Node, ...]

NUMBERS = frozenset({"number", "boolean", "signal", "function"})
PREDICATES = frozenset({"compare", "matches", "bare"})
FUNCTIONS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": np.negative,
    "abs": np.absolute,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}


def pruned(nodes: list[Node], root: int) -> Program:
    """Return the program of the node `root`, without the nodes that it does not use."""
    used = {root}
    for position in range(root, -1, -1):
        if position in used:
            used.update(nodes[position].operands)
    moved = {old: new for new, old in enumerate(sorted(used))}
    return tuple(nodes[old]._replace(operands=tuple(moved[o] for o in nodes[old].operands)) for old in moved)
