"""Asking either kind of controller for its command, and keeping the signals that it records."""

import math
from collections.abc import Mapping
from enum import Enum
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from pytest_adsearch.driving.arrays import DETECTION, EGO_STATE, PIECE, DriveArrays
from pytest_adsearch.driving.controller import CompiledController, Controller
from pytest_adsearch.driving.jit import compile_cached
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.trajectory import PLAN, TimedPlan, Trajectory
from pytest_adsearch.driving.world import World
from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Series, Trace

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


class TextSignals:
    """A controller's signals that are words. Each is empty until first given, and then keeps its last value."""

    def __init__(self) -> None:
        self.latest: dict[str, str] = {}
        self._changes: dict[str, dict[int, str]] = {}  # By sample.

    def set(self, name: str, text: str, index: int) -> None:
        if text != self.latest.get(name):
            self.latest[name] = self._changes.setdefault(name, {0: ""})[index] = text

    def added_to(self, trace: Trace) -> Trace:
        columns = {}
        for name, changes in self._changes.items():
            lengths = np.diff([*changes, len(trace.time)])
            columns[name] = np.repeat(list(changes.values()), lengths)
        return trace.with_signals(columns) if columns else trace


class CompiledCaller:
    def __init__(self, controller: CompiledController, arrays: DriveArrays) -> None:
        self.function = _compiled(controller.function)
        self.parameters, self.memory = np.array(controller.parameters, np.float64), np.zeros(controller.memory)
        self.signals = tuple(controller.signals.items())
        self.texts = TextSignals()  # Compiled code gives neither texts nor plans.
        self.plans: list[TimedPlan] = []
        self._arrays = arrays

    def command(self, index: int, seen: int) -> tuple[float, float]:
        arrays = self._arrays
        ego, others = arrays.ego[0], arrays.detections[:seen]
        accel, steer = self.function(ego, others, arrays.road, self.parameters, self.memory, arrays.recorded)
        if not math.isfinite(accel + steer):
            raise bad_command((accel, steer), ego["time"])
        return accel, steer

    def recorded(self, start: int, stop: int) -> Series:
        log: Series = self._arrays.recorded_log[start:stop]
        return log


class PythonCaller:
    def __init__(self, controller: Controller, arrays: DriveArrays, world: World) -> None:
        if not callable(controller) or isinstance(controller, type):
            raise InputError(
                f"The controller is {controller!r}. Give a function of (ego, others), an object that is called so, "
                "or a CompiledController."
            )
        if callable(reset := getattr(controller, "reset", None)):
            reset(world)
        self._controller, self._arrays = controller, arrays
        self._logs: dict[str, Series] = {}
        self._units: Mapping[str, str] = getattr(controller, "signal_units", {})
        self.texts = TextSignals()
        self.plans: list[TimedPlan] = []

    @property
    def signals(self) -> tuple[tuple[str, str], ...]:
        return tuple((name, self._units.get(name, "")) for name in self._logs)

    def command(self, index: int, seen: int) -> tuple[float, float]:
        arrays = self._arrays
        ego = EgoState._make(arrays.ego.item(0))
        command: Any = self._controller(ego, list(map(Detection._make, arrays.detections.tolist()[:seen])))
        try:
            parts = (command,) if isinstance(command, float) or not _has_parts(command) else command
            padded: tuple[Any, ...] = (*parts, None, None)
            accel, steer, signals = padded[:3]
            steer = ego.keep_lane if steer is None else steer
            usable = len(parts) <= 3 and math.isfinite(accel) and math.isfinite(steer)
            for log in self._logs.values():
                log[index + 1] = log[index]
            for name, value in signals.items() if signals is not None else ():
                self._record(name, value, index, ego.time)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError):
            usable = False
        if not usable:
            raise bad_command(command, ego.time)
        return float(accel), float(steer)

    def _record(self, name: str, value: Any, index: int, time: float) -> None:
        if name == PLAN and (value is None or isinstance(value, Trajectory)):
            self.plans.append((time, value))
            return
        is_text = isinstance(value, str) and (name in self.texts.latest or not _spells_a_number(value))
        if name in self._logs and is_text != (name in self.texts.latest):
            raise InputError(
                f"The controller's signal {name!r} is {value!r} at {time:g} s, but was "
                f"{'a number' if is_text else 'text'} before. Give it only numbers or only words."
            )
        if name not in self._logs:  # A text has a row too, so that its name is checked like any other.
            self._logs[name] = np.zeros(len(self._arrays.ego_log))
        if is_text:
            self.texts.set(name, value.value if isinstance(value, Enum) else value, index)
        else:
            self._logs[name][index : index + 2] = float(value)

    def recorded(self, start: int, stop: int) -> Series:
        return np.array([log[start:stop] for log in self._logs.values()]).reshape(-1, stop - start).T


def _spells_a_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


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
