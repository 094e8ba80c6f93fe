"""Two lanes of a motorway. A slower car comes over from the left lane, and may then brake."""

from pytest_adsearch import Case, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, LaneChange, Road, SpeedChange, Vehicle, World

SCENARIO = Scenario(
    "motorway_cut_in",
    {
        "speed": Real(20, 35, unit="m/s", nominal=25),
        "gap": Real(10, 80, unit="m", nominal=50),
        "closing_speed": Real(0, 12, unit="m/s", nominal=5),
        "lane_change_time": Real(2, 7, unit="s", nominal=4),
        "brake_at": Real(0, 6, unit="s", nominal=3),
        "braking": Real(0, 6, unit="m/s²", nominal=0),
    },
)
REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=2),
    Requirement("stays_on_road", "always(lane_margin > 0)"),
]

ROAD = Road(lanes=[0, 3.5])


def world(case: Case) -> World:
    manoeuvres: list[LaneChange | SpeedChange] = [LaneChange(0, case.lane_change_time)]
    if case.braking:
        manoeuvres.append(SpeedChange(0, case.braking, at=case.brake_at))
    speed = case.speed - case.closing_speed
    other = Vehicle("other", s=Ego.length + case.gap, offset=3.5, speed=speed, manoeuvres=manoeuvres)
    return World(ROAD, Ego(speed=case.speed), [other], duration=12)
