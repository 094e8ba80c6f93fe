"""Following plans whose motion has a closed form."""

import math
import pickle

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, Trace
from pytest_adsearch.driving import Bend, Command, Ego, Road, Straight, Trajectory, World, follow

AHEAD = np.linspace(0, 3, 31)
WINDING = Road([Straight(30), Bend(100, 0.8), Bend(150, -0.6)], x=40, y=-7, heading=2.9)


def planner_of(road, s, offset=lambda time: 0.0, ahead=AHEAD):
    """`s` and `offset` are functions of the drive's time, so no new plan forgives an error."""

    def planner(ego, others):
        x, y, _ = road.pose(s(ego.time + ahead), offset(ego.time + ahead))
        return Trajectory(ahead, x, y)

    return planner


def lane_change(time):
    return 1.75 * (1 - np.cos(math.pi * np.clip((time - 1) / 4, 0, 1)))


def stop(time):
    braking = np.clip(time - 1, 0, 3)
    return 15 * (np.minimum(time, 1) + braking) - 2.5 * braking**2


MOTIONS = {
    "lane change": (Road(), 25, lambda time: 25 * time, lane_change),
    "slow lane change": (Road(), 4, lambda time: 4 * time, lane_change),
    "bends": (WINDING, 15, lambda time: 15 * time, lambda time: 0.0),
    "stop": (Road(), 15, stop, lambda time: 0.0),
    "start": (Road(), 0, lambda time: np.maximum(time - 1, 0) ** 2, lambda time: 0.0),
}


@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize(("dt", "period"), [(0.1, 0.3), (0.05, 1.0)])
def test_the_car_is_where_the_plan_says(motion, dt, period):
    road, speed, s, offset = MOTIONS[motion]
    trace = Builtin().run(World(road, Ego(speed=speed), dt=dt), follow(planner_of(road, s, offset), period))
    x, y, _ = road.pose(s(trace.time), offset(trace.time))
    error = np.hypot(trace["x"] - x, trace["y"] - y)
    assert error.max() < 0.15
    assert trace["tracking_error"][:-1] == approx(error[:-1], abs=0.005)
    assert trace.units["tracking_error"] == "m"


def test_a_plan_may_have_few_points_and_start_after_now():
    planner = planner_of(WINDING, lambda time: 15 * time, ahead=np.arange(0.5, 4, 0.5))
    assert np.abs(Builtin().run(World(WINDING, Ego(speed=15)), follow(planner))["offset"]).max() < 0.15


def test_one_long_plan_is_driven_to_its_end():
    planner = planner_of(Road(), lambda time: 10 * time, ahead=np.array([0, 50]))
    assert Builtin().run(World(Road(), Ego(speed=10), duration=40), follow(planner, 60))["s"][-1] == approx(400)


def test_a_planner_that_starts_from_the_car_gets_its_acceleration():
    def planner(ego, others):
        return Trajectory(AHEAD, ego.x + ego.speed * AHEAD + AHEAD**2, 0 * AHEAD)

    trace = Builtin().run(World(Road(), Ego(speed=5), duration=5), follow(planner))
    assert trace["accel"][15:] == approx(2, abs=0.05)


def test_the_steering_angle_on_a_circle():
    road = Road([Bend(50, 3)])
    trace = Builtin().run(World(road, Ego(speed=10)), follow(planner_of(road, lambda time: 10 * time)))
    rear_axles_radius = math.sqrt(50**2 - 1.4**2)
    assert trace["steer"][50:] == approx(math.atan(2.8 / rear_axles_radius), abs=1e-3)


def test_a_plan_beyond_the_car_shows_as_tracking_error():
    trace = Builtin().run(World(Road(), Ego(), duration=2), follow(planner_of(Road(), lambda time: 5 * time**2)))
    assert trace["accel"].max() <= 4 + 1e-9
    assert trace["tracking_error"][-2] == approx(5 * 1.9**2 - trace["s"][-2], abs=0.01)


def test_the_planner_is_asked_once_a_period():
    asked = []
    Builtin().run(World(Road(), Ego(), duration=1.3), follow(lambda ego, others: asked.append(ego.time)))
    assert asked == approx([0, 0.3, 0.6, 0.9, 1.2])


