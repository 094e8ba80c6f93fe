"""Where the others will be. The planner needs that, and a sensor gives only the present."""

import math

import numpy as np

from pytest_adsearch.driving import Detection, Road
from pytest_adsearch.signals.trace import Series

_CRAWL = 0.05  # m/s
_ARRIVED = 0.01  # m from a lane's centre.
_ROUNDS = 4  # Each shrinks the error by offset / radius.


def predict(other: Detection, road: Road, ahead: Series) -> tuple[Series, Series, Series]:
    """Return x, y and heading at `ahead` seconds from now.

    Everyone keeps their acceleration until they stand. Traffic along the road follows its bends, and ends a move
    sideways in the next lane's centre. Pedestrians and cross traffic go straight on.
    """
    time = ahead + other.age
    is_crossing = abs(other.offset_speed) > abs(other.s_speed)
    if other.pedestrian or is_crossing or other.speed < _CRAWL:
        travel = _travel(other.speed, 0.0 if other.pedestrian else other.accel, time)
        course = math.atan2(other.vy, other.vx) if other.speed else other.heading
        heading = np.full(len(time), other.heading)
        return other.x + travel * math.cos(course), other.y + travel * math.sin(course), heading

    direction = math.copysign(1.0, other.s_speed)
    travel = _travel(abs(other.s_speed), direction * other.s_accel, time)
    sideways = travel * abs(other.offset_speed / other.s_speed)
    side = math.copysign(1.0, other.offset_speed)
    to_centres = [side * (centre - other.offset) for centre in (*road.lanes, *road.oncoming)]
    room = min((each for each in to_centres if each > -_ARRIVED), default=math.inf)
    offset = other.offset + side * np.minimum(sideways, room)

    # On the inside of a bend, a metre of travel is more than a metre of s.
    start_heading = road.pose(other.s)[2]
    s = other.s + direction * travel
    for _ in range(_ROUNDS):
        s = other.s + direction * travel + offset * (road.pose(s)[2] - start_heading)
    x, y, road_heading = road.pose(s, offset)
    straightened = 0.0 if direction > 0 else math.pi
    return x, y, road_heading + np.where(sideways <= max(room, 0.0), other.heading_error, straightened)


def _travel(speed: float, accel: float, time: Series) -> Series:
    moving = np.minimum(time, speed / -accel) if accel < 0 else time
    return speed * moving + accel * moving**2 / 2
