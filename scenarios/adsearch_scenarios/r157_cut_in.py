"""UN Regulation No. 157: a slower vehicle cuts in ahead of an automated lane keeping system (ALKS).

The parameters have the names of scenario 4.4 in the OpenSCENARIO ALKS catalogue, so `world` also takes the cases of
its variation file. The scenario here spans the catalogue's ranges without its steps.
"""

import math

from adsearch_scenarios.r157_rules import LANE_WIDTH, avoids_what_it_must, brakes_hard_only_in_an_emergency
from pytest_adsearch import Case, Choice, InputError, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, LaneChange, Road, Sensor, SpeedChange, Vehicle, World
from pytest_adsearch.errors import nearest

KPH = 1 / 3.6
ROAD = Road(lanes=[-LANE_WIDTH, 0, LANE_WIDTH], lane_width=LANE_WIDTH, speed_limit=60 * KPH)
SENSOR = Sensor(range=120, delay=0.2)
SIZES = {"car": (5.0, 2.0), "truck": (18.75, 2.5), "van": (4.5, 1.8), "bus": (13.5, 2.5), "motorbike": (2.2, 0.9)}
LEAD_IN, RUN_OUT = 2.0, 10.0  # Seconds before the lane change and after it.

SCENARIO = Scenario(
    "cut_in",
    {
        "Ego_InitSpeed_Ve0_kph": Real(20, 60, unit="km/h", nominal=60),
        "CutInVehicle_Model": Choice(list(SIZES)),
        "CutInVehicle_InitPosition_RelativeLaneId": Choice([-1, 1]),
        "CutInVehicle_RelativeInitSpeed_Ve0_Vo0_kph": Real(-50, -10, unit="km/h", nominal=-20),
        "CutInVehicle_HeadwayDistanceTrigger_dx0_m": Real(0, 60, unit="m"),
        "CutInVehicle_LaneChange_MaxLateralVelocity_Vy_mps": Real(0.5, 3, unit="m/s", nominal=2),
        "CutInVehicle_Acceleration_Rate_mps2": Real(0, 3, unit="m/s²", nominal=0),
    },
    constraints=[
        "CutInVehicle_LaneChange_MaxLateralVelocity_Vy_mps"
        " < (Ego_InitSpeed_Ve0_kph + CutInVehicle_RelativeInitSpeed_Ve0_Vo0_kph) / 3.6"
    ],
    derived={"CutInVehicle_Acceleration_Target_kph": "40.0"},
)


REQUIREMENTS = [
    Requirement("no_avoidable_collision", avoids_what_it_must, level=3),
    Requirement("no_collision", "always(distance > 0)", level=2),
    Requirement("keeps_lane", f"always(abs(offset) + width / 2 <= {LANE_WIDTH / 2})", level=2),
    Requirement("no_emergency_braking", brakes_hard_only_in_an_emergency),
]


def world(case: Case) -> World:
    if case.CutInVehicle_Model not in SIZES:
        hint = nearest(case.CutInVehicle_Model, SIZES)
        raise InputError(f"The size of a {case.CutInVehicle_Model!r} is unknown. Add it to SIZES. {hint}")
    length, width = SIZES[case.CutInVehicle_Model]
    ego = Ego(speed=case.Ego_InitSpeed_Ve0_kph * KPH, length=5.0, width=2.0, sensor=SENSOR)
    closing, trigger = (
        -case.CutInVehicle_RelativeInitSpeed_Ve0_Vo0_kph * KPH,
        case.CutInVehicle_HeadwayDistanceTrigger_dx0_m,
    )
    offset = case.CutInVehicle_InitPosition_RelativeLaneId * LANE_WIDTH
    duration = math.pi / 2 * abs(offset) / case.CutInVehicle_LaneChange_MaxLateralVelocity_Vy_mps
    manoeuvres: list[LaneChange | SpeedChange] = [LaneChange(0, duration, within=trigger)]
    if rate := abs(case.CutInVehicle_Acceleration_Rate_mps2):  # The target speed decides whether it is braking.
        manoeuvres.append(SpeedChange(case.CutInVehicle_Acceleration_Target_kph * KPH, rate, within=trigger))
    vehicle = Vehicle(
        "cut_in",
        s=trigger + LEAD_IN * closing + (ego.length + length) / 2,
        offset=offset,
        speed=ego.speed - closing,
        manoeuvres=manoeuvres,
        length=length,
        width=width,
    )
    return World(ROAD, ego, [vehicle], duration=LEAD_IN + duration + RUN_OUT)
