"""Signal temporal logic: how well a trace keeps a rule, and what decided it."""

import functools
import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.signals import explain
from pytest_adsearch.signals.compiler import compile_formula
from pytest_adsearch.signals.depth import Depth
from pytest_adsearch.signals.ending import BEST, WORST, Continuation
from pytest_adsearch.signals.grammar import INFIXES, NAME, PREFIXES
from pytest_adsearch.signals.held import filled
from pytest_adsearch.signals.instant import instant_margin
from pytest_adsearch.signals.late_start import delayed, judge_from_start
from pytest_adsearch.signals.monitor import Monitor
from pytest_adsearch.signals.program import PREDICATES, Program, Window
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import BadSample, Series, Trace
from pytest_adsearch.signals.verdict import Verdict

__all__ = ["UNTIMED_NOTE", "Formula", "Predicate", "Verdict", "depth_of", "fails_later"]

UNTIMED_NOTE = "has a window in seconds, but the trace has no time, so its samples are taken as 1 s apart"
_TEMPORAL = ("always", "eventually", "until", "step")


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

    __slots__ = ("_compiled", "_definitions", "_monitor", "_program", "signals", "text")

    def __init__(self, text: str, definitions: Mapping[str, float | str] | None = None) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula is text, such as 'always(gap > 0)'; got {type(text).__name__} {text!r:.60}.")
        if not isinstance(definitions, Mapping | None):
            raise InputError(f"Definitions are a mapping, such as {{'limit': 4}}; got {definitions!r:.60}.")
        self.text = text
        self._definitions = tuple(_definition(name, meaning) for name, meaning in (definitions or {}).items())
        self._compiled = compiled = _compiled(text, self._definitions)
        self._program, self._monitor, self.signals = compiled.program, compiled.monitor, compiled.signals

    @property
    def invariant(self) -> bool:
        """Whether this is `always(p)`, with no window and no temporal operator in `p`. Then `instant` tells all."""
        *inner, root = self._program
        is_temporal = any(node.kind in _TEMPORAL for node in inner)
        return root.kind == "always" and root.detail == Window() and not is_temporal

    @property
    def windowed(self) -> bool:
        """Whether it has a window in seconds."""
        return self._compiled.windowed

    @property
    def texts(self) -> dict[str, list[str]]:
        """Each signal that is compared with text, and those texts."""
        texts: dict[str, list[str]] = {}
        for name, _, text in (node.detail for node in self._program if node.kind == "matches"):
            texts.setdefault(name, []).append(text)
        return texts

    def evaluate(self, trace: Any, *, warn: bool = True) -> Verdict:
        """Return the verdict at the trace's first sample. Turn `warn` off if you report `Verdict.untimed` yourself."""
        if not isinstance(trace, Trace):
            trace = Trace(trace)
        if trace.reading.held_over is None or (held := filled(self._program, self.signals, trace)) is None:
            return self._evaluate(trace, warn, None)
        try:
            return self._evaluate(held.trace, warn, held.tolerance)
        except BadSample as error:
            raise BadSample(str(error), int(held.sources[error.sample])) from None

    def _evaluate(self, trace: Trace, warn: bool, tolerance: float | None) -> Verdict:
        if trace.reading.starts:
            late = functools.partial(self._evaluate_late, warn=warn, tolerance=tolerance)
            return judge_from_start(late, self.signals, self.texts, trace)
        compiled = self._compiled
        if trace.timing.doubt and "time" in self.signals:
            raise InputError(f"`{' '.join(self.text.split()):.200}` uses the time. {trace.timing.doubt}")
        untimed = compiled.windowed and self._lacks_time(trace, warn, stacklevel=4)
        clock = Clock(trace.time)
        if tolerance is not None:
            clock.tolerance = tolerance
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
        if holds and compiled.may_be_vacuous:
            vacuous = explain.vacuity(
                self._program, values, clock, lambda: self._monitor.values(trace, clock, signed=True)
            )
        if holds:
            by_end = False
            cut_short = compiled.worst_bounded.matters and not self._holds(compiled.worst_bounded, values, trace, clock)
        else:
            by_end = compiled.best.matters and self._holds(compiled.best, values, trace, clock)
            cut_short = (
                by_end and compiled.best_bounded.matters and self._holds(compiled.best_bounded, values, trace, clock)
            )
        return Verdict(margin, holds, predicate, trace.time.item(sample), vacuous, untimed, cut_short, by_end)

    def signal(self, trace: Any) -> Series:
        """Return the margin at every sample."""
        trace = Trace(trace)
        if self._compiled.windowed:
            self._lacks_time(trace, warn=True)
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
        return self._compiled.instant(signals)

    def _evaluate_late(self, trace: Trace, delay: float, *, warn: bool, tolerance: float | None) -> Verdict:
        if not (delay and self._compiled.windowed):
            return self._evaluate(trace, warn, tolerance)
        late = Formula(self.text, dict(self._definitions))
        late._compiled = compiled = _Compiled(delayed(self._program, delay))
        late._program, late._monitor = compiled.program, compiled.monitor
        return late._evaluate(trace, warn, tolerance)

    def _lacks_time(self, trace: Trace, warn: bool, stacklevel: int = 3) -> bool:
        timed, doubt = trace.timing
        if (timed and not doubt) or len(trace.time) == 1:
            return False
        shown = " ".join(self.text.split())
        if doubt:
            raise InputError(f"`{shown:.200}` has a window in seconds, which cannot be placed. {doubt}")
        if warn:
            message = f"`{shown:.200}` {UNTIMED_NOTE}. Give the trace a signal 'time' in seconds."
            warnings.warn(message, AdsearchWarning, stacklevel=stacklevel)
        return True

    def _holds(self, continuation: Continuation, values: list[Any], trace: Trace, clock: Clock) -> bool:
        margin = continuation.margin(values, trace, clock)
        if margin == 0:
            margin = continuation.margin(self._monitor.values(trace, clock, signed=True), trace, clock)
        return margin > 0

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


