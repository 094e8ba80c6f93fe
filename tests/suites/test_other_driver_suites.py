"""The suites for drivers that others wrote, and the failures that docs/other-drivers.md shows."""

import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_scenarios import braking_lead, motorway_cut_in, town_following
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.metadrive import MetaDrive
from adsearch_simulators.sumo import Sumo
from pytest_adsearch import search
from pytest_adsearch.driving import Native
from tests.simulators.bare import bare_highway_env, bare_metadrive, bare_sumo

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
def test_sumo_alone_has_the_same_crash(simulator, driver, tmp_path):
    world, trace, room = avoidable_crash(simulator, driver, headway=1.2, closing_speed=0.1, braking=6.7)
    bare = bare_sumo(world, trace, tmp_path, carFollowModel="ACC")
    assert bare["s"] == pytest.approx(trace["s"], abs=1e-6)
    assert bare["collision"].tolist() == trace["collision"].tolist()
    assert room > 20


@pytest.mark.parametrize("driver", ["idm"])
def test_highway_env_alone_has_the_same_crash(simulator, driver):
    world, trace, room = avoidable_crash(simulator, driver, gap=24, closing_speed=10.7, lane_change_time=6.88)
    bare = bare_highway_env(world, trace)
    for name in ("x", "y"):
        assert bare[name] == pytest.approx(trace[name], abs=1e-6)
    assert room > 0.05


@pytest.mark.parametrize("driver", ["ppo"])
def test_metadrive_alone_has_the_same_crash(simulator, driver):
    world, trace, room = avoidable_crash(simulator, driver, road="right", braking=1.8)
    simulator.close()
    bare = bare_metadrive(world, trace)
    for name in ("x", "y"):
        assert bare[name] == pytest.approx(trace[name], abs=0.35)
    assert bare["collision"][-1] == 1
    assert room > 17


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
        assert f"pip install {package}" in line or (sys.version_info >= (3, 12) and "Python 3.11" in line)
