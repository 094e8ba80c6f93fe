"""A scripted car moves as a car can, on every simulator."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.sumo import Sumo
from pytest_adsearch.driving import Ego, LaneChange, Road, SpeedChange, Vehicle, World
from pytest_adsearch.errors import MissingExtra

TURNING_RADIUS = 5.0


@pytest.fixture(scope="module", params=[Builtin, HighwayEnv, Sumo])
def drive(request):
    try:
        simulator = request.param()
    except MissingExtra as error:
        pytest.skip(str(error))

    def drive(speed, *manoeuvres, oncoming=False):
        road = Road(oncoming=[3.5, 7]) if oncoming else Road(lanes=[0, 3.5, 7])
        car = Vehicle("car", s=50, offset=7, speed=speed, manoeuvres=manoeuvres, oncoming=oncoming)
        return simulator.run(World(road, Ego(), [car], duration=15), lambda ego, others: 0.0)

    yield drive
    if hasattr(simulator, "close"):
        simulator.close()


def test_a_standing_car_stays_where_it_is(drive):
    trace = drive(0, LaneChange(3.5, 2))
    assert trace["car_offset"] == approx(7)
    assert trace["car_heading"] == approx(0)
    assert trace["car_speed"] == approx(0)


@pytest.mark.parametrize("oncoming", [False, True])
@pytest.mark.parametrize("speed", [1, 2.6, 6])
def test_a_slow_car_keeps_to_its_turning_circle_and_still_arrives(drive, speed, oncoming):
    trace = drive(speed, LaneChange(3.5, 1.2), oncoming=oncoming)
    steps = np.diff(trace["car_x"] + 1j * trace["car_y"])
    heading = np.unwrap(trace["car_heading"])
    assert np.abs(heading - heading[0]).max() <= math.radians(30) + 1e-6
    assert (np.abs(np.diff(heading)) <= np.abs(steps) / TURNING_RADIUS * 1.02).all()
    slip = np.angle(steps * np.exp(-1j * heading[1:]))
    assert np.abs(slip).max() <= math.asin(2.4 / TURNING_RADIUS)  # That of a car which steers fully.
    assert trace["car_offset"].min() > 3.4
    assert (trace["car_offset"][-1], heading[-1]) == approx((3.5, heading[0]), abs=0.03)


def test_a_car_that_stops_in_a_lane_change_stays_turned(drive):
    trace = drive(6, LaneChange(3.5, 4), SpeedChange(0, 4))
    stood = slice(int(np.argmax(trace["car_speed"] < 1e-6)) + 1, None)
    assert np.ptp(trace["car_offset"][stood]) == np.ptp(trace["car_heading"][stood]) == 0
    assert trace["car_heading"][-1] < -0.1


def test_a_lane_change_that_a_car_can_drive_is_the_half_cosine(drive):
    trace = drive(20, LaneChange(3.5, 3, at=1))
    expected = 7 - 1.75 * (1 - np.cos(math.pi * np.clip((trace.time - 1) / 3, 0, 1)))
    assert trace["car_offset"] == approx(expected, abs=0.01)


@pytest.mark.parametrize(("speed", "duration"), [(10, 0.5), (30, 1)])
def test_a_fast_car_keeps_to_its_tyres_grip_and_still_arrives(drive, speed, duration):
    trace = drive(speed, LaneChange(3.5, duration, at=1))
    steps = np.diff(trace["car_x"] + 1j * trace["car_y"])
    sideways = np.abs(np.diff(np.angle(steps))) * np.abs(steps[1:]) / 0.1**2
    assert 8 < sideways.max() <= 9.81 * 1.2  # highway-env's Euler steps add up to 15 %.
    assert trace["car_offset"].min() > 3.45
    assert trace["car_offset"][24:] == approx(3.5, abs=0.01)
