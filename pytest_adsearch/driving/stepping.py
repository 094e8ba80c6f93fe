"""The part of a drive that all simulators share: scripts, actuators, the sensor, signals and the trace."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, ClassVar

import numba

from pytest_adsearch.driving.actors import Ego, LaneChange, Pedestrian, Vehicle
from pytest_adsearch.driving.arrays import SETUP, DriveArrays, build_arrays, weather_fields
from pytest_adsearch.driving.callers import CompiledCaller, PythonCaller
from pytest_adsearch.driving.controller import CompiledController, Controller
from pytest_adsearch.driving.intent import intend
from pytest_adsearch.driving.jit import compile_cached
from pytest_adsearch.driving.native import Native, check_offered, check_weather, check_world
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.observing import observe
from pytest_adsearch.driving.road import Road
from pytest_adsearch.driving.scripted_motion import follow_scripts
from pytest_adsearch.driving.tracing import Layout, layout, make_trace, table
from pytest_adsearch.driving.world import Weather, World
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.signals.trace import Trace

_SAMPLES, _SEEN, _DONE = (list(SETUP.names or ()).index(name) for name in ("samples", "seen", "done"))


@cache
def compile_on_arrays(function: Callable[..., Any], *more_arguments: Any) -> Callable[..., Any]:
    """Compile a function whose first argument is a `DriveArrays`. The result skips numba's check of argument types."""
    signature = (numba.typeof(build_arrays(World(Road(), Ego()))), *more_arguments)
    dispatcher = compile_cached(function, signature, error_model="numpy")
    _DISPATCHERS.append(dispatcher)
    entry: Callable[..., Any] = dispatcher.get_overload(signature)
    return entry


_DISPATCHERS: list[Any] = []  # They own the machine code behind the entry points.


