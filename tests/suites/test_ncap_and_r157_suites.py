import importlib.util
import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from adsearch_controllers.aeb import aeb
from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios import ncap_rear_end, r157_cut_in
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import load_openscenario, search
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.spec.space import Space

ROOT = Path(__file__).parents[2]
CATALOGUES = ROOT.parent / "shared" / "data" / "openscenario"
LIBRARIES = {"builtin": "numba", "highway-env": "highway_env", "sumo": "libsumo"}


def catalogue(pattern):
    return next(CATALOGUES.rglob(pattern), None) or pytest.skip(f"the public catalogues are not in {CATALOGUES}")


def coast(suite, scenario, **values):
    values = scenario.complete(values)
    return Builtin().run(suite.world(SimpleNamespace(**values, values=values)), lambda ego, others: 0.0)


@pytest.fixture(params=LIBRARIES)
def other_simulator(request):
    pytest.importorskip(LIBRARIES[request.param])
    simulator = Registry().simulator(request.param)()
    yield simulator
    getattr(simulator, "close", lambda: None)()


@pytest.mark.parametrize("test", ["CCRs", "CCRm", "CCRb"])
def test_at_each_catalogue_point_a_car_that_never_brakes_hits_the_target_where_the_catalogue_puts_it(test):
    scenario = load_openscenario(catalogue(f"*{test}_Variation*"))
    assert getattr(ncap_rear_end, test.upper()).complete({}).keys() - scenario.complete({}).keys() == {"Road_friction"}
    space = Space(scenario)
    for values in map(space.values, space.combinations()):
        trace = coast(ncap_rear_end, scenario, **values)
        assert trace["collision"][-1]
        assert trace["GVT_y"][0] == pytest.approx(values["_GVT_offset"])
        if test == "CCRb":
            assert trace["gap"][30] == pytest.approx(values["GVT_headway"])
            assert trace["GVT_accel"].min() == pytest.approx(-values["GVT_deceleration"])
        else:
            assert trace["impact_speed"][-1] == pytest.approx(values["_Ego_speed"] - values["_GVT_init_speed"])


def test_the_cut_in_starts_at_its_distance_and_has_its_lateral_speed():
    scenario = load_openscenario(catalogue("*4_4_1*variation*"))
    assert r157_cut_in.SCENARIO.complete({}).keys() == scenario.complete({}).keys()
    trace = coast(r157_cut_in, scenario, CutInVehicle_Model="bus")
    start = (trace["cut_in_offset"] > -3.5).argmax() - 1
    assert trace["cut_in_s"][start] - trace["s"][start] - (13.5 + 5) / 2 == pytest.approx(30, abs=0.6)
    assert trace["cut_in_offset_speed"].max() == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("suite", "scenario", "controller"),
    [
        (ncap_rear_end, ncap_rear_end.CCRS, aeb()),
        (ncap_rear_end, ncap_rear_end.CCRM, aeb()),
        (ncap_rear_end, ncap_rear_end.CCRB, aeb()),
        (r157_cut_in, r157_cut_in.SCENARIO, planner(Weights(lane=100))),
    ],
    ids=["CCRs", "CCRm", "CCRb", "cut_in"],
)
def test_the_same_suite_finds_collisions_on_every_simulator(other_simulator, suite, scenario, controller):
    def simulate(case):
        return other_simulator.run(suite.world(case), controller)

    result = search(simulate, scenario, suite.REQUIREMENTS, backend="random", budget=40)
    assert not result.errors
    assert not result.evaluations[0].pattern
    assert any("no_collision" in pattern for pattern in result.patterns)


def test_a_stored_case_replays_on_the_other_simulators(pytester):
    if not all(map(importlib.util.find_spec, LIBRARIES.values())):
        pytest.skip("needs the extras highway-env and sumo")
    shutil.copy(ROOT / "test_suites" / "test_ncap_rear_end.py", pytester.path)
    flags = ["--adsearch=random", "--adsearch-budget=60", "--adsearch-shrink=0"]
    pytester.runpytest_subprocess("-k", "ccrb", *flags)
    stored = [path for path in pytester.path.glob(".adsearch/**/*.json") if "no_hard_impact" in path.name]
    for name in ("highway-env", "sumo"):
        result = pytester.runpytest_subprocess(f"--adsearch-replay={stored[0]}", f"--adsearch-sim={name}")
        assert result.ret == pytest.ExitCode.TESTS_FAILED
        result.stdout.fnmatch_lines(["FAILED *test_ccrb[[]violates=no_collision+no_hard_impact[]]*"])


def test_a_variation_file_drives_the_suite_and_a_case_exports_both_ways(pytester, monkeypatch):
    source = catalogue("*CCRm_Variation*")
    monkeypatch.setenv("NCAP_VARIATION", str(source))
    suite = (ROOT / "test_suites" / "test_ncap_rear_end.py").read_text("utf-8")
    pytester.makepyfile(test_late=suite.replace("aeb()", "aeb(deceleration=12)"))
    pytester.runpytest_subprocess("-k", "variation", "--adsearch=grid", "--adsearch-json=out.json")
    (found,) = json.loads((pytester.path / "out.json").read_text())["searches"]
    assert found["simulations"] == 55
    stored = next(path for path in pytester.path.glob(".adsearch/**/*.json") if "no_collision" in path.name)

    export = [Path(sys.executable).with_name("adsearch"), "export", stored, "--xosc"]
    assert pytester.run(*export, "values.xosc", "--source", source).ret == 0
    assert load_openscenario("values.xosc").complete({}) in [pattern["values"] for pattern in found["patterns"]]
    assert pytester.run(*export, "drive.xosc").ret == 0
    assert "GVT_trajectory" in Path("drive.xosc").read_text("utf-8")
    assert Path("drive.xodr").is_file()
