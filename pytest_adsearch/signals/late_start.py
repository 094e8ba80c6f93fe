"""Judge a log in which some signals start later than others.

A formula is judged from the sample at which all its signals have a value. That must not hide a violation before it:
`always(speed < 30 and gap > 0)` is violated by an early speed of 40, whatever the gap was.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import BadSample, Trace
from pytest_adsearch.signals.verdict import Verdict

_EXTREME = 1e9
_MOST_TRIALS = 256


def judge_from_start(
    evaluate: Callable[[Trace], Verdict], signals: Sequence[str], texts: Mapping[str, Sequence[str]], trace: Trace
) -> Verdict:
    """`texts` has the texts that the formula compares each signal with."""
    reading = trace.reading
    starts = {name: reading.starts.get(name, reading.starts.get(reading.key(name) or "", 0)) for name in signals}
    earliest, latest = min(starts.values(), default=0), max(starts.values(), default=0)

    def verdict_from(first: int, heads: Mapping[str, Any]) -> Verdict:
        columns = {name: trace[name] for name in (*signals, "time")}
        for name, value in heads.items():
            columns[name] = np.concatenate([np.full(starts[name], value), columns[name][starts[name] :]])
        part = Trace({name: values[first:] for name, values in columns.items()})
        part.timing = trace.timing
        try:
            return evaluate(part)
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


def _stand_ins(signal: NDArray[Any], texts: Sequence[str]) -> Iterator[Any]:
    """Yield values that the signal may have had before its first."""
    yield signal[0]
    if signal.dtype.kind == "b":
        yield not signal[0]
    elif signal.dtype.kind == "f":
        yield from (_EXTREME, -_EXTREME, 0.0)
    else:
        yield from (*texts, "".join(texts) + "?")
