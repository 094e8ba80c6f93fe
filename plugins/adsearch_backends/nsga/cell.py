"""A box within the unit cube, to sample from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.space import Points, Space


def as_table(space: Space, points: Points) -> Points:
    """Return the points with each choice as its code, and each other discrete axis at the middle of its level."""
    table = points.copy()
    for column, axis in enumerate(space.axes):
        if axis.levels:
            levels = np.minimum(np.floor(points[:, column] * axis.levels), axis.levels - 1)
            table[:, column] = levels if axis.kind == "choice" else (levels + 0.5) / axis.levels
    return table


@dataclass(frozen=True)
class Cell:
    """`low` and `high` bound the ordered axes. `codes` lists, in order, the choices that are left on the others."""

    space: Space
    low: Points
    high: Points
    codes: dict[int, list[int]]

    @staticmethod
    def whole(space: Space) -> "Cell":
        choices = {column: axis.levels or 1 for column, axis in enumerate(space.axes) if axis.kind == "choice"}
        codes = {column: list(range(count)) for column, count in choices.items()}
        return Cell(space, np.zeros(space.dimension), np.ones(space.dimension), codes)

    @property
    def size(self) -> float:
        shares = [len(codes) / self._levels(column) for column, codes in self.codes.items()]
        return float(np.prod(self.high - self.low) * np.prod(shares))

    def between(self, column: int, low: float, high: float) -> "Cell":
        lows, highs = self.low.copy(), self.high.copy()
        lows[column], highs[column] = max(low, lows[column]), min(high, highs[column])
        return Cell(self.space, lows, highs, self.codes)

    def among(self, column: int, codes: list[int]) -> "Cell":
        kept = [code for code in self.codes[column] if code in codes]
        return Cell(self.space, self.low, self.high, self.codes | {column: kept})

    def holds(self, points: Points) -> NDArray[np.bool_]:
        inside = ((points >= self.low) & (points <= self.high)).all(axis=1)
        table = as_table(self.space, points)
        for column, codes in self.codes.items():
            inside &= np.isin(table[:, column], codes)
        return np.asarray(inside)

    def to_space(self, local: Points) -> Points:
        points = self.low + local * (self.high - self.low)
        for column, codes in self.codes.items():
            places = np.minimum((local[:, column] * len(codes)).astype(int), len(codes) - 1)
            points[:, column] = (np.array(codes)[places] + 0.5) / self._levels(column)
        return points

    def _levels(self, column: int) -> int:
        return self.space.axes[column].levels or 1
