"""A stretch of our road as the lanes that MetaDrive's navigation follows."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from metadrive.component.lane.circular_lane import CircularLane
from metadrive.component.lane.straight_lane import StraightLane
from metadrive.component.map.base_map import BaseMap
from metadrive.component.road_network.node_road_network import NodeRoadNetwork
from metadrive.engine.physics_node import BaseRigidBodyNode
from panda3d.bullet import BulletConvexHullShape

from pytest_adsearch.driving import Road
from pytest_adsearch.driving.road import Piece

# The policy steers towards the ends of the present section and the next. So sections are as long as in the maps that
# it was trained on, whose straights are 40 to 80 m, and whose bends turn by up to 135°.
_USUAL_STRAIGHT, _LONGEST_STRAIGHT = 60.0, 80.0
_WIDEST_TURN = math.radians(135)
_THICKNESS = 0.1  # m of a lane's body, which a ray from above must hit.


class LaneMap:
    """The sections from the one at `start` until two past `end`, with `origin` moved to (0, 0)."""

    MAX_LANE_NUM, MAX_LANE_WIDTH = BaseMap.MAX_LANE_NUM, BaseMap.MAX_LANE_WIDTH
    road_network_type = NodeRoadNetwork

    def __init__(self, road: Road, start: float, end: float, origin: Any, bullet_world: Any) -> None:
        self.road_network = NodeRoadNetwork()
        self._world = bullet_world
        self._bodies: list[Any] = []
        self.nodes = ["n0"]
        past_the_end = 0
        for piece, low, high in _sections(road, start):
            self.nodes.append(f"n{len(self.nodes)}")
            for number, offset in enumerate(reversed(road.lanes)):  # MetaDrive counts lanes from the left.
                lane = _lane(road, piece, low, high, offset, origin)
                lane.index = (*self.nodes[-2:], number)
                self.road_network.add_lane(*self.nodes[-2:], lane)
                self._add_body(lane)
            past_the_end += low > end
            if past_the_end == 2:
                break

    def destroy(self) -> None:
        for body in self._bodies:
            self._world.remove(body)
            body.destroy()
        self.road_network.destroy()

    def _add_body(self, lane: Any) -> None:
        shape = BulletConvexHullShape()
        if isinstance(lane, StraightLane):  # Its own polygon has a point for every metre, which is slow.
            corners = itertools.product((0.0, lane.length), (-lane.width / 2, lane.width / 2))
            outline = [lane.position(along, across) for along, across in corners]
        else:
            outline = lane.polygon
        for (x, y), z in itertools.product(np.asarray(outline).tolist(), (0.0, -_THICKNESS)):
            shape.addPoint((x, y, z))
        body = BaseRigidBodyNode(lane.index, lane.metadrive_type)
        body.addShape(shape)
        self._world.attach(body)
        self._bodies.append(body)


def _sections(road: Road, start: float) -> Iterator[tuple[Piece, float, float]]:
    """Yield each section's piece and ends, without end. Where they are cut depends on the road alone."""
    for piece in road.pieces:
        if piece.end <= start:
            continue
        length = piece.end - piece.start
        if math.isinf(length):
            step = _USUAL_STRAIGHT
            anchor = next(filter(math.isfinite, (piece.start, piece.end, 0.0)))
        else:
            longest = _WIDEST_TURN / abs(piece.curvature) if piece.curvature else _LONGEST_STRAIGHT
            step, anchor = length / math.ceil(length / longest - 1e-9), piece.start
        for number in itertools.count(math.floor((max(start, piece.start) - anchor) / step)):
            low = anchor + number * step
            if low >= piece.end - 1e-6:
                break
            yield piece, low, low + step


def _lane(road: Road, piece: Piece, low: float, high: float, offset: float, origin: Any) -> Any:
    if piece.curvature == 0:
        start, end = (np.array(road.pose(s, offset)[:2]) - origin for s in (low, high))
        return StraightLane(start, end, road.lane_width)
    centre = np.array(road.pose(low, 1 / piece.curvature)[:2]) - origin
    phase = piece.pose(low)[2] - math.copysign(math.pi / 2, piece.curvature)
    radius, angle = abs(1 / piece.curvature - offset), (high - low) * abs(piece.curvature)
    return CircularLane(centre, radius, phase, angle, clockwise=piece.curvature < 0, width=road.lane_width)
