"""What a controller is told at each step.

Python controllers get these named tuples. Compiled ones get NumPy records with the same fields, all floats.
"""

from typing import NamedTuple

GREEN, YELLOW, RED = 0.0, 1.0, 2.0
FAR = 1000.0  # The distance or gap to nothing. It is finite so that margins stay finite.
NEVER = 100.0  # The time to a collision that is not coming.


class EgoState(NamedTuple):
    """The ego car and its road, now. `gap`, `lead_speed` and `ttc` come through the sensor."""

    time: float
    dt: float
    x: float
    y: float
    heading: float
    speed: float
    accel: float
    steer: float  # The front wheels' angle.
    s: float
    offset: float
    s_speed: float
    offset_speed: float
    heading_error: float  # Heading minus the road's.
    road_curvature: float
    keep_lane: float  # The steering angle that holds the offset at which the car started.
    gap: float  # Bumper to bumper, to the nearest actor seen in the car's path, or FAR.
    lead_speed: float  # That actor's speed along the road, or the car's own.
    ttc: float  # The least among the actors seen, or NEVER.
    light: float  # GREEN, YELLOW or RED.
    light_distance: float  # From the front bumper to the stop line: negative past it, FAR with no light.
    sensor_range: float  # What the weather leaves of it.
    target_speed: float
    speed_limit: float
    right_lane: float  # The offsets of the outermost lane centres in the car's direction.
    left_lane: float
    lane_width: float
    grade: float
    friction: float
    length: float
    width: float
    wheelbase: float
    max_accel: float
    max_brake: float


class Detection(NamedTuple):
    """Another actor, as it was measured `age` seconds ago. Road coordinates are those of the ego car's road."""

    x: float
    y: float
    heading: float
    speed: float
    accel: float
    s: float
    offset: float
    s_speed: float
    offset_speed: float
    s_accel: float
    offset_accel: float
    length: float
    width: float
    ahead: float  # Its centre from the ego car's centre, in the ego car's frame.
    left: float
    distance: float  # Between the boxes; negative if they overlap.
    gap: float  # Bumper to bumper if it is ahead and in the ego car's path, or FAR.
    ttc: float  # Until the boxes touch if both keep their velocity, or NEVER.
    seen: float
    vx: float
    vy: float
    heading_error: float
    pedestrian: float  # 1 or 0.
    actor: float  # Its index in `world.actors`.
    age: float
