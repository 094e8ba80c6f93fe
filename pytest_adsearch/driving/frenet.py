"""Between road coordinates and the plane, for compiled code. `road` is an array of `Piece` records."""

import math
from typing import Any

from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.jit import jit


@jit
def piece_at(road: Any, s: float) -> Any:
    index = 0
    while index < len(road) - 1 and s > road[index].end:
        index += 1
    return road[index]


@jit
def pose_at(road: Any, s: float, offset: float) -> tuple[float, float, float, float]:
    """Return x, y, and the cosine and sine of the road's heading."""
    piece = piece_at(road, s)
    along = s - piece.s
    if piece.curvature == 0:
        cos, sin = piece.cos, piece.sin
        x, y = piece.x + along * cos, piece.y + along * sin
    else:
        heading = piece.heading + piece.curvature * along
        cos, sin = math.cos(heading), math.sin(heading)
        x, y = piece.x + (sin - piece.sin) / piece.curvature, piece.y - (cos - piece.cos) / piece.curvature
    return x - offset * sin, y + offset * cos, cos, sin


@jit
def place_of(road: Any, x: float, y: float, last_s: float) -> tuple[float, float, float, float]:
    """Return s, offset, and the road's heading and curvature there.

    Where the line passes a point more than once, the pass near `last_s` wins, or the nearest if that is NaN.
    """
    best, place = math.inf, (0.0, 0.0, 0.0, 0.0)
    for piece in road:
        dx, dy, curvature = x - piece.x, y - piece.y, piece.curvature
        along, offset = dx * piece.cos + dy * piece.sin, dy * piece.cos - dx * piece.sin
        if curvature != 0:
            sin, cos = along * abs(curvature), 1 - offset * curvature
            along = (math.atan2(sin, cos) + 1e-9) % math.tau / abs(curvature) - 1e-9 / abs(curvature)
            offset = (1 - math.hypot(sin, cos)) / curvature
        s = piece.s + along
        cost = abs(offset) + (0.0 if math.isnan(last_s) else abs(s - last_s) / 2)
        if piece.start - 1e-6 <= s <= piece.end + 1e-6 and cost < best:
            best, place = cost, (s, offset, piece.heading + curvature * along, curvature)
    return place


@jit
def steer_towards(ego: Any, road: Any, offset: float, gain: float) -> float:
    """Return the steering angle that settles on `offset` without overshoot, within about `5 / gain` metres."""
    # The wheels answer late, and the car's centre, being ahead of the rear axle, early.
    bend = piece_at(road, ego.s + ego.speed * (0.1 + ego.dt / 2) - ego.wheelbase / 2).curvature
    course = math.sin(ego.heading_error + math.atan(math.tan(ego.steer) / 2))
    drift = clipped(gain * (ego.offset - offset) / 2, -0.7, 0.7)
    curvature = bend / max(1 - bend * ego.offset, 0.2) - 2 * gain * (course + drift)
    return math.atan(2 * math.tan(math.asin(clipped(curvature * ego.wheelbase / 2, -0.9, 0.9))))
