"""One drive's planning cycles, in CommonRoad's terms. Its planner steers the rear axle, and ours the box's centre."""

import cmath
import dataclasses
import math
import numbers
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from commonroad.scenario.lanelet import Lanelet
from commonroad.scenario.scenario import Scenario
from commonroad_clcs.config import CLCSParams, ProcessingOption, ResamplingOption
from commonroad_dc import pycrcc
from commonroad_dc.boundary.boundary import create_road_boundary_obstacle
from commonroad_rp.reactive_planner import ReactivePlanner
from commonroad_rp.state import ReactivePlannerState
from commonroad_rp.utility import config
from commonroad_rp.utility.utils_coordinate_system import create_coordinate_system

from adsearch_controllers.commonroad.prediction import predict
from pytest_adsearch.driving import Detection, EgoState, Road, Trajectory, World
from pytest_adsearch.driving.intent import GRAVITY
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.signals.trace import Series

_DT = 0.1  # s between a plan's states.
_SPACING = 2.0  # m between the road's points.
_SMOOTHING = 0.05  # m²: the sum of the squared moves of those points. Its default of 2 leaves the lane's centre.
_SPARE_ROAD = 30.0  # m at each end.
_SPARE_SPEED = 5.0  # m/s: the most by which a sampled speed is above the car's.
_ON_PLAN = 0.25  # m. A car this near to its last plan goes on from that plan.
_CRAWL = 1e-3  # m/s. At exactly 0, the planner asks for a planning problem.
# What the adapter sets itself, or what would need more than a World holds.
_NOT_SETTINGS = {
    *("dt", "time_steps_computation", "replanning_frequency", "factor", "sampling_method", "longitudinal_mode"),
    *("safety_margin_dynamic_obstacles", "continuous_collision_check", "v_min", "v_max", "s_min", "s_max"),
}


class _State(NamedTuple):
    """The middle of the rear axle."""

    x: float
    y: float
    heading: float
    speed: float
    accel: float
    steer: float


class PlanningLoop:
    def __init__(self, world: World, horizon: float, margin: float, settings: Mapping[str, Any]) -> None:
        self._road, self._margin, self._arm = world.road, margin, world.ego.wheelbase / 2
        self._ahead: Series = _DT * np.arange(round(horizon / _DT) + 1, dtype=np.float64)
        self._last: tuple[Series, Series] | None = None  # The last plan's times, and a `_State` for each.

        ego = world.ego
        fastest = max(ego.speed, ego.target_speed or 0.0) + _SPARE_SPEED
        reach = fastest * (world.duration + horizon)
        s = np.arange(ego.s - _SPARE_ROAD, ego.s + reach + _SPARE_ROAD, _SPACING)
        scenario = _scenario(world.road, s)
        self._boundary = create_road_boundary_obstacle(scenario, return_scenario_obstacle=False)
        own_lane = min(world.road.lanes, key=lambda centre: abs(centre - ego.offset))
        self._frame = _frame_along(_line(world.road, s, own_lane))
        configuration = _configuration(world, len(self._ahead) - 1, settings)
        configuration.update(scenario)
        self._planner = ReactivePlanner(configuration)
        # The collision library prints a page about leaks if any of its objects outlives Python.
        weakref.finalize(self, vars(self).clear)

    def plan(self, ego: EgoState, others: list[Detection]) -> Trajectory | None:
        start, planner = self._start(ego), self._planner
        state = ReactivePlannerState(
            time_step=0,
            position=np.array([start.x, start.y]),
            orientation=start.heading,
            velocity=start.speed,
            acceleration=start.accel,
            steering_angle=start.steer,
            yaw_rate=start.speed * math.tan(start.steer) / ego.wheelbase,
        )
        self._last = None
        if not self._is_in_frame(ego, start):
            return None
        planner.reset(initial_state_cart=state, collision_checker=self._checker(others), coordinate_system=self._frame)
        planner.set_desired_velocity(ego.target_speed, current_speed=max(start.speed, _CRAWL))
        result = _plan_or_none(planner)
        if result is None:
            return None
        states = np.array(
            [
                (*each.position, each.orientation, each.velocity, each.acceleration, each.steering_angle)
                for each in result[0].state_list
            ]
        )
        time, (x, y, heading) = self._ahead[: len(states)], states.T[:3]
        self._last = ego.time + time, states
        return Trajectory(time, x + self._arm * np.cos(heading), y + self._arm * np.sin(heading))

    def _start(self, ego: EgoState) -> _State:
        """Go on from the last plan, as the authors' own loop does. Starting from the car would repeat its lag."""
        axle = complex(ego.x, ego.y) - cmath.rect(self._arm, ego.heading)
        if self._last and ego.time <= self._last[0][-1]:
            times, states = self._last
            planned = _State(*(float(np.interp(ego.time, times, column)) for column in states.T))
            if abs(complex(planned.x, planned.y) - axle) <= _ON_PLAN:
                return planned
        slip = math.atan(math.tan(ego.steer) / 2)
        accel = ego.accel if ego.speed > 0 else 0.0
        return _State(axle.real, axle.imag, ego.heading, ego.speed * math.cos(slip), accel, ego.steer)

    def _is_in_frame(self, ego: EgoState, start: _State) -> bool:
        """The planner raises an error for a car that has left the road or turned round."""
        is_near = self._frame.cartesian_point_inside_projection_domain(start.x, start.y)
        return bool(is_near and math.cos(ego.heading_error) > 0)

    def _checker(self, others: list[Detection]) -> Any:
        checker = pycrcc.CollisionChecker()
        checker.add_collision_object(self._boundary)
        for other in others:
            half_length, half_width = other.length / 2 + self._margin, other.width / 2 + self._margin
            boxes = pycrcc.TimeVariantCollisionObject(0)
            for x, y, heading in zip(*predict(other, self._road, self._ahead), strict=True):
                boxes.append_obstacle(pycrcc.RectOBB(half_length, half_width, heading, x, y))
            checker.add_collision_object(boxes)
        return checker


