import math
from types import SimpleNamespace

import numpy as np
import pytest

from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios import overtake, turn_right
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, search
from pytest_adsearch.driving import Ego, Pedestrian, Road, Sensor, TrafficLight, Vehicle, Weather, World


def drive(module, **values):
    nominal = {name: variable.nominal for name, variable in module.SCENARIO.variables.items()}
    return Builtin().run(module.world(SimpleNamespace(**nominal | values)), planner())


def violated(trace):
    return {requirement.name for requirement in overtake.REQUIREMENTS if not requirement.evaluate(trace).holds}


def test_it_overtakes_and_comes_back():
    trace = drive(overtake)
    assert violated(trace) == set()
    assert trace["s"][-1] > trace["a_s"][-1] + 20
    assert (trace["offset"].min(), trace["offset"][-1]) == pytest.approx((-3.5, 0), abs=0.2)


def test_it_turns_right():
    trace = drive(turn_right)
    assert violated(trace) == set()
    assert (trace["heading"][0], trace["heading"][-1], trace["y"][-1]) == pytest.approx(
        (math.pi / 2, 0, 214.75), abs=0.05
    )
    assert trace["x"][-1] > 50


@pytest.mark.parametrize("module", [overtake, turn_right])
def test_most_random_cases_are_clean_and_the_rest_fail_in_many_ways(module):
    rng, variables = np.random.default_rng(0), module.SCENARIO.variables
    cases = ({name: rng.uniform(v.low, v.high) for name, v in variables.items()} for _ in range(1000))
    patterns = [violated(drive(module, **case)) for case in cases]
    assert patterns.count(set()) > 500
    assert len(set().union(*patterns)) >= 6


@pytest.mark.parametrize("speed", [8, 20, 30])
@pytest.mark.parametrize("obstacle", [Vehicle("a", s=120), Pedestrian("a", x=120, y=0)])
def test_it_stops_in_its_lane_when_there_is_no_other(speed, obstacle):
    trace = Builtin().run(World(Road(), Ego(speed=speed), [obstacle], duration=30), planner())
    assert trace["speed"][-1] < 0.05
    assert 1 < trace["gap"][-1] < 4


def test_it_sees_only_through_its_sensor():
    ego = Ego(speed=25, sensor=Sensor(range=150, delay=0.2))
    clear, foggy = (World(Road(), ego, [Vehicle("a", s=150)], weather=Weather(visibility=v)) for v in (500, 15))
    assert [Builtin().run(world, planner())["collision"][-1] for world in (clear, foggy)] == [0, 1]


def test_a_weight_decides_whether_it_stops_at_red():
    world = World(Road(), Ego(speed=14), light=TrafficLight(s=90, green=0, yellow=0, red=30), duration=20)
    assert 0 < Builtin().run(world, planner())["light_distance"][-1] < 3
    assert Builtin().run(world, planner(Weights(red_light=0)))["red_light_margin"].min() < 0
    with pytest.raises(InputError, match=r"Weights\.safety is -1"):
        Weights(safety=-1)


def test_a_heavier_weight_mends_speeding_at_a_cost_elsewhere():
    def worse(old, new):
        def simulate(case):
            return Builtin().run(overtake.world(case), case.system)

        versions = {"old": old, "new": new}
        result = search(simulate, overtake.SCENARIO, overtake.REQUIREMENTS, "random", 500, compare=versions)
        return set().union(*result.patterns)

    lenient, strict = planner(), planner(Weights(speeding=1000))
    cost = worse(lenient, strict)
    assert "speed_limit" in worse(strict, lenient) - cost
    assert {"safe_distance", "in_lane"} <= cost
