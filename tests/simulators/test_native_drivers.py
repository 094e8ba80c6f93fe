"""SUMO's and highway-env's own drivers, against the bare libraries and closed forms."""

import functools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from adsearch_simulators import sumo_drivers
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import IDM_PARAMETERS, HighwayEnv
from adsearch_simulators.sumo import Sumo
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
    TrafficLight,
    Vehicle,
    Weather,
    World,
)
from tests.simulators.bare import bare_highway_env, bare_sumo

MODELS = list(sumo_drivers.PARAMETERS)
NO_NOISE = {"Krauss": {"sigma": 0}, "EIDM": {"sigmaleader": 0, "sigmagap": 0, "sigmaerror": 0}}
TWO_LANES = Road(lanes=[0, 3.5])
STOP_AND_GO = World(
    Road(),
    Ego(speed=22, target_speed=30),
    [Vehicle("lead", s=140, speed=15, manoeuvres=[SpeedChange(0, 5, at=18), SpeedChange(35, 3, at=30)])],
    duration=45,
    stop_at_collision=False,
)
CUT_IN = World(
    TWO_LANES,
    Ego(speed=25),
    [Vehicle("truck", s=48, offset=3.5, speed=18, length=12, width=2.5, manoeuvres=[LaneChange(0, 3, at=1)])],
)
OVERTAKING = World(
    TWO_LANES,
    Ego(speed=25, target_speed=30),
    [Vehicle("slow", s=90, speed=15), Vehicle("fast", s=-10, offset=3.5, speed=28)],
    duration=15,
)


@pytest.fixture
def sumo():
    pytest.importorskip("libsumo")
    simulator = Sumo()
    yield simulator
    simulator.close()


@pytest.fixture
def highway_env():
    pytest.importorskip("highway_env")
    return HighwayEnv()


@pytest.fixture(params=[("sumo", "IDM"), ("highway_env", "idm")], ids=["sumo", "highway_env"])
def idm(request):
    return request.getfixturevalue(request.param[0]), request.param[1]


@pytest.mark.parametrize("world", [STOP_AND_GO, CUT_IN], ids=["stop_and_go", "cut_in"])
@pytest.mark.parametrize("model", MODELS)
def test_sumo_drives_as_it_does_on_an_ordinary_network(sumo, model, world, tmp_path):
    parameters = {"tau": 1.2, **NO_NOISE.get(model, {})}
    trace = sumo.run(world, Native(model, **parameters))
    bare = bare_sumo(world, trace, tmp_path, carFollowModel=model, **parameters)
    assert trace["accel"].min() < -1
    assert trace["speed"] == pytest.approx(bare["speed"], abs=1e-3)
    assert trace["s"] == pytest.approx(bare["s"], abs=1e-3)


@pytest.mark.parametrize("world", [replace(STOP_AND_GO, duration=19), OVERTAKING], ids=["following", "overtaking"])
def test_highway_env_drives_as_it_does_alone(highway_env, world):
    trace = highway_env.run(world, Native("idm", TIME_WANTED=1.2))
    bare = bare_highway_env(world, trace, TIME_WANTED=1.2)
    for name in ("x", "y", "speed"):
        assert trace[name] == pytest.approx(bare[name], abs=1e-6), name
    assert trace["offset"].max() == pytest.approx(world.road.lanes[-1], abs=0.1)


def test_the_steady_gap_is_the_closed_form(sumo, highway_env):
    world = World(Road(), Ego(speed=20, target_speed=30), [Vehicle("lead", s=50, speed=20, length=5)], duration=90)
    stretch = 1 / math.sqrt(1 - (20 / 30) ** 4)
    for simulator, driver, gap in [
        (sumo, Native("IDM", tau=1.4, minGap=3), (3 + 1.4 * 20) * stretch),
        (sumo, Native("ACC", tau=1.4, minGap=3), 3 + 1.4 * 20),
        (sumo, Native("Krauss", tau=1.4, minGap=3, sigma=0), 3 + 1.4 * 20),
        (sumo, Native("CACC", tau=0.6, minGap=3, connected=True), 3 + 0.6 * 20),
        (sumo, Native("CACC", tau=0.6, minGap=3, tauCACCToACC=1.1), 3 + 1.1 * 20),
        (highway_env, Native("idm", time_wanted=1.4), (10 + 1.4 * 20) * stretch - 4.9),
    ]:
        assert simulator.run(world, driver)["gap"][-1] == pytest.approx(gap, abs=0.2), driver


