"""The MetaDrive adapter and its neural policy, against MetaDrive's own environment."""

import gc
import math
import os
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

from adsearch_simulators.builtin import Builtin
from adsearch_simulators.metadrive import MetaDrive
from pytest_adsearch import InputError, Unsupported
from pytest_adsearch.driving import (
    Bend,
    Ego,
    LaneChange,
    Native,
    Pedestrian,
    Road,
    Sensor,
    SpeedChange,
    Straight,
    Vehicle,
    World,
)
from tests.simulators.bare import bare_metadrive

PPO = Native("ppo")
SIZE = {"length": 4.515, "width": 1.852}
OWN_CAR = Ego(s=1, speed=10, wheelbase=2.469, max_brake=30, max_steer=0.7, **SIZE)
THREE_LANES = Road(lanes=[0, 3.5, 7])
STOPPING_LEAD = World(
    THREE_LANES, OWN_CAR, [Vehicle("lead", s=40, speed=10, manoeuvres=[SpeedChange(0, 3, at=1)], **SIZE)], duration=7
)


@pytest.fixture(scope="module")
def metadrive():
    pytest.importorskip("metadrive")
    simulator = MetaDrive()
    yield simulator
    simulator.close()


def coast(ego, others):
    return 0.0


def bend(angle):
    road = replace(THREE_LANES, shape=[Straight(60), Bend(50, angle)])
    return World(road, replace(OWN_CAR, offset=3.5), duration=10)


@pytest.mark.parametrize("world", [STOPPING_LEAD, bend(1.5)], ids=["stopping_lead", "bend"])
def test_the_policy_drives_as_in_metadrives_own_environment(metadrive, world):
    trace = metadrive.run(world, PPO)
    metadrive.close()
    bare = bare_metadrive(world, trace)
    # Its own environment reports a pose 0.02 s late.
    for name, tolerance in {"x": 0.35, "y": 0.35, "speed": 0.5}.items():
        assert trace[name] == pytest.approx(bare[name], abs=tolerance), name
    assert trace.time[-1] == pytest.approx(world.duration)


def test_a_drive_repeats_exactly_whatever_ran_before(metadrive):
    beside = [Vehicle(f"car{number}", s=15, offset=7 * number, speed=9 + number) for number in range(2)]
    world = World(THREE_LANES, Ego(offset=3.5, speed=10), beside, duration=2)
    first = metadrive.run(world, PPO)
    for _ in range(4):
        metadrive.start(bend(1), PPO).step(0.3)
        assert metadrive.run(world, PPO) == first
    metadrive.close()
    metadrive.run(STOPPING_LEAD, coast)
    assert metadrive.run(world, PPO) == first


def test_nothing_is_downloaded(metadrive, monkeypatch):
    from metadrive.engine import base_engine
    from metadrive.engine.asset_loader import AssetLoader

    monkeypatch.setattr(base_engine, "pull_asset", lambda **_: pytest.fail("MetaDrive fetched its assets."))
    monkeypatch.setattr(AssetLoader, "asset_path", AssetLoader.asset_path / "absent")
    metadrive.close()
    assert metadrive.run(replace(STOPPING_LEAD, duration=1), PPO)["speed"][-1] > 10
    assert not os.path.exists(AssetLoader.asset_path)


def test_the_policy_is_the_same_anywhere_and_at_any_step(metadrive):
    usual = metadrive.run(STOPPING_LEAD, PPO)
    elsewhere = replace(STOPPING_LEAD, road=replace(THREE_LANES, x=5e5, y=-4e6, heading=2.5))
    assert metadrive.run(elsewhere, PPO)["distance"] == pytest.approx(usual["distance"], abs=0.05)
    finer = metadrive.run(replace(STOPPING_LEAD, dt=0.05), PPO)
    assert finer["distance"][::2] == pytest.approx(usual["distance"], abs=0.3)


@pytest.mark.parametrize("start", [-75, 0, 59.9, 60, 60.2, 100])
def test_the_policy_finds_its_lane_from_any_start(metadrive, start):
    road = Road([Straight(60), Bend(40, 1), Straight(0.3), Bend(45, -4)], lanes=[-5, -1.5], oncoming=[2])
    trace = metadrive.run(World(road, Ego(s=start, offset=-1.5, speed=10), duration=5), PPO)
    assert np.abs(trace["offset"] + 1.5).max() < 1
    assert trace["s"][-1] > start + 40


