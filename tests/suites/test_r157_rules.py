"""The R157 verdicts against the cut-in's closed form."""

import math
from types import SimpleNamespace

import pytest
from scipy.optimize import brentq

from adsearch_scenarios.r157_cut_in import SCENARIO, world
from adsearch_scenarios.r157_rules import avoids_what_it_must, brakes_hard_only_in_an_emergency, intrusion_time
from adsearch_simulators.builtin import Builtin

# Length, width, and the front axle's and the centre's distance from the rear axle, as the ALKS catalogue has them.
CATALOGUE = {"car": (5, 2, 2.98, 1.4), "truck": (18.75, 2.5, 14, 7), "motorbike": (2.2, 0.9, 1.5, 0.4)}
OWN, OTHER = 60 / 3.6, 30 / 3.6
CLOSING = OWN - OTHER


def intrusion(model, lateral_speed):
    """Return how long after the cut-in's start its tyre is 0.3 m in the lane, and how far its yaw moves its rear."""
    length, width, axle, centre = CATALOGUE[model]
    rate = lateral_speed / 1.75

    def yaw(time):
        return math.atan(lateral_speed * math.sin(rate * time) / OTHER)

    def tyre(time):
        middle = 1.75 * (1 + math.cos(rate * time))
        return middle - (axle - centre) * math.sin(yaw(time)) - width / 2 * math.cos(yaw(time))

    time = brentq(lambda time: tyre(time) - 1.45, 0, math.pi / 2 / rate)
    return time, (length * math.cos(yaw(time)) + width * math.sin(yaw(time)) - length) / 2


def drive(model, lateral_speed, spare, side=1, controller=lambda ego, others: 0.0):
    """`spare` is the time to collision at the intrusion, less the regulation's limit."""
    time, rear = intrusion(model, lateral_speed)
    values = SCENARIO.complete(
        {
            "CutInVehicle_Model": model,
            "CutInVehicle_InitPosition_RelativeLaneId": side,
            "CutInVehicle_RelativeInitSpeed_Ve0_Vo0_kph": -30,
            "CutInVehicle_HeadwayDistanceTrigger_dx0_m": CLOSING * (time + CLOSING / 12 + 0.35 + spare) + rear,
            "CutInVehicle_LaneChange_MaxLateralVelocity_Vy_mps": lateral_speed,
        }
    )
    return Builtin().run(world(SimpleNamespace(**values)), controller)


@pytest.mark.parametrize("model", CATALOGUE)
@pytest.mark.parametrize("lateral_speed", [1, 1.7, 2.4, 3])
@pytest.mark.parametrize(("spare", "side"), [(0.02, 1), (0.02, -1), (-0.02, 1)])
def test_only_a_cut_in_that_leaves_time_must_be_avoided(model, lateral_speed, spare, side):
    trace, (time, _) = drive(model, lateral_speed, spare, side), intrusion(model, lateral_speed)
    assert trace["collision"][-1]
    assert intrusion_time(trace) == pytest.approx(2 + time, abs=0.005)
    assert (avoids_what_it_must(trace) < 0) == (spare > 0 and time > 0.72)


def braking(start, rate):
    return lambda ego, others: -rate * (ego.time >= start)


def test_a_car_that_brakes_as_the_regulation_demands_breaks_no_rule():
    trace = drive("car", 1, 0.05, controller=braking(2 + intrusion("car", 1)[0] + 0.1, 6))
    assert trace["accel"].min() < -5.9
    assert not trace["collision"].any()
    assert avoids_what_it_must(trace) > 0
    assert brakes_hard_only_in_an_emergency(trace).holds


@pytest.mark.parametrize("start", [0.5, 3])
def test_hard_braking_with_no_risk_is_a_violation(start):
    verdict = brakes_hard_only_in_an_emergency(drive("car", 1, 3, controller=braking(start, 6)))
    assert (verdict.holds, verdict.margin) == (False, pytest.approx(-1, abs=0.01))
    assert brakes_hard_only_in_an_emergency(drive("car", 1, 3, controller=braking(start, 5))).holds
