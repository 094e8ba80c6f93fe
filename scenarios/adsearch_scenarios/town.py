"""What Overtake and Turn Right share. Traffic keeps left.

Both follow "Targeting Requirements Violations of Autonomous Driving Systems by Dynamic Evolutionary Search".
"""

from pytest_adsearch import Requirement

SPEED_LIMIT = 60 / 3.6
TARGET_SPEED = 16.0
TRAFFIC_TOP_SPEED = 80 / 3.6  # Scripted cars stop accelerating here.
GREEN_ELAPSED = (
    3.0  # A drive starts this far into green. With all of it left, the car is nearly always through before yellow.
)

REQUIREMENTS = [
    Requirement("stability", "always(abs(curvature) <= 0.2)", level=4),
    Requirement("safe_distance", "always(distance >= 1)", level=3),
    Requirement("speed_limit", "always(speed <= speed_limit)", level=2),
    Requirement("red_light", "always(red_light_margin >= 0)", level=2),
    Requirement("in_lane", "always(lane_margin >= 0)", level=2),
    Requirement("smooth_speed", "always(abs(accel) <= 4)", level=1),
    Requirement("smooth_accel", "always(abs(jerk) <= 5)", level=1),
]
