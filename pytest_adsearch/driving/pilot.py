"""Asking either kind of controller for its command, and keeping the signals that it records."""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from pytest_adsearch.driving.controller import CompiledController, Controller
from pytest_adsearch.driving.jit import compile_cached
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.stage import DETECTION, EGO_STATE, PIECE, Stage
from pytest_adsearch.driving.world import World
from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Series

_FLOATS = numba.float64[::1]
CONTROLLER_SIGNATURE = numba.types.UniTuple(numba.float64, 2)(
    numba.from_dtype(EGO_STATE),
    numba.from_dtype(DETECTION)[::1],
    numba.from_dtype(PIECE)[::1],
    *(_FLOATS, _FLOATS, _FLOATS),
)


def bad_command(command: object, time: float) -> InputError:
    return InputError(
        f"The controller returned {command!r} at {time:g} s. "
        "It must return a finite acceleration, (accel, steer) or a Command."
    )


class CompiledPilot:
    def __init__(self, controller: CompiledController, stage: Stage) -> None:
        self.function = _compiled(controller.function)
        self.parameters, self.memory = np.array(controller.parameters, np.float64), np.zeros(controller.memory)
        self.signals = tuple(controller.signals.items())
        self._stage = stage

    def command(self, index: int, seen: int) -> tuple[float, float]:
        stage = self._stage
        ego, others = stage.ego[0], stage.detections[:seen]
        accel, steer = self.function(ego, others, stage.road, self.parameters, self.memory, stage.recorded)
        if not math.isfinite(accel + steer):
            raise bad_command((accel, steer), ego["time"])
        return accel, steer

    def recorded(self, start: int, stop: int) -> Series:
        log: Series = self._stage.recorded_log[start:stop]
        return log


class PythonPilot:
    def __init__(self, controller: Controller, stage: Stage, world: World) -> None:
        if not callable(controller) or isinstance(controller, type):
            raise InputError(
                f"The controller is {controller!r}. Give a function of (ego, others), an object that is called so, "
                "or a CompiledController."
            )
        if callable(reset := getattr(controller, "reset", None)):
            reset(world)
        self._controller, self._stage = controller, stage
        self._logs: dict[str, Series] = {}

    @property
    def signals(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, "") for name in self._logs)

    def command(self, index: int, seen: int) -> tuple[float, float]:
        stage = self._stage
        ego = EgoState._make(stage.ego.item(0))
        command: Any = self._controller(ego, list(map(Detection._make, stage.detections.tolist()[:seen])))
        try:
            parts = (command,) if isinstance(command, float) or not _has_parts(command) else command
            padded: tuple[Any, ...] = (*parts, None, None)
            accel, steer, signals = padded[:3]
            steer = ego.keep_lane if steer is None else steer
            usable = len(parts) <= 3 and math.isfinite(accel) and math.isfinite(steer)
            for log in self._logs.values():
                log[index + 1] = log[index]
            for name, value in signals.items() if signals is not None else ():
                if name not in self._logs:
                    self._logs[name] = np.zeros(len(stage.ego_log))
                self._logs[name][index : index + 2] = float(value)
        except (TypeError, ValueError, AttributeError):
            usable = False
        if not usable:
            raise bad_command(command, ego.time)
        return float(accel), float(steer)

    def recorded(self, start: int, stop: int) -> Series:
        return np.array([log[start:stop] for log in self._logs.values()]).reshape(-1, stop - start).T


def _has_parts(command: object) -> bool:
    return isinstance(command, tuple | list) or bool(getattr(command, "ndim", 0))


@lru_cache(maxsize=128)
def _compiled(function: Any) -> Any:
    if not hasattr(getattr(function, "py_func", function), "__code__"):
        raise InputError(f"CompiledController.function is {function!r}. It must be a function written with def.")
    try:
        # With bounds checked, too little `memory` is an IndexError rather than damage to the simulation.
        return compile_cached(function, CONTROLLER_SIGNATURE, boundscheck=True)
    except (numba.core.errors.NumbaError, TypeError) as error:
        raise InputError(
            f"numba cannot compile the controller {function.__name__}. It must take (ego, others, road, parameters, "
            f"memory, signals), return (accel, steer), and mark its helpers with @jit.\n{error}"
        ) from None
