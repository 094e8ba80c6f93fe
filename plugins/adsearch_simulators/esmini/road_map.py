"""The lanes of an OpenDRIVE map: their types, widths and speed limits. Where they lie is left to esmini."""

import bisect
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from pytest_adsearch.driving import Road
from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.openscenario.document import add

DRIVEN = {"driving", "entry", "exit", "onRamp", "offRamp", "connectingRamp", "bidirectional", "mwyEntry", "mwyExit"}
NARROWEST = 0.1  # Metres. A narrower lane has yet to open, or has closed.
_LAST_MARKING = 0.01  # Metres.
_SPEED_UNITS = {"km/h": 1 / 3.6, "mph": 0.44704}

Changes = Sequence[tuple[float, ...]]  # Rows that each hold from their first number on.


class Lanes(NamedTuple):
    """The lanes that run one way at one place, from right to left. Offsets are to the left of that place."""

    centres: tuple[float, ...] = (0.0,)
    widths: tuple[float, ...] = (Road.lane_width,)
    speed_limit: float = Road.speed_limit

    @property
    def own(self) -> int:
        """The index of the lane that is nearest to the place."""
        return min(range(len(self.centres)), key=lambda index: abs(self.centres[index]))

    @property
    def own_width(self) -> float:
        return self.widths[self.own]


class MapLane(NamedTuple):
    driven: bool
    widths: Changes
    limits: Changes

    def width(self, ds: float) -> float:
        start, a, b, c, d = _in_force(self.widths, ds) or (0.0,) * 5
        ds -= start
        return max(a + ds * (b + ds * (c + ds * d)), 0.0)


@dataclass
class MapRoad:
    length: float
    keeps_left: bool
    limits: Changes
    starts: list[float]
    sections: list[dict[int, MapLane]]
    _last_key: object = None
    _last_layout: Lanes = field(default_factory=Lanes)

    def runs_forward(self, lane: int) -> bool:
        return (lane < 0) != self.keeps_left

    def lanes_at(self, s: float, lane: int, lane_offset: float, forward: bool) -> Lanes:
        """Return the lanes for a car that is `lane_offset` from a lane's centre, and faces with the road or not."""
        index = max(bisect.bisect_right(self.starts, s) - 1, 0)
        section, ds = self.sections[index], s - self.starts[index]
        if lane not in section:
            return Lanes()
        widths = tuple([each.width(ds) for each in section.values()])
        limit = _in_force(section[lane].limits, ds) or _in_force(self.limits, s)
        if (key := (index, widths, lane, forward)) != self._last_key:  # Most sections have constant widths.
            self._last_key, self._last_layout = key, self._layout(section, widths, lane, forward)
        centres, own_widths, _ = self._last_layout
        shift = lane_offset if forward else -lane_offset
        shifted = tuple([round(centre - shift, 3) + 0.0 for centre in centres])
        return Lanes(shifted, own_widths, limit[1] if limit else Road.speed_limit)

    def _layout(self, section: dict[int, MapLane], all_widths: Sequence[float], lane: int, forward: bool) -> Lanes:
        """Return the lanes that run the car's way, measured from the centre of `lane`."""
        widths = dict(zip(section, all_widths, strict=True))
        centres, edges = {}, {True: 0.0, False: 0.0}
        for number in sorted(section, key=abs):
            centres[number] = math.copysign(edges[number > 0] + widths[number] / 2, number)
            edges[number > 0] += widths[number]
        usable = [number for number, each in section.items() if each.driven and widths[number] > NARROWEST]
        ours = [number for number in usable if self.runs_forward(number) == forward] or [lane]
        ours.sort(reverse=not forward)
        left = 1 if forward else -1
        return Lanes(
            tuple(left * (centres[number] - centres[lane]) for number in ours),
            tuple(max(round(widths[number], 3), NARROWEST) for number in ours),
        )


class RoadMap(NamedTuple):
    """`text` is the map as esmini gets it."""

    path: Path
    text: str
    roads: dict[str, MapRoad]


def read_map(path: Path) -> RoadMap:
    return _parsed(path, path.read_bytes())


@functools.lru_cache(maxsize=16)
def _parsed(path: Path, content: bytes) -> RoadMap:
    try:
        root = _tree(content.lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        roads = {road.get("id", ""): _road(road) for road in root.findall("road")}
    except (ParseError, ValueError) as error:
        raise InputError(f"The map {path} cannot be read: {error}. Mend it there.") from None
    for road in root.findall("road"):
        _remove_markings(road)
    return RoadMap(path, ElementTree.tostring(root, encoding="unicode"), roads)


def _tree(content: bytes) -> Element:
    try:
        root: Element = ElementTree.fromstring(content)
    except ParseError:  # esmini does not mind a name or comment in another encoding than the file declares.
        root = ElementTree.fromstring(content.decode("utf-8-sig", "replace").lstrip())
    return root


def _remove_markings(road: Element) -> None:
    """esmini follows each marking, or else the lane's edge, metre by metre as it loads, though no entity heeds them.

    A marking that begins where the road ends spares it both.
    """
    start = _number(road, "length") - _LAST_MARKING
    for lane in road.findall("lanes/laneSection/*/lane"):
        for marking in lane.findall("roadMark"):
            lane.remove(marking)
        if start > 0:
            add(lane, "roadMark", sOffset=start, type="solid", weight="standard", color="standard", width=0.1)


def _road(road: Element) -> MapRoad:
    sections = road.findall("lanes/laneSection")
    return MapRoad(
        _number(road, "length"),
        road.get("rule") == "LHT",
        [(_number(kind, "s"), _limit(kind.find("speed"))) for kind in road.findall("type")],
        [_number(section, "s") for section in sections] or [0.0],
        [_lanes(section) for section in sections] or [{}],
    )


def _lanes(section: Element) -> dict[int, MapLane]:
    return {
        int(_number(lane, "id")): MapLane(
            lane.get("type") in DRIVEN,
            [tuple(_number(width, key) for key in ("sOffset", *"abcd")) for width in lane.findall("width")],
            [(_number(speed, "sOffset"), _limit(speed)) for speed in lane.findall("speed")],
        )
        for lane in (*section.findall("left/lane"), *section.findall("right/lane"))
    }


def _limit(speed: Element | None) -> float:
    if speed is None or speed.get("max") in ("no limit", "undefined") or _number(speed, "max") <= 0:
        return Road.speed_limit
    return _number(speed, "max") * _SPEED_UNITS.get(speed.get("unit", ""), 1.0)


def _number(element: Element, attribute: str) -> float:
    return float(element.get(attribute) or 0)


def _in_force(changes: Changes, at: float) -> tuple[float, ...] | None:
    for row in reversed(changes):
        if row[0] <= at + 1e-9:
            return row
    return None
