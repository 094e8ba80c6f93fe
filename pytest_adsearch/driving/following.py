"""A controller that drives what a planner plans."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias

from pytest_adsearch.driving.actors import Ego
from pytest_adsearch.driving.checks import POSITIVE, check_numbers
from pytest_adsearch.driving.controller import Command, Controller
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.smooth_path import SmoothPath
from pytest_adsearch.driving.trajectory import PLAN, Trajectory
from pytest_adsearch.driving.world import World
from pytest_adsearch.errors import InputError

Planner: TypeAlias = Callable[[EgoState, list[Detection]], Trajectory | None]

_LOOK_AHEAD = 5.0  # s of a plan that matter beyond the time of the next one.
_RATE = 2.5  # 1/s at which an error along the path dies away.
_SMOOTHING = 0.1  # s on each side over which the plan's acceleration is taken.
_ARRIVED = 0.1  # m from a planned stop, within which the car stays standing.
_HOLDING = -0.5  # m/s² that keep it so.
_AIM_TIME = 0.2  # s in which the car turns to the path's direction.
_REJOIN_TIME, _REJOIN_DISTANCE = 0.7, 2.5  # An error across the path dies away within the longer of these.
_REJOIN_ACCEL = 1.5  # m/s² with which it plans to end a move back to the path.
_STEEPEST = 0.6  # The slope of such a move.
_MOST_CORRECTION = 5.0  # m/s² sideways beyond the path's own, at a friction of 1.


def follow(planner: Planner, period: float = 0.3) -> Controller:
    """Return a controller that asks `planner(ego, others)` for a `Trajectory` every `period` seconds, and tracks it.

    With `None`, or past a plan's end, the car brakes fully along the road. If the planner has a method `reset(world)`,
    that is called before each drive. The trace gains `tracking_error` and `plan_status`.
    """
    return Follower(planner, period)


class Follower:
    signal_units: ClassVar[Mapping[str, str]] = {"tracking_error": "m"}

    def __init__(self, planner: Planner, period: float) -> None:
        if not callable(planner) or isinstance(planner, type):
            raise InputError(f"The planner is {planner!r}. Give a function of (ego, others) that returns a Trajectory.")
        self.planner, self.period = planner, period
        check_numbers(self, period=POSITIVE)
        self._start(Ego())

    def __repr__(self) -> str:
        return f"follow({getattr(self.planner, '__name__', None) or repr(self.planner)}, period={self.period:g})"

    def reset(self, world: World) -> None:
        self._start(world.ego)
        if callable(reset := getattr(self.planner, "reset", None)):
            reset(world)

    def _start(self, car: Ego) -> None:
        self._car = car
        self._path: SmoothPath | None = None
        self._planned_at = self._next_plan = 0.0
        self._starts_at_the_clock = False

    def __call__(self, ego: EgoState, others: list[Detection]) -> Command:
        if ego.time == 0:  # A function that wraps this one does not pass `reset` on.
            self._start(self._car)
        place = complex(ego.x, ego.y)
        # Measured before planning anew, because a new plan usually starts where the car is.
        error = self._error(place, ego.time)
        signals: dict[str, Any] = {}
        if ego.time >= self._next_plan - 1e-9:
            signals = self._plan(ego, others)
        if error is None:
            error = self._error(place, ego.time)
        path, time = self._path, ego.time - self._planned_at
        if path is None or time >= path.end - 1e-9:
            status = "no plan" if path is None else "plan ended"
            accel, steer = -ego.max_brake, self._steer_along_road(ego)
        else:
            status = "following"
            accel, steer = self._track(ego, path, time)
        return Command(accel, steer, {"tracking_error": error or 0.0, "plan_status": status, **signals})

    def _error(self, place: complex, now: float) -> float | None:
        time = now - self._planned_at
        return abs(place - self._path.place(time)) if self._path and time <= self._path.end + 1e-9 else None

    def _plan(self, ego: EgoState, others: list[Detection]) -> dict[str, Any]:
        """Take a new plan, and return what it adds to the signals."""
        plan = self.planner(ego, others)
        self._planned_at = ego.time
        self._next_plan = (math.floor(ego.time / self.period + 1e-6) + 1) * self.period
        if plan is None:
            self._path = None
            return {PLAN: None}
        if not isinstance(plan, Trajectory):
            raise InputError(
                f"The planner returned {plan!r:.80} at {ego.time:g} s. It must return Trajectory(time, x, y) or None."
            )
        starts_at_the_clock = math.isclose(plan.time[0], ego.time, abs_tol=1e-9)
        if starts_at_the_clock and self._starts_at_the_clock:
            raise InputError(
                f"The plan made at {ego.time:g} s starts at the time {plan.time[0]:g}. "
                "Trajectory.time is in seconds from now, so subtract ego.time."
            )
        self._starts_at_the_clock = starts_at_the_clock
        self._path = SmoothPath(plan, complex(ego.x, ego.y), ego.heading, self.period + _LOOK_AHEAD)
        return {**(plan.signals or {}), PLAN: plan}

    def _track(self, ego: EgoState, path: SmoothPath, time: float) -> tuple[float, float]:
        if not path.moves:
            to_go = path.place(time) - complex(ego.x, ego.y)
            behind = to_go.real * math.cos(ego.heading) + to_go.imag * math.sin(ego.heading)
            return self._pedal(ego, path, time, behind), self._steer_along_road(ego)
        along, left = path.locate(complex(ego.x, ego.y), path.travel(time))
        steer = self._steer(ego, lambda ahead: path.heading(along + ahead), left)
        return self._pedal(ego, path, time, path.travel(time) - along), steer

    def _pedal(self, ego: EgoState, path: SmoothPath, time: float, behind: float) -> float:
        """Feed the plan forward and correct errors, in `speed + lag * accel`: that answers the pedal at once."""
        lag, dt = self._car.accel_lag, ego.dt

        def accel(at: float) -> float:
            early = min(max(at - _SMOOTHING, 0.0), max(path.end - 2 * _SMOOTHING, 0.0))
            return (path.speed(early + 2 * _SMOOTHING) - path.speed(early)) / (2 * _SMOOTHING)

        now, then = path.speed(time), path.speed(time + dt)
        planned = (then - now + lag * (accel(time + dt) - accel(time))) / dt
        # The car's acceleration is its mean over the last step.
        slower = now - ego.speed + lag * (accel(time - dt / 2) - ego.accel)
        rate = min(_RATE, 0.4 / dt)
        command = planned + 2 * rate * slower + rate**2 * (behind + lag * (now - ego.speed))
        if then == 0 and behind < _ARRIVED:
            return min(command, _HOLDING)
        return command

    def _steer_along_road(self, ego: EgoState) -> float:
        return self._steer(ego, lambda ahead: ego.heading - ego.heading_error + ego.road_curvature * ahead, 0.0)

    def _steer(self, ego: EgoState, heading: Callable[[float], float], left: float) -> float:
        """Return the angle that gives the car's centre the path's direction a little ahead, bent towards the path.

        The centre moves at a slip angle to the car's heading, and the heading turns by sin(slip) / `arm` a metre.
        """
        speed, arm = max(ego.speed, 0.1), ego.wheelbase / 2
        late = speed * self._car.steer_lag  # The car goes this far before the wheels answer.
        aim = speed * max(_AIM_TIME, 1.5 * ego.dt)
        own = ego.heading + late * math.sin(math.atan(math.tan(ego.steer) / 2)) / arm

        rejoin = max(speed * max(_REJOIN_TIME, 4 * ego.dt), _REJOIN_DISTANCE)
        slope = min(abs(left) / rejoin, math.sqrt(2 * _REJOIN_ACCEL * abs(left)) / speed, _STEEPEST)
        wanted = heading(late + aim) - math.copysign(math.atan(slope), left)
        slip = math.remainder(wanted - own, math.tau) / (1 + aim / arm)

        of_path = arm * (heading(late + aim) - heading(late)) / aim
        most = arm * _MOST_CORRECTION * ego.friction / speed**2
        slip = min(max(slip, of_path - most, -1.0), of_path + most, 1.0)
        return math.atan(2 * math.tan(max(slip, -1.0)))
