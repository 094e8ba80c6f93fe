import math
from types import SimpleNamespace

import numpy as np
import pytest

from adsearch_controllers.aeb import aeb
from adsearch_controllers.pevi import NONE, ORANGE, RED, YELLOW, pevi
from adsearch_scenarios import emergency_braking, pedestrian_warning
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, Trace, search
from pytest_adsearch.driving import Ego, Pedestrian, Road, Sensor, SpeedChange, Vehicle, Weather, World

CAMERA = Sensor(range=100, field_of_view=math.radians(60), delay=0.2)
CROSSING = Pedestrian("other", x=58, y=-5.6, heading=math.pi / 2, speed=1.4)


def drive(actor, controller=None, friction=1.0, **more):
    world = World(Road(lanes=[0, 3.5], friction=friction), Ego(speed=14, sensor=CAMERA), [actor], duration=12, **more)
    return Builtin().run(world, controller or aeb())


@pytest.mark.parametrize(
    "actor",
    [
        Vehicle("other", s=70),
        Vehicle("other", s=50, speed=5),
        Vehicle("other", s=17, speed=14, manoeuvres=[SpeedChange(0, 6, at=1)]),
        CROSSING,
    ],
    ids=["standing", "slower", "braking", "crossing"],
)
def test_it_warns_then_brakes_late_but_in_time(actor):
    trace = drive(actor)
    assert 0 < trace["distance"].min() < 7
    assert 0 < trace["warning"].argmax() <= trace["braking"].argmax()


@pytest.mark.parametrize("actor", [Vehicle("other", s=40, offset=3.5), Pedestrian("other", x=40, y=-2.5)])
def test_it_does_not_brake_for_what_it_will_pass(actor):
    trace = drive(actor)
    assert (trace["speed"].min(), trace["braking"].max()) == (14, 0)
    assert trace["certainty"].max() > 0.8


@pytest.mark.parametrize("conditions", [{"friction": 0.3}, {"weather": Weather(visibility=10)}], ids=["snow", "fog"])
def test_bad_conditions_defeat_it(conditions):
    assert drive(CROSSING, **conditions)["collision"][-1] == 1


def test_bad_settings_are_named():
    with pytest.raises(InputError, match=r"aeb\(reaction=-1\)"):
        aeb(reaction=-1)


def test_the_alert_follows_a_crossing_pedestrian_through_the_areas():
    trace = drive(Pedestrian("other", x=95, y=-10, heading=math.pi / 2, speed=2), pevi())
    alerts = [trace["alert"][np.abs(trace["other_left"] + aside).argmin()] for aside in (9, 5, 2, 0.4)]
    assert alerts == [NONE, YELLOW, ORANGE, RED]


@pytest.mark.parametrize(("ahead", "left", "distance"), [(20, 0, 0), (60, 0, 10), (-3, 0, 3), (0, 10, 9.397)])
def test_distance_to_the_field_of_view(ahead, left, distance):
    trace = Trace({"walker_ahead": [ahead + 2], "walker_left": [left], "length": 4, "sensor_range": 50})
    assert emergency_braking.view_distance(trace) == pytest.approx(distance, abs=1e-3)


def test_depths_and_closing_time_of_a_pedestrian_who_stands_in_the_lane():
    case = SimpleNamespace(speed=36, walker_x=100, walker_y=-1, walker_heading=90, walker_speed=0)
    trace = pedestrian_warning.with_areas(Builtin().run(pedestrian_warning.world(case), pevi()))
    assert (trace["acute_depth"][50], trace["warning_depth"][50]) == pytest.approx((0.25, 2))
    assert trace["closing_time"][50] == pytest.approx(5, abs=0.01)


def test_the_braking_suite_labels_cases_as_the_paper_does():
    suite, controller = emergency_braking, aeb()
    result = search(
        lambda case: Builtin().run(suite.world(case), controller),
        suite.SCENARIO,
        suite.REQUIREMENTS,
        "nsga2-dt",
        400,
        objectives=suite.OBJECTIVES,
        critical=suite.CRITICAL,
    )
    critical = [each for each in result.evaluations if each.critical]
    assert not result.evaluations[0].pattern
    assert critical
    assert all("no_fast_impact" in each.pattern for each in critical)
    assert any(each.pattern and not each.critical for each in result.evaluations)
