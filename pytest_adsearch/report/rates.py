"""A baseline's results in a document: each requirement's rate, how it moved, and where verdicts flipped."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pytest_adsearch.gate.baseline import Measured
from pytest_adsearch.gate.shifts import Shift
from pytest_adsearch.report.records import Axis, ChangeRecord, Count, Flip, FlipMap, RateRecord
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Choice

MOST_FLIPS = 100
_MOST_POINTS = 1500


def describe_rate(baseline: Measured | None, name: str) -> RateRecord | None:
    if baseline is None:
        return None
    from pytest_adsearch.analysis.paired import exact_interval

    cases, violations = len(baseline.evaluations), baseline.violations[name]
    low, high = exact_interval(violations, cases)
    return {"cases": cases, "violations": violations, "low": low, "high": high}


def describe_count(count: tuple[int, int] | None) -> Count | None:
    return {"violations": count[0], "cases": count[1]} if count else None


def describe_change(baseline: Measured | None, name: str) -> ChangeRecord | None:
    if baseline is None or (shift := baseline.shifts.get(name)) is None:
        return None

    def flip(place: int) -> Flip:
        evaluation, (before, now) = baseline.evaluations[place], shift.pairs[place]
        values, seed = dict(evaluation.values), evaluation.seed
        return {"values": values, "seed": seed, "violated": now.violated, "before": before.value, "now": now.value}

    flipped = [*sorted(shift.newly, key=lambda place: shift.pairs[place][1].value), *shift.mended]
    return {
        "cases": len(shift.pairs),
        "before": shift.before,
        "now": shift.now,
        "newly": len(shift.newly),
        "mended": len(shift.mended),
        "depth_average": shift.depths.average,
        "depth_before": shift.depths.before,
        "depth_now": shift.depths.now,
        "regression": shift.rule,
        "evidence": shift.evidence,
        "p": shift.p,
        "flips": list(map(flip, flipped[:MOST_FLIPS])),
    }


def flip_maps(baseline: Measured | None, scenario: Scenario) -> Iterator[FlipMap]:
    """Yield, for each requirement that moved, the cases over the two variables that set its flips most apart."""
    for name, shift in baseline.shifts.items() if baseline and scenario.variables else ():
        assert baseline is not None
        if not (telling := shift.both if shift.rule == "deeper" else shift.newly or shift.mended):
            continue
        step = -(-len(shift.pairs) // _MOST_POINTS)
        places = sorted({*list(shift.pairs)[::step], *shift.newly[:_MOST_POINTS], *shift.mended[:_MOST_POINTS]})
        values = [baseline.evaluations[place].values for place in places]
        axes = [_axis(scenario, variable, values) for variable in scenario.variables]
        marked = np.isin(places, telling)
        best = sorted(axes, key=lambda axis: -_apartness(np.array(axis["values"]), marked))[:2]
        yield {"requirement": name, "axes": best, "states": "".join(_state(shift, place) for place in places)}


def _state(shift: Shift, place: int) -> str:
    before, now = shift.pairs[place]
    return "hnmv"[now.violated + 2 * before.violated]


def _axis(scenario: Scenario, name: str, cases: Sequence[dict[str, Any]]) -> Axis:
    values, unit = [case[name] for case in cases], scenario.variables[name].unit
    if not isinstance(scenario.range_of(name, cases[0]), Choice):
        return {"name": name, "unit": unit, "choices": [], "values": list(map(float, values))}
    choices = sorted(set(values), key=lambda value: (isinstance(value, str), value is None, value or type(value)()))
    return {"name": name, "unit": unit, "choices": choices, "values": [float(choices.index(each)) for each in values]}


def _apartness(values: Any, marked: Any) -> float:
    """Kuiper's distance between the marked cases and all, which also sees a cluster in the middle of a range."""
    if not marked.any():
        return 0.0
    every, some = np.sort(values), np.sort(values[marked])
    gap = np.searchsorted(some, every, "right") / len(some) - np.searchsorted(every, every, "right") / len(every)
    return float(gap.max() - gap.min())
