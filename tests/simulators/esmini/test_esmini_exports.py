"""Our exported files, in the player."""

import math

import numpy as np
import pytest

from adsearch_controllers.aeb import aeb
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import load_openscenario
from pytest_adsearch.driving import Bend, Ego, LaneChange, Pedestrian, Road, Straight, Vehicle, World
from pytest_adsearch.formats.openscenario import export_trace, export_values
from pytest_adsearch.spec.space import Space


def largest_miss(trace, again):
    """`again` may have a sample more, since esmini's clock is a sum of steps."""
    samples = len(trace.time)
    assert len(again.time) - samples in (0, 1)
    misses = []
    for actor in trace.scene["actors"]:
        here, there = (each[actor["x"]][:samples] + 1j * each[actor["y"]][:samples] for each in (trace, again))
        assert (np.isnan(here) == np.isnan(there)).all(), actor["name"]
        misses.append(np.nanmax(np.abs(here - there)))
    return max(misses)


@pytest.mark.parametrize("pattern", ["*CPNA-25_Variation*", "*CCFtap_Variation*", "*4_4_1*variation*"])
def test_a_concrete_file_plays_as_its_source(player, data, tmp_path, pattern):
    source = next(data.rglob(pattern))
    space = Space(load_openscenario(source, continuous=True))
    values = space.values(space.sample(1, np.random.default_rng(1))[0])
    export_values(source, values, tmp_path / "case.xosc")
    assert largest_miss(player.run(source, values=values), player.run(tmp_path / "case.xosc")) < 1e-3


def test_a_drive_of_the_built_in_simulator_plays_again(player, tmp_path):
    road = Road([Straight(60), Bend(40, -math.pi / 2)], lanes=[0, 3.5], oncoming=[7])
    actors = [
        Vehicle("lead", s=30, offset=3.5, speed=8, manoeuvres=[LaneChange(0, 3, at=1)], length=12, width=2.5),
        Pedestrian("walker", x=20, y=-8, heading=-1, speed=1.4),
    ]
    trace = Builtin().run(World(road, Ego(speed=12), actors, dt=0.05), lambda ego, others: 0.0)
    export_trace(trace, tmp_path / "case.xosc")
    again = player.run(tmp_path / "case.xosc")
    assert largest_miss(trace, again) < 0.05
    assert trace["collision"][-1]
    assert again["collision"].any()


def test_a_drive_on_a_map_plays_again(player, xosc, tmp_path):
    trace = player.run(xosc.rear_end(road=xosc.road('<arc curvature="0.005"/>')), aeb())
    export_trace(trace, tmp_path / "case.xosc")
    assert largest_miss(trace, player.run(tmp_path / "case.xosc")) < 0.1  # esmini merges the points near a stop.


def test_entities_appear_and_vanish_as_they_did(player, xosc, coast, tmp_path):
    file = xosc.scenario(
        {"Ego": xosc.start(10, 20), "Twice": xosc.start(70, 5)},
        xosc.story("", xosc.entity_action("Twice"), 1, "leave"),
        xosc.story("", xosc.entity_action("Twice", 200, -2), 2, "return"),
        xosc.story("", xosc.entity_action("Late", 130.4), 3, "come"),
        entities={"Late": xosc.car()},
    )
    trace = player.run(file, coast)
    export_trace(trace, tmp_path / "case.xosc")
    assert largest_miss(trace, player.run(tmp_path / "case.xosc")) < 0.05


def test_a_controller_takes_the_place_of_the_recorded_one(player, xosc, coast, tmp_path):
    export_trace(player.run(xosc.rear_end(), aeb()), tmp_path / "stopped.xosc")
    assert not player.run(tmp_path / "stopped.xosc")["collision"].any()
    assert player.run(tmp_path / "stopped.xosc", coast)["impact_speed"][-1] == pytest.approx(20)
