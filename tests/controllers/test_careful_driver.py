"""UN R157's careful driver against closed forms."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_controllers.careful import careful_driver
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError
from pytest_adsearch.driving import Ego, LaneChange, Pedestrian, Road, Sensor, SpeedChange, Vehicle, World

BRAKING, RAMP, DELAY = 0.774 * 9.81, 0.6, 0.4 + 0.75
LANES = Road(lanes=[-3.5, 0, 3.5, 7])


def braking_distance(speed):
    return speed * RAMP / 2 + speed**2 / (2 * BRAKING) - BRAKING * RAMP**2 / 24


def drive(speed, *actors, dt=0.1, road=LANES, **ego):
    return Builtin().run(World(road, Ego(speed=speed, **ego), actors, dt=dt, duration=15), careful_driver())


@pytest.mark.parametrize("dt", [0.01, 0.1])
@pytest.mark.parametrize(
    ("car", "tolerance"),
    [({"accel_lag": 0}, 0.02), ({}, 0.15), ({"accel_lag": 0, "sensor": Sensor(delay=0.3)}, 0.02)],
    ids=["no lag", "lag", "sensor delay"],
)
def test_it_stops_behind_a_car_that_brakes_at_1_g_from_a_headway_of_2_s(dt, car, tolerance):
    speed = 60 / 3.6
    lead = Vehicle("lead", s=2 * speed + 4.8, speed=speed, manoeuvres=[SpeedChange(0, 9.81, at=1)])
    trace = drive(speed, lead, dt=dt, **car)
    assert trace["s"][-1] == approx(speed * (1 + DELAY) + braking_distance(speed), abs=tolerance)
    assert trace["accel"].min() == approx(-BRAKING)
    assert not trace["collision"].any()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("duration", [2, 3, 4])
@pytest.mark.parametrize("spare", [0.2, -0.2])
def test_a_cut_in_is_avoided_from_the_closed_forms_distance_on(side, duration, spare):
    closing = 8
    noticed = duration / math.pi * math.acos(1 - 2 * 0.375 / 3.5)
    gap = closing * (noticed + DELAY) + braking_distance(closing) + spare
    other = Vehicle("other", s=gap + 4.8, offset=3.5 * side, speed=12, manoeuvres=[LaneChange(0, duration)])
    trace = drive(20, other, accel_lag=0)
    if spare > 0:
        assert (trace["other_s"] - trace["s"] - 4.8).min() == approx(spare, abs=0.03)
    assert trace["collision"].any() == (spare < 0)
    assert not trace["offset"].any()


def test_a_cut_out_costs_the_same_time_from_when_the_standing_car_shows():
    lead = Vehicle("lead", s=20, speed=15, manoeuvres=[LaneChange(3.5, 2, at=1)])
    trace = drive(15, lead, Vehicle("parked", s=72, width=1), accel_lag=0, sensor=Sensor(occlusion=True))
    shown = trace.time[trace["parked_seen"].argmax()]
    assert shown > 1
    assert trace["s"][-1] == approx(15 * (shown + DELAY) + braking_distance(15), abs=0.02)


@pytest.mark.parametrize(("speed", "friction"), [(5, 1), (17, 1), (36, 1), (17, 0.3)])
def test_it_stops_for_what_it_has_long_seen(speed, friction):
    trace = drive(speed, Vehicle("parked", s=6 * speed), road=Road(friction=friction))
    assert (trace["speed"][-1], trace["collision"].any()) == (0, False)


def test_it_stops_for_a_pedestrian_and_for_cross_traffic():
    walker = Pedestrian("other", x=45, y=-4.5, heading=math.pi / 2, speed=1.5)
    crossing = Vehicle("other", road=Road(x=45, heading=math.pi / 2), s=-30, speed=10)
    for other in (walker, crossing):
        world = World(Road(), Ego(speed=14), [other])
        assert Builtin().run(world, lambda ego, others: 0.0)["collision"].any()
        assert not Builtin().run(world, careful_driver())["collision"].any()


@pytest.mark.parametrize(
    "other",
    [
        Vehicle("other", s=40, offset=3.5, speed=10),
        Vehicle("other", s=40, offset=3.5, speed=10, manoeuvres=[LaneChange(3.2, 1)]),
        Vehicle("other", s=40, offset=7, speed=10, manoeuvres=[LaneChange(3.5, 2)]),
        Vehicle("other", s=20, speed=20),
        Vehicle("other", s=-20, speed=20),
        Vehicle("other", s=200, offset=3.5, speed=20, oncoming=True),
        Pedestrian("other", x=50, y=-3),
    ],
    ids=["next lane", "wandering", "into the next lane", "same speed", "behind", "oncoming", "on the pavement"],
)
def test_it_does_not_brake_without_danger(other):
    assert drive(20, other)["speed"] == approx(20)


def test_after_an_emergency_it_drops_back_and_drives_on():
    trace = drive(20, Vehicle("lead", s=30, speed=12))
    assert trace["speed"][-1] > 5
    assert trace["gap"][-1] >= 2 * trace["speed"][-1]


def test_each_drive_starts_afresh():
    driver, world = careful_driver(), World(Road(), Ego(speed=20), [Vehicle("lead", s=30)])
    first = Builtin().run(world, driver)
    for again in (driver, pickle.loads(pickle.dumps(driver))):  # noqa: S301
        np.testing.assert_array_equal(Builtin().run(world, again)["speed"], first["speed"])


def test_a_bad_parameter_is_named():
    with pytest.raises(InputError, match="reaction is -1"):
        careful_driver(reaction=-1)
