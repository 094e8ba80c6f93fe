"""The suites for drivers that others wrote, and the failures that docs/other-drivers.md shows."""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_controllers.commonroad import reactive_planner
from adsearch_scenarios import braking_lead, motorway_cut_in, slower_lead, town_following
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.metadrive import MetaDrive
from adsearch_simulators.sumo import Sumo
from pytest_adsearch import search
from pytest_adsearch.driving import Native
from tests.simulators.bare import bare_commonroad, bare_highway_env, bare_metadrive, bare_sumo

SUITES = Path(__file__).parents[2] / "test_suites"
DRIVERS = {
    "ACC": ("libsumo", Sumo, braking_lead),
    "idm": ("highway_env", HighwayEnv, motorway_cut_in),
    "ppo": ("metadrive", MetaDrive, town_following),
}


@pytest.fixture
def simulator(driver):
    library, kind, _ = DRIVERS[driver]
    pytest.importorskip(library)
    built = kind()
    yield built
    if hasattr(built, "close"):
        built.close()


def avoidable_crash(simulator, driver, **changes):
    """Return the world, the driver's trace, and how close the careful driver came."""
    module = DRIVERS[driver][2]
    nominal = {name: variable.nominal for name, variable in module.SCENARIO.variables.items()}
    world = module.world(SimpleNamespace(**nominal | changes))
    trace, careful = simulator.run(world, Native(driver)), simulator.run(world, careful_driver())
    assert trace["collision"][-1] == 1
    assert not careful["collision"].any()
    return world, trace, careful["distance"].min()


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_short_search_judges_every_case_and_most_pass(simulator, driver):
    module = DRIVERS[driver][2]
    result = search(
        lambda case: simulator.run(module.world(case), case.system),
        module.SCENARIO,
        module.REQUIREMENTS,
        compare={"old": careful_driver(), "new": Native(driver)},
        backend="random",
        budget=9,
    )
    assert [evaluation.judged for evaluation in result.evaluations] == [True] * 9
    assert sum(bool(evaluation.pattern) for evaluation in result.evaluations) < 5


@pytest.mark.parametrize("driver", ["ACC"])
@pytest.mark.parametrize(("braking", "sumo_reports_it"), [(6.9, False), (6.7, True)])
def test_sumo_alone_has_the_same_crash(simulator, driver, braking, sumo_reports_it, tmp_path):
    """The shrunk case overlaps by half a millimetre, which SUMO overlooks."""
    world, trace, room = avoidable_crash(simulator, driver, headway=1.2, closing_speed=0.1, braking=braking)
    bare = bare_sumo(world, trace, tmp_path, carFollowModel="ACC")
    assert bare["s"] == pytest.approx(trace["s"], abs=1e-6)
    assert bare["collision"].tolist() == (sumo_reports_it * trace["collision"]).tolist()
    assert room > 20


@pytest.mark.parametrize("driver", ["idm"])
def test_highway_env_alone_has_the_same_crash(simulator, driver):
    world, trace, room = avoidable_crash(simulator, driver, gap=16, closing_speed=8.9, lane_change_time=6.3)
    bare = bare_highway_env(world, trace)
    for name in ("x", "y"):
        assert bare[name] == pytest.approx(trace[name], abs=1e-6)
    assert room > 0.05


@pytest.mark.parametrize("driver", ["ppo"])
def test_metadrive_alone_has_the_same_crash(simulator, driver):
    world, trace, room = avoidable_crash(simulator, driver, road="right", gap=35.2, braking=1.68)
    simulator.close()
    bare = bare_metadrive(world, trace)
    for name in ("x", "y"):
        assert bare[name] == pytest.approx(trace[name], abs=0.35)
    assert bare["collision"][-1] == 1
    assert room > 17


@pytest.mark.parametrize(("brake_at", "braking", "ideal_car_crashes"), [(3.589, 5.308, False), (4.85, 8, True)])
def test_the_commonroad_planner_alone_comes_as_close_and_finds_no_plan(brake_at, braking, ideal_car_crashes):
    pytest.importorskip("commonroad_rp")
    case = SimpleNamespace(
        speed=16, headway=1.249, closing_speed=3.353, speed_lost=1, brake_at=brake_at, braking=braking
    )
    world, settings = slower_lead.world(case), {"horizon": 2, "margin": 0.3, "num_sampling_levels": 2}
    trace = Builtin().run(world, reactive_planner(**settings))
    assert trace["collision"][-1] == 1
    assert Builtin().run(world, careful_driver())["distance"].min() > 8

    bare = bare_commonroad(world, unforeseen_until=brake_at, **settings)
    last = len(bare["x"]) - 1
    assert 0 <= trace.time[last] - brake_at < 0.3
    assert bare["x"] == pytest.approx(trace["x"][: last + 1], abs=0.05)

    def travel(speed, rate):
        moving = np.minimum(np.linspace(0, 3, 301), speed / rate)
        return speed * moving - rate * moving**2 / 2

    gap = trace["lead_x"][last] - bare["x"][last] - world.ego.length
    gaps = gap + travel(trace["lead_speed"][last], braking) - travel(bare["speed"][last], world.ego.max_brake)
    assert (gaps.min() < 0) == ideal_car_crashes


def test_without_its_extra_a_suite_skips_with_the_install_command(project, monkeypatch):
    packages = {
        "test_sumo_acc.py": "'libsumo",
        "test_highway_env_idm.py": "'highway-env",
        "test_metadrive_ppo.py": "metadrive-simulator",
        "test_commonroad_planner.py": "'commonroad-reactive-planner",
    }
    for name in packages:
        shutil.copy(SUITES / name, project.path)
    for module in ("libsumo", "highway_env", "highway_env.road.road", "metadrive", "commonroad_rp"):
        monkeypatch.setitem(sys.modules, module, None)
    run = project.search(*packages, "-rs")
    assert run.code == pytest.ExitCode.NO_TESTS_COLLECTED  # A search that simulates nothing is not a pass.
    assert set(run.items.values()) == {"skipped"}
    for name, package in packages.items():
        (line,) = [line for line in run.output.splitlines() if line.startswith("SKIPPED") and name in line]
        assert f"pip install {package}" in line
