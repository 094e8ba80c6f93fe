import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.highway import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import search
from pytest_adsearch.driving import (
    Ego,
    LaneChange,
    Road,
    RssParameters,
    SpeedChange,
    Vehicle,
    World,
    collision_avoidance,
    rss,
)


def keep_safe_distance(ego, others):
    return -5.0 if ego.gap < RssParameters().safe_longitudinal_distance(ego.speed, ego.lead_speed) else 1.0


@pytest.mark.parametrize("speed", [10, 20, 30])
@pytest.mark.parametrize(("controller", "safe"), [(keep_safe_distance, True), (lambda ego, others: 0.0, False)])
def test_a_proper_response_to_hard_braking_avoids_the_collision(speed, controller, safe):
    lead = Vehicle("lead", s=100, speed=speed, manoeuvres=[SpeedChange(0, 8, at=1)])
    trace = Builtin().run(World(Road(), Ego(speed=speed), [lead], duration=20, dt=0.05), controller)
    verdict = rss().evaluate(trace)
    assert (verdict.holds, verdict.vacuous, collision_avoidance().evaluate(trace).holds) == (safe, None, safe)


def test_the_suite_tells_blame_from_collision():
    simulator, controller = Builtin(), planner()
    result = search(
        lambda case: simulator.run(world(case), controller), SCENARIO, REQUIREMENTS, backend="random", budget=150
    )
    assert result.evaluations[0].pattern == ()
    assert {each.pattern for each in result.evaluations} == {(), ("rss",), ("no_collision",), ("rss", "no_collision")}


def judge(world, controller=lambda ego, others: 0.0, **parameters):
    return rss(**parameters).evaluate(Builtin().run(world, controller))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("lane_width", "width"), [(3.5, 1.8), (2.75, 2.55)])
def test_keeping_to_ones_own_lane_is_never_blamed(side, lane_width, width):
    beside = {"offset": side * lane_width, "width": width}
    road = Road(lanes=[0, side * lane_width], lane_width=lane_width)
    assert judge(World(road, Ego(speed=25), [Vehicle("o", s=120, speed=15, **beside)], duration=15)).holds
    road = Road(oncoming=[side * lane_width], lane_width=lane_width)
    assert judge(World(road, Ego(speed=14), [Vehicle("o", s=200, speed=14, oncoming=True, **beside)])).holds


@pytest.mark.parametrize("side", [1, -1])
def test_swerving_into_an_overtaking_car_is_blamed(side):
    overtaking = Vehicle("o", s=-79, offset=3.5 * side, speed=25)
    world = World(Road(lanes=[0, 3.5 * side]), Ego(speed=20), [overtaking], duration=20)
    verdict = judge(world, lambda ego, others: (0.0, 0.02 * side * (ego.time >= 14)))
    assert not verdict.holds
    assert "closing_" in verdict.predicate


def test_a_cut_in_does_not_excuse_running_into_the_car_seconds_later():
    cutter = Vehicle("o", s=45, offset=3.5, speed=15, manoeuvres=[LaneChange(0, 3)])
    world = World(Road(lanes=[0, 3.5]), Ego(speed=20), [cutter], duration=15)
    assert judge(world).predicate == "o: s_accel <= -min_brake"
    assert not judge(world).holds
    assert judge(world, lambda ego, others: -1.0 * (ego.speed > ego.lead_speed)).holds


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("rate", [0.04, 0.09])
def test_drifting_into_a_neighbour_is_blamed_however_slowly(side, rate):
    world = World(Road(), Ego(speed=20), [Vehicle("o", offset=2.5 * side, speed=20)], duration=25)
    trace = Builtin().run(world, lambda ego, others: (0.0, 0.3 * (side * rate / ego.speed - ego.heading)))
    verdict = rss().evaluate(trace)
    assert trace["collision"][-1]
    assert (verdict.holds, verdict.predicate) == (False, "o: closing_creep <= lateral_margin")


def test_creeping_away_from_a_near_neighbour_is_free():
    world = World(Road(), Ego(speed=20), [Vehicle("o", offset=1.85, speed=20)], duration=25)
    verdict = judge(world, lambda ego, others: (0.0, 0.3 * (-0.04 / ego.speed - ego.heading)))
    assert (verdict.holds, verdict.vacuous) == (True, None)


@pytest.mark.parametrize(("seconds", "holds"), [(1, True), (6, False)])
def test_a_stopped_car_may_creep_a_little_but_not_into_the_car_ahead(seconds, holds):
    verdict = judge(World(Road(), Ego(speed=0.09), [Vehicle("o", s=4.8 + 0.5)], duration=seconds))
    assert (verdict.holds, verdict.vacuous) == (holds, None)
    assert holds or verdict.predicate == "o: s_creep <= lateral_margin"
