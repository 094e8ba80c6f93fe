"""Impact speeds against closed forms, on the built-in simulator and on poses with rigid collisions."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_simulators.builtin import Builtin
from pytest_adsearch.driving import Ego, Pedestrian, Road, Vehicle, World, trace_from_poses


@pytest.mark.parametrize("dt", [0.02, 0.1, 0.25])
def test_impact_speed_is_the_speed_at_contact(dt):
    speed = 50 / 3.6
    for gap in np.arange(0.3, 11.5, 0.37):
        world = World(Road(), Ego(speed=speed, accel_lag=0), [Vehicle("a", s=gap + 4.8)], dt=dt)
        trace = Builtin().run(world, lambda ego, others: -8.0)
        assert trace["impact_speed"].max() == approx(math.sqrt(speed**2 - 16 * gap), abs=1e-3)


def test_the_other_cars_braking_counts_too():
    lead = Vehicle("a", s=4.8 + 7, speed=20, accel=-6)
    trace = Builtin().run(World(Road(), Ego(speed=20), [lead]), lambda ego, others: 0.0)
    assert trace["impact_speed"][-1] == approx(math.sqrt(2 * 6 * 7))


def test_a_crossing_pedestrian():
    walker = Pedestrian("p", x=12.65, y=-2, heading=math.pi / 2, speed=2)
    trace = Builtin().run(World(Road(), Ego(speed=12, accel_lag=0), [walker]), lambda ego, others: -4.0)
    assert trace["impact_speed"][-1] == approx(math.hypot(math.sqrt(144 - 8 * 10), 2))


def test_real_braking_in_the_step_of_the_crash_still_shows():
    world = World(Road(), Ego(speed=10, accel_lag=0), [Vehicle("a", s=4.8 + 5.5)])
    trace = Builtin().run(world, lambda ego, others: -9.0 * (ego.gap < 1))
    assert (trace["accel"][-2], trace["accel"][-1], trace["jerk"][-1]) == approx((0, -9, -90))
    assert trace["impact_speed"][-1] == approx(math.sqrt(100 - 18 * 0.5))


def rigid_crash(speed, contact, restitution, overlap, **settings):
    """The ego car brakes at 2 m/s², hits a standing car of its own mass at `contact`, and is knocked aside."""
    time = np.arange(30) * 0.1
    before, after = np.minimum(time, contact), np.maximum(time - contact, 0)
    hit, place = speed - 2 * contact, speed * contact - contact**2 + 4.8 - overlap
    own, other = hit * (1 - restitution) / 2, hit * (1 + restitution) / 2
    poses = np.zeros((len(time), 2, 5))
    poses[:, 0, 0], poses[:, 0, 3] = speed * before - before**2 + own * after, np.where(after, own, speed - 2 * time)
    poses[:, 0, 2] = -0.002 * (after > 0)
    poses[:, 1, 0], poses[:, 1, 3] = place + other * after, np.where(after, other, 0)
    return trace_from_poses(World(Road(), Ego(speed=speed), [Vehicle("a", s=place)], **settings), poses), hit


@pytest.mark.parametrize("contact", [1.01, 1.04, 1.09])
@pytest.mark.parametrize(
    ("speed", "restitution", "overlap"), [(12, 0, 0.002), (3, 0, 0.002), (12, 0.3, 0)], ids=["hard", "soft", "bounce"]
)
def test_an_impact_is_not_braking(speed, contact, restitution, overlap):
    trace, hit = rigid_crash(speed, contact, restitution, overlap)
    assert (trace.time[-1], trace["collision"][-1]) == approx((1.1, 1))
    assert trace["distance"][-1] <= 0
    assert trace["impact_speed"][-1] == approx(hit, abs=0.01)
    assert trace["accel"][1:] == approx(-2)
    assert trace["s_accel"][1:] == approx(-2)
    assert trace["jerk"][2:] == approx(0, abs=1e-6)
    for signal in ("lateral_accel", "curvature", "steer", "a_accel"):
        assert not trace[signal].any()


@pytest.mark.parametrize("restitution", [0, 0.3])
def test_nor_is_it_when_the_drive_goes_on(restitution):
    trace, _ = rigid_crash(12, 1.04, restitution, 0.002, stop_at_collision=False)
    assert trace["accel"].min() == approx(-2)
    assert trace["jerk"][2:] == approx(0, abs=1e-6)
    assert trace["accel"][-1] == approx(0)


def test_a_jolt_far_from_anyone_is_no_collision():
    poses = np.zeros((3, 2, 5))
    poses[:, 0, 0], poses[:, 0, 3], poses[:, 1, 0] = [0, 1, 1.7], [10, 10, 5], 20
    trace = trace_from_poses(World(Road(), Ego(speed=10), [Vehicle("a", s=20)]), poses)
    assert (trace["accel"][-1], trace["collision"].any()) == (approx(-50), False)


def knock(actor, speed, mass, restitution, contact, skin=0.01):
    """The ego car hits a standing body of `mass` times its own at `contact`. The engine parts them `skin` apart."""
    time = np.arange(20) * 0.1
    before, after = np.minimum(time, contact), np.maximum(time - contact, 0)
    other = speed * (1 + restitution) / (1 + mass)
    own = speed - mass * other
    poses = np.zeros((len(time), 2, 5))
    poses[:, 0, 0], poses[:, 0, 3] = speed * before + own * after, np.where(after, own, speed)
    poses[:, 1, 0] = speed * contact + (4.8 + actor.length) / 2 + skin + other * after
    poses[:, 1, 3] = np.where(after, other, 0)
    return trace_from_poses(World(Road(), Ego(speed=speed), [actor]), poses)


@pytest.mark.parametrize("contact", [1.01, 1.04, 1.09])
@pytest.mark.parametrize(
    ("actor", "speed", "mass", "restitution"),
    [(Pedestrian("a", x=20, y=0), 10, 0.05, 0.3), (Vehicle("a"), 5, 0.15, 0.2), (Vehicle("a"), 2, 1, 0)],
    ids=["pedestrian", "motorbike", "slow"],
)
def test_a_body_that_is_knocked_away_between_samples_was_hit(actor, speed, mass, restitution, contact):
    trace = knock(actor, speed, mass, restitution, contact)
    assert (trace.time[-1], trace["collision"][-1], trace["impact_speed"][-1]) == approx((1.1, 1, speed))
    assert not trace["accel"].any()


def test_a_body_that_leaps_away_in_time_was_not_hit():
    assert not knock(Vehicle("a"), 5, 0, 0.2, 1.04, skin=0.2)["collision"].any()
    runner = Pedestrian("p", x=2.65 + 1.06, y=0, heading=0, speed=4, at=1.04)
    trace = Builtin().run(World(Road(), Ego(speed=1), [runner], duration=2), lambda ego, others: 0.0)
    assert not trace["collision"].any()
