"""Signal temporal logic: how well a trace keeps a rule, and what decided it."""

import functools
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals import explain
from pytest_adsearch.signals.compiler import compile_formula
from pytest_adsearch.signals.grammar import INFIXES, NAME, PREFIXES
from pytest_adsearch.signals.instant import instant_margin
from pytest_adsearch.signals.monitor import Monitor
from pytest_adsearch.signals.program import PREDICATES, Program, Window
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import Series, Trace


class Verdict(NamedTuple):
    """A formula's result on a trace.

    `margin` is positive if it holds and negative if not; at 0, `holds` tells. `predicate` at `time` gave the margin.
    `vacuous` is the reason if the formula held without demanding anything of the trace.
    """

    margin: float
    holds: bool
    predicate: str
    time: float
    vacuous: str | None = None


class Predicate(NamedTuple):
    """One comparison of a formula, with both of its sides at every sample."""

    text: str
    operator: str
    left_label: str
    left: Series
    right_label: str
    right: Series


class Formula:
    """A formula of signal temporal logic, such as `always(gap < 5 -> eventually[0, 1](accel < -2))`.

    `definitions` names constants and sub-formulas, each of which may use those before it.
    """

    __slots__ = ("_definitions", "_instant", "_may_be_vacuous", "_monitor", "_program", "signals", "text")

    def __init__(self, text: str, definitions: Mapping[str, float | str] | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula is text, such as 'always(gap > 0)'; got {type(text).__name__} {text!r:.60}.")
        if not isinstance(definitions, Mapping | None):
            raise InputError(f"Definitions are a mapping, such as {{'limit': 4}}; got {definitions!r:.60}.")
        self.text = text
        self._definitions = tuple(_definition(name, meaning) for name, meaning in (definitions or {}).items())
        self._program, self._monitor, self._instant, self._may_be_vacuous, self.signals = _compiled(
            text, self._definitions
        )

    @property
    def invariant(self) -> bool:
        """Whether this is `always(p)`, with no window and no temporal operator in `p`. Then `instant` tells all."""
        *inner, root = self._program
        is_temporal = any(node.kind in ("always", "eventually", "until", "step") for node in inner)
        return root.kind == "always" and root.detail == Window() and not is_temporal

    def evaluate(self, trace: Any) -> Verdict:
        """Return the verdict at the trace's first sample."""
        if not isinstance(trace, Trace):
            trace = Trace(trace)
        clock = Clock(trace.time)
        values, margin, position, sample = self._first_margin(trace, clock, signed=False)
        holds = margin > 0
        if margin == 0:
            values, sign, position, sample = self._first_margin(trace, clock, signed=True)
            margin, holds = 0.0, sign > 0
        if sample is None:
            predicate, sample = explain.first_predicate(self._program, position), 0
        else:
            predicate, sample = explain.decider(self._program, values, clock, position, sample)
        vacuous = None
        if holds and self._may_be_vacuous:
            vacuous = explain.vacuity(
                self._program, values, clock, lambda: self._monitor.values(trace, clock, signed=True)
            )
        return Verdict(margin, holds, predicate, trace.time.item(sample), vacuous)

    def signal(self, trace: Any) -> Series:
        """Return the margin at every sample."""
        trace = Trace(trace)
        margins: Series = self._monitor.values(trace, Clock(trace.time))[-1]
        return margins + 0.0  # A new array, and no -0.

    def predicates(self, trace: Any) -> list[Predicate]:
        """Return each comparison with its two sides, for plots. A constant side is the right one."""
        trace = Trace(trace)
        values = self._monitor.values(trace, Clock(trace.time))
        zero = np.zeros(len(trace.time))
        found = []
        for position, node in enumerate(self._program):
            if node.kind == "compare":
                (left, right), operator = node.operands, node.detail
                if values[left].ndim < values[right].ndim:
                    left, right, operator = right, left, operator.translate(str.maketrans("<>", "><"))
                labels = self._program[left].text, self._program[right].text
                found.append(
                    Predicate(node.text, operator, labels[0], values[left] + zero, labels[1], values[right] + zero)
                )
            elif node.kind in PREDICATES:
                found.append(Predicate(node.text, ">", node.text, values[position] + zero, "0", zero))
        return found

    def instant(self, signals: Mapping[str, Any]) -> float:
        """Return the margin of one instant's signals, with the temporal operators left out."""
        return self._instant(signals)

    def _first_margin(self, trace: Trace, clock: Clock, *, signed: bool) -> tuple[list[Any], float, int, int | None]:
        """Return the nodes' values, the margin at the first sample, and a node and sample that it came from."""
        root = self._program[-1]
        if root.kind != "always" and root.kind != "eventually":
            values = self._monitor.values(trace, clock, signed=signed)
            return values, values[-1].item(0), len(values) - 1, 0
        # Only the first sample's window is needed, and that is one reduction.
        values = self._monitor.values(trace, clock, without_root=True, signed=signed)
        position = root.operands[0]
        sample = explain.extreme(root, values[position], clock, 0)
        if sample is None:
            return values, np.inf if root.kind == "always" else -np.inf, position, None
        return values, values[position].item(sample), position, sample

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula):
            return NotImplemented
        return (self.text, self._definitions) == (other.text, other._definitions)

    def __hash__(self) -> int:
        return hash((self.text, self._definitions))

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, dict(self._definitions))

    def __repr__(self) -> str:
        return (
            f"Formula({self.text!r}, {dict(self._definitions)!r})" if self._definitions else f"Formula({self.text!r})"
        )

    def __str__(self) -> str:
        return self.text


def _definition(name: object, meaning: object) -> tuple[str, float | str]:
    if not isinstance(name, str) or not re.fullmatch(NAME, name) or name in PREFIXES + INFIXES:
        raise InputError(f"{name!r} cannot name a definition. Use letters, digits and '_', and no operator's name.")
    if isinstance(meaning, str):
        return name, meaning
    if isinstance(meaning, bool | np.bool_):
        return name, str(meaning)
    if not isinstance(meaning, Real) or np.isnan(float(meaning)):
        raise InputError(f"The definition {name!r} must be a number or a formula's text; got {meaning!r:.60}.")
    return name, float(meaning)


@functools.lru_cache(maxsize=1024)
def _compiled(
    text: str, definitions: tuple[tuple[str, float | str], ...]
) -> tuple[Program, Monitor, Callable[[Mapping[str, Any]], float], bool, tuple[str, ...]]:
    program = compile_formula(text, definitions)
    names = [n.detail if n.kind == "signal" else n.detail[0] for n in program if n.kind in ("signal", "matches")]
    signals = tuple(dict.fromkeys(names))
    return program, Monitor(program), instant_margin(program), explain.may_be_vacuous(program), signals
