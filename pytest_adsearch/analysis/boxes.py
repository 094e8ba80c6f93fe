"""Boxes that hold critical points and few others.

A box is peeled out of the whole space, one column at a time, while the price of a harmless point rises. Any side may
move out again later. A decision tree cannot take back its first cuts, which loses much of a rare region.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.float64]

_PRICES = (5.0, 1.0)  # What a harmless point costs, in critical ones: first for pure boxes, then for a mere majority.
_MOST_BOXES = 8
_MOST_POINTS_PER_LABEL = 8000
_LEAST_SHARE = 0.03
_CLOSE_LOSS = 0.01


@dataclass(frozen=True)
class Side:
    """`inside` is the outermost critical value in the box. `outside` is the next value that speaks against it."""

    inside: float
    outside: float


@dataclass(frozen=True)
class Box:
    """Only the columns that matter are listed: ordered ones by their sides, the others by their codes."""

    low: dict[int, Side]
    high: dict[int, Side]
    codes: dict[int, list[int]]


def fit_boxes(table: Numbers, critical: Mask, ordered: list[bool], spans: Numbers, fewest: int) -> list[Box]:
    """Return boxes, the weightiest first. `spans` holds each column's least and greatest possible value.

    Each box after the first adds at least `fewest` critical points.
    """
    kept, weights = _thin(table, critical, spans)
    points = _Points(table[kept], critical[kept], weights, ordered, spans)
    best, best_covered = [], 0.0
    for price in _PRICES:
        boxes, covered = points.cover(price, fewest)
        if covered > best_covered:
            best, best_covered = boxes, covered
        if covered >= 0.5:
            break
    return best


def _thin(table: Numbers, critical: Mask, spans: Numbers) -> tuple[NDArray[np.intp], Numbers]:
    """Return rows and their weights. A search crowds its cases, so those in one cell of a grid share one vote."""
    count, columns = table.shape
    bins = max(2, round((2 * count) ** (1 / max(1, columns))))
    cells = np.minimum((table - spans[:, 0]) / np.maximum(np.ptp(spans, axis=1), 1e-300) * bins, bins - 1)
    rng = np.random.default_rng(0)
    _, cell, crowd = np.unique(np.floor(cells) @ rng.random(columns), return_inverse=True, return_counts=True)
    weights = 1 / crowd[cell]
    kept = []
    for label in (critical, ~critical):
        rows = np.flatnonzero(label)
        if len(rows) > _MOST_POINTS_PER_LABEL:
            odds = np.minimum(1, weights[rows] * _MOST_POINTS_PER_LABEL / weights[rows].sum())
            weights[rows] /= odds
            rows = rows[rng.random(len(rows)) < odds]
        kept.append(rows)
    rows = np.concatenate(kept)
    return rows, weights[rows]


class _Points:
    """A box in the making is `barred`: for each column, the points that its condition shuts out."""

    def __init__(self, table: Numbers, critical: Mask, weights: Numbers, ordered: list[bool], spans: Numbers) -> None:
        self.table, self.critical, self.weights, self.ordered, self.spans = table, critical, weights, ordered, spans
        self.ranks = [np.unique(column, return_inverse=True)[1] for column in table.T]

    def cover(self, price: float, fewest: int) -> tuple[list[Box], float]:
        """Return boxes, and the share of the critical weight that they hold."""
        left, total = self.critical.copy(), self.weights[self.critical].sum()
        harm = self.weights * ~self.critical
        found: list[tuple[float, Box]] = []
        while left.any() and len(found) < _MOST_BOXES:
            # Points that are covered already count a little, so that boxes overlap where that makes them simpler.
            good = self.weights * np.where(left, 1, 1e-3 * self.critical)
            gains = good - price * harm
            inside = max((self._peel(good, harm, price, pace) for pace in (1.0, 0.3)), key=lambda box: gains[box].sum())
            if not (inside & left).any() or gains[inside].sum() <= 0:
                break
            box, inside = self._describe(inside & self.critical, self.weights * self.critical - price * harm)
            added = inside & left
            if found and (added.sum() < fewest or self.weights[added].sum() < _LEAST_SHARE * total):
                break
            found.append((self.weights[inside & self.critical].sum() - harm[inside].sum(), box))
            left &= ~inside
        return [box for _, box in sorted(found, key=lambda each: -each[0])], 1 - self.weights[left].sum() / total

    def _peel(self, good: Numbers, harm: Numbers, final_price: float, pace: float) -> Mask:
        barred = np.zeros(self.table.T.shape, dtype=bool)
        bars = np.zeros(len(good), dtype=np.int32)
        price = 0.0
        for _ in range(30):
            inside = bars == 0
            even = good[inside].sum() / max(harm[inside].sum(), 1e-300)
            price = min(final_price, max(pace * even, 1.5 * price))
            gains = good - price * harm
            for column in range(len(barred)):
                bars -= barred[column]
                barred[column] = ~self._best_condition(column, bars == 0, gains)
                bars += barred[column]
            if price == final_price and np.array_equal(inside, bars == 0):
                break
        return np.asarray(bars == 0)

    def _best_condition(self, column: int, slab: Mask, gains: Numbers) -> Mask:
        """Return the points let in by the condition that gains most among `slab`, drawn as loosely as it can be."""
        ranks = self.ranks[column]
        by_rank = np.bincount(ranks[slab], gains[slab], minlength=ranks.max() + 1)
        if not self.ordered[column]:
            return np.asarray((by_rank >= min(0, by_rank.max()))[ranks])
        sums = np.concatenate([[0], np.cumsum(by_rank)])
        rises = sums[1:] - np.minimum.accumulate(sums[:-1])
        last = len(rises) - 1 - int(rises[::-1].argmax())
        return np.asarray((ranks >= sums[: last + 1].argmin()) & (ranks <= last))

    def _describe(self, members: Mask, gains: Numbers) -> tuple[Box, Mask]:
        """Wrap the critical members tightly, then drop each condition that makes next to no difference."""
        barred: dict[tuple[int, int], Mask] = {}
        cut_off: dict[tuple[int, int], float] = {}
        for column, values in enumerate(self.table.T):
            held, (least, most) = values[members], self.spans[column]
            if self.ordered[column]:
                barred[column, -1], barred[column, 1] = values < held.min(), values > held.max()
                cut_off[column, -1] = (held.min() - least) / (most - least or 1)
                cut_off[column, 1] = (most - held.max()) / (most - least or 1)
            else:
                barred[column, 0] = ~np.isin(values, held)
                cut_off[column, 0] = 1 - len(np.unique(held)) / (most - least + 1)
        bars = sum(barred.values(), np.zeros(len(gains), dtype=int))
        allowance = _CLOSE_LOSS * max(0, gains[bars == 0].sum())
        for key in sorted(barred, key=cut_off.__getitem__):
            loss = -gains[barred[key] & (bars == 1)].sum()
            if loss <= allowance and (loss <= 0 or cut_off[key] < 0.1):
                allowance -= max(loss, 0)
                bars = bars - barred.pop(key)
        box = Box({}, {}, {})
        for (column, way), shut_out in barred.items():
            values = self.table[:, column]
            if way == 0:
                box.codes[column] = np.unique(values[members]).astype(int).tolist()
                continue
            outward = np.sort(way * values[members])
            against = (way * values[shut_out & (bars == 1)]).min(initial=(way * self.spans[column]).max())
            # Where the search left a void beyond the side, trust no more of it than the last few members span.
            reach = max(outward[-1] - outward[-min(len(outward), 5)], 0.03 * np.ptp(outward)) or np.inf
            side = Side(float(way * outward[-1]), float(way * min(against, outward[-1] + reach)))
            (box.high if way > 0 else box.low)[column] = side
        return box, bars == 0