@pytest.mark.parametrize("model", MODELS)
def test_every_keyword_of_sumo_changes_the_drive(sumo, model):
    worlds = [
        CUT_IN,
        World(Road(), Ego(speed=20), [Vehicle("steady", s=27.3, speed=19.95)], duration=3),
        World(Road(), Ego(target_speed=25), [Vehicle("starts", s=7, manoeuvres=[SpeedChange(9, 3, at=2)])]),
        World(Road(), Ego(speed=35), [Vehicle("parked", s=180)]),
        World(Road(speed_limit=20), Ego(speed=35), duration=5),
        STOP_AND_GO,
    ]
    run = functools.cache(sumo.run)
    for keyword in sumo_drivers.PARAMETERS[model]:
        value = {"seed": 1, "connected": 1, "stepping": 0.02, "speedControlMinGap": 30}.get(keyword, 0.65)
        cooperative = keyword.endswith(("GainGap", "GapDot", "MinGap"))
        usual = {"connected": True} if cooperative else {}
        drivers = Native(model, **usual), Native(model, **usual, **{keyword: value})
        assert any(run(world, drivers[0]) != run(world, drivers[1]) for world in worlds), keyword


def test_every_keyword_of_highway_env_is_one_of_its_own(highway_env):
    driver = highway_env.behavior.IDMVehicle(None, (0, 0))
    assert all(hasattr(driver, name) for name in IDM_PARAMETERS)
    assert not highway_env.run(OVERTAKING, Native("idm", enable_lane_change=False))["offset"].any()


@pytest.mark.parametrize("model", ["Krauss", "EIDM"])
def test_a_random_driver_repeats_whatever_ran_before(sumo, model):
    first = sumo.run(CUT_IN, Native(model))
    coasting = sumo.run(CUT_IN, lambda ego, others: 0.0)
    assert coasting["collision"].any()
    assert sumo.run(CUT_IN, Native(model, seed=7)) != first
    assert sumo.run(CUT_IN, Native(model)) == first
    assert sumo.run(CUT_IN, lambda ego, others: 0.0) == coasting


@pytest.mark.parametrize("model", [*MODELS, "idm"])
def test_the_cars_limits_hold_and_a_crash_shows(request, model):
    simulator = request.getfixturevalue("highway_env" if model == "idm" else "sumo")
    driver = Native(model, **NO_NOISE.get(model, {}))
    trace = simulator.run(World(Road(), Ego(speed=30, max_brake=3), [Vehicle("parked", s=60)]), driver)
    assert trace["collision"][-1] == 1
    assert trace["accel"].min() == pytest.approx(-3)
    trace = simulator.run(World(Road(speed_limit=12), Ego(target_speed=30, max_accel=1), duration=40), driver)
    assert 0.9 < trace["accel"].max() < 1 + 1e-9
    assert trace["speed"][-1] == pytest.approx(12, abs=0.1)


@pytest.mark.parametrize("target", [0, 10])
def test_a_car_that_starts_too_fast_slows_down(idm, target):
    simulator, name = idm
    trace = simulator.run(World(Road(), Ego(speed=30, target_speed=target), duration=30), Native(name))
    assert trace["accel"].min() >= -9 - 1e-9
    assert trace["speed"][[0, -1]] == pytest.approx([30, target], abs=0.35)


def test_the_driver_never_reverses(idm):
    simulator, name = idm
    trace = simulator.run(World(Road(), Ego(target_speed=20), [Vehicle("parked", s=6)]), Native(name))
    assert trace["s"] == pytest.approx(0, abs=1e-9)


def test_actions_reach_the_driver(idm):
    simulator, name = idm
    drive = simulator.start(World(Road(), Ego(speed=20), [Vehicle("lead", s=60, speed=20)], duration=30), Native(name))
    drive.step(1)
    drive.set_vehicle("lead", accel=-3)
    with pytest.raises(Unsupported, match=r"would ignore the Weather \(fog=1\)"):
        drive.set_weather(Weather(fog=1))
    drive.step(29)
    assert drive.signals()["speed"] < 0.1
    assert drive.signals()["gap"] > 1


def test_sumo_takes_any_lane_and_any_start(sumo):
    road = Road(lanes=[-5, -1.5], x=30, y=-7, heading=2)
    moved = replace(CUT_IN.actors[0], s=148, offset=-1.5, manoeuvres=[LaneChange(-5, 3, at=1)])
    trace = sumo.run(World(road, Ego(s=100, offset=-5, speed=25), [moved]), Native("ACC"))
    assert trace["distance"] == pytest.approx(sumo.run(CUT_IN, Native("ACC"))["distance"], abs=1e-6)


@pytest.mark.parametrize("angle", [3, -3])
def test_highway_envs_driver_sees_round_a_bend(highway_env, angle):
    parked = [Vehicle("parked", s=190)]
    straight, bent = (
        highway_env.run(World(Road(shape), Ego(speed=20), parked, duration=20), Native("idm"))
        for shape in ([], [Straight(40), Bend(45, angle), Straight(5), Bend(100, -angle / 10)])
    )
    assert bent["speed"] == pytest.approx(straight["speed"], abs=0.2)
    assert np.abs(bent["offset"]).max() < 0.6


def test_highway_envs_driver_keeps_out_of_the_oncoming_lane(highway_env):
    world = World(Road(oncoming=[3.5]), Ego(speed=25), [Vehicle("slow", s=90, speed=10)])
    assert not highway_env.run(world, Native("idm"))["offset"].any()


