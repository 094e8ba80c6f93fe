"""A line of straights and bends through points, made of biarcs: pairs of arcs that join with no kink."""

import cmath
import itertools
import math
from collections.abc import Sequence

from pytest_adsearch.driving import Bend, Road, Straight

_TOLERANCE = 0.003  # Metres by which the line may miss a point.
_NO_TURN = 1e-7  # Radians.
_MOST_TURN = math.pi / 4  # Between a biarc's chord and its ends.
_THREAD = 1e-9  # The width of a lane that fits into any bend.

Arc = tuple[float, float]  # Its length, and the angle by which it turns.


def line_through(points: Sequence[complex]) -> Road:
    """Return a road that starts at the first of two or more different points, each x + iy."""
    headings = tangents(points)
    shape: list[Straight | Bend] = []
    pending = [(0, len(points) - 1)]
    while pending:
        first, last = pending.pop()
        arcs = _biarc(points[first], headings[first], points[last], headings[last])
        if last - first == 1 or _fits(points[first : last + 1], headings[first], headings[last], arcs):
            shape += [
                Bend(length / abs(turn), turn) if abs(turn) > _NO_TURN else Straight(length) for length, turn in arcs
            ]
        else:
            middle = (first + last) // 2
            pending += [(middle, last), (first, middle)]
    return Road(shape, lane_width=_THREAD, x=points[0].real, y=points[0].imag, heading=cmath.phase(headings[0]))


def tangents(points: Sequence[complex]) -> list[complex]:
    """Return each point's direction on the circle through it and its neighbours."""
    chords = [after - before for before, after in itertools.pairwise(points)]
    inner = [_unit(1 / before.conjugate() + 1 / after.conjugate()) for before, after in itertools.pairwise(chords)]
    if not inner:
        return [_unit(chords[0])] * 2
    return [_unit(chords[0]) ** 2 / inner[0], *inner, _unit(chords[-1]) ** 2 / inner[-1]]


def _unit(direction: complex) -> complex:
    return direction / abs(direction) if direction else 1


def _biarc(start: complex, leaving: complex, end: complex, arriving: complex) -> list[Arc]:
    """Return the two arcs whose chords are equally long."""
    before, after = cmath.phase(leaving / (end - start)), cmath.phase(arriving / (end - start))
    chord = abs(end - start) / (2 * math.cos((before - after) / 4) or 1e-9)
    turns = -(3 * before + after) / 2, (before + 3 * after) / 2
    return [(chord * turn / (2 * math.sin(turn / 2)) if turn else chord, turn) for turn in turns]


def _fits(points: Sequence[complex], leaving: complex, arriving: complex, arcs: Sequence[Arc]) -> bool:
    start, end = points[0], points[-1]
    if max(abs(cmath.phase(each / (end - start))) for each in (leaving, arriving)) > _MOST_TURN:
        return False
    for point in points[1:-1]:
        is_early = abs(point - start) < abs(point - end)
        local = (point - start) / leaving if is_early else (point - end) / arriving
        length, turn = arcs[0 if is_early else 1]
        if abs(local.imag - turn / length * abs(local) ** 2 / 2) > _TOLERANCE:
            return False
    return True
