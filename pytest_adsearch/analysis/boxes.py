"""Boxes that hold critical points and few others.

A box is peeled out of the whole space, one column at a time, while the price of a harmless point rises. Any side may
move out again later. A decision tree cannot take back its first cuts, which loses much of a rare region.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.float64]

_PRICE = 4.0
_MOST_BOXES = 8
_MOST_POINTS_PER_LABEL = 8000
_LEAST_SHARE = 0.03
_CLOSE_LOSS = 0.002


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


class _Terms(NamedTuple):
    """A harmless point in a box costs `price` critical ones.

    A condition costs as much as `points` harmless points, and `share` of the box's critical weight.
    """

    price: float
    points: float
    share: float

    def toll(self, members: Numbers) -> float:
        """Return what one condition costs, given the weights of the box's critical points."""
        return float(self.points * self.price * members.mean() + self.share * members.sum()) if len(members) else 0.0


def fit_boxes(table: Numbers, critical: Mask, ordered: list[bool], spans: Numbers, fewest: int) -> list[Box]:
    """Return boxes, the weightiest first. `spans` holds each column's least and greatest possible value.

    Each box after the first adds at least `fewest` critical points. With 1, the points are taken to be the whole
    space, and are fitted as closely as can be.
    """
    kept, weights = _thin(table, critical, spans)
    points = _Points(table[kept], critical[kept], weights, ordered, spans)
    boxes, covered = points.cover(_Terms(_PRICE, 0, 0), fewest)
    if covered >= 0.97 and len(boxes) <= 3:
        return boxes
    # The region is no plain box. A close fit would then follow the accidents of the sample, and be hard to read.
    best = boxes, 0.0
    for price in (_PRICE, 1.0):
        terms = _Terms(price, 2, 0.05) if fewest > 1 else _Terms(price, 0, 0)
        best = max(best, points.cover(terms, fewest), key=lambda fit: fit[1])
        if best[1] >= 0.25:  # Failing that, settle for boxes in which a mere majority is critical.
            break
    return best[0]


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

    def cover(self, terms: _Terms, fewest: int) -> tuple[list[Box], float]:
        """Return boxes, and the share of the critical weight that they hold."""
        left, total = self.critical.copy(), self.weights[self.critical].sum()
        harm = self.weights * ~self.critical
        found: list[tuple[float, Box]] = []
        while left.any() and len(found) < _MOST_BOXES:
            # Points that are covered already count a little, so that boxes overlap where that makes them simpler.
            good = self.weights * np.where(left, 1, 1e-3 * self.critical)
            gains = good - terms.price * harm
            inside = max((self._peel(good, harm, terms, pace) for pace in (1.0, 0.3)), key=lambda box: gains[box].sum())
            if not (inside & left).any() or gains[inside].sum() <= 0:
                break
            box, inside = self._describe(
                inside & self.critical, self.weights * self.critical - terms.price * harm, terms
            )
            added = inside & left
            if found and (added.sum() < fewest or self.weights[added].sum() < _LEAST_SHARE * total):
                break
            found.append((self.weights[inside & self.critical].sum() - harm[inside].sum(), box))
            left &= ~inside
        return [box for _, box in sorted(found, key=lambda each: -each[0])], 1 - self.weights[left].sum() / total

    def _peel(self, good: Numbers, harm: Numbers, terms: _Terms, pace: float) -> Mask:
        barred = np.zeros(self.table.T.shape, dtype=bool)
        bars = np.zeros(len(good), dtype=np.int32)
        price = 0.0
        for _ in range(30):
            inside = bars == 0
            even = good[inside].sum() / max(harm[inside].sum(), 1e-300)
            price = min(terms.price, max(pace * even, 1.5 * price))
            gains = good - price * harm
            toll = terms._replace(price=price).toll(self.weights[inside & self.critical])
            for column in range(len(barred)):
                bars -= barred[column]
                barred[column] = ~self._best_condition(column, bars == 0, gains, toll)
                bars += barred[column]
            if price == terms.price and np.array_equal(inside, bars == 0):
                break
        return np.asarray(bars == 0)

    def _best_condition(self, column: int, slab: Mask, gains: Numbers, toll: float) -> Mask:
        """Return the points let in by the condition that gains most among `slab`, drawn as loosely as it can be."""
        ranks = self.ranks[column]
        by_rank = np.bincount(ranks[slab], gains[slab], minlength=ranks.max() + 1)
        if not self.ordered[column]:
            allowed = by_rank >= min(0, by_rank.max())
            worth = -by_rank[~allowed].sum() >= toll * _sides_worth(allowed.sum(), len(allowed))
            return np.asarray((allowed | ~worth)[ranks])
        # Each end's score is the gain up to it, less the toll unless it is the column's own end.
        sums = np.concatenate([[0], np.cumsum(by_rank)])
        starts, ends = sums[:-1] + toll, sums[1:] - toll
        starts[0], ends[-1] = sums[0], sums[-1]
        last = len(ends) - 1 - int((ends - np.minimum.accumulate(starts))[::-1].argmax())
        return np.asarray((ranks >= starts[: last + 1].argmin()) & (ranks <= last))

    def _describe(self, members: Mask, gains: Numbers, terms: _Terms) -> tuple[Box, Mask]:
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
        toll = max(terms.toll(self.weights[members]), _CLOSE_LOSS * gains[bars == 0].sum())
        # A side with nothing against it stays if it leaves out more than the members could have missed by chance.
        chance = 0.1 + 4 / self.weights[members].sum()
        for column, way in sorted(barred, key=cut_off.__getitem__):
            beyond = barred[column, way] & (bars == 1)
            loss = -gains[beyond].sum()
            if way == 0:
                levels = int(np.ptp(self.spans[column])) + 1
                needless = loss <= toll * _sides_worth(round(levels * (1 - cut_off[column, 0])), levels)
            else:
                needless = loss <= toll and (cut_off[column, way] < chance or (beyond & self.critical).any())
            if needless:
                bars = bars - barred.pop((column, way))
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


def _sides_worth(kept: int, levels: int) -> float:
    """There are many ways to pick from many choices, so one of them fits by accident more easily than a side does."""
    return max(1.0, math.log(math.comb(levels, kept)) / 2)
