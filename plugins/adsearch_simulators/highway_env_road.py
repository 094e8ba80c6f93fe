"""Our roads as highway-env's lanes. Importing this module needs highway-env."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from highway_env.road.lane import AbstractLane, CircularLane, StraightLane
from highway_env.road.road import Road as LaneRoad
from highway_env.road.road import RoadNetwork

from pytest_adsearch.driving import Road

OWN_WAY = ("start", "end")  # The nodes of the lanes in the ego car's direction.

_ENDLESS = 1e5  # Metres that stand in for a lane with no end.
_LONGEST_ARC = math.pi / 2  # A CircularLane measures angles from its start, and only up to π.


def lane_road(road: Road) -> Any:
    """Oncoming lanes join other nodes, or a driver would take them for lanes to change to."""
    network = RoadNetwork()
    for nodes, offsets, oncoming in ((OWN_WAY, road.lanes, False), (("far", "near"), road.oncoming, True)):
        for offset in offsets:
            parts = list(_parts(road, offset, oncoming))
            network.add_lane(*nodes, parts[0] if len(parts) == 1 else JoinedLane(parts))
    return LaneRoad(network, np_random=np.random.default_rng(0))


class JoinedLane(AbstractLane):  # type: ignore[misc]
    """Straights and arcs as one lane. highway-env's driver would not see past the end of each."""

    def __init__(self, parts: Sequence[Any]) -> None:
        *starts, self.length = itertools.accumulate((part.length for part in parts), initial=0.0)
        self._parts = list(zip(starts, parts, strict=True))
        self.width, self.speed_limit, self.forbidden = parts[0].width, parts[0].speed_limit, False

    def position(self, longitudinal: float, lateral: float) -> Any:
        start, part = self._part_at(longitudinal)
        return part.position(longitudinal - start, lateral)

    def heading_at(self, longitudinal: float) -> Any:
        start, part = self._part_at(longitudinal)
        return part.heading_at(longitudinal - start)

    def width_at(self, longitudinal: float) -> Any:
        return self.width

    def local_coordinates(self, position: Any) -> tuple[float, float]:
        places = []
        for start, part in self._parts:
            along, across = part.local_coordinates(position)
            beyond = max(-along, along - part.length, 0.0)
            places.append((beyond > 1e-6, abs(across) + beyond, start + along, across))
        return min(places)[2:]

    def _part_at(self, longitudinal: float) -> tuple[float, Any]:
        return next((each for each in reversed(self._parts) if each[0] <= longitudinal), self._parts[0])


def _parts(road: Road, offset: float, oncoming: bool) -> Iterator[Any]:
    settings = {"width": road.lane_width, "speed_limit": road.speed_limit}
    order = -1 if oncoming else 1
    for piece in road.pieces[::order]:
        start, end = max(piece.start, -_ENDLESS), min(piece.end, _ENDLESS)
        if piece.curvature == 0:
            yield StraightLane(*(road.pose(s, offset)[:2] for s in (start, end)[::order]), **settings)
            continue
        centre, radius = road.pose(start, 1 / piece.curvature)[:2], abs(1 / piece.curvature - offset)
        arcs = math.ceil((end - start) * abs(piece.curvature) / _LONGEST_ARC)
        quarter_turn = math.copysign(math.pi / 2, piece.curvature)
        phases = [piece.pose(s)[2] - quarter_turn for s in np.linspace(start, end, arcs + 1).tolist()]
        for first, last in itertools.pairwise(phases[::order]):
            yield CircularLane(centre, radius, first, last, clockwise=last > first, **settings)
