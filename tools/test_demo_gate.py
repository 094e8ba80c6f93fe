"""The tutorial's test, with the sensor's delay open to change."""

import os

import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Road, Sensor, SpeedChange, Vehicle, World

FOLLOWING = Scenario(
    "following",
    {
        "speed": Real(10, 30, unit="m/s", nominal=15),
        "gap": Real(10, 60, unit="m", nominal=40),
        "lead_braking": Real(1, 8, unit="m/s²", nominal=2),
        "friction": Real(0.4, 1.0, nominal=0.9),
    },
    constraints=["gap >= 0.8 * speed"],
)


REQUIREMENTS = [
    Requirement("no_crash", "always(distance > 0)", level=3),
    Requirement("keeps_room", "always(speed > 2 -> gap > 4)", level=2),
    Requirement("comfort", "always(accel >= -5)"),
]


def controller(ego, others):
    if not others:
        return 0.0
    closing = ego.speed - others[0].speed
    return max(-9.0, min(0.0, 0.4 * (ego.gap - 5 - 1.2 * ego.speed) - 1.0 * closing))


@pytest.mark.adsearch(FOLLOWING, REQUIREMENTS, budget=500)
def test_following(case, simulator):
    ego = Ego(speed=case.speed, sensor=Sensor(range=80, delay=float(os.environ.get("SENSOR_DELAY", 0.3))))
    stop = SpeedChange(speed=0, rate=case.lead_braking, at=1)
    lead = Vehicle("lead", s=case.gap + 4.8, speed=case.speed, manoeuvres=[stop])
    return simulator.run(World(Road(friction=case.friction), ego, [lead], duration=15), controller)
