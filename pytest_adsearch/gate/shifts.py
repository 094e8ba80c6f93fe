"""How each requirement moved between two runs of the same cases, and whether that is a regression.

A regression needs both a rise that matters and an exact paired test that rules chance out.
"""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.gate.readings import Reading

FALSE_ALARMS = 1 / 60  # The most, over all tests. At this level, six flips in one direction are just significant.
LEAST_CASES = 6
LEAST_FACTOR = 1.2
ROUNDING = 1e-9  # A depth that grows by less has not changed.
ENOUGH_POINTS = 0.05  # A rise by this share of all cases matters even where the rate was high.

_NEAR = 0.1  # The share of all readings, on each side of the boundary, that count as near it.
_STEPS_ACROSS = 20
_STEPS_PER_DOUBLING, _MOST_STEPS = 4, 8

Pairs: TypeAlias = Mapping[int, tuple[Reading, Reading]]
"""A case's place in the baseline, and its readings before and now."""
Rule: TypeAlias = Literal["more often", "deeper"]
_Test: TypeAlias = tuple[Rule, str, NDArray[np.int64]]


class Depths(NamedTuple):
    """The mean sees a few cases sink far. The median sees most sink while a few very deep ones stay."""

    average: Literal["mean", "median"]
    before: float
    now: float

    @property
    def growth(self) -> float:
        if not self.now > self.before + ROUNDING:
            return 1.0
        return self.now / self.before if self.before else math.inf


@dataclass(frozen=True)
class Shift:
    """`newly`, `mended` and `both` are places in the baseline. `depths` are averages over `both`, before and now.

    `rule` names the regression, if this is one, and `p` is then the result of the test on its `evidence`.
    """

    pairs: Pairs
    newly: tuple[int, ...]
    mended: tuple[int, ...]
    both: tuple[int, ...]
    depths: Depths
    rule: Rule | None = None
    evidence: str | None = None
    p: float | None = None

    @property
    def before(self) -> int:
        return len(self.both) + len(self.mended)

    @property
    def now(self) -> int:
        return len(self.both) + len(self.newly)

    @property
    def clearest(self) -> int:
        """The case that shows the regression best: one that held well and now fails badly, or else sank most.

        One that sank by less than the average factor would pass when it is replayed alone.
        """
        if self.rule == "deeper":
            typical = [place for place in self.both if _growth(*self.pairs[place]) >= self.depths.growth * (1 - 1e-9)]
            return max(typical or self.both, key=lambda place: _drop(*self.pairs[place]))
        return max(self.newly, key=lambda place: _clarity(*self.pairs[place]))


def shifts(pairs: Mapping[str, Pairs], counted: Collection[str], level: float, deeper: float) -> dict[str, Shift]:
    """Only `counted` requirements can regress. `level` is their joint chance of a false alarm.

    `deeper` is the least factor by which the mean or the median depth must grow.
    """
    from pytest_adsearch.analysis.paired import corrected_level, sign_flip_p

    found = {name: _shift(each) for name, each in pairs.items()}
    tests = [(name, *test) for name in pairs if name in counted for test in _tests(found[name])]
    each_level = corrected_level([int(np.count_nonzero(steps)) for *_, steps in tests], level)
    for name, rule, evidence, steps in tests:
        shift = found[name]
        matters = _rose(shift) if rule == "more often" else _sank(shift, deeper)
        if matters and not shift.rule and (p := sign_flip_p(steps)) <= each_level:
            found[name] = dataclasses.replace(shift, rule=rule, evidence=evidence, p=p)
    return found


def _shift(pairs: Pairs) -> Shift:
    def places(before: bool, now: bool) -> tuple[int, ...]:
        return tuple(place for place, (old, new) in pairs.items() if (old.violated, new.violated) == (before, now))

    both = places(True, True)
    return Shift(pairs, places(False, True), places(True, False), both, _average_depths(pairs, both))


