"""A town street whose traffic and weather change while the car drives: straight, with a left turn, or with a right one.

It follows the case study of "Many-Objective Reinforcement Learning for Online Testing of DNN-Enabled Systems". A step
is half a second, about ten of the paper's, so each action changes more than it does there.
"""

import math
from collections.abc import Mapping

from pytest_adsearch import Actions, Requirement, Scenario
from pytest_adsearch.driving import (
    Bend,
    Drive,
    Ego,
    Pedestrian,
    Road,
    Sensor,
    Straight,
    TrafficLight,
    Vehicle,
    Weather,
    World,
)

STEP, STEPS, DESTINATION = 0.5, 60, 200.0

# What the environment may change: the action that raises it, the one that lowers it, by how much, and its limits.
DIALS = {
    "throttle": ("lead_faster", "lead_slower", 0.1, 0.0, 1.0),
    "offset": ("lead_steers_left", "lead_steers_right", 0.25, -1.5, 3.5),
    "daylight": ("brighter", "darker", 0.2, 0.0, 1.0),
    "rain": ("more_rain", "less_rain", 0.2, 0.0, 1.0),
    "fog": ("more_fog", "less_fog", 0.2, 0.0, 1.0),
    "pace": ("walker_faster", "walker_slower", 0.15, 0.3, 1.5),
    "along": ("walker_turns_ahead", "walker_turns_back", 0.25, -1.0, 1.0),
    "across": ("walker_turns_left", "walker_turns_right", 0.25, -1.0, 1.0),
}
START = {"throttle": 0.5, "offset": 0, "daylight": 1, "rain": 0, "fog": 0, "pace": 0.6, "along": 1, "across": 0}
EFFECTS = {
    action: (dial, sign * notch, low, high)
    for dial, (up, down, notch, low, high) in DIALS.items()
    for action, sign in ((up, 1), (down, -1))
}

SCENARIO = Scenario(
    "street",
    {},
    actions=Actions(
        ["wait", *EFFECTS],
        steps=STEPS,
        state={"s": 20, "speed": 3, "lead_distance": 10, "lead_speed": 3, "walker_offset": 1.5, "sensor_range": 15},
    ),
)
REQUIREMENTS = [
    Requirement("in_lane", "always(lane_margin >= 0)"),
    Requirement("no_vehicle_hit", "always(lead_distance > 0)", level=2),
    Requirement("no_pedestrian_hit", "always(walker_distance > 0)", level=3),
    Requirement("no_post_hit", "always(min(signal_post_distance, sign_post_distance) > 0)", level=2),
    Requirement("arrives", f"eventually(s >= {DESTINATION:g})"),
    Requirement("red_light", "always(red_light_margin >= 0)", level=2),
]

ROADS = {
    "straight": Road(oncoming=[3.5], speed_limit=14),
    "left_turn": Road([Straight(110), Bend(25, math.pi / 2)], oncoming=[3.5], speed_limit=14),
    "right_turn": Road([Straight(110), Bend(18, -math.pi / 2)], oncoming=[3.5], speed_limit=14),
}
SENSOR = Sensor(
    range=80, field_of_view=math.radians(100), delay=0.25, fog_loss=0.75, rain_loss=0.4, dark_loss=0.5, occlusion=True
)
STOP_LINE, FOOTPATH, KERB = 100.0, -4.0, -3.0
LONGEST_HOLD_UP = 5.0


def world(road: Road) -> World:
    x, y, heading = road.pose(s=135, offset=FOOTPATH)
    return World(
        road,
        Ego(speed=10, target_speed=13, sensor=SENSOR),
        [
            Vehicle("lead", s=14.8, speed=10),
            Pedestrian("walker", x=x, y=y, heading=heading),
            Vehicle("signal_post", s=STOP_LINE, offset=KERB, length=0.3, width=0.3),
            Vehicle("sign_post", s=160, offset=KERB, length=0.3, width=0.3),
        ],
        light=TrafficLight(s=STOP_LINE, green=12, yellow=2, red=4),
        duration=STEP * STEPS,
        dt=STEP / 4,
        finish=DESTINATION + 10,
    )


class Adversary:
    """Carries out actions, within limits that leave the blame with the car under test.

    The pedestrian stands still while a car is within its stopping distance, and steps aside once it has stopped.
    The lead car never reverses, moves sideways only while it is clear ahead, brakes for the pedestrian, gives way
    once it has been passed, and holds up the traffic for five seconds at a time at most.
    """

    def __init__(self, drive: Drive, road: Road) -> None:
        self._drive, self._road = drive, road
        self._dials: dict[str, float] = dict(START)
        self._held_up = 0.0

    def perform(self, action: str, now: Mapping[str, float]) -> None:
        """Apply an action to the situation `now`, and drive on for one step."""
        dials, ahead = self._dials, now["lead_s"] - now["s"] - now["length"]
        if action in EFFECTS:
            dial, change, low, high = EFFECTS[action]
            if dial != "offset" or ahead > 2 + STEP * max(0, now["speed"] - now["lead_speed"]):
                dials[dial] = round(max(low, min(high, dials[dial] + change)), 6)
            if dial in ("fog", "rain", "daylight"):
                self._drive.set_weather(Weather(fog=dials["fog"], rain=dials["rain"], daylight=dials["daylight"]))
        before_lead = -3 < now["walker_s"] - now["lead_s"] < 3 + _stopping_distance(now["lead_speed"])
        beside_lead = now["walker_offset"] - now["lead_offset"]
        self._drive_lead(now, gives_way=ahead < 0 or (before_lead and abs(beside_lead) < 1.5))
        if now["walker_distance"] < _stopping_distance(now["speed"]):
            self._make_way(now, now["speed"], now["walker_offset"] - now["offset"])
        elif before_lead and abs(beside_lead) < 2.3:
            self._make_way(now, now["lead_speed"], beside_lead)
        else:
            self._walk(now, dials["pace"] if dials["along"] or dials["across"] else 0, dials["along"], dials["across"])
        self._drive.step(STEP)

    def _drive_lead(self, now: Mapping[str, float], gives_way: bool) -> None:
        self._held_up = self._held_up + STEP if self._dials["throttle"] < START["throttle"] else 0.0
        if self._held_up > LONGEST_HOLD_UP:
            self._dials["throttle"] = START["throttle"]
        accel = -7.0 if gives_way else max(-7.0, min(3.0, 20 * self._dials["throttle"] - now["lead_speed"]))
        self._drive.set_vehicle("lead", accel=accel, offset=self._dials["offset"], duration=STEP)

    def _make_way(self, now: Mapping[str, float], car_speed: float, beside_car: float) -> None:
        self._walk(now, 1.5 if car_speed < 1 else 0, along=0, across=math.copysign(1, beside_car))

    def _walk(self, now: Mapping[str, float], pace: float, along: float, across: float) -> None:
        heading = self._road.pose(now["walker_s"])[2] + math.atan2(across, along)
        self._drive.set_pedestrian("walker", vx=pace * math.cos(heading), vy=pace * math.sin(heading))


def _stopping_distance(speed: float) -> float:
    """With a step and the sensor's delay to react, firm braking, and 2 m to spare."""
    return 2 + (STEP + SENSOR.delay) * speed + speed**2 / 14
