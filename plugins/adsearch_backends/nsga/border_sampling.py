"""Even samples in and around the critical regions.

NSGA-II gathers at the worst spot of a region, which says little about where the region ends. These samples do.
"""

import numpy as np
from numpy.typing import NDArray

from adsearch_backends.nsga.cell import Cell, as_table
from pytest_adsearch.analysis.boxes import Box, fit_boxes
from pytest_adsearch.spec.space import Points, Space

_ANYWHERE = 0.15
_STEPS = (0.05, 0.3)


class Survey:
    """Strays are critical points that no region holds. Each may be the first sign of another region."""

    def __init__(self, space: Space, points: Points, critical: NDArray[np.bool_]) -> None:
        self._space, self.cases = space, len(points)
        whole = Cell.whole(space)
        ordered = [column not in whole.codes for column in range(space.dimension)]
        spans = np.array(
            [(0, len(whole.codes[c]) - 1 if c in whole.codes else 1) for c in range(space.dimension)], float
        )
        boxes = fit_boxes(as_table(space, points), critical, ordered, spans, fewest=3)
        self._cells = [_widened(whole, box) for box in boxes]
        self._critical = points[critical]
        strays = np.ones(len(self._critical), dtype=bool)
        for cell in self._cells:
            strays &= ~cell.holds(self._critical)
        # The worse that boxes describe the critical points, the more is sampled around the points themselves.
        self._near = min(1 - _ANYWHERE, 0.2 + 2 * strays.mean())
        # The better that they do, the more is left to look for a region that has not shown itself yet.
        self._anywhere = _ANYWHERE + (1 - _ANYWHERE - self._near) / 4
        self._odds = 1 + strays * len(strays) / max(1, strays.sum())

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        anywhere, near, within = rng.multinomial(count, [self._anywhere, self._near, 0])
        if not self._cells:
            near, within = near + within, 0
        parts = [self._space.sample(anywhere, rng), self._neighbours(near, rng)]
        if within:
            sizes = np.sqrt([cell.size for cell in self._cells]) + 1e-300
            shares = rng.multinomial(within, sizes / sizes.sum())
            parts += [self._within(cell, share, rng) for cell, share in zip(self._cells, shares, strict=True)]
        return np.concatenate(parts)

    def _neighbours(self, count: int, rng: np.random.Generator) -> Points:
        """Change about two variables of a critical point, which shows whether they matter."""
        points = self._critical[rng.choice(len(self._critical), count, p=self._odds / self._odds.sum())]
        changed = rng.random(points.shape) < 1 / self._space.dimension
        changed[np.arange(count), rng.integers(self._space.dimension, size=count)] = True
        steps = rng.choice([-1, 1], points.shape) * rng.uniform(*_STEPS, points.shape)
        is_choice = [axis.kind == "choice" for axis in self._space.axes]
        moved = np.where(is_choice, rng.random(points.shape), 1 - np.abs(1 - np.abs(points + steps)))
        return np.where(changed, moved, points)

    def _within(self, cell: Cell, count: int, rng: np.random.Generator) -> Points:
        """Return valid points if ten tries each find them. Now and then one has a choice that the cell lacks."""
        points = cell.to_space(rng.random((10 * count, self._space.dimension)))
        for column in cell.codes:
            redrawn = rng.random(len(points)) < 0.2 / len(cell.codes)
            points[redrawn, column] = rng.random(redrawn.sum())
        valid: list[Points] = []
        for point in points:
            if len(valid) < count and self._space.is_valid(point):
                valid.append(point)
        return np.array([*valid, *points[: count - len(valid)]]).reshape(count, self._space.dimension)


def _widened(cell: Cell, box: Box) -> Cell:
    """Move each side out, so that about half of the cell lies beyond the box."""
    for column, codes in box.codes.items():
        cell = cell.among(column, codes)
    growth = min(0.2, 0.7 / max(1, len(box.low) + len(box.high)))
    for column in box.low.keys() | box.high.keys():
        low = box.low[column].inside if column in box.low else 0.0
        high = box.high[column].inside if column in box.high else 1.0
        reach = max(growth * (high - low), 0.75 / (cell.space.axes[column].levels or 200))
        beyond = [abs(sides[column].outside - sides[column].inside) for sides in (box.low, box.high) if column in sides]
        reach = max(reach, min(beyond))
        cell = cell.between(column, low - reach, high + reach)
    return cell
