"""The AEB case study of "Testing Vision-Based Control Systems Using Learnable Evolutionary Algorithms".

A pedestrian walks across a straight, curved or ramped road. The enumerations and speeds are the paper's. Its map is
not given, so the pedestrian is placed along the road and to its right.
"""

import functools
import math

import numpy as np

from pytest_adsearch import Case, Choice, Objective, PerChoice, Real, Requirement, Scenario, Trace
from pytest_adsearch.driving import Bend, Ego, Pedestrian, Road, Sensor, Straight, Weather, World

# Each weather's precipitation, from 0 to 1, and the friction that it leaves.
WEATHERS = {
    "normal": (0.0, 0.9),
    "moderate_rain": (0.25, 0.7),
    "heavy_rain": (0.5, 0.62),
    "very_heavy_rain": (0.75, 0.55),
    "extreme_rain": (1.0, 0.5),
    "moderate_snow": (0.25, 0.45),
    "heavy_snow": (0.5, 0.38),
    "very_heavy_snow": (0.75, 0.33),
    "extreme_snow": (1.0, 0.3),
}
FOGS = {"none": 0.0, "light_gray": 0.2, "silver": 0.4, "dark_gray": 0.6, "gray": 0.8, "dim_gray": 1.0}

_NONE = Real(0, 0, unit="m")
SCENARIO = Scenario(
    "emergency_braking",
    {
        "road": Choice(["straight", "curved", "ramped"]),
        "radius": PerChoice("road", {"straight": _NONE, "curved": Real(5, 40, unit="m", step=5), "ramped": _NONE}),
        "height": PerChoice("road", {"straight": _NONE, "curved": _NONE, "ramped": Real(4, 12, unit="m", step=2)}),
        "weather": Choice(list(WEATHERS)),
        "fog": Choice(list(FOGS)),
        "visibility": Real(10, 300, unit="m", step=10, nominal=300),
        "speed": Real(1, 90, unit="km/h", nominal=40),
        "walker_ahead": PerChoice(
            "road", {"straight": Real(30, 85, "m"), "curved": Real(32, 50, "m"), "ramped": Real(60, 95, "m")}
        ),
        "walker_aside": PerChoice(
            "road", {"straight": Real(2, 14, "m"), "curved": Real(2, 14, "m"), "ramped": Real(2, 16, "m")}
        ),
        "walker_heading": Real(40, 160, unit="deg", nominal=90),
        "walker_speed": Real(1, 18, unit="km/h", nominal=5),
    },
    constraints=[
        "fog != 'none' or visibility == 300",
        "fog != 'dim_gray' or visibility <= 100",
        "road != 'curved' or (speed / 3.6) ** 2 <= 7 * radius",  # Faster than this, no car holds the bend.
    ],
)
REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=2),
    Requirement("no_fast_impact", "always(distance > 0 or speed <= 30 / 3.6)", level=3),
    Requirement("brakes_first", "always(distance > 0 or once(braking > 0.5))"),
]

_CAMERA = Sensor(range=80, field_of_view=math.radians(40), delay=0.2, fog_loss=0.5, rain_loss=0.3)
_RAMP_LENGTH = 100.0


def view_distance(trace: Trace) -> float:
    """The least distance between the pedestrian and the camera's field of view, which is a sector."""
    ahead, left = trace["walker_ahead"] - trace["length"] / 2, trace["walker_left"]
    turn = np.maximum(np.abs(np.arctan2(left, ahead)) - _CAMERA.field_of_view / 2, 0)
    along, across = np.hypot(ahead, left) * [np.cos(turn), np.sin(turn)]
    return float(np.hypot(along - np.clip(along, 0, trace["sensor_range"]), across).min())


def collision_speed(trace: Trace) -> float:
    """The car's speed at the collision in km/h, or −1 if there is none."""
    return 3.6 * float(trace["speed"][-1]) if trace["collision"][-1] else -1.0


OBJECTIVES = [
    Objective("view_distance", view_distance, unit="m"),
    Objective("collision_speed", collision_speed, maximize=True, unit="km/h"),
    Objective("certainty", "eventually(certainty)", maximize=True),
]
CRITICAL = "view_distance < 0.5 and certainty > 0.5 and collision_speed > 30"


def world(case: Case) -> World:
    precipitation, friction = WEATHERS[case.weather]
    road = _road(case.radius, case.height, friction)
    x, y, heading = road.pose(case.walker_ahead, -case.walker_aside)
    heading += math.radians(case.walker_heading)
    return World(
        road,
        Ego(speed=case.speed / 3.6, sensor=_CAMERA),
        [Pedestrian("walker", x=x, y=y, heading=heading, speed=case.walker_speed / 3.6)],
        weather=Weather(fog=FOGS[case.fog], rain=precipitation, visibility=case.visibility),
        duration=12,
        finish=case.walker_ahead + 40,
    )


@functools.cache
def _road(radius: float, height: float, friction: float) -> Road:
    """A bend turns left, so the pedestrian comes from its outside. A ramp leads down, which lengthens braking."""
    shape = (Straight(25), Bend(radius, math.pi / 2)) if radius else ()
    return Road(shape, grade=-height / _RAMP_LENGTH, friction=friction)
