"""Our side of the CommonRoad Reactive Planner, against the simulator's truth and the planner's own loop."""

import math
import pickle
import sys

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_controllers.commonroad import reactive_planner, require_commonroad
from adsearch_controllers.commonroad.prediction import predict
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, Unsupported
from pytest_adsearch.driving import Bend, Ego, LaneChange, Pedestrian, Road, Sensor, TrafficLight, Vehicle, World
from pytest_adsearch.errors import MissingExtra
from tests.simulators.bare import bare_commonroad

BEND = Road([Bend(80, 2)], lanes=[0, 3.5], oncoming=[7], x=30, y=-10, heading=2.9)


@pytest.fixture
def installed():
    try:
        require_commonroad()
    except MissingExtra as missing:
        pytest.skip(str(missing))


def predicted_and_true(actor, road, now):
    seen = []

    def watch(ego, others):
        seen.extend(others)
        return 0.0

    trace = Builtin().run(World(road, Ego(s=-50, sensor=Sensor(delay=0.2)), [actor], duration=now + 3), watch)
    sample = round(now / 0.1)
    true = [trace[f"other_{signal}"][sample:] for signal in ("x", "y", "heading")]
    return np.array(predict(seen[sample], road, np.linspace(0, 3, 31))), np.array(true)


@pytest.mark.parametrize(
    "actor",
    [
        Vehicle("other", offset=3.5, speed=20),
        Vehicle("other", speed=12, accel=-5),
        Vehicle("other", s=10),
        Vehicle("other", s=100, offset=7, speed=15, accel=-2, oncoming=True),
        Vehicle("other", road=Road(x=0, y=-30, heading=1.2), speed=8),
        Pedestrian("other", x=10, y=0, heading=1, speed=1.5),
    ],
    ids=["inner lane", "stopping", "parked", "oncoming", "crossing", "walking"],
)
def test_steady_motion_is_predicted_exactly(actor):
    predicted, true = predicted_and_true(actor, BEND, now=0.5)
    assert predicted[:2] == approx(true[:2], abs=0.01)
    assert np.exp(1j * predicted[2]) == approx(np.exp(1j * true[2]), abs=0.001)


def test_a_lane_change_is_predicted_to_end_in_the_next_lane():
    changing = Vehicle("other", offset=7, speed=15, manoeuvres=[LaneChange(3.5, 3)])
    predicted, true = predicted_and_true(changing, Road(lanes=[0, 3.5, 7]), now=1.7)
    assert predicted[:, -1] == approx(true[:, -1], abs=0.01)
    assert predicted[1] == approx(true[1], abs=0.5)


@pytest.mark.usefixtures("installed")
def test_the_car_drives_what_the_planners_own_loop_drives_wherever_the_road_lies():
    def world(**place):
        return World(Road(lanes=[0, 3.5], **place), Ego(speed=15), [Vehicle("slow", s=22, speed=8)], duration=3)

    trace = Builtin().run(world(x=100, y=-40, heading=2.2), reactive_planner(horizon=2, margin=0))
    bare = bare_commonroad(world(), horizon=2)
    expected = bare["x"] + 1j * bare["y"]
    assert expected.imag.max() > 1.5
    assert trace["s"] + 1j * trace["offset"] == approx(expected, abs=0.15)


@pytest.mark.usefixtures("installed")
def test_on_a_bend_it_keeps_its_lane_beside_another_car_and_repeats():
    world = World(BEND, Ego(s=10, offset=3.5, speed=12), [Vehicle("beside", s=10, speed=12)], duration=1.5)
    controller = reactive_planner(horizon=1.5)
    trace = Builtin().run(world, controller)
    assert trace["offset"] == approx(3.5, abs=0.15)
    assert trace["speed"] == approx(12, abs=0.5)  # Its speeds are sampled coarsely.
    assert set(trace["plan_status"]) == {"following"}
    assert Builtin().run(world, pickle.loads(pickle.dumps(controller))) == trace  # noqa: S301


@pytest.mark.usefixtures("installed")
def test_with_no_plan_it_brakes_and_from_rest_it_drives_off():
    controller = reactive_planner(horizon=1.5, num_sampling_levels=2)
    trace = Builtin().run(World(Road(), Ego(speed=20), [Vehicle("wall", s=15)]), controller)
    assert set(trace["plan_status"]) == {"no plan"}
    assert trace["accel"].min() < -8
    assert Builtin().run(World(Road(), Ego(target_speed=10), duration=2), controller)["speed"][-1] > 1
    turned_round = Builtin().run(World(Road(), Ego(speed=1, heading=math.pi), duration=0.5), controller)
    assert set(turned_round["plan_status"]) == {"no plan"}


@pytest.mark.usefixtures("installed")
def test_what_it_cannot_do_is_named():
    with pytest.raises(InputError, match="Did you mean 'd_max'"):
        Builtin().run(World(Road(), Ego()), reactive_planner(dmax=4))
    with pytest.raises(InputError, match="'d_max' is 'far'"):
        Builtin().run(World(Road(), Ego()), reactive_planner(d_max="far"))
    with pytest.raises(Unsupported, match="traffic lights"):
        Builtin().run(World(Road(), Ego(), light=TrafficLight(s=50, green=1, yellow=1, red=1)), reactive_planner())


def test_mistakes_and_the_missing_extra_are_named(monkeypatch):
    with pytest.raises(InputError, match="horizon is 0"):
        reactive_planner(horizon=0)
    controller = reactive_planner()
    with pytest.raises(InputError, match=r"call its reset\(world\)"):
        Builtin().run(World(Road(), Ego()), lambda ego, others: controller(ego, others))
    monkeypatch.setitem(sys.modules, "commonroad_rp", None)
    with pytest.raises(MissingExtra, match=r"pip install .*commonroad"):
        Builtin().run(World(Road(), Ego()), controller)
