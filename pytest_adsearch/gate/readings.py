"""What one case showed of each requirement, in the form that a baseline keeps."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from pytest_adsearch.spec.evaluation import Evaluation


class Reading(NamedTuple):
    """`depth` is None where the requirement held. Otherwise it is the margin, or the lower one behind a trigger."""

    margin: float
    depth: float | None

    @property
    def violated(self) -> bool:
        return self.depth is not None

    @property
    def value(self) -> float:
        return self.margin if self.depth is None else self.depth


Readings: TypeAlias = Mapping[str, Reading]
OLD, NEW = 0, 1


def readings_of(evaluation: Evaluation, system: int = NEW) -> Readings:
    """Take a judged evaluation. Under `compare`, these are one system's own results."""
    names, outcome = evaluation.problem.names, evaluation.outcome
    if outcome.systems:
        margins, depths = outcome.systems[system], outcome.depths[system]
    else:
        margins, depths = outcome.margins, tuple(map(evaluation.depths.get, names))
    # A function may return a Verdict whose margin has the wrong sign.
    return {
        name: Reading(_rounded(max(margin, 0.0)), None)
        if depth is None
        else Reading(_rounded(margin), _rounded(min(depth, 0.0)))
        for name, margin, depth in zip(names, margins, depths, strict=True)
    }


def worse_of(first: Readings, second: Readings) -> Readings:
    both = {
        name: min(first[name], second[name], key=lambda reading: (not reading.violated, reading.value))
        for name in first.keys() & second.keys()
    }
    return {**first, **second, **both}


def _rounded(margin: float) -> float:
    """Four digits keep the file small, and the same on other machines."""
    return float(f"{margin:.4g}") + 0.0
