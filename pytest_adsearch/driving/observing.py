"""The driving signals, from poses, velocities and sizes alone, so that they mean the same on every simulator."""

import math
from typing import Any

from pytest_adsearch.driving.arrays import DriveArrays
from pytest_adsearch.driving.frenet import place_of
from pytest_adsearch.driving.geometry import (
    Box,
    box_at,
    box_distance,
    clipped,
    seen_from,
    swept_distance,
    time_to_collision,
    wrapped,
)
from pytest_adsearch.driving.impact import (
    first_contact,
    hardest_accel,
    is_knocked_away,
    is_smooth,
    keep_accelerations,
    trust_step,
)
from pytest_adsearch.driving.jit import jit
from pytest_adsearch.driving.observation import FAR, GREEN, NEVER, RED, YELLOW
from pytest_adsearch.driving.sensing import sense


@jit
def observe(arrays: DriveArrays) -> None:
    """Log the bodies as the next sample, and work out what the controller sees."""
    setup, ego, body = arrays.setup[0], arrays.ego[0], arrays.bodies[0]
    index = int(setup.samples)
    previous = max(index - 1, 0)
    now, before = arrays.ego_log[index], arrays.ego_log[previous]
    now.time = index * ego.dt
    last_s = before.s if index else body.start_s
    ego.heading_error, ego.road_curvature = _measure_motion(now, before, body, arrays.road, last_s, ego.dt)
    _measure_lane(now, ego)
    _measure_light(now, before, setup, _half_extents(now, ego.heading_error)[0], index == 0)
    body.smooth = is_smooth(now, before, ego.dt, hardest_accel(ego))
    if body.smooth and index:
        trust_step(body, ego.dt)
    now.distance, now.gap, now.ttc = FAR, FAR, NEVER
    own, own_before = _box(now), _box(before)
    for number in range(len(arrays.scripts)):
        _measure_actor(arrays, number, index, own, own_before)
    _measure_turning(now, before, ego, index == 0)
    struck = (now.collision > 0 or before.collision > 0) and not body.smooth
    if struck:
        keep_accelerations(now, before)
        now.curvature, now.lateral_accel, now.steer = before.curvature, before.lateral_accel, before.steer
    elif index:
        trust_step(body, ego.dt)
        # The step before may have kept an acceleration from before a contact, which is no base for a jerk.
        now.jerk = 0.0 if setup.struck else (now.accel - before.accel) / ego.dt
    setup.struck, body.last_vx, body.last_vy = struck, body.vx, body.vy
    sense(setup, ego, now, arrays.actor_log, index, arrays.detections, arrays.road)
    for column in range(len(arrays.recorded)):
        arrays.recorded_log[index, column] = arrays.recorded[column]
    setup.samples += 1
    crashed = now.collision > 0 and setup.stop_at_collision > 0
    setup.done = crashed or now.s >= setup.finish or index + 1 == len(arrays.ego_log)


@jit
def _measure_actor(arrays: DriveArrays, number: int, index: int, own: Box, own_before: Box) -> None:
    """Fill in an actor's sample, and what it adds to the ego car's."""
    ego, body, moved = arrays.ego[0], arrays.bodies[0], arrays.bodies[number + 1]
    now, other = arrays.ego_log[index], arrays.actor_log[index, number]
    if moved.absent:
        _log_absent(other, now, moved, number)
        return
    has_moved = index > 0 and not moved.placed
    before = arrays.actor_log[index - 1 if has_moved else index, number]
    other.seen = not moved.hidden
    last_s = before.s if has_moved and not math.isnan(moved.start_s) else moved.start_s
    other.heading_error = _measure_motion(other, before, moved, arrays.road, last_s, ego.dt)[0]
    other.vx, other.vy, other.pedestrian, other.actor = moved.vx, moved.vy, moved.pedestrian, number
    box, box_before, vx, vy = _box(other), _box(before), moved.vx - body.vx, moved.vy - body.vy
    other.ahead, other.left = seen_from(own, box)[:2]
    other.distance = swept_distance(own_before, own, box_before, box) if has_moved else box_distance(own, box)

    # Rigid bodies can touch and bounce apart between two samples. Then only the jolt shows the contact.
    jolted = abs(now.accel) > hardest_accel(ego)
    script = arrays.scripts[number]
    walks = moved.pedestrian and moved.vx == script.vx and moved.vy == script.vy  # Its script starts it at once.
    if has_moved and not jolted and not walks:
        jolted = is_knocked_away(body, own_before, moved, box_before, ego)
    struck = False
    if not has_moved:
        moved.impact_speed, moved.ax, moved.ay = math.hypot(vx, vy), 0.0, 0.0
    elif other.distance <= 0 or before.distance <= 0 or jolted:
        moved.smooth = is_smooth(other, before, ego.dt, hardest_accel(ego))
        if moved.smooth:
            trust_step(moved, ego.dt)
        if before.distance > 0:
            after, moved.impact_speed = first_contact(body, own_before, moved, box_before, ego.dt)
            if after <= 2 * ego.dt:  # A physics engine may part bodies a little before their boxes touch.
                other.distance = min(other.distance, 0.0)
        struck = (other.distance <= 0 or before.distance <= 0) and not moved.smooth
    if struck:
        keep_accelerations(other, before)
    elif has_moved:
        trust_step(moved, ego.dt)
    moved.last_vx, moved.last_vy = moved.vx, moved.vy

    other.ttc = 0.0 if other.distance <= 0 else time_to_collision(own, box, vx, vy)
    other.gap = _gap(now, ego.heading_error, other)
    if other.distance <= 0:
        now.collision, now.impact_speed = 1.0, max(now.impact_speed, moved.impact_speed)
        if before.gap < FAR:  # It may have passed through since the last sample.
            other.gap = min(other.gap, other.distance)
    now.distance = min(now.distance, other.distance)
    now.gap = min(now.gap, other.gap)
    now.ttc = min(now.ttc, other.ttc)


