"""Making a region smaller until most of it is critical.

A few dozen fresh cases cannot say where to cut in ten variables. So small networks learn from all cases where the
critical ones lie, and PRIM peels the region on thousands of their predictions, which cost no simulation.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.neural_network import MLPClassifier

from adsearch_backends.nsga.network import quietly
from pytest_adsearch.analysis.boxes import Mask, Numbers, Side
from pytest_adsearch.analysis.columns import Column, Columns
from pytest_adsearch.analysis.conditions import Condition, Conditions, SpaceShares, narrowed
from pytest_adsearch.spec.space import Space

_NETWORKS, _NEURONS, _STEPS = 4, 24, 150
_MOST_EXAMPLES = 3000
_PROBES, _FEWEST_PROBES = 1500, 40
_PEELED = 0.15  # The share of a region that one cut takes.
_NEW_CONDITION = 0.7  # A cut in a variable that is not yet limited counts for less, which keeps the region short.
_LEAST_GAIN = 0.05
_BORDER = 0.2  # At its sides, the chance may be so much below the region's mean.
_TOLL = 0.1  # A side must save this share of the region's worth.


class Odds:
    """Predicts the chance that a case is critical. Both kinds of case must be among its examples."""

    def __init__(self, columns: Columns, table: Numbers, critical: Mask, rng: np.random.Generator) -> None:
        self._columns = columns
        kinds = (np.flatnonzero(kind)[-_MOST_EXAMPLES // 2 :] for kind in (critical, ~critical))
        rows = np.concatenate(list(kinds)) if len(table) > _MOST_EXAMPLES else slice(None)
        self._networks: list[Any] = [
            MLPClassifier((_NEURONS,), solver="lbfgs", alpha=1.0, max_iter=_STEPS, random_state=seed)
            for seed in rng.integers(2**31, size=_NETWORKS).tolist()
        ]
        with quietly():
            for network in self._networks:
                network.fit(self._features(table[rows]), critical[rows])

    def __call__(self, table: Numbers) -> Numbers:
        features = self._features(table)
        with quietly():
            return np.asarray(np.mean([each.predict_proba(features)[:, 1] for each in self._networks], axis=0))

    def _features(self, table: Numbers) -> Numbers:
        parts = []
        for column, numbers in zip(self._columns, table.T, strict=True):
            low, high = column.span
            scaled = 4 * (numbers[:, None] - (low + high) / 2) / (high - low or 1)
            parts.append(numbers[:, None] == np.arange(len(column.choices)) if column.choices else scaled)
        return np.concatenate(parts, axis=1, dtype=float)


def tighten(space: Space, conditions: Conditions, odds: Odds, aim: float, rng: np.random.Generator) -> Conditions:
    """Peel until the predicted share reaches `aim`. A region that would gain next to nothing stays as it is."""
    columns = Columns(space.scenario)
    table = probes(space, conditions, _PROBES, rng)
    if len(table) < _FEWEST_PROBES:
        return conditions
    chances = odds(table)
    before, tighter = chances.mean(), conditions
    aim = max(aim, before + 2 * _LEAST_GAIN)  # The fresh cases have spoken against it, whatever the networks say.
    while chances.mean() < aim:
        best: tuple[float, Condition, Mask] | None = None
        for column, numbers in zip(columns, table.T, strict=True):
            for cut in _cuts(column, numbers, chances):
                kept = column.meets(cut, numbers)
                if _FEWEST_PROBES <= kept.sum() < len(kept):
                    gain = (chances[kept].mean() - chances.mean()) / -np.log(kept.mean())
                    gain *= 1 if column.name in tighter else _NEW_CONDITION
                    if gain > (best[0] if best else 0):
                        best = gain, cut, kept
        if best is None:
            break
        _, cut, kept = best
        tighter, table, chances = narrowed(tighter, cut), table[kept], chances[kept]
    if chances.mean() < before + min(_LEAST_GAIN, (1 - before) / 2):
        return conditions
    return _pasted(space, tighter, odds, chances.mean() - _BORDER, rng)


def _pasted(space: Space, region: Conditions, odds: Odds, least: float, rng: np.random.Generator) -> Conditions:
    """Later cuts can make an earlier one needless. So move each side out for as long as the chance there is `least`."""
    columns = Columns(space.scenario)
    for place, column in enumerate(columns):
        if column.name in region:
            others = {name: each for name, each in region.items() if name != column.name}
            table = probes(space, others, _PROBES // 3, rng)
            if len(table) >= _FEWEST_PROBES:
                widest = _widest(column, table[:, place], odds(table) - least)
                region = {**others, column.name: widest} if widest else others
    return region


def _widest(column: Column, numbers: Numbers, gains: Numbers) -> Condition | None:
    """Return the condition with the greatest sum of gains, or None if it shuts out little that is worth it."""
    values, ranks = np.unique(numbers, return_inverse=True)
    by_value = np.bincount(ranks, gains)
    toll = _TOLL * np.maximum(by_value, 0).sum()
    if column.choices:
        kept = by_value >= min(0, by_value.max())
        return column.among(values[kept].astype(int).tolist()) if -by_value[~kept].sum() > toll else None
    sums = np.concatenate([[0], np.cumsum(by_value)])
    last = int((sums[1:] - np.minimum.accumulate(sums[:-1])).argmax())
    first = int(sums[: last + 1].argmin())
    low = high = None
    if -sums[first] > toll:
        low = column.bound(Side(float(values[first]), float(values[max(0, first - 5)])))
    if sums[last + 1] - sums[-1] > toll:
        high = column.bound(Side(float(values[last]), float(values[min(len(values) - 1, last + 5)])))
    return None if low is None and high is None else column.between(low, high)


def probes(space: Space, region: Conditions, count: int, rng: np.random.Generator) -> Numbers:
    """Return a table of random cases from the region, which are not simulated."""
    return Columns(space.scenario).table(SpaceShares(space).sample(region, count, rng).cases)


def _cuts(column: Column, numbers: Numbers, chances: Numbers) -> Iterator[Condition]:
    """Yield a condition without the least critical choices, or one without each end."""
    values, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return
    if column.choices:
        order = np.argsort(np.bincount(ranks, chances) / counts)
        dropped = 1 + np.searchsorted(np.cumsum(counts[order]), _PEELED * len(numbers))
        yield column.among(values[order[dropped:]].astype(int).tolist())
        return
    lower, low, high, higher = np.quantile(
        numbers, [_PEELED / 2, _PEELED, 1 - _PEELED, 1 - _PEELED / 2], method="nearest"
    ).tolist()
    yield column.between(column.bound(Side(max(low, float(values[1])), lower)), None)
    yield column.between(None, column.bound(Side(min(high, float(values[-2])), higher)))
