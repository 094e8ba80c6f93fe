"""Each valid combination once."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pytest_adsearch import AdsearchError, Backend
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.space import Points

_BATCH = 200
_MOST_INVALID_IN_A_ROW = 1_000_000


class Grid(Backend):
    """Held actions switch at even intervals."""

    @dataclass(frozen=True)
    class Options:
        levels: int | None = bounded(None, 2, 1_000_000)  # Per continuous variable; by default what the budget allows.

    exhaustive = True
    overlaps = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        space = task.space
        axes = space.axes[: len(space.scenario.variables) + space.segments]
        self._switches = [number / space.segments for number in range(1, space.segments)]
        continuous = sum(axis.levels is None for axis in axes)
        levels = task.options.levels or self._affordable(math.prod(axis.levels or 1 for axis in axes), continuous)
        self._axes = [(axis.levels or levels, axis.levels is None) for axis in axes]
        self._size = math.prod(count for count, _ in self._axes)
        self._points = self._valid_points()

    def ask(self) -> list[Points]:
        return list(itertools.islice(self._points, max(_BATCH, self.task.batch)))

    def notes(self) -> dict[str, Any]:
        return {"combinations before constraints" if self.task.space.constrained else "combinations": self._size}

    def _affordable(self, discrete: int, continuous: int) -> int:
        if not continuous:
            return 2
        space = self.task.space
        valid = max(sum(map(space.is_valid, space.draw(1000, self.task.rng))), 1) / 1000
        return max(2, math.floor((int(self.task.budget / valid) // discrete) ** (1 / continuous) + 1e-9))

    def _valid_points(self) -> Iterator[Points]:
        # Where the budget ends first, a golden-ratio stride spreads the cases over the grid instead of one corner.
        stride = 1 if self._size <= self.task.budget else self._size * 618_033_988_749_895 // 10**15
        while math.gcd(stride, self._size) != 1:
            stride += 1
        invalid = 0
        for number in range(self._size):
            point = self._point(number * stride % self._size)
            invalid = 0 if self.task.space.is_valid(point) else invalid + 1
            if not invalid:
                yield point
            elif invalid > _MOST_INVALID_IN_A_ROW:
                raise AdsearchError("Hardly any point of the grid meets the constraints. Use another backend.")

    def _point(self, index: int) -> Points:
        positions = []
        for count, continuous in reversed(self._axes):
            index, level = divmod(index, count)
            positions.append(level / (count - 1) if continuous else (level + 0.5) / count)
        return np.array(positions[::-1] + self._switches)
