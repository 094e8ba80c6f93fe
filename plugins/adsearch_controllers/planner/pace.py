"""The ways to drive along the road: how each accelerates, and what it costs on an empty road."""

import math
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.driving.frenet import piece_at
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.intent import GRAVITY, accelerated
from pytest_adsearch.driving.jit import jit

POINTS, TICK = 12, 1 / 3  # A trajectory looks 4 s ahead.
RESPONSE = 0.8  # Seconds in which to close a gap in speed.
EASY_SIDEWAYS, EASY_BRAKING = 2.5, 1.6  # m/s²
EASY_JERK = 4.5  # m/s³
STAND_OFF = 1.5  # Metres kept from a stop line.


class Costs(NamedTuple):
    """`Weights`, for compiled code."""

    progress: float
    speeding: float
    safety: float
    red_light: float
    lane: float
    off_road: float
    accel: float
    jerk: float
    steering: float


CRUISE, SHIFT, HURRY, HALT, TO_LINE = 0.0, 1.0, 2.0, 3.0, 4.0

# Aim, change of speed, most acceleration, most jerk.
PACES = np.array(
    [
        (CRUISE, 0, 1.2, 2.5),
        (CRUISE, 0, 2.2, 2.5),
        (CRUISE, 0, 3.5, 4.0),
        (CRUISE, 0, 6.5, 12.0),
        (SHIFT, 0, 1.0, 2.5),
        (SHIFT, 2, 1.0, 2.5),
        (SHIFT, -2, 1.0, 2.5),
        (SHIFT, -5, 2.0, 2.5),
        (HURRY, 3, 2.0, 4.0),
        (HURRY, 7, 3.5, 8.0),
        (HALT, 0, 2.0, 2.5),
        (HALT, 0, 3.5, 4.0),
        (HALT, 0, 5.0, 4.5),
        (HALT, 0, 5.5, 12.0),
        (HALT, 0, 9.0, 30.0),
        (TO_LINE, 0, 2.0, 2.5),
        (TO_LINE, 0, 3.5, 4.0),
    ]
)


@jit
def easy_speed(ego: Any, road: Any, s: float) -> float:
    """Return the target speed, lowered in a bend and on the way to one."""
    sideways = min(EASY_SIDEWAYS, 0.5 * GRAVITY * ego.friction)
    squared = ego.target_speed**2
    for piece in road:
        if piece.curvature != 0 and piece.end > s:
            squared = min(squared, sideways / abs(piece.curvature) + 2 * EASY_BRAKING * max(piece.start - s, 0.0))
    return math.sqrt(squared)


@jit
def next_accel(ego: Any, road: Any, pace: int, base: float, state: tuple[float, float, float], dt: float) -> float:
    """Return what a pace commands in the state (s, speed, accel). `base` is the speed at which it was chosen."""
    s, speed, accel = state
    aim, change, most, jerk = PACES[pace, 0], PACES[pace, 1], PACES[pace, 2], PACES[pace, 3]
    ahead, response = s + speed * RESPONSE, max(RESPONSE, dt)
    if aim == HALT:
        wanted, response = 0.0, max(min(response, most / jerk), dt)
    elif aim == HURRY:
        wanted = base + change
    else:
        wanted = easy_speed(ego, road, ahead)
        if aim == SHIFT:
            wanted = clipped(base + change, 0.0, wanted)
        elif aim == TO_LINE:
            wanted = min(wanted, math.sqrt(2 * EASY_BRAKING * max(ego.s + ego.light_distance - STAND_OFF - ahead, 0.0)))
    grip = GRAVITY * ego.friction
    goal = clipped(
        (wanted - speed) / response, -min(most, min(ego.max_brake, grip)), min(most, min(ego.max_accel, grip))
    )
    if speed == 0:
        accel = max(accel, 0.0)
    return clipped(goal, accel - jerk * dt, accel + jerk * dt)


@jit
def roll_out(
    ego: Any, road: Any, weights: Costs, pace: int, accel: float, red_in: float, places: Any, speeds: Any, limit: float
) -> float:
    """Fill in s and speed at each point of a pace, and return what it costs whatever the traffic.

    It stops once the cost reaches `limit`.
    """
    s, speed = ego.s, ego.speed
    cost = 3 * weights.jerk if PACES[pace, 3] > EASY_JERK else 0.0  # A short jolt would not show between two points.
    line = ego.s + ego.light_distance
    for point in range(POINTS):
        before, s_before = accel, s
        accel = next_accel(ego, road, pace, ego.speed, (s, speed, accel), TICK)
        speed, travel = accelerated(speed, (before + accel) / 2, math.inf if before + accel > 0 else 0.0, TICK)
        s += travel
        places[point], speeds[point] = s, speed
        easy, excess = easy_speed(ego, road, s), max(speed - ego.speed_limit, 0.0)
        miss = ego.target_speed - min(speed, easy) + max(speed - easy, 0.0)
        sideways = speed * speed * abs(piece_at(road, s).curvature)
        jerk = (accel - before) / TICK if speed > 0 else 0.0
        cost += TICK * (
            weights.progress * miss
            + weights.speeding * excess * (1 + excess)
            + weights.accel * ((0.7 if accel > 0 else 0.25) * accel**2 + max(abs(accel) - 3.5, 0.0) ** 2) * (speed > 0)
            + weights.jerk * (0.02 * jerk**2 + 2 * max(abs(jerk) - EASY_JERK, 0.0))
            + weights.steering * max(sideways - EASY_SIDEWAYS, 0.0) ** 2
        )
        if s_before <= line < s and (point + (line - s_before) / travel) * TICK > red_in:
            cost += weights.red_light
        if cost >= limit:
            break
    return cost