def test_the_cars_limits_hold_and_a_crash_shows(metadrive):
    trace = metadrive.run(World(Road(), Ego(speed=22, max_brake=3), [Vehicle("parked", s=40)]), PPO)
    assert trace["collision"][-1] == 1
    assert trace["accel"].min() == pytest.approx(-3, abs=0.01)
    trace = metadrive.run(World(Road(), Ego(max_accel=1), duration=3), PPO)
    assert trace["speed"][-1] == pytest.approx(3, abs=0.01)
    trace = metadrive.run(World(Road([Bend(30, 2)]), Ego(speed=8, max_steer=0.01), duration=2), PPO)
    assert trace["steer"].max() == pytest.approx(0.01, rel=0.1)


def test_actions_reach_the_policy(metadrive):
    world = World(Road(), Ego(speed=10), [Vehicle("lead", s=40, speed=11)], duration=8)
    drive = metadrive.start(world, PPO)
    drive.step(1)
    drive.set_vehicle("lead", accel=-3)
    drive.step(7)
    assert drive.signals()["speed"] < 3 < 8 < metadrive.run(world, PPO)["speed"][-1]


def test_scripted_cars_keep_to_their_scripts_even_through_each_other(metadrive):
    actors = [
        Vehicle("a", s=40, offset=3.5, speed=12, length=12, width=2.5, manoeuvres=[LaneChange(0, 3, at=1)]),
        Vehicle("b", s=70, speed=2),
        Vehicle("c", s=90, offset=7, speed=9, oncoming=True),
        Vehicle("d", s=-40, speed=9, road=Road(x=90, heading=math.pi / 2)),
    ]
    world = World(Road([Straight(50), Bend(80, 1)], lanes=[0, 3.5], oncoming=[7]), Ego(speed=8), actors, duration=5)
    drive, expected = metadrive.start(world, coast), Builtin().run(world, coast)
    trace = drive.finish()
    for name in ("a_x", "a_y", "a_heading", "b_x", "c_y", "d_y", "x", "speed"):
        assert trace[name] == pytest.approx(expected[name], abs=1e-3), name
    cars = sorted(drive.car.engine.get_objects().values(), key=hash)
    assert np.array([car.position for car in cars]) == pytest.approx(drive.poses[:, :2], abs=1e-3)


def test_memory_stays_flat(metadrive):
    def memory_after(cases):
        for _ in range(cases):
            metadrive.run(replace(STOPPING_LEAD, duration=0.2), PPO)
        gc.collect()
        return psutil.Process().memory_info().rss

    warm = memory_after(10)
    assert memory_after(50) - warm < 4e6


@pytest.mark.parametrize(
    ("world", "reason"),
    [
        (World(Road(), Ego(sensor=Sensor(range=50))), "would ignore the Sensor"),
        (World(Road(), Ego(target_speed=5)), "would ignore Ego.target_speed=5"),
        (World(Road(speed_limit=14), Ego()), "would ignore Road.speed_limit=14"),
        (World(Road(), Ego(), [Pedestrian("walker", x=9, y=9)]), "'walker'"),
        (World(Road(), Ego(), dt=0.04), "decides every 0.1 s"),
        (World(Road(), Ego(), dt=0.2), "decides every 0.1 s"),
        (World(Road(), Ego(speed=48)), "Lower Ego.speed"),
        (World(Road(oncoming=[3.5]), Ego(offset=3.5)), "must start on one of Road.lanes"),
        (World(Road(), Ego(heading=2)), "face along it"),
    ],
)
def test_what_the_policy_cannot_take_is_declined(metadrive, world, reason):
    with pytest.raises(Unsupported, match=reason):
        metadrive.run(world, PPO)


def test_a_wrong_driver_or_keyword_is_named(metadrive):
    with pytest.raises(Unsupported, match=r"lacks the driver 'ACC'.*Choose from: ppo"):
        metadrive.run(STOPPING_LEAD, Native("ACC"))
    with pytest.raises(InputError, match="no parameter 'tau'"):
        metadrive.run(STOPPING_LEAD, Native("ppo", tau=1))


def test_one_drive_runs_at_a_time(metadrive):
    replaced, closed = metadrive.start(STOPPING_LEAD, PPO), metadrive.start(STOPPING_LEAD, coast)
    closed.step()
    with pytest.raises(InputError, match="one drive at a time"):
        replaced.step()
    metadrive.close()
    with pytest.raises(InputError, match="one drive at a time"):
        closed.step()


def test_an_engine_of_the_users_is_left_alone(metadrive, monkeypatch):
    from metadrive.engine.base_engine import BaseEngine

    metadrive.close()
    monkeypatch.setattr(BaseEngine, "singleton", theirs := object())
    with pytest.raises(InputError, match="Close your MetaDrive env"):
        metadrive.run(STOPPING_LEAD, PPO)
    metadrive.close()
    assert BaseEngine.singleton is theirs


def test_a_missing_extra_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "metadrive", None)
    with pytest.raises(InputError, match="pip install metadrive-simulator"):
        MetaDrive()