def _plan_or_none(planner: Any) -> Any:
    try:
        with np.errstate(invalid="ignore", divide="ignore"):  # It logs a ratio of costs, which may be 0 / 0.
            return planner.plan()
    except AttributeError as error:
        if error.name == "cost" and error.obj is None:  # Version 2025.1 logs the cost of the plan that it did not find.
            return None
        raise


def _line(road: Road, s: Series, offset: float) -> Series:
    return np.column_stack(road.pose(s, offset)[:2])


def _frame_along(line: Series) -> Any:
    """The planner needs a line whose curvature does not jump."""
    shaping = CLCSParams(processing_option=ProcessingOption.SPLINE_SMOOTHING)
    shaping.spline.degree_spline, shaping.spline.smoothing_factor = 3, _SMOOTHING
    shaping.resampling.option, shaping.resampling.fixed_step = ResamplingOption.FIXED, _SPACING / 2
    with np.errstate(invalid="ignore", divide="ignore"):  # A straight has no radius.
        return create_coordinate_system(line, shaping)


def _scenario(road: Road, s: Series) -> Any:
    """The lanes in the ego car's direction, as one lanelet: the planner heeds only their outer edges."""
    left, right = road.lanes[-1] + road.lane_width / 2, road.lanes[0] - road.lane_width / 2
    scenario = Scenario(_DT)
    scenario.add_objects(Lanelet(*(_line(road, s, offset) for offset in (left, (left + right) / 2, right)), 1))
    return scenario


def _configuration(world: World, steps: int, settings: Mapping[str, Any]) -> Any:
    ego = world.ego
    vehicle = config.VehicleConfiguration(
        length=ego.length,
        width=ego.width,
        wb_front_axle=ego.wheelbase / 2,
        wb_rear_axle=ego.wheelbase / 2,
        a_max=min(ego.max_brake, world.road.friction * GRAVITY),
        delta_min=-ego.max_steer,
        delta_max=ego.max_steer,
    )
    planning = config.PlanningConfiguration(dt=_DT, time_steps_computation=steps)
    sampling = config.SamplingConfiguration()
    owners = {
        field.name: part
        for part in (planning, sampling)
        for field in dataclasses.fields(part)
        if field.init and field.name not in _NOT_SETTINGS
    }
    for name, value in settings.items():
        if name not in owners:
            raise InputError(f"The CommonRoad Reactive Planner has no setting {name!r}. {nearest(name, owners)}")
        default = getattr(owners[name], name)
        if not isinstance(value, numbers.Real if isinstance(default, int | float) else type(default)):
            raise InputError(f"The setting {name!r} is {value!r}. Give a value like its default, {default!r}.")
        setattr(owners[name], name, value)
    debug = config.DebugConfiguration(multiproc=False, logging_level="ERROR")
    return config.ReactivePlannerConfiguration(vehicle=vehicle, planning=planning, sampling=sampling, debug=debug)
