"""Two lanes at town speed, and a car ahead that brakes gently, on a straight or in a bend.

The road, the speeds and the cars are like those that MetaDrive's neural policy was trained on.
"""

import math

from pytest_adsearch import Case, Choice, Real, Requirement, Scenario
from pytest_adsearch.driving import Bend, Ego, Road, SpeedChange, Straight, Vehicle, World

SHAPES: dict[str, list[Straight | Bend]] = {
    "straight": [],
    "left": [Straight(60), Bend(50, math.pi / 2)],
    "right": [Straight(60), Bend(50, -math.pi / 2)],
}
SCENARIO = Scenario(
    "town_following",
    {
        "road": Choice(list(SHAPES)),
        "speed": Real(10, 14, unit="m/s", nominal=12),
        "gap": Real(20, 50, unit="m", nominal=35),
        "lead_speed": Real(8, 14, unit="m/s", nominal=12),
        "brake_at": Real(1, 6, unit="s", nominal=3),
        "braking": Real(0.2, 2.2, unit="m/s²", nominal=0.5),
    },
)
REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=2),
    Requirement("stays_on_road", "always(lane_margin > 0)"),
]

LENGTH, WIDTH = 4.515, 1.852  # MetaDrive's default car.


def world(case: Case) -> World:
    # These limits are beyond what that car can do, so they take nothing from the policy.
    ego = Ego(s=1, speed=case.speed, length=LENGTH, width=WIDTH, wheelbase=2.469, max_brake=30, max_steer=0.7)
    brakes = [SpeedChange(0, case.braking, at=case.brake_at)]
    start = ego.s + LENGTH + case.gap
    lead = Vehicle("lead", s=start, speed=case.lead_speed, manoeuvres=brakes, length=LENGTH, width=WIDTH)
    return World(Road(SHAPES[case.road], lanes=[0, 3.5]), ego, [lead], duration=14)
