"""The PeVi case study of "Testing Advanced Driver Assistance Systems using Multi-objective Search and Neural Networks".

A car and a pedestrian both keep their speed. The ranges are the paper's, measured from the car's starting place.
"""

import math

import numpy as np

from adsearch_controllers import pevi
from pytest_adsearch import Case, Objective, Real, Requirement, Scenario, Trace
from pytest_adsearch.driving import Ego, Pedestrian, Road, Sensor, World

SCENARIO = Scenario(
    "pedestrian_warning",
    {
        "speed": Real(3.5, 90, unit="km/h", nominal=30),
        "walker_x": Real(20, 85, unit="m", nominal=60),
        "walker_y": Real(-15, -2, unit="m", nominal=-5),
        "walker_heading": Real(40, 160, unit="deg", nominal=90),
        "walker_speed": Real(3.5, 18, unit="km/h", nominal=5),
    },
)
REQUIREMENTS = [
    # A depth is how far the pedestrian is inside an area. An alert of 1 is yellow, 2 is orange and 3 is red.
    Requirement("red_alert", "always[0,9.5](acute_depth > 0 -> eventually[0,0.5](once[0,1](alert > 2.5)))", level=3),
    Requirement(
        "orange_alert", "always[0,9.5](warning_depth > 0 -> eventually[0,0.5](once[0,1](alert > 1.5)))", level=2
    ),
    # A collision in the first two seconds comes too soon for any system to announce.
    Requirement("in_time", "always[2,10](distance > 0 or once[1.5,10](alert > 0.5))", level=2),
]
OBJECTIVES = [
    Objective("car_distance", "always(walker_range)", unit="m"),
    Objective("acute_distance", "always(max(-acute_depth, 0))", unit="m"),
    Objective("time_to_collision", "always(closing_time)", unit="s"),
]

_ROAD = Road()
_CAMERA = Sensor(range=100, field_of_view=math.radians(40), delay=0.2)
_LONGEST_CLOSING_TIME = 10.0


def world(case: Case) -> World:
    heading = math.radians(case.walker_heading)
    walker = Pedestrian("walker", x=case.walker_x, y=case.walker_y, heading=heading, speed=case.walker_speed / 3.6)
    return World(_ROAD, Ego(speed=case.speed / 3.6, sensor=_CAMERA), [walker], duration=10)


def with_areas(trace: Trace) -> Trace:
    """Add where the pedestrian truly is: the depth in each warning area, negative outside, and what a radar reads."""
    ahead, left, speed = trace["walker_ahead"], trace["walker_left"], trace["speed"]
    length = np.interp(speed, [0, pevi.TOP_SPEED], [pevi.SHORTEST, pevi.LONGEST])
    beyond = np.abs(ahead - trace["length"] / 2 - length / 2) - length / 2
    signals = {}
    for name, half_width in (("acute", pevi.ACUTE_HALF_WIDTH), ("warning", pevi.WARNING_HALF_WIDTH)):
        aside = np.abs(left) - half_width
        outside = np.hypot(np.maximum(beyond, 0), np.maximum(aside, 0))
        signals[f"{name}_depth"] = -outside - np.minimum(np.maximum(beyond, aside), 0)
    distance = signals["walker_range"] = np.hypot(ahead, left)
    closing = (ahead * (speed - trace["walker_s_speed"]) - left * trace["walker_offset_speed"]) / (distance + 1e-9)
    signals["closing_time"] = np.minimum(distance / np.maximum(closing, 1e-9), _LONGEST_CLOSING_TIME)
    return trace.with_signals(signals, units=dict.fromkeys(signals, "m") | {"closing_time": "s"})
