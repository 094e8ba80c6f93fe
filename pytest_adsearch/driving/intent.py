"""What everyone sets out to do in the coming step: the ego car's actuators, and the actors' scripts."""

import math
from typing import Any

from pytest_adsearch.driving.arrays import DriveArrays
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.jit import jit

GRAVITY = 9.81
MAX_YAW = math.radians(30)  # Between a scripted vehicle and its road.
_GRIP = GRAVITY * math.cos(MAX_YAW)  # m/s² sideways while it is straight, so that it has 1 g at most when turned.


@jit
def intend(arrays: DriveArrays, accel: float, steer: float) -> None:
    """Set `setup.step_accel`, `ego.steer` and the scripts, which a simulator then carries out."""
    setup, ego = arrays.setup[0], arrays.ego[0]
    index = int(setup.samples) - 1
    for column in range(len(arrays.recorded)):
        arrays.recorded_log[index, column] = arrays.recorded[column]
    now = arrays.ego_log[index]
    _actuate(setup, ego, now.speed, accel, steer)
    for move in arrays.manoeuvres:
        other = arrays.actor_log[index, int(move.actor)]
        gap = other.s - now.s - (other.length + now.length) / 2
        if now.time >= move.at - 1e-9 and gap <= move.within + 1e-9:  # Rounding must not delay it by a step.
            _begin(move, arrays.scripts[int(move.actor)], now.time, ego.dt)
    for script in arrays.scripts:
        script.speed, script.travel = accelerated(script.speed, script.accel, script.goal_speed, ego.dt)
        if script.yaw != 0 or script.offset != script.shift_to:
            _steer_script(script, now.time + ego.dt)


@jit
def _steer_script(script: Any, time: float) -> None:
    """Follow the lane change's half cosine if a car can. If not, steer towards it as sharply as a car can."""
    share = clipped((time - script.shift_at) / script.shift_time, 0.0, 1.0)
    half = (script.shift_to - script.shift_from) / 2
    offset, offset_speed = script.shift_to, 0.0
    if share < 1:
        offset = script.shift_from + half * (1 - math.cos(math.pi * share))
        offset_speed = half * math.pi / script.shift_time * math.sin(math.pi * share)

    travel, radius = script.travel, max(script.turning_radius, script.speed**2 / _GRIP)
    low, high = max(script.yaw - travel / radius, -MAX_YAW), min(script.yaw + travel / radius, MAX_YAW)
    towards, yaw = math.atan2(offset - script.offset, travel), math.atan2(offset_speed, script.speed)
    if script.speed < 1e-9:  # It stops in this step, and stays turned as it is.
        offset_speed, yaw = 0.0, towards
    overshoots = _drift(script, radius, abs(math.tan(yaw))) > abs(script.shift_to - offset) + 1e-9
    if low <= towards <= high and low <= yaw <= high and not overshoots:
        script.offset, script.offset_speed, script.yaw = offset, offset_speed, yaw
        return

    # The steepest course from which it can still straighten up, step by step, before it reaches its goal.
    left = script.shift_to - script.offset
    steepest = math.atan((math.sqrt(travel * travel / 4 + 2 * radius * abs(left)) - travel / 2) / radius)
    towards = min(towards, steepest) if left >= 0 else max(towards, -steepest)
    script.yaw = clipped(towards, low, high)
    script.offset += travel * math.tan(script.yaw)
    script.offset_speed = script.speed * math.tan(script.yaw)


@jit
def _drift(script: Any, radius: float, slope: float) -> float:
    """Return how far a vehicle that straightens up still moves sideways, before it is straight or stands."""
    run = radius * slope
    if script.accel < 0 and script.goal_speed == 0:
        run = min(run, script.speed**2 / (-2 * script.accel))
    return float(run * slope - run**2 / (2 * radius))


@jit
def accelerated(speed: float, accel: float, goal: float, dt: float) -> tuple[float, float]:
    """Return the speed after `dt` and the distance covered, if the acceleration ends at the speed `goal`."""
    if accel == 0:
        return speed, speed * dt
    time = clipped((goal - speed) / accel, 0.0, dt)
    final = max(speed + accel * time, 0.0)
    return final, (speed + final) / 2 * time + final * (dt - time)


@jit
def bicycle_step(heading: float, steer: float, wheelbase: float, travel: float) -> tuple[float, float, float, float]:
    """Return the centre's move in x and y, the new heading and the new course, for a constant steering angle."""
    slip = math.atan(math.tan(steer) / 2)
    half_turn = travel * math.sin(slip) / wheelbase
    chord = travel * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    towards = heading + slip + half_turn
    return chord * math.cos(towards), chord * math.sin(towards), heading + 2 * half_turn, towards + half_turn


@jit
def _begin(move: Any, script: Any, time: float, dt: float) -> None:
    if move.sideways:
        # One that fell due between two samples is already under way, so that its timing is not rounded to steps.
        start = move.at if time - move.at < dt else time
        script.shift_from, script.shift_to = script.offset, move.goal
        script.shift_at, script.shift_time = start, move.pace
    else:
        script.goal_speed = min(move.goal, script.max_speed)
        script.accel = math.copysign(move.pace, script.goal_speed - script.speed)
    move.at = math.inf


@jit
def _lagged(state: float, goal: float, lag: float, dt: float) -> tuple[float, float]:
    """Return a first-order lag's value after `dt`, and its mean on the way."""
    if lag == 0:
        return goal, goal
    left = math.exp(-dt / lag)
    return goal + (state - goal) * left, goal + (state - goal) * (1 - left) * lag / dt


@jit
def _actuate(setup: Any, ego: Any, speed: float, accel: float, steer: float) -> None:
    level = 1 / math.sqrt(1 + ego.grade * ego.grade)
    grip, downhill = ego.friction * GRAVITY * level, -GRAVITY * ego.grade * level

    # Steering has the first call on the tyres' grip, and the pedals get what is left.
    steer = clipped(steer, -setup.max_steer, setup.max_steer)
    setup.wheel, wheel = _lagged(setup.wheel, steer, setup.steer_lag, ego.dt)
    sideways = speed * speed * math.sin(math.atan(math.tan(abs(wheel)) / 2)) * 2 / ego.wheelbase
    if sideways > grip:
        slip = math.asin(grip * ego.wheelbase / (2 * speed * speed))
        wheel, sideways = math.copysign(math.atan(2 * math.tan(slip)), wheel), grip
    ego.steer = wheel

    accel = clipped(accel, downhill - ego.max_brake, downhill + ego.max_accel)
    spare = math.sqrt(grip * grip - sideways * sideways)
    setup.pedal, mean = _lagged(setup.pedal, accel, setup.accel_lag, ego.dt)
    setup.step_accel = clipped(mean, downhill - spare, downhill + spare)
