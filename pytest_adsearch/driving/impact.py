"""Telling an impact from driving, and finding the speed at the moment of contact.

A simulator with collision physics changes a velocity at once. So a step that ends in contact is believed only if its
poses show one steady acceleration. Otherwise the body is taken to have gone on as in the step before.
"""

import math
from typing import Any

from pytest_adsearch.driving.geometry import Box, box_distance, clipped, time_to_collision, wrapped
from pytest_adsearch.driving.jit import jit

_SLACK = 0.02  # The share of a step's change of speed that its length may leave unexplained.
_SKIN = 0.05  # m at which a physics engine may already part two bodies.
_ROUNDS = 30  # Only a contact at nearly no speed needs more than a few.


@jit
def hardest_accel(ego: Any) -> float:
    """Return an acceleration that is well beyond the tyres and the brakes."""
    return float(1.5 * max(ego.max_brake, ego.max_accel, 9.81))


@jit
def is_smooth(now: Any, before: Any, dt: float, hardest: float) -> bool:
    """Whether a body covered the distance that a steady acceleration, which a car can have, would give."""
    change, travel = abs(now.speed - before.speed), (now.speed + before.speed) / 2 * dt
    chord = math.hypot(now.x - before.x, now.y - before.y)
    cut_by_turning = travel * wrapped(now.heading - before.heading) ** 2 / 12
    return bool(change <= hardest * dt and abs(chord - travel) <= _SLACK * change * dt + cut_by_turning + 1e-9)


@jit
def is_knocked_away(own: Any, own_before: Box, other: Any, other_before: Box, ego: Any) -> bool:
    """Whether the other body was pushed away at once, at a moment in the step when the two were touching.

    The ego car itself hardly feels a light body, or a slow one.
    """
    vx, vy = other.last_vx - own.last_vx, other.last_vy - own.last_vy
    change_x, change_y = other.vx - own.vx - vx, other.vy - own.vy - vy
    change, sudden = math.hypot(change_x, change_y), hardest_accel(ego) * ego.dt
    push = -((other.vx - other.last_vx) * vx + (other.vy - other.last_vy) * vy)
    if change <= sudden or push <= sudden / 3 * math.hypot(vx, vy):
        return False
    # How far the change of velocity has carried the body shows when it came.
    extra_x = other.x - other_before[0] - (own.x - own_before[0]) - vx * ego.dt
    extra_y = other.y - other_before[1] - (own.y - own_before[1]) - vy * ego.dt
    time = clipped(ego.dt - (extra_x * change_x + extra_y * change_y) / change**2, 0.0, ego.dt)
    x, y, cos, sin, along, across = other_before
    return bool(box_distance(own_before, (x + vx * time, y + vy * time, cos, sin, along, across)) <= _SKIN)


@jit
def trust_step(body: Any, dt: float) -> None:
    body.ax, body.ay = (body.vx - body.last_vx) / dt, (body.vy - body.last_vy) / dt


@jit
def _velocities(body: Any, time: float) -> tuple[float, float, float, float]:
    """Return a body's velocity `time` into the step, and its mean until then. Braking ends at a standstill."""
    vx, vy, ax, ay = body.last_vx, body.last_vy, body.ax, body.ay
    slowing, speeding_up = -(vx * ax + vy * ay), time
    if slowing > 0:
        speeding_up = min(time, (vx * vx + vy * vy) / slowing)
    elif vx == 0 and vy == 0 and not body.smooth:  # Its last acceleration was the end of a stop.
        speeding_up = 0.0
    mean = speeding_up * (1 - speeding_up / (2 * time)) if time > 0 else 0.0
    return vx + ax * speeding_up, vy + ay * speeding_up, vx + ax * mean, vy + ay * mean


@jit
def first_contact(own: Any, own_before: Box, other: Any, other_before: Box, dt: float) -> tuple[float, float]:
    """Return how long after the last sample two bodies touch, and their relative speed then or at the step's end."""
    time = 0.0
    for _ in range(_ROUNDS):
        a, b = _velocities(own, min(time, dt)), _velocities(other, min(time, dt))
        time = time_to_collision(own_before, other_before, b[2] - a[2], b[3] - a[3])
    a, b = _velocities(own, min(time, dt)), _velocities(other, min(time, dt))
    return time, math.hypot(b[0] - a[0], b[1] - a[1])


@jit
def keep_accelerations(now: Any, before: Any) -> None:
    now.accel, now.s_accel, now.offset_accel = before.accel, before.s_accel, before.offset_accel
