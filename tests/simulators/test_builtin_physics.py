"""The built-in simulator against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_simulators.builtin import Builtin
from pytest_adsearch.driving import (
    FAR,
    Bend,
    Ego,
    LaneChange,
    Pedestrian,
    Road,
    SpeedChange,
    Straight,
    TrafficLight,
    Vehicle,
    World,
)

G = 9.81


def run(*parts, command=0.0, **settings):
    return Builtin().run(World(*parts, **settings), lambda ego, others: command)


@pytest.mark.parametrize("dt", [0.01, 0.1, 0.37])
def test_braking_distance_and_no_reversing(dt):
    trace = run(Road(), Ego(speed=20, accel_lag=0), command=-5, dt=dt)
    assert trace["x"][-1] == approx(20**2 / (2 * 5))
    assert trace["speed"][-1] == 0
    assert (np.diff(trace["x"]) >= 0).all()


def test_actuator_lag_is_first_order():
    trace = run(Road(), Ego(accel_lag=0.5), command=2, duration=3)
    t = trace.time
    assert trace["speed"] == approx(2 * (t - 0.5 * (1 - np.exp(-t / 0.5))))
    assert trace["x"] == approx(t**2 - t + 0.5 * (1 - np.exp(-t / 0.5)), abs=0.002)


def test_pedal_limits():
    assert run(Road(), Ego(accel_lag=0, max_accel=3), command=50)["accel"].max() == approx(3)
    assert run(Road(), Ego(speed=30, accel_lag=0, max_brake=6), command=-50)["accel"].min() == approx(-6)


@pytest.mark.parametrize("grade", [-0.1, 0, 0.1])
def test_friction_and_grade_set_the_stopping_distance(grade):
    road, slope = Road(friction=0.4, grade=grade), math.atan(grade)
    trace = run(road, Ego(speed=15, accel_lag=0), command=-50)
    assert trace["x"][-1] == approx(15**2 / (2 * G * (0.4 * math.cos(slope) + math.sin(slope))))
    assert run(road, Ego(speed=15))["speed"] == approx(15)


def test_constant_steering_drives_a_circle():
    trace = run(Road(), Ego(speed=5, steer_lag=0), command=(0, 0.3))
    rear_radius = 2.8 / math.tan(0.3)
    radius = math.hypot(rear_radius, 1.4)
    assert np.hypot(trace["x"] + 1.4, trace["y"] - rear_radius) == approx(radius)
    assert trace["curvature"][1:] == approx(1 / radius)
    assert trace["lateral_accel"][1:] == approx(25 / radius)


def test_grip_limits_cornering():
    trace = run(Road(friction=0.5), Ego(speed=20), command=(0, -0.6), duration=2)
    assert trace["lateral_accel"].min() == approx(-0.5 * G)


@pytest.mark.parametrize("angle", [1.5, -1.5, 5.5])
def test_road_coordinates_on_a_bend(angle):
    road = Road([Straight(20), Bend(30, angle)], lanes=[0, 3.5], x=5, y=-7, heading=2)
    trace = run(road, Ego(speed=10), [Vehicle("a", s=10, offset=3.5, speed=10)], duration=25)
    assert abs(trace["offset"]).max() < 0.15
    assert trace["s"] == approx(10 * trace.time, abs=0.3)
    assert trace["a_offset"] == approx(3.5)
    assert np.hypot(np.diff(trace["a_x"]), np.diff(trace["a_y"])).sum() == approx(250, abs=0.15)
    poses = np.array([road.pose(s, offset)[:2] for s, offset in zip(trace["s"], trace["offset"], strict=True)])
    assert poses == approx(np.column_stack([trace["x"], trace["y"]]))


def test_scripted_speeds():
    actors = [
        Vehicle("capped", s=20, speed=10, accel=2, max_speed=15),
        Vehicle("braking", offset=5, speed=10, manoeuvres=[SpeedChange(0, 4, at=2), SpeedChange(3, 1, at=6)]),
        Vehicle("oncoming", s=100, offset=-5, speed=7, oncoming=True),
    ]
    trace = run(Road(), Ego(), actors)
    assert trace["capped_s"][-1] == approx(20 + 12.5 * 2.5 + 15 * 7.5)
    assert trace["braking_s"][-1] == approx(20 + 12.5 + 4.5 + 3)
    assert trace["oncoming_s"] == approx(100 - 7 * trace.time)
    assert trace["oncoming_s_speed"] == approx(-7)


def test_a_cut_in_starts_at_its_gap_and_follows_half_a_cosine():
    cutter = Vehicle("a", s=44.8, offset=3.5, speed=10, manoeuvres=[LaneChange(0, 2, within=30.01)])
    trace = run(Road(), Ego(speed=15), [cutter], duration=5)
    share = np.clip((trace.time - 2) / 2, 0, 1)
    assert trace["a_offset"] == approx(1.75 * (1 + np.cos(np.pi * share)))
    assert trace["a_offset_speed"].min() == approx(-np.pi / 2 * 3.5 / 2)
    assert (trace["gap"][0], trace["gap"][-1], trace["ttc"][-1]) == approx((FAR, 15, 3))


def test_a_pedestrian_waits_and_then_walks():
    trace = run(Road(), Ego(), [Pedestrian("p", x=10, y=-5, heading=2, speed=1.5, at=1.25)])
    walked = 1.5 * np.maximum(trace.time - 1.25, 0)
    assert trace["p_x"] == approx(10 + walked * math.cos(2))
    assert trace["p_left"] == approx(-5 + walked * math.sin(2))


@pytest.mark.parametrize("speed", [10, 77, 400, 30_000])
def test_no_speed_tunnels_through_a_pedestrian(speed):
    trace = run(Road(), Ego(speed=speed), [Pedestrian("p", x=53.3, y=0.5)], dt=0.5)
    assert trace["collision"].tolist() == [0] * (len(trace.time) - 1) + [1]
    assert trace["distance"][-1] < 0
    assert trace["impact_speed"][-1] == approx(speed)


def test_a_near_miss_between_samples_is_measured():
    crossing = Vehicle("a", road=Road(x=5, heading=math.pi / 2), s=-25, speed=100)
    trace = run(Road(), Ego(), [crossing], dt=0.5)
    assert trace["distance"].min() == approx(5 - 2.4 - 0.9)
    assert not trace["collision"].any()


def test_what_ends_a_drive():
    wall = [Vehicle("a", s=30)]
    assert run(Road(), Ego(speed=10), wall).time[-1] == approx(2.6)
    assert run(Road(), Ego(speed=10), wall, stop_at_collision=False).time[-1] == approx(10)
    assert run(Road(), Ego(speed=10), finish=15.5).time[-1] == approx(1.6)
    assert len(run(Road(), Ego(), [Vehicle("a", s=1)]).time) == 1


@pytest.mark.parametrize(("arrival", "margin"), [(1.55, 24.5), (3.95, 0.5), (4.05, -0.5), (6.5, -5), (7.25, 2.5)])
def test_red_light_margin_is_the_distance_by_which_red_was_missed(arrival, margin):
    light = TrafficLight(s=2.4 + 10 * arrival, green=4, yellow=1, red=3, elapsed=1)
    trace = run(Road(), Ego(speed=10), light=light)
    assert trace["red_light_margin"][-1] == approx(margin)
    assert (trace["red_light_margin"].min() < 0) == (margin < 0)
    assert trace["light"][[0, 29, 30, 39, 40, 69, 70]].tolist() == [0, 0, 1, 1, 2, 2, 0]


def test_lane_signals():
    trace = run(Road(lanes=[0, 3.5], oncoming=[7]), Ego(offset=4.5, speed=5), duration=1)
    assert (trace["lane_offset"][-1], trace["lane_margin"][-1]) == approx((1, 5.25 - 4.5 - 0.9))
