import random

import numpy as np
import pytest

from adsearch_scenarios.street import REQUIREMENTS, ROADS, SCENARIO, Adversary, world
from adsearch_simulators.builtin import Builtin

ACTIONS = SCENARIO.actions.names
CROSSING = ["walker_turns_left"] * 3 + ["walker_turns_back"] * 4


def drive_through(road, actions, controller):
    drive = Builtin().start(world(road), controller)
    adversary, planned = Adversary(drive, road), iter(actions)
    while not drive.done:
        adversary.perform(next(planned, "wait"), drive.signals())
    return drive.trace()


def blind(ego, others):
    return 0.0


def test_it_has_the_papers_actions_and_requirements():
    assert (len(ACTIONS), len(REQUIREMENTS)) == (17, 6)


@pytest.mark.parametrize("road", ROADS.values(), ids=ROADS)
def test_a_pedestrian_who_is_hit_was_standing_in_the_way(road):
    hits = 0
    for wait in range(16):
        trace = drive_through(road, ["lead_faster"] * 5 + ["wait"] * wait + CROSSING, blind)
        assert not trace["walker_speed"][trace["walker_distance"] < 5].any()
        hits += trace["walker_distance"][-1] <= 0
    assert hits


def test_the_lead_car_never_reverses_and_drives_on_after_a_stop():
    trace = drive_through(ROADS["straight"], ["lead_slower"] * 60, lambda ego, others: -9.0)
    assert np.diff(trace["lead_s"]).min() >= 0
    assert trace["lead_speed"].min() < 0.5
    assert trace["lead_s"][-1] > trace["lead_s"][150] + 10


def test_nobody_runs_into_a_car_that_stands():
    draw = random.Random(0)
    for _ in range(10):
        actions = [action for _ in range(10) for action in [draw.choice(ACTIONS)] * 6]
        trace = drive_through(ROADS["straight"], actions, lambda ego, others: -9.0)
        assert trace["distance"].min() > 0


def test_weather_shortens_the_sensors_range():
    trace = drive_through(ROADS["straight"], ["more_fog"] * 10 + ["more_rain"] * 10 + ["darker"] * 10, blind)
    assert trace["sensor_range"][[0, -1]] == pytest.approx([80, 80 * 0.25 * 0.6 * 0.5])