def test_highway_envs_driver_gives_way_to_a_car_that_takes_the_same_lane(highway_env):
    rival = Vehicle("rival", s=8, offset=7, speed=24, manoeuvres=[LaneChange(3.5, 4, at=1.1)])
    world = World(Road(lanes=[0, 3.5, 7]), Ego(speed=25), [Vehicle("slow", s=90, speed=15), rival], duration=2)
    assert highway_env.run(replace(world, actors=world.actors[:1]), Native("idm"))["offset"][-1] > 2
    assert highway_env.run(world, Native("idm"))["offset"][-1] < 1


@pytest.mark.parametrize(
    ("world", "reason"),
    [
        (World(Road(), Ego(sensor=Sensor(range=50))), r"would ignore the Sensor \(range=50\)"),
        (World(Road(), Ego(), weather=Weather(visibility=20)), r"Weather \(visibility=20\)"),
        (World(Road(), Ego(), light=TrafficLight(s=9, green=1, yellow=1, red=1)), "TrafficLight"),
        (World(Road(friction=0.3), Ego()), "friction=0.3"),
        (World(Road(grade=0.1), Ego()), "grade=0.1"),
        (World(Road(), Ego(accel_lag=0.5)), "accel_lag=0.5"),
        (World(Road(), Ego(steer_lag=0.5)), "steer_lag=0.5"),
        (World(Road(), Ego(), [Pedestrian("walker", x=9, y=9)]), "'walker'"),
        (World(Road(), Ego(), [Vehicle("crossing", s=20, road=Road(heading=1))]), "'crossing'"),
        (World(Road([Bend(50, 4)]), Ego()), "a bend|turns by more than"),
    ],
)
def test_what_a_driver_would_ignore_is_declined(idm, world, reason):
    simulator, name = idm
    with pytest.raises(Unsupported, match=reason):
        simulator.run(world, Native(name))


@pytest.mark.parametrize(
    ("name", "world", "reason"),
    [
        ("ACC", World(Road(), Ego(heading=0.1)), "heading=0.1"),
        ("ACC", World(Road(), Ego(), [Vehicle("a", s=99, oncoming=True)]), "oncoming vehicle 'a'"),
        ("ACC", World(Road(), Ego(max_accel=0)), "max_accel"),
        ("idm", CUT_IN, "4.8 m and 12 m.*DISTANCE_WANTED"),
        ("idm", World(Road(), Ego(), dt=0.5), "steers unsteadily"),
    ],
)
def test_what_one_driver_would_ignore_is_declined(request, name, world, reason):
    with pytest.raises(Unsupported, match=reason):
        request.getfixturevalue("highway_env" if name == "idm" else "sumo").run(world, Native(name))


def test_a_driver_that_is_lacking_is_declined(sumo, highway_env):
    for simulator, name, hint in [
        (Builtin(), "ACC", "no drivers of its own"),
        (sumo, "idm", "Did you mean 'IDM'"),
        (highway_env, "ACC", "Choose from: idm"),
    ]:
        with pytest.raises(Unsupported, match=f"lacks the driver '{name}'.*{hint}"):
            simulator.run(CUT_IN, Native(name))


@pytest.mark.parametrize(
    ("driver", "message"),
    [
        (Native("ACC", tua=1), "no parameter 'tua'. Did you mean 'tau'"),
        (Native("ACC", sigma=0.5), "no parameter 'sigma'"),
        (Native("ACC", tau=-1), "tau=-1. It must be a finite number above 0"),
        (Native("ACC", tau=1, TAU=2), "sets tau twice"),
        (Native("ACC", emergencyDecel=9.5), "more than the 9 m/s² that Ego.max_brake"),
        (Native("ACC", emergencyDecel=3, decel=4), "Lower decel"),
        (Native("CACC", gapControlGainGap=0.4), "Add connected=True"),
        (Native("Krauss", seed=0.5), "whole number"),
        (Native("idm", tau=1), "no parameter 'tau'"),
        (Native("idm", COMFORT_ACC_MIN=5), "below 0"),
    ],
    ids=repr,
)
def test_a_wrong_keyword_is_an_error(request, driver, message):
    with pytest.raises(InputError, match=message):
        request.getfixturevalue("highway_env" if driver.name == "idm" else "sumo").run(OVERTAKING, driver)


def test_native_is_plain_data():
    driver = Native("ACC", tau=1.5, minGap=2)
    assert repr(driver) == "Native('ACC', minGap=2, tau=1.5)"
    assert {driver} == {pickle.loads(pickle.dumps(driver)), Native("ACC", minGap=2, tau=1.5)}  # noqa: S301
    for name, parameters in [(None, {}), ("ACC", {"tau": "1"}), ("ACC", {"tau": math.nan})]:
        with pytest.raises(InputError, match="Native"):
            Native(name, **parameters)