@jit
def _log_absent(other: Any, now: Any, body: Any, number: int) -> None:
    """It has no pose. For the requirements' sake, its other signals are those of something that stands far away."""
    other.x = other.y = other.heading = math.nan
    other.s, other.offset, other.ahead, other.left = now.s + FAR, FAR, FAR, FAR
    other.distance, other.gap, other.ttc = FAR, FAR, NEVER
    other.length, other.width, other.actor = body.length, body.width, number


@jit
def _box(sample: Any) -> Box:
    return box_at(sample.x, sample.y, sample.heading, sample.length, sample.width)


@jit
def _measure_motion(now: Any, before: Any, body: Any, road: Any, last_s: float, dt: float) -> tuple[float, float]:
    """Fill in what all bodies have in common. At the first sample `before` is `now`, so differences are 0."""
    now.x, now.y, now.heading, now.length, now.width = body.x, body.y, body.heading, body.length, body.width
    now.s, now.offset, road_heading, curvature = place_of(road, body.x, body.y, last_s)
    cos, sin = math.cos(road_heading), math.sin(road_heading)
    now.speed = math.sqrt(body.vx * body.vx + body.vy * body.vy)
    now.s_speed, now.offset_speed = body.vx * cos + body.vy * sin, body.vy * cos - body.vx * sin
    now.accel = (now.speed - before.speed) / dt
    now.s_accel, now.offset_accel = (now.s_speed - before.s_speed) / dt, (now.offset_speed - before.offset_speed) / dt
    return wrapped(body.heading - road_heading), curvature


@jit
def _half_extents(sample: Any, heading_error: float) -> tuple[float, float]:
    """Return how far a body reaches from its centre, along the road and across it."""
    cos, sin = abs(math.cos(heading_error)), abs(math.sin(heading_error))
    return (sample.length * cos + sample.width * sin) / 2, (sample.length * sin + sample.width * cos) / 2


@jit
def _measure_turning(now: Any, before: Any, ego: Any, first: bool) -> None:
    now.steer = before.steer  # Poses do not show the wheels of a car that stands.
    chord = math.sqrt((now.x - before.x) ** 2 + (now.y - before.y) ** 2)
    if not first and chord > 1e-4:
        now.curvature = 2 * math.sin(wrapped(now.heading - before.heading) / 2) / chord
        slip = math.asin(clipped(now.curvature * ego.wheelbase / 2, -1.0, 1.0))
        now.steer = math.atan(2 * math.tan(slip))
    now.lateral_accel = now.curvature * ((now.speed + before.speed) / 2) ** 2


@jit
def _measure_lane(now: Any, ego: Any) -> None:
    lanes_across = math.floor((now.offset - ego.right_lane) / ego.lane_width + 0.5)
    now.lane_offset = now.offset - min(ego.right_lane + max(lanes_across, 0) * ego.lane_width, ego.left_lane)
    inside = min(now.offset - ego.right_lane, ego.left_lane - now.offset) + ego.lane_width / 2
    now.lane_margin = inside - _half_extents(now, ego.heading_error)[1]
    now.speed_limit = ego.speed_limit


@jit
def _gap(now: Any, heading_error: float, other: Any) -> float:
    own_along, own_across = _half_extents(now, heading_error)
    along, across = _half_extents(other, other.heading_error)
    in_path = other.s > now.s and abs(other.offset - now.offset) < own_across + across
    return float(min(other.s - now.s - own_along - along, FAR)) if in_path else FAR


@jit
def _time_from_red(setup: Any, time: float) -> float:
    """Return the seconds to the nearest change to or from red: negative while it is red."""
    red_at = setup.green + setup.yellow
    phase = (time + setup.elapsed) % (red_at + setup.red)
    if red_at == 0:
        return -1.0
    if phase >= red_at:
        return float(-min(phase - red_at, red_at + setup.red - phase))
    was_red = time + setup.elapsed >= red_at + setup.red
    return float(min(red_at - phase, phase) if was_red else red_at - phase)


@jit
def _measure_light(now: Any, before: Any, setup: Any, nose: float, first: bool) -> None:
    """The margin is the distance by which the car missed crossing on red: negative if it did cross on red."""
    now.light_distance = now.red_light_margin = FAR
    if setup.line == math.inf:
        return
    phase = (now.time + setup.elapsed + 1e-9) % (setup.green + setup.yellow + setup.red)
    now.light = GREEN if phase < setup.green else YELLOW if phase < setup.green + setup.yellow else RED
    now.light_distance = setup.line - now.s - nose
    if now.light_distance >= 0:
        now.red_light_margin = now.light_distance + now.speed * max(_time_from_red(setup, now.time), 0.0)
    elif not first and before.light_distance >= 0:
        step, travel = now.time - before.time, before.light_distance - now.light_distance
        crossed_at = before.time + step * clipped(before.light_distance / travel, 0.0, 1.0)
        now.red_light_margin = travel / step * _time_from_red(setup, crossed_at)
    else:
        now.red_light_margin = before.red_light_margin
