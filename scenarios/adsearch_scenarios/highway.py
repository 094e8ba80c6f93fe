"""Three lanes, and two cars that change speed and lane with no regard for the ego car.

The ranges are Table III of Hekmatnejad et al., "Search-based Test-Case Generation by Monitoring Responsibility Safety
Rules". Each of the two cars heads for one offset and speed from the start, and for another from half time.
"""

import math

from pytest_adsearch import Case, Real, Scenario
from pytest_adsearch.driving import Ego, LaneChange, Road, SpeedChange, Vehicle, World, collision_avoidance, rss

SCENARIO = Scenario(
    "highway",
    {
        "ego_x": Real(0, 5, unit="m", nominal=0),
        "ego_y": Real(-1.5, 4.5, unit="m", nominal=0),
        "ego_heading": Real(-math.pi / 8, math.pi / 8, unit="rad"),
        "ego_speed": Real(10, 25, unit="m/s"),
        "a1_x": Real(20, 40, unit="m"),
        "a1_y": Real(-3.5, -1.5, unit="m", nominal=-3.5),
        "a1_speed": Real(5, 15, unit="m/s", nominal=15),
        "a1_first_y": Real(-5, 0, unit="m", nominal=-3.5),
        "a1_second_y": Real(-5, 0, unit="m", nominal=-3.5),
        "a1_first_speed": Real(10, 30, unit="m/s"),
        "a1_second_speed": Real(10, 30, unit="m/s"),
        "a2_x": Real(10, 25, unit="m"),
        "a2_y": Real(1, 4, unit="m", nominal=3.5),
        "a2_speed": Real(0, 30, unit="m/s"),
        "a2_first_y": Real(0, 5, unit="m", nominal=3.5),
        "a2_second_y": Real(0, 5, unit="m", nominal=3.5),
        "a2_first_speed": Real(4, 20, unit="m/s", nominal=15),
        "a2_second_speed": Real(4, 20, unit="m/s", nominal=15),
    },
    constraints=["a2_x - ego_x >= 5.5"],  # The cars do not touch at the start.
)
REQUIREMENTS = [rss(level=2), collision_avoidance()]

ROAD = Road(lanes=[-3.5, 0, 3.5], speed_limit=25)
DURATION = 10.0
LANE_CHANGE_TIME = 4.0
SPEED_CHANGE_RATE = 3.0


def world(case: Case) -> World:
    ego = Ego(s=case.ego_x, offset=case.ego_y, heading=case.ego_heading, speed=case.ego_speed, target_speed=25)
    return World(ROAD, ego, [_agent("a1", case), _agent("a2", case)], duration=DURATION)


def _agent(name: str, case: Case) -> Vehicle:
    def value(variable: str) -> float:
        return float(case.values[f"{name}_{variable}"])

    manoeuvres: list[LaneChange | SpeedChange] = []
    for leg, start in (("first", 0.0), ("second", DURATION / 2)):
        manoeuvres.append(LaneChange(value(f"{leg}_y"), LANE_CHANGE_TIME, at=start))
        manoeuvres.append(SpeedChange(value(f"{leg}_speed"), SPEED_CHANGE_RATE, at=start))
    return Vehicle(name, s=value("x"), offset=value("y"), speed=value("speed"), manoeuvres=manoeuvres)
