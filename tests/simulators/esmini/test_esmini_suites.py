"""The two suites that play a whole catalogue."""

import os
import shutil
from pathlib import Path

import pytest

from adsearch_scenarios.catalogues import each_file, files_in
from pytest_adsearch import InputError
from pytest_adsearch.formats.openscenario.parameters import Source

SUITES = Path(__file__).parents[3] / "test_suites"


@pytest.fixture
def suites(project, monkeypatch):
    monkeypatch.setenv("PYTEST_ADDOPTS", os.environ["PYTEST_ADDOPTS"] + " -p adsearch_simulators.esmini_fixture")
    for name in ("ncap", "alks"):
        monkeypatch.delenv(f"{name.upper()}_CATALOGUE", raising=False)
        shutil.copy(SUITES / f"test_{name}_catalogue.py", project.path)
    return project


def test_without_a_catalogue_they_skip_and_say_where_to_get_it(suites):
    run = suites.run("-k", "_catalogue.py")
    assert list(run.items.values()) == ["skipped"] * 3
    assert all("github.com" in text and "_CATALOGUE" in text for text in run.texts.values())


def test_a_folder_without_scenarios_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setenv("SOME_CATALOGUE", str(tmp_path))
    with pytest.raises(InputError, match="holds no scenario files"):
        each_file("SOME_CATALOGUE", "some/catalogue", [], budget=1)


def test_a_scenario_is_a_test_of_its_own_unless_a_variation_names_it(xosc, tmp_path):
    varied, alone = xosc.rear_end(parameters=[("speed", "double", 10)]), xosc.rear_end()
    variation = xosc.variation(varied, "speed", 10, 30, 10)
    xosc.from_catalogue(xosc.car(), "car")
    assert files_in(tmp_path) == [alone, variation]


@pytest.mark.parametrize(("folder", "count"), [("euro-ncap", 23), ("openscenario/alks", 15)])
def test_no_public_scenario_is_missed(data, folder, count):
    assert len({Source(file).scenario.path.resolve() for file in files_in(data / folder)}) == count


@pytest.mark.usefixtures("player")
def test_the_emergency_brake_is_searched_and_reversing_is_skipped(suites, data, monkeypatch):
    monkeypatch.setenv("NCAP_CATALOGUE", str(data / "euro-ncap/OpenSCENARIO/NCAP/AEB_VRU_2023"))
    run = suites.search("-k", "CPNA-25_Variation or CPRA_Cm_Variation", "--adsearch-budget=5")
    declined = [name for name in run.items if "CPRA" in name]
    assert {run.items[name] for name in declined} == {"skipped"}
    assert all("NCAP_AEB_VRU_CPRA_Cm_2023.xosc: 'Ego' must reverse" in run.texts[name] for name in declined)
    assert sorted(search["simulations"] for search in suites.searches())[-1] == 5


@pytest.mark.usefixtures("player")
def test_the_files_own_controller_does_not_save_ours_in_the_alks_suite(suites, data, monkeypatch):
    monkeypatch.setenv("ALKS_CATALOGUE", str(data / "openscenario/alks"))
    run = suites.run("-k", "4_4_2")
    assert run.named("failed")