def _average_depths(pairs: Pairs, places: Sequence[int]) -> Depths:
    """Return the average that grew more."""
    depths = np.abs([[reading.value for reading in pairs[place]] for place in places] or [[0.0, 0.0]])
    finite_before = depths[np.isfinite(depths[:, 0])]
    with np.errstate(over="ignore"):
        mean = Depths("mean", *(finite_before if finite_before.size else depths).mean(axis=0).tolist())
        median = Depths("median", *np.median(depths, axis=0).tolist())
    # In a small change the mean is the steadier one.
    return median if median.growth > max(mean.growth, LEAST_FACTOR) else mean


def _rose(shift: Shift) -> bool:
    least = min((LEAST_FACTOR - 1) * shift.before, ENOUGH_POINTS * len(shift.pairs))
    return shift.now - shift.before >= max(LEAST_CASES, round(least, 6))


def _sank(shift: Shift, factor: float) -> bool:
    return math.isfinite(factor) and shift.depths.growth > 1 and shift.depths.growth >= factor


def _tests(shift: Shift) -> list[_Test]:
    """Return each test's whole-number differences. Above 0 is worse, and swapping the two runs only changes signs."""
    flips = np.array([1] * len(shift.newly) + [-1] * len(shift.mended), dtype=np.int64)
    tests: list[_Test] = [("more often", "verdicts", flips)]
    if flips.size and np.count_nonzero(steps := _boundary_steps(shift.pairs)) > flips.size:
        tests.append(("more often", "margins", steps))
    return [*tests, ("deeper", "depths", _depth_steps(shift))]


def _boundary_steps(pairs: Pairs) -> NDArray[np.int64]:
    """How far each case moved toward violation, in ranks near the boundary.

    Few verdicts flip where violations are rare, and noise flips some either way. The cases that nearly flipped show
    whether the boundary itself has moved.
    """
    from scipy.stats import rankdata

    values = np.array([[reading.value for reading in pair] for pair in pairs.values()])
    violated = np.array([[reading.violated for reading in pair] for pair in pairs.values()])
    ranks = np.empty(values.shape)
    ranks[violated] = rankdata(values[violated]) - violated.sum()
    ranks[~violated] = rankdata(values[~violated])
    width = max(_NEAR * values.size, 1.0)
    before, now = np.clip(ranks, -width, width).T
    return np.asarray(np.trunc((before - now) / (2 * width) * _STEPS_ACROSS), dtype=np.int64)


def _depth_steps(shift: Shift) -> NDArray[np.int64]:
    depths = _depths(shift.pairs, shift.both)
    if not depths.any():
        return np.zeros(0, dtype=np.int64)
    # A shallow violation doubles by chance, so each is taken as somewhat deeper than it is.
    before, now = (depths + np.median(depths[depths > 0]) / 4).T
    steps = np.clip(np.rint(np.log2(now / before) * _STEPS_PER_DOUBLING), -_MOST_STEPS, _MOST_STEPS)
    return np.asarray(steps, dtype=np.int64)


def _depths(pairs: Pairs, places: Sequence[int]) -> NDArray[np.float64]:
    """Return rows of before and now, above 0. An infinite depth counts as ten times the deepest finite one."""
    depths = np.abs(np.array([[reading.value for reading in pairs[place]] for place in places], dtype=float))
    deepest = min(float(depths[np.isfinite(depths)].max(initial=0.0)), 1e300) or 1.0
    return np.asarray(np.minimum(depths, 10 * deepest).reshape(-1, 2))


def _growth(before: Reading, now: Reading) -> float:
    return Depths("mean", -before.value, -now.value).growth


def _drop(before: Reading, now: Reading) -> float:
    return 0.0 if before.value == now.value else before.value - now.value


def _clarity(before: Reading, now: Reading) -> tuple[float, float]:
    return min(before.value, -now.value), _drop(before, now)
