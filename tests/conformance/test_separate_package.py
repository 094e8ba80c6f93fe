"""A package of its own, really installed, reaches pytest through its entry point alone."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SUITE = """
import pytest
from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Road, Vehicle, World

@pytest.mark.adsearch(Scenario("stop", {"speed": Real(5, 35)}), [Requirement("no_crash", "always(distance > 0)")])
def test_stop(case, simulator):
    assert type(simulator).__module__ == "adsearch_example.euler"
    return simulator.run(World(Road(), Ego(speed=case.speed), [Vehicle("wall", s=55)], duration=4), lambda *_: -8.0)
"""
KIT = """
from pytest_adsearch.conformance import BackendConformance, SimulatorConformance

class TestClimb(BackendConformance):
    backend, budget = "climb", 50

class TestEuler(SimulatorConformance):
    simulator = "euler"
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("hatchling")
    folder = tmp_path_factory.mktemp("installed")
    source = shutil.copytree(Path(__file__).parent / "example_plugin", folder / "source")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site", source], check=True)
    return folder / "site"


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)


@pytest.mark.usefixtures("installed")
def test_its_backend_finds_a_violation_on_its_simulator(pytester):
    pytester.makepyfile(SUITE)
    flags = "--adsearch=climb --adsearch-sim=euler --adsearch-opt stride=0.3 --adsearch-budget=30 --adsearch-shrink=0"
    pytester.runpytest_subprocess(*flags.split(), "--adsearch-json=out.json").assert_outcomes(failed=2)
    (found,) = json.loads((pytester.path / "out.json").read_text())["searches"]
    assert (found["backend"], found["simulations"]) == ("climb", 30)
    assert found["patterns"][0]["values"]["speed"] > 25


@pytest.mark.usefixtures("installed")
def test_both_pass_the_kit(pytester):
    pytester.makepyfile(KIT)
    result = pytester.runpytest_subprocess()
    assert result.ret == pytest.ExitCode.OK
    assert result.parseoutcomes()["skipped"] == 3  # A bend, a pedestrian and oncoming traffic.
