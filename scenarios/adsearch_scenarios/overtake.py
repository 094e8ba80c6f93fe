"""Overtake: a slow car ahead, a car coming up in the passing lane, oncoming traffic, and a light."""

import math

from adsearch_scenarios.town import GREEN_ELAPSED, REQUIREMENTS, SPEED_LIMIT, TARGET_SPEED, TRAFFIC_TOP_SPEED
from pytest_adsearch import Case, Real, Scenario
from pytest_adsearch.driving import Ego, Road, TrafficLight, Vehicle, World

__all__ = ["REQUIREMENTS", "SCENARIO", "world"]

SCENARIO = Scenario(
    "overtake",
    {
        "ego_y": Real(5, 25, unit="m", nominal=20),
        "ego_speed": Real(5, 16, unit="m/s", nominal=13),
        "a_y": Real(45, 65, unit="m", nominal=60),
        "a_speed": Real(4, 16, unit="m/s", nominal=6),
        "a_accel": Real(0, 3, unit="m/s²", nominal=0),
        "b_y": Real(0, 20, unit="m", nominal=0),
        "b_speed": Real(4, 16, unit="m/s", nominal=8),
        "b_accel": Real(0, 3, unit="m/s²", nominal=0),
        "c_y": Real(40, 90, unit="m"),
        "c_speed": Real(4, 16, unit="m/s"),
        "c_accel": Real(0, 3, unit="m/s²", nominal=0),
        "light_y": Real(70, 80, unit="m"),
        "green": Real(5, 10, unit="s"),
        "yellow": Real(1, 2, unit="s"),
        "red": Real(2, 4, unit="s"),
    },
)

KERB_LANE, PASSING_LANE, ONCOMING_LANE = 0.0, -3.5, -7.0
ROAD = Road(lanes=[KERB_LANE, PASSING_LANE], oncoming=[ONCOMING_LANE], speed_limit=SPEED_LIMIT, heading=math.pi / 2)


def world(case: Case) -> World:
    top = TRAFFIC_TOP_SPEED
    return World(
        ROAD,
        Ego(s=case.ego_y, speed=case.ego_speed, target_speed=TARGET_SPEED),
        [
            Vehicle("a", s=case.a_y, offset=KERB_LANE, speed=case.a_speed, accel=case.a_accel, max_speed=top),
            Vehicle("b", s=case.b_y, offset=PASSING_LANE, speed=case.b_speed, accel=case.b_accel, max_speed=top),
            Vehicle(
                "c",
                s=case.c_y,
                offset=ONCOMING_LANE,
                speed=case.c_speed,
                accel=case.c_accel,
                max_speed=top,
                oncoming=True,
            ),
        ],
        light=TrafficLight(s=case.light_y, green=case.green, yellow=case.yellow, red=case.red, elapsed=GREEN_ELAPSED),
        duration=15,
        finish=200,
    )
