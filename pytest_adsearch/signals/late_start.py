"""Judge a log in which some signals start later than others.

A formula is judged from the sample at which all its signals have a value. That must not hide a violation before it:
`always(speed < 30 and gap > 0)` is violated by an early speed of 40, whatever the gap was. Nor must it move a
window: `eventually[0, 1](braking)` is about the log's first second.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.program import Program, Window, pruned
from pytest_adsearch.signals.trace import BadSample, Trace
from pytest_adsearch.signals.verdict import Verdict

_CONNECTIVES = ("not", "and", "or", "implies", "derived")
_ROUNDING = 1e-9
_EXTREME = 1e9
_MOST_TRIALS = 256


def judge_from_start(
    evaluate: Callable[[Trace, float], Verdict],
    signals: Sequence[str],
    texts: Mapping[str, Sequence[str]],
    trace: Trace,
) -> Verdict:
    """`evaluate` takes the end of a trace, and the seconds before it. `texts` are those compared with each signal."""
    starts = {name: trace.reading.start(name) for name in signals}
    earliest, latest = min(starts.values(), default=0), max(starts.values(), default=0)

    def verdict_from(first: int, heads: Mapping[str, Any]) -> Verdict:
        columns = {name: trace[name] for name in (*signals, "time")}
        for name, value in heads.items():
            columns[name] = np.concatenate([np.full(starts[name], value), columns[name][starts[name] :]])
        part = Trace({name: values[first:] for name, values in columns.items()})
        part.timing = trace.timing
        try:
            return evaluate(part, trace.time.item(first) - trace.time.item(0))
        except BadSample as error:
            raise BadSample(str(error), error.sample + first) from None

    verdict = verdict_from(latest, {})
    if not verdict.holds or earliest == latest:
        return verdict
    late = [name for name in signals if starts[name] > earliest]
    choices = [list(_stand_ins(trace[name], texts.get(name, ()))) for name in late]
    violations = []
    for values in itertools.islice(itertools.product(*choices), _MOST_TRIALS):
        try:
            trial = verdict_from(earliest, dict(zip(late, values, strict=True)))
        except InputError:  # Such as the root of a negative stand-in.
            continue
        if trial.holds:
            return verdict
        violations.append(trial)
    return max(violations, key=lambda each: each.margin, default=verdict)


def delayed(program: Program, delay: float) -> Program:
    """Return the program for a trace without its first `delay` seconds. Windows from the start keep their place."""
    nodes = list(program)
    at_start = {len(program) - 1}
    for position in reversed(range(len(program))):
        if position in at_start and program[position].kind in _CONNECTIVES:
            at_start.update(program[position].operands)
    copies: dict[int, int] = {}  # A node may also be used further down, where its window counts from each sample.
    for position in sorted(at_start):
        node = program[position]
        if node.kind in _CONNECTIVES:
            node = node._replace(operands=tuple(copies[operand] for operand in node.operands))
        elif isinstance(window := node.detail, Window) and not window.past and not window.unbounded:
            if window.end < delay - _ROUNDING:
                raise InputError(
                    f"`{node.text}` cannot be judged: its window ends {window.end:g} s after the log's start, and its "
                    f"signals have values only from {delay:.10g} s after that start."
                )
            start, end = max(window.start - delay, 0.0), max(window.end - delay, 0.0)
            node = node._replace(
                detail=Window(start, end, window.open_start and window.start >= delay, window.open_end)
            )
        copies[position] = len(nodes)
        nodes.append(node)
    return pruned(nodes, len(nodes) - 1)


def _stand_ins(signal: NDArray[Any], texts: Sequence[str]) -> Iterator[Any]:
    """Yield values that the signal may have had before its first."""
    yield signal[0]
    if signal.dtype.kind == "b":
        yield not signal[0]
    elif signal.dtype.kind == "f":
        yield from (_EXTREME, -_EXTREME, 0.0)
    else:
        yield from (*texts, "".join(texts) + "?")
