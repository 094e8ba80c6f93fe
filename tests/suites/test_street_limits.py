import random

import numpy as np
import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.street import REQUIREMENTS, ROADS, SCENARIO, Adversary, world
from adsearch_simulators.builtin import Builtin
from pytest_adsearch.spec.actions import from_segments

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


def violated(trace):
    return {requirement.name for requirement in REQUIREMENTS if not requirement.evaluate(trace).holds}


def test_the_planner_can_be_made_to_cross_on_red():
    held_up = [("lead_steers_left", 1), ("wait", 5), ("lead_slower", 1), ("wait", 4)]
    held_up += [("lead_slower", 2), ("lead_faster", 1), ("lead_slower", 2)]
    trace = drive_through(ROADS["straight"], from_segments(held_up), planner())
    assert violated(trace) == {"red_light"}
    # It brakes too late for yellow, and rolls over the line. The light is red from 14 s to 18 s.
    crossing = np.argmax(trace["s"] + trace["length"] / 2 > 100)
    assert 14.2 < trace.time[crossing] < 18


def test_the_planner_can_be_made_to_hit_a_post():
    fog = [("wait", 1), ("more_fog", 2), ("wait", 3), ("more_fog", 3)]
    drift = [("lead_steers_left", 1), ("lead_faster", 1), ("lead_slower", 3), ("lead_steers_left", 1), ("wait", 1)]
    rain = [("more_rain", 1), ("lead_steers_left", 1), ("wait", 1), ("more_rain", 2), ("wait", 1), ("more_rain", 2)]
    stop = [("lead_slower", 1), ("wait", 2), ("lead_faster", 1), ("wait", 1), ("lead_slower", 4)]
    trace = drive_through(ROADS["right_turn"], from_segments(fog + drift + rain + stop), planner())
    assert violated(trace) == {"in_lane", "no_post_hit", "arrives"}
    # It passes the stopping car on the right. The post stands at 160 m, 3 m to the right.
    assert abs(trace["s"][-1] - 160) < 2.4
    assert trace["offset"][-1] < -1.9
