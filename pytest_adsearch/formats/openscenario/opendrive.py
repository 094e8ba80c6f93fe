"""A scene's lanes as OpenDRIVE 1.7 roads."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.formats.openscenario.document import add

_CORNER = math.radians(10)  # A polyline that turns by more has a corner. One that turns by less samples a curve.
_TOLERANCE = 0.05  # Metres by which lanes may miss each other and still be side by side.


class Lane(NamedTuple):
    centre: NDArray[np.complex128]  # x + iy
    width: float
    oncoming: bool


def read_lane(plain: Mapping[str, Any]) -> Lane:
    points = np.array([complex(x, y) for x, y in plain["centre"]])
    points = points[np.abs(np.diff(points, prepend=np.inf)) > 1e-6]
    if len(points) < 2 or not np.isfinite(points).all() or not 0 < plain["width"] < math.inf:
        raise ValueError("a lane needs two or more finite points, and a width above 0")
    return Lane(points, float(plain["width"]), bool(plain.get("oncoming")))


def road_network(lanes: Iterable[Lane], name: str) -> Element:
    """Lanes that follow one another from right to left make one road. Roads are not linked to each other."""
    roads: list[list[Lane]] = []
    for lane in lanes:
        if roads and _fits_on_the_left(roads[-1], lane):
            roads[-1].append(lane)
        else:
            roads.append([lane])
    root = Element("OpenDRIVE")
    add(root, "header", revMajor=1, revMinor=7, name=name, vendor="pytest-adsearch")
    for number, members in enumerate(roads, 1):
        road = add(root, "road", id=number, junction=-1, rule="LHT" if members[0].oncoming else "RHT")
        road.set("length", repr(_add_line(add(road, "planView"), members[0].centre)))
        _add_lanes(add(road, "lanes"), members)
    return root


def _fits_on_the_left(road: Sequence[Lane], lane: Lane) -> bool:
    last = road[-1]
    if len(last.centre) != len(lane.centre) or road[0].oncoming == lane.oncoming != last.oncoming:
        return False
    across = lane.centre - last.centre
    leftward = (across[:-1] / np.diff(last.centre)).imag > 0
    return bool(leftward.all() and np.allclose(np.abs(across), (last.width + lane.width) / 2, atol=_TOLERANCE))


def _add_line(plan: Element, points: NDArray[np.complex128]) -> float:
    """Join the points by cubics whose headings meet, so that a player sees no kinks. Return the length."""
    chords = np.diff(points).tolist()
    starts, ends = [chord / abs(chord) for chord in chords], [chord / abs(chord) for chord in chords]
    for place, (before, after) in enumerate(itertools.pairwise(chords)):
        if abs(np.angle(after / before)) < _CORNER:
            # The longer chord has more say, so a long straight stays straight where a bend meets it.
            ends[place] = starts[place + 1] = (before + after) / abs(before + after)
    s, along = 0.0, np.linspace(0, 1, 17)
    for point, chord, start, end in zip(points.tolist(), chords, starts, ends, strict=False):
        geometry = add(plan, "geometry", s=s, x=point.real, y=point.imag, hdg=math.atan2(start.imag, start.real))
        length = abs(chord)
        reach, first, last = chord / start, complex(length), length * end / start
        if abs(reach - first) + abs(last - first) < 1e-9:
            add(geometry, "line")
        else:
            cubic = dict(a=0j, b=first, c=3 * reach - 2 * first - last, d=first + last - 2 * reach)  # noqa: C408
            axes = {f"{key}U": term.real for key, term in cubic.items()} | {f"{k}V": t.imag for k, t in cubic.items()}
            add(geometry, "paramPoly3", pRange="normalized", **axes)
            length = float(np.abs(np.diff(np.polyval(list(cubic.values())[::-1], along))).sum())
        geometry.set("length", repr(length))
        s += length
    return s


def _add_lanes(parent: Element, lanes: Sequence[Lane]) -> None:
    """The road's line is the centre of its rightmost lane. Lane 0 is moved to where the directions part."""
    right = [lane for lane in lanes if lane.oncoming == lanes[0].oncoming]
    left = lanes[len(right) :]
    add(parent, "laneOffset", s=0, a=sum(lane.width for lane in right) - lanes[0].width / 2, b=0, c=0, d=0)
    section = add(parent, "laneSection", s=0)
    if left:
        _add_side(add(section, "left"), left, range(1, len(left) + 1))
    _add_mark(add(section, "center/lane", id=0, type="none"), "solid")
    _add_side(add(section, "right"), right, range(-len(right), 0))


def _add_side(side: Element, lanes: Sequence[Lane], numbers: range) -> None:
    for lane, number in reversed(list(zip(lanes, numbers, strict=True))):
        element = add(side, "lane", id=number, type="driving")
        add(element, "width", sOffset=0, a=lane.width, b=0, c=0, d=0)
        _add_mark(element, "solid" if abs(number) == len(lanes) else "broken")


def _add_mark(lane: Element, kind: str) -> None:
    add(lane, "roadMark", sOffset=0, type=kind, color="standard", width=0.12)
