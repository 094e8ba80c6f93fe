import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.highway import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import search
from pytest_adsearch.driving import Ego, Road, RssParameters, SpeedChange, Vehicle, World, collision_avoidance, rss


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