def depth_of(formula: Formula, trace: Trace, margin: float) -> float:
    """Take the margin of a violation. Return it, or the lower one that the formula's triggers hide."""
    held = trace.reading.held_over and filled(formula._program, formula.signals, trace)
    return formula._compiled.depth.of(held.trace if held else trace, margin)


def fails_later(formula: Formula, trace: Trace) -> bool:
    """Whether a part that no `always` covers, and so speaks of the first sample, is violated at another."""
    parts = formula._compiled.first_sample_parts
    if not parts or len(trace.time) == 1 or trace.reading.held_over or trace.reading.starts:
        return False
    values = formula._monitor.values(trace, Clock(trace.time), signed=True)
    return any((values[part] < 0).any() for part in parts)


def _first_sample_parts(program: Program) -> list[int]:
    """Return the nodes that the whole formula demands, and that look at no later sample or only respond to this one."""
    ahead: list[float] = []
    for node in program:
        looks_back = node.detail.offset < 0 if node.kind == "step" else getattr(node.detail, "past", False)
        own = getattr(node.detail, "end", 1.0) if node.kind in _TEMPORAL and not looks_back else 0.0
        ahead.append(own + max((ahead[operand] for operand in node.operands), default=0.0))

    def is_response(position: int) -> bool:
        node = program[position]
        return node.kind in ("implies", "or") and ahead[position] < np.inf and min(ahead[o] for o in node.operands) == 0

    demanded = [len(program) - 1]
    for position in demanded:
        demanded += program[position].operands if program[position].kind == "and" else ()
    return [position for position in demanded if not ahead[position] or is_response(position)]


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


class _Compiled:
    """What all formulas of one text share."""

    def __init__(self, program: Program) -> None:
        self.program, self.monitor, self.instant = program, Monitor(program), instant_margin(program)
        self.depth, self.first_sample_parts = Depth(program), _first_sample_parts(program)
        self.may_be_vacuous = explain.may_be_vacuous(program)
        names = [n.detail if n.kind == "signal" else n.detail[0] for n in program if n.kind in ("signal", "matches")]
        self.signals: tuple[str, ...] = tuple(dict.fromkeys(names))
        windows = [node.detail.window if node.kind == "step" else node.detail for node in program]
        self.windowed = any(isinstance(window, Window) and not window.unbounded for window in windows)
        self.worst_bounded = Continuation(program, WORST, bounded_only=True)
        self.best_bounded = Continuation(program, BEST, bounded_only=True)
        self.best = Continuation(program, BEST, bounded_only=False)


@functools.lru_cache(maxsize=1024)
def _compiled(text: str, definitions: tuple[tuple[str, float | str], ...]) -> _Compiled:
    return _Compiled(compile_formula(text, definitions))