def test_with_no_plan_the_car_brakes_in_its_lane_and_goes_on_with_the_next():
    def planner(ego, others):
        x, y, _ = WINDING.pose(ego.s + ego.speed * AHEAD + (ego.time > 5) * AHEAD**2)
        return None if 3 <= ego.time + 1e-9 < 6 else Trajectory(AHEAD, x, y)

    trace = Builtin().run(World(WINDING, Ego(speed=15, accel_lag=0)), follow(planner))
    assert trace["s"][59] - trace["s"][30] == approx(15**2 / (2 * 9), abs=0.1)
    assert np.abs(trace["offset"]).max() < 0.15
    assert trace["plan_status"][[29, 30, 59, 60]].tolist() == ["following", "no plan", "no plan", "following"]
    assert trace["speed"][-1] > 5
    lines = {round(plan["time"], 1): plan["line"] for plan in trace.scene["plans"]}
    assert lines[3.0] == []
    assert lines[2.7][-1] == approx(WINDING.pose(trace["s"][27] + 3 * trace["speed"][27])[:2], abs=0.01)


def test_past_the_end_of_a_plan_it_brakes():
    planner = planner_of(Road(), lambda time: 10 * time, ahead=np.array([0, 1]))
    trace = Builtin().run(World(Road(), Ego(speed=10), duration=4), follow(planner, period=5))
    assert (trace["plan_status"][-1], trace["speed"][10], trace["speed"][-1]) == ("plan ended", approx(10), 0)


class Counting:
    def reset(self, world):
        self.count = 0

    def __call__(self, ego, others):
        self.count += 1
        return Trajectory([0, 1], [ego.x, ego.x + 5], [0, 0], signals={"count": self.count, "mode": "cruise"})


def test_each_drive_starts_afresh_and_the_plans_signals_are_recorded():
    controller, world = follow(Counting()), World(Road(), Ego(speed=3), duration=1)
    first = Builtin().run(world, controller)
    assert first["count"].tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4]
    assert set(first["mode"]) == {"cruise"}
    assert Builtin().run(world, controller) == first
    assert Builtin().run(world, pickle.loads(pickle.dumps(controller))) == first  # noqa: S301
    assert Trace.from_plain(first.to_plain()) == first


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda ego: (AHEAD, AHEAD, AHEAD), "must return Trajectory"),
        (lambda ego: Trajectory([0, 1], [0, 1], [0]), "2 times, 2 x and 1 y"),
        (lambda ego: Trajectory([0, 1, 1], [0, 1, 2], [0, 0, 0]), "goes from 1 to 1"),
        (lambda ego: Trajectory([], [], []), "two points or more"),
        (lambda ego: Trajectory([0, 1], [0, math.nan], [0, 0]), "x is nan at point 1"),
        (lambda ego: Trajectory([0, 1], "ab", [0, 0]), "list of numbers"),
        (lambda ego: Trajectory(ego.time + AHEAD, AHEAD, 0 * AHEAD), "subtract ego.time"),
    ],
)
def test_a_bad_plan_is_named(plan, message):
    with pytest.raises(InputError, match=message):
        Builtin().run(World(Road(), Ego()), follow(lambda ego, others: plan(ego)))


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="period is 0"):
        follow(Counting(), period=0)
    with pytest.raises(InputError, match="The planner is"):
        follow(Counting)


def signalling(*values, name="mode"):
    def controller(ego, others):
        value = values[round(ego.time * 10)]
        return Command(0, signals=None if value is None else {name: value})

    return Builtin().start(World(Road(), Ego(), duration=len(values) / 10), controller)


def test_a_text_is_empty_until_given_and_then_holds():
    drive = signalling(None, "idle", None, "braking hard", "2")
    drive.step(0.3)
    assert drive.signals()["mode"] == "idle"
    assert drive.trace()["mode"].tolist() == ["", "idle", "idle", "idle"]
    assert drive.finish()["mode"].tolist() == ["", "idle", "idle", "braking hard", "2", "2"]
    assert signalling("1.5", 2).finish()["mode"].tolist() == [1.5, 2, 2]


def test_a_text_takes_no_numbers_and_no_other_signals_name():
    for values, message in [(("on", 1), "was text before"), ((1, "on"), "was a number before")]:
        with pytest.raises(InputError, match=message):
            signalling(*values).finish()
    with pytest.raises(InputError, match="name of another signal"):
        signalling("near", name="gap").finish()


def test_a_road_gives_arrays_of_poses():
    s, offset = np.linspace(-20, 260, 57), np.array([[-2.0], [3.5]])
    poses = np.array(WINDING.pose(s, offset))
    one_by_one = [[WINDING.pose(along, left) for along in s.tolist()] for left in (-2.0, 3.5)]
    assert np.moveaxis(poses, 0, -1) == approx(np.array(one_by_one))
    assert np.array(Road([Bend(10, math.pi)]).pose([5 * math.pi], 1)).ravel() == approx([9, 10, math.pi / 2])
    assert [part.shape for part in Road().pose(5, [0, 1, 2])] == [(3,)] * 3
    with pytest.raises(InputError, match="arrays of one shape"):
        Road().pose([1, 2], [1, 2, 3])