class SteppedDrive(ABC):
    """A `Drive` that leaves one thing to a simulator: `move`.

    `poses` has a row for the ego car and then each actor: x, y, heading, vx and vy of its box's centre.
    `native` is the simulator's own driver if that has the ego car, and is one of `drivers`.
    """

    drivers: ClassVar[Collection[str]] = ()

    def __init__(self, world: World, controller: Controller | CompiledController | Native) -> None:
        if not isinstance(world, World):
            raise InputError(f"A simulator takes a World and then a controller, but got {world!r:.80} first.")
        self.world = world
        self.native: Native | None = None
        if isinstance(controller, Native):
            check_offered(controller, self.drivers)
            check_world(controller, world)
            self.native, controller = controller, _hands_off
        self.caller: CompiledCaller | PythonCaller
        if isinstance(controller, CompiledController):
            self.arrays = build_arrays(world, len(controller.signals))
            self.caller = CompiledCaller(controller, self.arrays)
        else:
            self.arrays = build_arrays(world)
            self.caller = PythonCaller(controller, self.arrays, world)
        self.stage = self.arrays  # The name under which simulator plugins know them.
        self.poses = self.arrays.bodies.view("f8").reshape(len(self.arrays.bodies), -1)[:, :5]
        self._names = tuple(actor.name for actor in world.actors)
        self._progress = memoryview(self.arrays.setup.view("f8"))
        self._actors_moved_at = 0.0
        self._observe = compile_on_arrays(observe)
        self._first_lost = compile_on_arrays(_first_lost)
        self._observe(self.arrays)

    @abstractmethod
    def move(self) -> None:
        """Carry out one step as `intend` has laid it out, and write the outcome to `poses`."""

    def ego_command(self) -> tuple[float, float]:
        """Return the ego car's acceleration and front wheels' angle for the coming step, after limits and lags."""
        return self.arrays.setup["step_accel"].item(), self.arrays.ego["steer"].item()

    def move_actors(self) -> None:
        """Write to `poses[1:]` where the actors' scripts put them after the coming step."""
        if self._actors_moved_at != self._progress[_SAMPLES]:
            self._actors_moved_at = self._progress[_SAMPLES]
            compile_on_arrays(follow_scripts)(self.arrays)

    def advance(self, accel: float, steer: float) -> None:
        compile_on_arrays(intend, numba.float64, numba.float64)(self.arrays, accel, steer)
        self.move()
        if (lost := self._first_lost(self.arrays)) >= 0:
            name, time = ("ego", *self._names)[lost], self._time + self.world.dt
            raise InputError(
                f"The simulator gave {name!r} the pose {self.poses[lost].tolist()} at {time:g} s. "
                "Its x, y, heading, vx and vy must be finite."
            )
        self._observe(self.arrays)

    def take_steps(self, count: int) -> None:
        progress, command, advance = self._progress, self.caller.command, self.advance
        for _ in range(count):
            if progress[_DONE]:
                return
            advance(*command(int(progress[_SAMPLES]) - 1, int(progress[_SEEN])))

    def finish(self) -> Trace:
        self.take_steps(self.world.steps)
        return self.trace()

    @property
    def done(self) -> bool:
        return bool(self._progress[_DONE])

    def step(self, seconds: float | None = None) -> None:
        if self.done:
            raise InputError(f"The drive ended at {self._time:g} s. Check drive.done before each step.")
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds > 0):
            raise InputError(f"Cannot step for {seconds!r} seconds. Give a number above 0.")
        self.take_steps(1 if seconds is None else max(1, round(min(seconds / self.world.dt, self.world.steps))))

    def signals(self) -> dict[str, Any]:
        stop = int(self._progress[_SAMPLES])
        values = table(self.arrays, self.caller.recorded(stop - 1, stop), stop - 1, stop).ravel().tolist()
        signals = {name: values[row] for name, row in self._layout()[0].items()}
        return signals | self.caller.texts.latest

    def trace(self) -> Trace:
        stop = int(self._progress[_SAMPLES])
        values = table(self.arrays, self.caller.recorded(0, stop), 0, stop)
        trace = make_trace(self.world, values, self._layout(), tuple(self.caller.plans))
        return self.caller.texts.added_to(trace)

    def set_vehicle(
        self, name: str, *, accel: float | None = None, offset: float | None = None, duration: float = 2.0
    ) -> None:
        script = self._script(name, Vehicle)
        if accel is not None:
            script["accel"] = _finite("accel", accel)
            script["goal_speed"] = script["max_speed"] if accel > 0 else 0.0
        # Asking again for the same offset must not restart the move from rest.
        if offset is not None and LaneChange(offset, duration).offset != script["shift_to"]:
            script["shift_from"], script["shift_to"] = script["offset"], offset
            script["shift_at"], script["shift_time"] = self._time, duration

    def set_pedestrian(self, name: str, *, vx: float, vy: float) -> None:
        script = self._script(name, Pedestrian)
        script["vx"], script["vy"], script["walk_at"] = _finite("vx", vx), _finite("vy", vy), 0.0

    def set_weather(self, weather: Weather) -> None:
        if not isinstance(weather, Weather):
            raise InputError(f"set_weather got {weather!r}. Give it a Weather, such as Weather(fog=0.5).")
        if self.native:
            check_weather(self.native, weather)
        for name, value in weather_fields(weather).items():
            self.arrays.setup[name] = value

    @property
    def _time(self) -> float:
        return (self._progress[_SAMPLES] - 1) * self.world.dt

    def _layout(self) -> Layout:
        return layout(self._names, self.world.light is not None, self.caller.signals)

    def _script(self, name: str, kind: type) -> Any:
        names = [actor.name for actor in self.world.actors if isinstance(actor, kind)]
        if name not in names:
            raise InputError(f"The world has no {kind.__name__.lower()} named {name!r}. {nearest(name, names)}")
        return self.arrays.scripts[self._names.index(name)]


def _first_lost(arrays: DriveArrays) -> int:
    """Return the first body whose pose is not finite, or -1. Nothing could collide with it, so the drive would pass."""
    for number, body in enumerate(arrays.bodies):
        if not body.absent and not math.isfinite(body.x + body.y + body.heading + body.vx + body.vy):
            return number
    return -1


def _hands_off(ego: EgoState, others: list[Detection]) -> tuple[float, float]:
    return 0.0, 0.0


def _finite(name: str, value: float) -> float:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise InputError(f"{name} is {value!r}. It must be a finite number.")
    return value
