"""Why a formula has its margin: the predicate and moment that decided it, and whether anything was checked at all."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pytest_adsearch.signals.program import PREDICATES, Node, Program
from pytest_adsearch.signals.temporal import Clock
from pytest_adsearch.signals.trace import Series

BEYOND_THE_TRACE = "its window lies beyond the trace"


def extreme(node: Node, margins: Series, clock: Clock, now: int) -> int | None:
    """The sample that gives an `always` or `eventually` its margin, or None if its window holds no sample."""
    samples = clock.samples(node.detail, now)
    if not samples:
        return None
    inside = margins if len(samples) == len(margins) and samples.step > 0 else _at(margins, samples)
    return samples[inside.argmin() if node.kind == "always" else inside.argmax()]


def decider(program: Program, values: list[Any], clock: Clock, position: int, now: int) -> tuple[str, int]:
    """Follow a node's margin down to the predicate and the sample that it came from.

    If it came from an empty window, return the first predicate that the window was meant for, and its own sample.
    """
    while (node := program[position]).kind not in PREDICATES:
        kind, operands = node.kind, node.operands
        position = operands[0]
        if kind in ("and", "or", "implies"):
            left, right = values[position].item(now), values[operands[1]].item(now)
            if right < left if kind == "and" else right > left if kind == "or" else right >= -left:
                position = operands[1]
            continue
        found: int | None = now
        if kind in ("always", "eventually"):
            found = extreme(node, values[position], clock, now)
        elif kind == "until":
            position, found = _until_decider(node, values, clock, now)
        elif kind == "step":
            found = now + node.detail.offset
            exists = 0 <= found < len(clock.time)
            if not exists or not (
                node.detail.window.unbounded or clock.steps_within(node.detail.window)[min(now, found)]
            ):
                found = None
        if found is None:
            return first_predicate(program, position), now
        now = found
    return node.text, now


def first_predicate(program: Program, position: int) -> str:
    while program[position].kind not in PREDICATES:
        position = program[position].operands[0]
    return program[position].text


def _until_decider(node: Node, values: list[Any], clock: Clock, now: int) -> tuple[int, int | None]:
    left, right = node.operands
    samples = clock.samples(node.detail, now)
    if not samples:
        return right, None
    before = range(now, samples[-1], samples.step)
    waiting = _at(values[left], before)
    held = np.minimum.accumulate(np.concatenate(([np.inf], waiting)))[-len(samples) :]
    reached = _at(values[right], samples)
    best = int(np.minimum(held, reached).argmax())
    if reached[best] <= held[best]:
        return right, samples[best]
    return left, before[waiting[: abs(samples[best] - now)].argmin()]


def _at(margins: Series, samples: range) -> Series:
    return margins[samples.start : samples.stop if samples.stop >= 0 else None : samples.step]


def may_be_vacuous(program: Program) -> bool:
    return any(
        node.kind in ("implies", "step")
        or _trigger(node, program) is not None
        or (node.kind in ("always", "eventually", "until") and not node.detail.starts_now)
        for node in program
    )


def vacuity(program: Program, values: list[Any], clock: Clock, signed: Callable[[], list[Any]]) -> str | None:
    """Return why a formula that holds demanded nothing of this trace, or None if it did.

    This follows the formula's demands downwards, each with the span of samples at which it applies and the truth that
    it asks for. The formula is vacuous if every one of them ends at a silent trigger or an empty window.
    """
    reason = None
    demands = [(len(program) - 1, 0, 0, True)]
    seen = set()
    while demands:
        demand = position, first, last, wanted = demands.pop()
        if demand in seen:
            continue
        seen.add(demand)
        node = program[position]
        if wanted and (rule := _trigger(node, program)):
            trigger, response = rule
            margins = values[trigger][first : last + 1]
            if (highest := margins.item(margins.argmax())) == 0:
                margins = signed()[trigger][first : last + 1]
                highest = margins.max()
            if highest < 0:
                reason = reason or f"its trigger `{program[trigger].text}` never fired"
            else:
                fired = margins >= 0
                demands.append((response, first + int(fired.argmax()), last - int(fired[::-1].argmax()), True))
        elif node.kind in ("not", "derived"):
            demands.append((node.operands[0], first, last, wanted == (node.kind == "derived")))
        elif node.kind == ("and" if wanted else "or"):
            demands += [(operand, first, last, wanted) for operand in node.operands[::-1]]
        elif node.kind in ("always", "eventually", "until", "step"):
            first, last = _reach(node, clock, first, last)
            if first <= last and node.kind != "until":
                demands.append((node.operands[0], first, last, wanted))
            elif first > last and wanted == (node.kind == "always" or (node.kind == "step" and node.detail.beyond > 0)):
                reason = reason or BEYOND_THE_TRACE
            else:
                return None
        else:
            return None
    return reason


def _trigger(node: Node, program: Program) -> tuple[int, int] | None:
    """The trigger and response of `a -> b`, also if it is written `not a or b`."""
    if node.kind == "implies":
        return node.operands[0], node.operands[1]
    if node.kind == "or" and program[node.operands[0]].kind == "not" and program[node.operands[1]].kind != "not":
        return program[node.operands[0]].operands[0], node.operands[1]
    return None


def _reach(node: Node, clock: Clock, first: int, last: int) -> tuple[int, int]:
    """The first and last sample that a temporal operator looks at from a span of samples."""
    if node.kind == "step":
        return max(first + node.detail.offset, 0), min(last + node.detail.offset, len(clock.time) - 1)
    early = clock.samples(node.detail, first)
    late = early if first == last else clock.samples(node.detail, last)
    return (early.stop + 1, late.start) if node.detail.past else (early.start, late.stop - 1)
