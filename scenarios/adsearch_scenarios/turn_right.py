"""Turn Right: across a signalled intersection, with a car from each side and one waiting opposite."""

import math

from adsearch_scenarios.town import GREEN_ELAPSED, REQUIREMENTS, SPEED_LIMIT, TARGET_SPEED, TRAFFIC_TOP_SPEED
from pytest_adsearch import Case, Real, Scenario
from pytest_adsearch.driving import Bend, Ego, Road, Straight, TrafficLight, Vehicle, World

__all__ = ["REQUIREMENTS", "SCENARIO", "world"]

SCENARIO = Scenario(
    "turn_right",
    {
        "ego_y": Real(150, 190, unit="m", nominal=160),
        "ego_speed": Real(4, 16, unit="m/s"),
        "a_x": Real(-75, -25, unit="m", nominal=-30),
        "a_speed": Real(4, 16, unit="m/s", nominal=12),
        "a_accel": Real(0, 3, unit="m/s²", nominal=0),
        "b_x": Real(25, 75, unit="m", nominal=30),
        "b_speed": Real(4, 16, unit="m/s", nominal=12),
        "b_accel": Real(0, 3, unit="m/s²", nominal=0),
        "c_y": Real(225, 235, unit="m"),
        "green": Real(6, 12, unit="s"),
        "yellow": Real(1, 2, unit="s"),
        "red": Real(2, 4, unit="s"),
    },
)

# The roads cross at (0, CENTRE), and each has two lanes either way. The ego car starts in the inner lane, at s = y.
CENTRE, STOP_LINE, RADIUS = 213.0, 203.0, 11.0
INNER, OUTER = 1.75, 5.25
ROUTE = Road(
    [Straight(CENTRE + INNER - RADIUS), Bend(RADIUS, -math.pi / 2)],
    lanes=[0, OUTER - INNER],
    speed_limit=SPEED_LIMIT,
    x=-INNER,
    heading=math.pi / 2,
)
CROSS_STREET = Road(lanes=[INNER, OUTER], oncoming=[-INNER, -OUTER], y=CENTRE)
MAIN_STREET = Road(lanes=[INNER, OUTER], oncoming=[-INNER, -OUTER], y=CENTRE, heading=math.pi / 2)


def world(case: Case) -> World:
    top = TRAFFIC_TOP_SPEED
    return World(
        ROUTE,
        Ego(s=case.ego_y, speed=case.ego_speed, target_speed=TARGET_SPEED),
        [
            Vehicle(
                "a", road=CROSS_STREET, s=case.a_x, offset=INNER, speed=case.a_speed, accel=case.a_accel, max_speed=top
            ),
            Vehicle(
                "b",
                road=CROSS_STREET,
                s=case.b_x,
                offset=-INNER,
                speed=case.b_speed,
                accel=case.b_accel,
                max_speed=top,
                oncoming=True,
            ),
            Vehicle("c", road=MAIN_STREET, s=case.c_y - CENTRE, offset=-INNER, oncoming=True),
        ],
        light=TrafficLight(s=STOP_LINE, green=case.green, yellow=case.yellow, red=case.red, elapsed=GREEN_ELAPSED),
        duration=20,
        finish=280,
    )
