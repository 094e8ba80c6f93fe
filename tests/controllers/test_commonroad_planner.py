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


def in_its_own_loop(world, horizon):
    """Return the centre's places when the planner runs as its authors run it, on a straight road along x.

    It is told the others' true futures, and the car is always exactly on the plan. The run ends with no plan.
    """
    from commonroad.geometry.shape import Rectangle
    from commonroad.prediction.prediction import TrajectoryPrediction
    from commonroad.scenario.lanelet import Lanelet
    from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType
    from commonroad.scenario.scenario import Scenario
    from commonroad.scenario.state import CustomState, InitialState
    from commonroad.scenario.trajectory import Trajectory
    from commonroad_rp.reactive_planner import ReactivePlanner
    from commonroad_rp.state import ReactivePlannerState
    from commonroad_rp.utility import config
    from commonroad_rp.utility.utils_coordinate_system import create_coordinate_system

    def line(offset):
        return np.array([(x, offset) for x in np.arange(-30.0, 400, 2)])

    scenario = Scenario(0.1)
    for number, centre in enumerate(world.road.lanes, 1):
        scenario.add_objects(Lanelet(line(centre + 1.75), line(centre), line(centre - 1.75), number))
    alone = World(world.road, Ego(s=-500), world.actors, duration=world.duration + horizon + 1)
    future = Builtin().run(alone, lambda ego, others: 0.0)
    for number, actor in enumerate(world.actors, 100):
        poses = zip(*(future[f"{actor.name}_{signal}"] for signal in ("x", "y", "heading")), strict=True)
        first, *rest = (
            {"time_step": step, "position": np.array([x, y]), "orientation": heading}
            for step, (x, y, heading) in enumerate(poses)
        )
        box = Rectangle(actor.length, actor.width)
        prediction = TrajectoryPrediction(Trajectory(1, [CustomState(**each) for each in rest]), box)
        scenario.add_objects(DynamicObstacle(number, ObstacleType.CAR, box, InitialState(**first), prediction))

    settings = config.ReactivePlannerConfiguration(
        config.VehicleConfiguration(2, 4.8, 1.8, 1.4, 1.4, a_max=9, delta_min=-0.65, delta_max=0.65),
        config.PlanningConfiguration(time_steps_computation=round(horizon / 0.1)),
        debug=config.DebugConfiguration(multiproc=False, logging_level="ERROR"),
    )
    settings.update(scenario)
    planner = ReactivePlanner(settings)
    with np.errstate(all="ignore"):
        frame = create_coordinate_system(line(0))
    states, on_line = [ReactivePlannerState(0, np.array([-1.4, 0]), 0.0, world.ego.speed, 0.0, 0.0, 0.0)], None
    while len(states) <= world.steps:
        planner.reset(None, states[-1], on_line, planner.collision_checker, frame)
        planner.set_desired_velocity(world.ego.speed, current_speed=states[-1].velocity)
        try:
            plan, along, across = planner.plan()
        except AttributeError:
            break
        states += plan.state_list[1:4]
        on_line = along[3], across[3]
    return np.array([complex(*each.position) + 1.4 * np.exp(1j * each.orientation) for each in states])


@pytest.mark.usefixtures("installed")
def test_the_car_drives_what_the_planners_own_loop_drives_wherever_the_road_lies():
    def world(**place):
        return World(Road(lanes=[0, 3.5], **place), Ego(speed=15), [Vehicle("slow", s=22, speed=8)], duration=3)

    trace = Builtin().run(world(x=100, y=-40, heading=2.2), reactive_planner(horizon=2, margin=0))
    expected = in_its_own_loop(world(), horizon=2)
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
