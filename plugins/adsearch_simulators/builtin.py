"""The built-in simulator: a kinematic bicycle for the ego car, and actors that follow their scripts exactly."""

import math
from typing import Any

import numba

from pytest_adsearch.driving import CompiledController, Controller, Native, World
from pytest_adsearch.driving.arrays import DriveArrays
from pytest_adsearch.driving.callers import CONTROLLER_SIGNATURE, CompiledCaller, bad_command
from pytest_adsearch.driving.intent import accelerated, bicycle_step, intend
from pytest_adsearch.driving.jit import jit
from pytest_adsearch.driving.observing import observe
from pytest_adsearch.driving.scripted_motion import follow_scripts
from pytest_adsearch.driving.stepping import SteppedDrive, compile_on_arrays
from pytest_adsearch.signals.trace import Trace

_LOOP_ARGUMENTS = (numba.types.FunctionType(CONTROLLER_SIGNATURE), numba.float64[::1], numba.float64[::1], numba.int64)
# Handing the controller to the compiled loop costs about this many steps from Python. Its bare address would be
# quicker, but numba then swallows the controller's exceptions.
_WORTH_A_LOOP = 5


class Builtin:
    def run(self, world: World, controller: Controller | CompiledController | Native) -> Trace:
        return BuiltinDrive(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController | Native) -> "BuiltinDrive":
        return BuiltinDrive(world, controller)


class BuiltinDrive(SteppedDrive):
    def move(self) -> None:
        compile_on_arrays(_move)(self.arrays)

    def take_steps(self, count: int) -> None:
        caller = self.caller
        if not isinstance(caller, CompiledCaller) or count < _WORTH_A_LOOP:
            return super().take_steps(count)
        loop = compile_on_arrays(_loop, *_LOOP_ARGUMENTS)
        command = loop(self.arrays, caller.function, caller.parameters, caller.memory, count)
        if not math.isfinite(sum(command)):
            raise bad_command(command, self.signals()["time"])
        return None


def _loop(arrays: DriveArrays, controller: Any, parameters: Any, memory: Any, count: int) -> tuple[float, float]:
    """Take up to `count` steps. Return the last command, which is not finite if that stopped the drive."""
    setup, accel, steer = arrays.setup[0], 0.0, 0.0
    for _ in range(count):
        if setup.done:
            break
        others = arrays.detections[: int(setup.seen)]
        accel, steer = controller(arrays.ego[0], others, arrays.road, parameters, memory, arrays.recorded)
        if not math.isfinite(accel + steer):
            break
        intend(arrays, accel, steer)
        _move(arrays)
        observe(arrays)
    return accel, steer


@jit
def _move(arrays: DriveArrays) -> None:
    setup, ego, body = arrays.setup[0], arrays.ego[0], arrays.bodies[0]
    now = arrays.ego_log[int(setup.samples) - 1]
    speed, travel = accelerated(now.speed, setup.step_accel, math.inf if setup.step_accel > 0 else 0.0, ego.dt)
    dx, dy, body.heading, course = bicycle_step(body.heading, ego.steer, ego.wheelbase, travel)
    body.x, body.y, body.vx, body.vy = body.x + dx, body.y + dy, speed * math.cos(course), speed * math.sin(course)
    follow_scripts(arrays)
