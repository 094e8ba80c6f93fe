"""The records in `DriveArrays`. Each class here is one row of a NumPy array whose fields are all floats."""

import math
from typing import NamedTuple


class Body(NamedTuple):
    """The ego car or an actor. A simulator writes the first five fields."""

    x: float
    y: float
    heading: float
    vx: float
    vy: float
    length: float
    width: float
    pedestrian: float
    start_s: float  # On the ego car's road, or NaN for a body that is not on it.

    # A simulator may set these for an actor.
    absent: float = 0.0  # From the world.
    hidden: float = 0.0  # From the sensor.
    placed: float = 0.0  # Where it is, without having moved there.

    # How it came through the last step, leaving out any impact.
    last_vx: float = 0.0
    last_vy: float = 0.0
    ax: float = 0.0
    ay: float = 0.0
    smooth: float = 1.0  # Whether its poses show one steady acceleration, and so no impact.
    impact_speed: float = 0.0  # Relative to the ego car, when their present contact began.


class Manoeuvre(NamedTuple):
    actor: float
    at: float  # Infinite once it has started.
    within: float
    sideways: float
    goal: float  # An offset if `sideways`, or else a speed.
    pace: float  # A duration if `sideways`, or else an acceleration.


class Script(NamedTuple):
    """Where an actor is meant to be after the coming step."""

    s: float = 0.0
    offset: float = 0.0
    speed: float = 0.0  # Along its road.
    accel: float = 0.0
    goal_speed: float = 0.0
    max_speed: float = 0.0
    direction: float = 0.0  # 1, or -1 for an oncoming vehicle.
    first_piece: float = 0.0  # Its road, as a slice of `DriveArrays.routes`.
    pieces: float = 0.0
    travel: float = 0.0  # In the coming step.

    # A vehicle's latest lane change.
    shift_from: float = 0.0
    shift_to: float = 0.0
    shift_at: float = 0.0
    shift_time: float = 1.0
    offset_speed: float = 0.0
    yaw: float = 0.0  # The angle between its path and its road: positive while the offset grows.
    turning_radius: float = 1.0

    # A pedestrian's walk.
    walk_at: float = 0.0
    vx: float = 0.0
    vy: float = 0.0


class Setup(NamedTuple):
    """The world's constants, the ego car's actuators, and how far the drive has come."""

    fog: float
    rain: float
    daylight: float
    visibility: float

    finish: float
    stop_at_collision: float
    kept_offset: float
    max_steer: float
    accel_lag: float
    steer_lag: float

    # The sensor.
    range: float
    field_of_view: float
    delay: float
    fog_loss: float
    rain_loss: float
    dark_loss: float
    occlusion: float

    # The traffic light.
    line: float = math.inf
    green: float = 0.0
    yellow: float = 0.0
    red: float = 0.0
    elapsed: float = 0.0

    samples: float = 0.0
    seen: float = 0.0
    done: float = 0.0
    struck: float = 0.0  # Whether the last step held an impact on the ego car.
    pedal: float = 0.0  # The acceleration and the wheels' angle that have come through the lags.
    wheel: float = 0.0
    step_accel: float = 0.0  # The ego car's mean acceleration in the coming step.
