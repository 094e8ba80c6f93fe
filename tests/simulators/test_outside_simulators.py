"""highway-env and SUMO, for real, against closed forms and the built-in simulator."""

import gc
import math
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from adsearch_controllers.aeb import aeb
from adsearch_controllers.planner import planner
from adsearch_scenarios import highway, ncap_rear_end, overtake, turn_right
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.sumo import Sumo
from pytest_adsearch import InputError, Unsupported, search
from pytest_adsearch.driving import Bend, Ego, LaneChange, Pedestrian, Road, SpeedChange, Vehicle, World

TRAFFIC = World(
    Road(lanes=[0, 3.5], oncoming=[7], x=4, heading=1),
    Ego(s=-30, speed=20, heading=0.05),
    [
        Vehicle("a", s=90, offset=3.5, speed=15, manoeuvres=[LaneChange(0, 3, at=1), SpeedChange(0, 6, at=4)]),
        Vehicle("b", s=200, offset=7, speed=10, oncoming=True, manoeuvres=[LaneChange(8, 2, at=2)]),
        Vehicle("c", s=-60, offset=3.5, speed=38, accel=1),
    ],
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


@pytest.fixture(params=["sumo", "highway_env"])
def outside(request):
    return request.getfixturevalue(request.param)


def nominal(module):
    return module.world(SimpleNamespace(**{name: v.nominal for name, v in module.SCENARIO.variables.items()}))


def brake(ego, others):
    return -3.0


def test_traffic_moves_as_on_the_built_in_simulator(outside):
    trace, expected = outside.run(TRAFFIC, brake), Builtin().run(TRAFFIC, brake)
    assert list(trace) == list(expected)
    # Euler steps are off by half a step's change of speed.
    along = 0.01 if isinstance(outside, Sumo) else 20 * 0.1 / 2 + 0.05
    for prefix in ("", "a_", "b_", "c_"):
        for name, tolerance in {"s": along, "offset": 0.06, "speed": 0.01, "heading": 0.03}.items():
            assert trace[prefix + name] == pytest.approx(expected[prefix + name], abs=tolerance), prefix + name
    assert (trace["speed"][-1], trace["s_speed"].min()) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize("oncoming", [False, True])
def test_a_car_that_stops_in_a_lane_change_stays_turned(outside, oncoming):
    script = [LaneChange(0, 3), SpeedChange(0, 3)]
    world = World(Road(), Ego(), [Vehicle("a", s=50, offset=3.5, speed=5, oncoming=oncoming, manoeuvres=script)])
    for simulator in (outside, Builtin()):
        trace = simulator.run(world, brake)
        turned = np.abs(np.diff(np.unwrap(trace["a_heading"])))
        moved = np.hypot(np.diff(trace["a_x"]), np.diff(trace["a_y"]))
        assert (turned <= moved / 3 + 1e-9).all()
        assert math.sin(trace["a_heading"][-1]) < -0.2


def test_no_safety_logic_hides_a_crash(outside):
    trace = outside.run(World(Road(), Ego(speed=40), [Vehicle("a", s=54)]), lambda ego, others: 0)
    assert (trace.time[-1], trace["impact_speed"][-1], trace["a_s"][-1]) == pytest.approx((1.3, 40, 54))


def test_the_planner_overtakes(outside):
    trace = outside.run(nominal(overtake), planner())
    assert all(requirement.evaluate(trace).holds for requirement in overtake.REQUIREMENTS)
    assert trace["s"][-1] > trace["a_s"][-1] + 20


@pytest.mark.parametrize(
    ("module", "scenario", "controller"),
    [
        (overtake, overtake.SCENARIO, planner()),
        (highway, highway.SCENARIO, planner()),
        (ncap_rear_end, ncap_rear_end.CCRB, aeb()),
    ],
    ids=["overtake", "highway", "rear_end"],
)
def test_the_shipped_suites_fail_as_on_the_built_in_simulator(outside, module, scenario, controller):
    def patterns(simulator):
        def simulate(case):
            return simulator.run(module.world(case), controller)

        result = search(simulate, scenario, module.REQUIREMENTS, backend="random", budget=30)
        return [evaluation.pattern for evaluation in result.evaluations]

    found, expected = patterns(outside), patterns(Builtin())
    assert any(found)
    assert sum(a == b for a, b in zip(found, expected, strict=True)) >= 25


def test_highway_env_takes_bends_and_cross_streets(highway_env):
    trace = highway_env.run(nominal(turn_right), planner())
    assert all(requirement.evaluate(trace).holds for requirement in turn_right.REQUIREMENTS)
    curved = World(Road([Bend(40, -2)], lanes=[0, 3.5]), Ego(), [Vehicle("a", offset=3.5, speed=10)])
    assert highway_env.run(curved, brake)["a_offset"] == pytest.approx(3.5, abs=0.02)


def test_the_trace_holds_what_the_outside_simulator_did(sumo, highway_env):
    world = World(Road(), Ego(speed=10), [Vehicle("a", s=50, speed=10)])
    on_sumo, on_highway_env = sumo.start(world, brake), highway_env.start(world, brake)
    sumo.library.vehicle.moveTo("1", "with_0", sumo.library.vehicle.getLanePosition("1") + 7)
    on_highway_env.road.vehicles[1].position[0] += 7
    for drive in (on_sumo, on_highway_env):
        drive.step(1)
        assert drive.signals()["a_s"] == pytest.approx(67)


def test_changes_between_steps(outside):
    drive = outside.start(World(Road(), Ego(), [Vehicle("a", s=50, speed=10)]), brake)
    drive.set_vehicle("a", accel=1, offset=2)
    drive.step(3)
    assert (drive.signals()["a_speed"], drive.signals()["a_offset"]) == pytest.approx((13, 2), abs=1e-3)


def test_nothing_leaks_from_one_case_to_the_next(outside):
    first = outside.run(TRAFFIC, brake)
    outside.run(World(Road(), Ego(speed=30), [Vehicle("a", s=20)], dt=0.05), lambda ego, others: (1, 0.01))
    with pytest.raises(ZeroDivisionError):
        outside.run(TRAFFIC, lambda ego, others: 1 / (ego.time < 1))
    assert outside.run(TRAFFIC, brake) == first


def test_memory_stays_flat(outside):
    def memory_after(cases):
        for case in range(cases):
            outside.run(World(Road(), Ego(speed=5), [Vehicle("a", s=20 + case)], duration=0.3), brake)
        gc.collect()
        return psutil.Process().memory_info().rss

    warm = memory_after(50)
    assert memory_after(400) - warm < 4e6


def test_pedestrians_are_refused(outside):
    with pytest.raises(Unsupported, match=r"pedestrians.*'walker'"):
        outside.run(World(Road(), Ego(), [Pedestrian("walker", x=9, y=9)]), brake)


@pytest.mark.parametrize(
    ("world", "reason"),
    [
        (World(Road([Bend(50, 1)]), Ego()), "has a bend"),
        (World(Road(), Ego(), [Vehicle("a", s=20, road=Road(heading=1))]), "'a' drives on another"),
        (World(Road(), Ego(), dt=0.0125), "whole milliseconds"),
        (World(Road(), Ego(heading=math.pi)), "facing against"),
        (World(Road(), Ego(speed=5)), "turn a car round"),
        (World(Road(), Ego(), [Vehicle("a", s=1e6)]), "SUMO's network"),
    ],
)
def test_what_sumo_cannot_express(sumo, world, reason):
    with pytest.raises(Unsupported, match=reason):
        sumo.run(world, lambda ego, others: (0, 0.5))


def test_sumo_runs_one_drive_at_a_time(sumo):
    replaced = sumo.start(TRAFFIC, brake)
    sumo.start(TRAFFIC, brake).step()
    with pytest.raises(InputError, match="one drive at a time"):
        replaced.step()


@pytest.mark.parametrize(
    ("simulator", "module", "extra"), [(Sumo, "libsumo", "sumo"), (HighwayEnv, "highway_env.road.road", "highway-env")]
)
def test_a_missing_extra_gives_the_install_command(simulator, module, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"extra '{extra}'.*pip install '(libsumo|highway-env)>="):
        simulator()
