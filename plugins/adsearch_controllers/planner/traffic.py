"""Where the others are expected to be, and what coming close to them costs."""

import math
from typing import Any

import numpy as np

from adsearch_controllers.planner.pace import POINTS, TICK
from pytest_adsearch.driving.frenet import piece_at, pose_at
from pytest_adsearch.driving.geometry import Box, separation
from pytest_adsearch.driving.intent import accelerated
from pytest_adsearch.driving.jit import jit

CLEARANCE = 1.6  # Metres wanted all round.
HEADWAY = 0.7  # Seconds wanted in front.
TRUSTED = 1.5  # Seconds for which another's speeding up, or drifting sideways, is assumed to last.


@jit
def predict(others: Any, road: Any) -> Any:
    """Return x, y, cos, sin and speed of each actor at each point. Cars in line with the road follow it."""
    futures = np.empty((len(others), POINTS, 5))
    for number in range(len(others)):
        other = others[number]
        cos, sin = math.cos(other.heading), math.sin(other.heading)
        follows = other.pedestrian == 0 and abs(math.sin(other.heading_error)) < 0.25 and abs(other.offset) < 12
        direction = math.copysign(1.0, math.cos(other.heading_error))
        if direction < 0:  # A bend may be the ego car's own turn, so an oncoming car must be seen to take it.
            follows = follows and abs(other.offset_accel) < other.speed**2 * abs(piece_at(road, other.s).curvature) / 2
        accel = 0.0 if other.pedestrian else other.accel
        goal = other.speed + accel * TRUSTED if accel > 0 else 0.0
        for point in range(POINTS):
            time = other.age + (point + 1) * TICK
            speed, travel = accelerated(other.speed, accel, goal, time)
            x, y = other.x + travel * cos, other.y + travel * sin
            if follows:
                offset = other.offset + other.offset_speed * min(time, TRUSTED)
                x, y, cos, sin = pose_at(road, other.s + direction * travel, offset)
            future = futures[number, point]
            future[0], future[1], future[2], future[3], future[4] = x, y, cos, sin, speed
    return futures


@jit
def danger(own: Box, speed: float, others: Any, futures: Any, point: int) -> tuple[float, float]:
    """Return the unweighted costs of being in the box `own` at one point: of closeness, and of a likely crash."""
    cost, crash, nose = 0.0, 0.0, HEADWAY * speed / 2
    for number in range(len(others)):
        other, other_speed = others[number], futures[number, point, 4]
        x, y, cos, sin = (
            futures[number, point, 0],
            futures[number, point, 1],
            futures[number, point, 2],
            futures[number, point, 3],
        )
        # Much can pass between two points, so each box is drawn out by what would slip through.
        crossing, closing = abs(cos * own[3] - sin * own[2]), abs(speed - other_speed * (cos * own[2] + sin * own[3]))
        half, other_half = max(own[4], closing * TICK / 2), other.length / 2 + crossing * other_speed * TICK / 2
        if (x - own[0]) ** 2 + (y - own[1]) ** 2 > (half + other_half + 2 * nose + 2 * CLEARANCE) ** 2:
            continue
        box = (x, y, cos, sin, other_half, other.width / 2)
        apart = separation((own[0], own[1], own[2], own[3], half, own[5]), box)
        near = max(1 - max(apart, 0.0) / CLEARANCE, 0.0) ** 2
        cost, crash = cost + near, max(crash, 0.1 * closing * near + 0.5 * (apart < 0))
        ahead = (own[0] + nose * own[2], own[1] + nose * own[3], own[2], own[3], own[4] + nose, own[5])
        if separation(ahead, box) < 0.3:
            cost += 0.15 * max(1 - max(apart, 0.0) / (2 * nose + 0.3), 0.0)
    return cost, crash
