"""The public Euro NCAP and ALKS catalogues, against the log that esmini itself writes of the untouched files."""

import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from adsearch_controllers.aeb import aeb
from adsearch_controllers.careful import careful_driver
from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios.r157_cut_in import SENSOR
from pytest_adsearch import Unsupported, load_openscenario
from pytest_adsearch.spec.space import Space

DATA = Path(__file__).parents[4] / "shared" / "data"
NCAP, ALKS = (
    [file for file in sorted((DATA / folder).rglob("*.xosc")) if b"<Storyboard>" in file.read_bytes()]
    for folder in ("euro-ncap", "openscenario/alks")
)
LOGGER = """
import ctypes, sys
library = ctypes.CDLL(sys.argv[1])
arguments = [each.encode() for each in sys.argv[1:]]
assert library.SE_InitWithArgs(len(arguments), (ctypes.c_char_p * len(arguments))(*arguments)) == 0
while not library.SE_GetQuitFlag():
    library.SE_StepDT(ctypes.c_double(0.05))
library.SE_Close()
"""
COLUMNS = {"name": 0, "ahead": 5, "left": 6, "x": 11, "y": 12, "heading": 24, "hits": 30}
PER_ENTITY = 31
# The nine ALKS scenarios that need the brake. In 4.2.2 the pedestrian stands 0.25 m clear of the car.
COLLIDING = ("_4_2_1", "_4_2_3", "_4_2_4", "_4_3_", "_4_4_", "_4_5_")


def each(files):
    return pytest.mark.parametrize("file", files, ids=lambda file: file.stem)


@pytest.fixture
def own_log(player, tmp_path):
    """Play a file in a process without our code. Return each entity's box centres, and when it collides."""

    def read(file, *options):
        arguments = ["--osc", file, "--headless", "--collision", "--csv_logger", "log.csv", *options]
        command = [sys.executable, "-S", "-c", LOGGER, player.library, *arguments]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        lines = (tmp_path / "log.csv").read_text().splitlines()
        cells = np.array([[cell.strip() for cell in line.split(",")[2:-1]] for line in lines if line[0].isdigit()])
        entities = {}
        for block in np.split(cells, cells.shape[1] // PER_ENTITY, axis=1):
            ahead, left, x, y, heading = (block[:, COLUMNS[key]].astype(float) for key in list(COLUMNS)[1:-1])
            centres = x + 1j * y + (ahead + 1j * left) * np.exp(1j * heading)
            entities[block[0, COLUMNS["name"]]] = centres, block[:, COLUMNS["hits"]] != ""
        return entities

    return read


def centres(trace, entity):
    prefix = "" if entity == "Ego" else f"{entity}_"
    return trace[f"{prefix}x"] + 1j * trace[f"{prefix}y"]


def first_time(flags):
    return min(0.05 * np.flatnonzero(flags), default=math.inf)


def test_all_38_scenarios_are_here(data):
    assert (len(NCAP), len(ALKS)) == (23, 15)


@pytest.mark.filterwarnings("error")
@each(NCAP + ALKS)
def test_as_written_it_agrees_with_the_log(player, own_log, file):
    logged, trace = own_log(file), player.run(file)
    for entity, (places, _) in logged.items():
        # esmini rounds a declared expression to 6 decimals, and we do not. That can move the end by a step.
        assert len(trace.time) == pytest.approx(len(places), abs=1)
        samples = min(len(trace.time), len(places))
        assert np.abs(centres(trace, entity)[:samples] - places[:samples]).max() < 1e-3, entity
    hits = logged["Ego"][1]
    assert hits.any() == (file in NCAP)
    assert first_time(trace["collision"]) == pytest.approx(first_time(hits), abs=0.051)
    assert trace["collision"][:samples][hits[:samples]].all()


@pytest.mark.filterwarnings("error")
@each([file for file in NCAP + ALKS if "CPRA" not in file.name])
def test_a_controller_that_does_nothing_drives_as_the_file_does_without_its_own(player, own_log, coast, file):
    logged, trace = own_log(file, "--disable_controllers"), player.run(file, coast)
    places, hits = logged["Ego"]
    assert hits.any() == (file in NCAP or any(part in file.name for part in COLLIDING))
    assert first_time(trace["collision"]) == pytest.approx(first_time(hits), abs=0.16)
    samples = min(len(trace.time), len(places), 600)  # On a bend, esmini's speed is that of the road's line.
    assert np.abs(centres(trace, "Ego")[:samples] - places[:samples]).max() < 0.5


@pytest.mark.parametrize("pattern", ["ExtendedRange/CBNA.xosc", "ExtendedRange/CBFA.xosc", "*CPTAfo-50_Variation*"])
def test_between_the_grid_points_the_others_meet_our_car_as_they_meet_the_files(player, data, coast, pattern):
    file = next(data.rglob(pattern))
    space = Space(load_openscenario(file, continuous=True))
    for values in map(space.values, space.sample(8, np.random.default_rng(1))):
        written, driven = player.run(file, values=values), player.run(file, coast, values=values)
        assert first_time(driven["collision"]) == pytest.approx(first_time(written["collision"]), abs=0.11), values


@each(NCAP)
def test_the_emergency_brake_drives_or_the_file_is_declined(player, coast, file):
    if "CPRA" in file.name:
        with pytest.raises(Unsupported, match=f"{file.name}: 'Ego' must reverse"):
            player.run(file, aeb())
        return
    unbraked, braked = player.run(file, coast), player.run(file, aeb(), duration=60)
    assert unbraked["collision"].any()
    assert braked["braking"].any()
    assert braked["speed"][-1] < unbraked["speed"][-1]


@each(ALKS)
@pytest.mark.parametrize("controller", [planner(Weights(lane=100)), careful_driver()], ids=["planner", "careful"])
def test_our_drivers_stay_on_the_road_and_stop_for_what_stands_on_it(player, controller, file):
    trace = player.run(file, controller)
    assert trace["lane_margin"].min() > 0
    assert trace["s"][-1] - trace["s"][0] > 30
    if "cut_" not in file.name and "crossing" not in file.name:
        assert not trace["collision"].any()


@pytest.mark.parametrize(("gap", "collides"), [(0, False), (4.5, True), (10, False)])
def test_the_manuals_cut_in_collides_only_between_the_grids_gaps(player, data, gap, collides):
    values = {
        "Ego_InitSpeed_Ve0_kph": 45,
        "CutInVehicle_HeadwayDistanceTrigger_dx0_m": gap,
        "CutInVehicle_LaneChange_MaxLateralVelocity_Vy_mps": 1.45,
        "CutInVehicle_Acceleration_Rate_mps2": -1,
    }
    file = next(data.rglob("*4_4_1*variation.xosc"))
    trace = player.run(file, planner(Weights(lane=100)), sensor=SENSOR, values=values, duration=20)
    assert trace["collision"].any() == collides
