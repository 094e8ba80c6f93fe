import json
import math
import pickle

import numpy as np
import pytest

from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError
from pytest_adsearch.driving import (
    Command,
    CompiledController,
    Ego,
    Pedestrian,
    Road,
    Sensor,
    TrafficLight,
    Vehicle,
    Weather,
    World,
    trace_from_poses,
)

WORLD = World(
    Road(oncoming=[3.5]),
    Ego(speed=15, sensor=Sensor(range=100, fog_loss=0.5)),
    [Vehicle("lead", s=60, speed=5), Pedestrian("walker", x=30, y=9)],
    light=TrafficLight(s=200, green=5, yellow=1, red=2),
)


def latch(ego, others, road, parameters, memory, signals):
    for other in others:
        if other.ttc < parameters[0]:
            memory[0] = 1.0
    signals[0] = memory[0]
    return -parameters[1] * memory[0], ego.keep_lane


class Latch:
    def reset(self, world):
        self.on = 0.0

    def __call__(self, ego, others):
        self.on = max(self.on, float(any(other.ttc < 2 for other in others)))
        return Command(-6 * self.on, signals={"braking": self.on})


COMPILED = CompiledController(latch, [2, 6], memory=1, signals={"braking": ""})


def test_python_and_compiled_controllers_give_the_same_trace_every_time():
    python = Latch()
    first, *rest = (Builtin().run(WORLD, controller) for controller in (COMPILED, python, COMPILED, python))
    assert all(trace == first for trace in rest)
    assert (first["braking"][0], first["braking"][-1], first["speed"][-1]) == (0, 1, 0)


@pytest.mark.parametrize("controller", [COMPILED, Latch()])
@pytest.mark.parametrize("steps", [1, 5])
def test_stepping_gives_the_trace_of_a_run(controller, steps):
    drive, gaps = Builtin().start(WORLD, controller), []
    while not drive.done:
        gaps.append(drive.signals()["gap"])
        drive.step(steps / 10)
    trace = drive.trace()
    assert trace == Builtin().run(WORLD, controller)
    assert gaps == trace["gap"][:-1:steps].tolist()
    with pytest.raises(InputError, match="ended at 10 s"):
        drive.step()


def test_the_world_can_be_changed_between_steps():
    drive = Builtin().start(WORLD, lambda ego, others: -9)
    early = drive.trace()
    drive.set_pedestrian("walker", vx=1, vy=-2)
    drive.set_weather(Weather(fog=1))
    for _ in range(30):
        drive.set_vehicle("lead", accel=-2.5, offset=1, duration=2)
        drive.step()
    expected = {"lead_s": 65, "lead_speed": 0, "lead_offset": 1, "walker_x": 33, "walker_y": 3, "sensor_range": 50}
    assert {name: drive.signals()[name] for name in expected} == pytest.approx(expected)
    assert early["sensor_range"].tolist() == [100]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda drive: drive.set_vehicle("leed", accel=1), "Did you mean 'lead'"),
        (lambda drive: drive.set_vehicle("walker", accel=1), "no vehicle named 'walker'"),
        (lambda drive: drive.set_vehicle("lead", accel=math.nan), "accel is nan"),
        (lambda drive: drive.set_vehicle("lead", offset=1, duration=0), "duration is 0"),
        (lambda drive: drive.set_weather(0.5), "Give it a Weather"),
        (lambda drive: drive.step(-1), "-1 seconds"),
    ],
)
def test_bad_changes(change, message):
    with pytest.raises(InputError, match=message):
        change(Builtin().start(WORLD, COMPILED))


@pytest.mark.parametrize("command", [1, 1.0, np.float32(1), np.array(1.0), (1, 0), [1, None], np.array([1.0, 0.0])])
def test_forms_of_a_command(command):
    assert Builtin().run(WORLD, lambda ego, others: command)["accel"][-1] == pytest.approx(1)


@pytest.mark.parametrize("command", [None, math.nan, (0, math.inf), "1", (), (1, 2, 3), Command(0, 0, {"a": [1]})])
def test_a_bad_command_is_an_error(command):
    with pytest.raises(InputError, match=r"The controller returned .* at 0 s"):
        Builtin().run(WORLD, lambda ego, others: command)


def test_faults_of_a_compiled_controller_are_errors():
    with pytest.raises(InputError, match="returned \\(nan"):
        Builtin().run(WORLD, CompiledController(latch, [2, math.nan], 1, {"braking": ""}))
    with pytest.raises(IndexError):
        Builtin().run(WORLD, CompiledController(latch, [2, 6], 0, {"braking": ""}))
    with pytest.raises(InputError, match="It must take"):
        Builtin().run(WORLD, CompiledController(lambda ego, others: 0.0))


def test_a_recorded_signal_cannot_replace_a_measured_one():
    with pytest.raises(InputError, match="'gap' of the controller"):
        Builtin().run(WORLD, lambda ego, others: Command(0, signals={"gap": 5}))


def test_units_and_scene():
    trace = pickle.loads(pickle.dumps(Builtin().run(WORLD, COMPILED)))  # noqa: S301
    scene = json.loads(json.dumps(trace.scene, allow_nan=False))
    assert (trace.units["lead_speed"], trace.units["jerk"]) == ("m/s", "m/s³")
    assert [(actor["name"], actor["kind"], actor["x"]) for actor in scene["actors"]] == [
        ("ego", "car", "x"),
        ("lead", "car", "lead_x"),
        ("walker", "pedestrian", "walker_x"),
    ]
    assert scene["lights"] == [{"line": [[200, -1.75], [200, 1.75]], "state": "light"}]
    assert scene["lanes"][1] == {"centre": [[-30, 3.5], [140, 3.5]], "width": 3.5, "oncoming": True}


def test_poses_alone_give_the_same_signals():
    poses = [[(15 * t, 0, 0, 15, 0), (60 + 5 * t, 0, 0, 5, 0), (30, 9, 0, 0, 0)] for t in np.arange(0, 20, 0.1)]
    trace, expected = trace_from_poses(WORLD, poses), Builtin().run(WORLD, lambda ego, others: 0)
    assert (list(trace), trace["collision"][-1]) == (list(expected), 1)
    for name in expected:
        assert trace[name] == pytest.approx(expected[name]), name


@pytest.mark.parametrize("poses", [[], np.zeros((4, 2, 5)), np.full((4, 3, 5), np.nan), [[1], [2, 3]]])
def test_bad_poses(poses):
    with pytest.raises(InputError, match="The pose"):
        trace_from_poses(WORLD, poses)
