"""Several backends' runs on one test, measured against the number of simulations."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pytest_adsearch.analysis import indicators
from pytest_adsearch.analysis.indicators import Rows
from pytest_adsearch.analysis.statistics import Contrast, contrast
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation, objective_matrix
from pytest_adsearch.spec.space import Space

Run: TypeAlias = Sequence[Evaluation]

DISTINCT_MARGIN = 0.05
_ENDLESS = 1e100


class Measure(NamedTuple):
    title: str
    higher_is_better: bool


MEASURES = {
    "patterns": Measure("patterns", True),
    "criticality": Measure("criticality sum", True),
    "critical_cases": Measure("distinct critical cases", True),
    "hypervolume": Measure("hypervolume", True),
    "generational_distance": Measure("generational distance", False),
    "spread": Measure("spread", False),
}


@dataclass(frozen=True)
class Comparison:
    """`curves[measure][backend]` has a row for each run, and a column for each count in `simulations`.

    A run that ended early keeps its last value. Distance and spread are NaN until a run has a verdict.
    """

    simulations: tuple[int, ...]
    curves: Mapping[str, Mapping[str, Rows]]

    def final(self, measure: str, backend: str) -> Rows:
        """Return each run's value at the end."""
        return self.curves[measure][backend][:, -1]

    def quantile(self, measure: str, backend: str, share: float = 0.5) -> Rows:
        """Return the median of the runs, or another quantile, at each count of simulations."""
        known = [column[~np.isnan(column)] for column in self.curves[measure][backend].T]
        return np.array([np.quantile(column, share) if len(column) else math.nan for column in known])

    def contrast(self, measure: str, first: str, second: str) -> Contrast:
        return contrast(self.final(measure, first), self.final(measure, second))

    def ranking(self, measure: str) -> list[str]:
        """Return the backends, best first by their final medians, and then by their means."""
        sign = -1 if MEASURES[measure].higher_is_better else 1

        def badness(backend: str) -> tuple[float, float]:
            values = [sign * value for value in self.final(measure, backend) if not math.isnan(value)] or [math.inf]
            return float(np.median(values)), float(np.mean(values))

        return sorted(self.curves[measure], key=badness)

    def to_plain(self) -> dict[str, Any]:
        return {
            "simulations": list(self.simulations),
            "measures": {
                measure: {
                    "higher_is_better": MEASURES[measure].higher_is_better,
                    "ranking": self.ranking(measure),
                    "runs": {backend: runs.tolist() for backend, runs in curves.items()},
                    "tests": [
                        {"first": first, "second": second, **vars(self.contrast(measure, first, second))}
                        for first, second in itertools.combinations(self.ranking(measure), 2)
                    ],
                }
                for measure, curves in self.curves.items()
            },
        }


def compare_runs(
    runs: Mapping[str, Sequence[Run]],
    *,
    checkpoints: int = 20,
    margin: float = DISTINCT_MARGIN,
    measures: Sequence[str] = tuple(MEASURES),
) -> Comparison:
    """Take each backend's runs of one test, each a list of evaluations in order.

    Objectives are scaled to the range of all the runs' last fronts, so the indicators hold within one comparison only.
    """
    listed = [run for each in runs.values() for run in each]
    if not any(listed) or not all(runs.values()):
        raise InputError("There is nothing to compare. Give each backend at least one run with a simulation.")
    if unknown := set(measures) - set(MEASURES):
        raise InputError(f"Unknown measure {unknown.pop()!r}. Choose from: {', '.join(MEASURES)}.")
    longest = max(listed, key=len)
    counts = tuple(sorted({math.ceil(len(longest) * step / checkpoints) for step in range(1, checkpoints + 1)}))
    rows = [_pattern_curves(run, counts) for run in listed]
    if "critical_cases" in measures:
        space = Space(longest[0].problem.scenario)
        for row, run in zip(rows, listed, strict=True):
            places = np.flatnonzero([each.critical for each in run])
            new = places[indicators.distinct(space, [run[place] for place in places.tolist()], margin)]
            row["critical_cases"] = np.searchsorted(new, counts).tolist()
    if wanted := {"hypervolume", "generational_distance", "spread"}.intersection(measures):
        columns = objective_matrix(longest[:1]).shape[1]
        fronts = _scaled([_fronts(objective_matrix(run).reshape(len(run), columns), counts) for run in listed])
        reference = indicators.pareto_front(np.concatenate([each[-1] for each in fronts]))
        for row, history in zip(rows, fronts, strict=True):
            row |= {name: [_indicator(name, front, reference) for front in history] for name in wanted}
    ends = list(itertools.accumulate(map(len, runs.values()), initial=0))
    parts = dict(zip(runs, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
    tables = {name: np.array([row[name] for row in rows], dtype=float) for name in measures}
    return Comparison(
        counts, {name: {key: table[part] for key, part in parts.items()} for name, table in tables.items()}
    )


def _pattern_curves(run: Run, counts: Sequence[int]) -> dict[str, list[float]]:
    first: dict[tuple[bool, ...], int] = {}
    for place, each in enumerate(run):
        if any(each.outcome.violated):
            first.setdefault(each.outcome.violated, place)
    weights = {place: run[place].problem.ranking.criticality(run[place].pattern) for place in first.values()}
    found = [[weight for place, weight in weights.items() if place < count] for count in counts]
    return {"patterns": [len(each) for each in found], "criticality": [sum(each) for each in found]}


def _fronts(rows: Rows, counts: Sequence[int]) -> list[Rows]:
    rows = np.clip(rows, -_ENDLESS, _ENDLESS)
    fronts = [rows[:0]]
    for start, end in itertools.pairwise([0, *counts]):
        fronts.append(indicators.pareto_front(np.concatenate([fronts[-1], rows[start:end]])))
    return fronts[1:]


def _scaled(histories: list[list[Rows]]) -> list[list[Rows]]:
    """Map the last fronts onto 0 to 1. An infinite value is put a tenth of the finite range beyond it."""
    last = np.concatenate([history[-1] for history in histories])
    every = np.concatenate([front for history in histories for front in history])
    lows, highs, spans = [], [], []
    for final, column in zip(last.T, every.T, strict=True):
        finite = final[np.abs(final) < _ENDLESS].tolist() or [0.0]
        # Where all runs end level, the way that they came is the only scale there is.
        span = np.ptp(finite) or np.ptp([*finite, *column[np.abs(column) < _ENDLESS]]) or 1.0
        lows.append(min(finite) - 0.1 * span * (final == -_ENDLESS).any())
        highs.append(min(finite) + span * (1 + 0.1 * (final == _ENDLESS).any()))
        spans.append(highs[-1] - lows[-1])
    return [
        [(np.where(front == _ENDLESS, highs, np.maximum(front, lows)) - lows) / spans for front in history]
        for history in histories
    ]


def _indicator(name: str, front: Rows, reference: Rows) -> float:
    if name == "hypervolume":
        return indicators.hypervolume(front)
    return (indicators.spread if name == "spread" else indicators.generational_distance)(front, reference)
