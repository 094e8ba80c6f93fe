"""Roads: a reference line of straights and bends, with lanes beside it.

A place on a road is `s`, metres along the line, and `offset`, metres to its left.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.driving.checks import FINITE, POSITIVE, check_numbers, freeze_parts
from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Series

_NUMBERS = (float, int)


@dataclass(frozen=True)
class Straight:
    length: float

    def __post_init__(self) -> None:
        check_numbers(self, length=POSITIVE)

    @property
    def curvature(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Bend:
    """An arc that turns by `angle` radians: to the left if positive, to the right if negative."""

    radius: float
    angle: float

    def __post_init__(self) -> None:
        check_numbers(self, radius=POSITIVE, angle=(-math.tau, math.tau, "in radians, from -2π to 2π"))
        if self.angle == 0:
            raise InputError("Bend.angle is 0. Use Straight(length) for a piece that does not turn.")

    @property
    def length(self) -> float:
        return self.radius * abs(self.angle)

    @property
    def curvature(self) -> float:
        return math.copysign(1 / self.radius, self.angle)


class Piece(NamedTuple):
    """A stretch of constant curvature from `start` to `end`, which has the pose (x, y, heading) at `s`."""

    start: float
    end: float
    curvature: float
    s: float
    x: float
    y: float
    heading: float

    def pose(self, s: float) -> tuple[float, float, float]:
        half_turn = self.curvature * (s - self.s) / 2
        chord = 2 * math.sin(half_turn) / self.curvature if self.curvature else s - self.s
        towards = self.heading + half_turn
        return self.x + chord * math.cos(towards), self.y + chord * math.sin(towards), towards + half_turn


@dataclass(frozen=True)
class Road:
    """A road whose line starts at (x, y) and goes on straight past both ends of its `shape`.

    `lanes` holds the offsets of the centres of the lanes that run with the line, and `oncoming` of those that run
    against it. `grade` is rise over run, and `friction` the tyres' coefficient: both act on the ego car alone.
    """

    shape: Sequence[Straight | Bend] = ()
    lanes: Sequence[float] = (0.0,)
    oncoming: Sequence[float] = ()
    lane_width: float = 3.5
    speed_limit: float = 50.0
    grade: float = 0.0
    friction: float = 1.0
    x: float = 0.0
    y: float = 0.0
    heading: float = 0.0

    def __post_init__(self) -> None:
        freeze_parts(self, "shape", Straight, Bend)
        check_numbers(self, lane_width=POSITIVE, speed_limit=POSITIVE, friction=POSITIVE)
        check_numbers(self, x=FINITE, y=FINITE, heading=FINITE, grade=(-1, 1, "rise over run, from -1 to 1"))
        for name in ("lanes", "oncoming"):
            object.__setattr__(self, name, self._side_by_side(name))
        if not self.lanes:
            raise InputError("Road.lanes is empty. Give the offset of each lane's centre, such as [0, 3.5].")
        for own, other in itertools.product(self.lanes, self.oncoming):
            if abs(own - other) < self.lane_width - 1e-6:
                raise InputError(f"The oncoming lane at {other:g} m overlaps the lane at {own:g} m. Move one of them.")
        for part, centre in itertools.product(self.shape, (*self.lanes, *self.oncoming)):
            if part.curvature * centre + abs(part.curvature) * self.lane_width / 2 >= 1:
                raise InputError(f"{part} is too tight for the lane at {centre:g} m. Give it a larger radius.")

    def _side_by_side(self, name: str) -> tuple[float, ...]:
        given = getattr(self, name)
        try:
            centres = tuple(sorted(map(float, given)))
        except (TypeError, ValueError):
            centres = (math.nan,)
        steps = (left - right for right, left in itertools.pairwise(centres))
        if not all(map(math.isfinite, centres)) or any(abs(step - self.lane_width) > 1e-6 for step in steps):
            raise InputError(
                f"Road.{name} is {given!r}. It must list the offsets of lane centres, one lane_width apart, "
                f"such as [0, {self.lane_width:g}]."
            )
        return centres

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        """The line from s = -inf to +inf."""
        pieces = [Piece(-math.inf, 0.0, 0.0, 0.0, self.x, self.y, self.heading)]
        for length, curvature in [*((part.length, part.curvature) for part in self.shape), (math.inf, 0.0)]:
            last = pieces[-1]
            if curvature == last.curvature == 0:
                pieces[-1] = last._replace(end=last.end + length)
            else:
                pieces.append(Piece(last.end, last.end + length, curvature, last.end, *last.pose(last.end)))
        return tuple(pieces)

    @overload
    def pose(self, s: float, offset: float = 0.0) -> tuple[float, float, float]: ...

    @overload
    def pose(self, s: ArrayLike, offset: ArrayLike = 0.0) -> tuple[Series, Series, Series]: ...

    def pose(self, s: Any, offset: Any = 0.0) -> tuple[Any, Any, Any]:
        """Return x, y and the line's heading at a place on the road. Arrays of places give arrays."""
        if not (isinstance(s, _NUMBERS) and isinstance(offset, _NUMBERS)):
            return self._poses(s, offset)
        x, y, heading = next((piece for piece in self.pieces if s <= piece.end), self.pieces[-1]).pose(s)
        return x - offset * math.sin(heading), y + offset * math.cos(heading), heading

    def _poses(self, s: ArrayLike, offset: ArrayLike) -> tuple[Series, Series, Series]:
        try:
            s, offset = np.broadcast_arrays(np.asarray(s, dtype=float), np.asarray(offset, dtype=float))
        except (TypeError, ValueError):
            raise InputError(
                f"Road.pose got s={s!r:.60} and offset={offset!r:.60}. Give numbers, or arrays of one shape."
            ) from None
        pieces = np.array(self.pieces)
        inner_ends = [piece.end for piece in self.pieces[:-1]]
        _, _, curvature, base, x, y, heading = np.moveaxis(pieces[np.searchsorted(inner_ends, s)], -1, 0)
        half_turn = curvature * (s - base) / 2
        chord = (s - base) * np.sinc(half_turn / math.pi)
        towards, heading = heading + half_turn, heading + 2 * half_turn
        x = x + chord * np.cos(towards) - offset * np.sin(heading)
        y = y + chord * np.sin(towards) + offset * np.cos(heading)
        return x, y, heading
