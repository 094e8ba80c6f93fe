"""One lane, and a car ahead that brakes. It never brakes harder than the ego car can."""

from pytest_adsearch import Case, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Road, SpeedChange, Vehicle, World

SCENARIO = Scenario(
    "braking_lead",
    {
        "speed": Real(10, 35, unit="m/s", nominal=25),
        "headway": Real(1, 3, unit="s", nominal=2),
        "closing_speed": Real(-2, 5, unit="m/s", nominal=0),
        "brake_at": Real(1, 6, unit="s", nominal=4),
        "braking": Real(1, 9, unit="m/s²", nominal=3),
        "speed_lost": Real(0.3, 1, nominal=1),  # As a share of the lead car's speed.
    },
)
REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=2),
    Requirement("no_close_call", "always(ttc > 0.5)"),
]


def world(case: Case) -> World:
    speed = case.speed - case.closing_speed
    brakes = SpeedChange(speed * (1 - case.speed_lost), case.braking, at=case.brake_at)
    lead = Vehicle("lead", s=Ego.length + case.headway * case.speed, speed=speed, manoeuvres=[brakes])
    return World(Road(), Ego(speed=case.speed), [lead], duration=15)
