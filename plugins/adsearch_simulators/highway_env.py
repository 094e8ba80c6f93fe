"""highway-env moves every vehicle, with its own bicycle model and integrator. Its `IDMVehicle` can drive."""

import math
from typing import Any

from adsearch_simulators.outside import require, turning_of, vehicles_of
from pytest_adsearch.driving import CompiledController, Controller, Native, Vehicle, World
from pytest_adsearch.driving.checks import FINITE, NOT_NEGATIVE, POSITIVE, SHARE
from pytest_adsearch.driving.geometry import clipped, wrapped
from pytest_adsearch.driving.intent import GRAVITY
from pytest_adsearch.driving.native import SWITCH, checked_parameters, would_ignore
from pytest_adsearch.driving.stepping import SteppedDrive
from pytest_adsearch.errors import Unsupported
from pytest_adsearch.signals.trace import Trace

_MOST_SLIP = 0.8  # Radians between a scripted car's heading and its course.

IDM_PARAMETERS = {
    **dict.fromkeys(("ACC_MAX", "COMFORT_ACC_MAX", "DELTA", "LANE_CHANGE_DELAY"), POSITIVE),
    **dict.fromkeys(("DISTANCE_WANTED", "TIME_WANTED", "LANE_CHANGE_MAX_BRAKING_IMPOSED"), NOT_NEGATIVE),
    "COMFORT_ACC_MIN": (-POSITIVE[1], -POSITIVE[0], "a finite number below 0"),
    "LANE_CHANGE_MIN_ACC_GAIN": FINITE,
    "POLITENESS": SHARE,
    "enable_lane_change": SWITCH,
}


class HighwayEnv:
    def __init__(self) -> None:
        require("highway_env.road.road", "highway-env")
        self.roads = require("adsearch_simulators.highway_env_road", "highway-env")
        self.kinematics = require("highway_env.vehicle.kinematics", "highway-env")
        self.behavior = require("highway_env.vehicle.behavior", "highway-env")

    def run(self, world: World, controller: Controller | CompiledController | Native) -> Trace:
        return self.start(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController | Native) -> "HighwayEnvDrive":
        drive = NativeDrive if isinstance(controller, Native) else HighwayEnvDrive
        return drive(self, world, controller)


class HighwayEnvDrive(SteppedDrive):
    def __init__(self, library: HighwayEnv, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(world, controller)
        self._library = library
        self._scripted = vehicles_of(world, "highway-env has no pedestrians")
        self._places = [vehicle.s for vehicle in self._scripted]
        self.road = library.roads.lane_road(world.road)
        for number, (x, y, heading, vx, vy) in enumerate(self.poses.tolist()):
            car = self._kind(number)(self.road, (x, y), heading, math.hypot(vx, vy))
            # Its collision test looks a step ahead and pushes the cars apart, which would hide the contact.
            car.MAX_SPEED, car.check_collisions = math.inf, False
            self.road.vehicles.append(car)
        self.road.vehicles[0].LENGTH = world.ego.wheelbase  # It takes a car's length for its wheelbase.

    def move(self) -> None:
        dt, cars = self.world.dt, self.road.vehicles
        wishes = [self._ego_wish(cars[0])]
        scripts = (self.arrays.scripts[name].tolist() for name in ("speed", "offset", "offset_speed"))
        for number, (speed, offset, offset_speed) in enumerate(zip(*scripts, strict=True)):
            slip = self._slip_towards(number, self._scripted[number], cars[number + 1], offset)
            wishes.append((math.hypot(speed, offset_speed) if speed else 0.0, slip))
        courses = []
        for car, (speed, slip) in zip(cars, wishes, strict=True):
            # Braking at a standstill would reverse the car.
            car.action = {"acceleration": (max(speed, 0.0) - car.speed) / dt, "steering": math.atan(2 * math.tan(slip))}
            courses.append(car.heading + slip)
        self.road.step(dt)
        self.poses[:] = [
            (*car.position.tolist(), car.heading, car.speed * math.cos(course), car.speed * math.sin(course))
            for car, course in zip(cars, courses, strict=True)
        ]

    def _kind(self, number: int) -> Any:
        return self._library.kinematics.Vehicle

    def _ego_wish(self, car: Any) -> tuple[float, float]:
        """Return the ego car's speed after this step, and its slip angle."""
        accel, steer = self.ego_command()
        return car.speed + accel * self.world.dt, math.atan(math.tan(steer) / 2)

    def _slip_towards(self, number: int, vehicle: Vehicle, car: Any, offset: float) -> float:
        """Return the slip angle that brings a scripted car to `offset` in this step."""
        travel, road = car.speed * self.world.dt, vehicle.road or self.world.road
        if travel < 1e-9:
            return 0.0
        car.LENGTH = max(vehicle.length, 2 * travel)  # With a shorter wheelbase, one step overshoots the heading.
        direction = -1 if vehicle.oncoming else 1
        x, y, heading = road.pose(self._places[number], offset)
        dx, dy = car.position[0] - x, car.position[1] - y
        s = self._places[number] + dx * math.cos(heading) + dy * math.sin(heading)
        across = dx * math.sin(heading) - dy * math.cos(heading)
        self._places[number] = s + direction * travel
        course = road.pose(s + direction * travel / 2)[2] + math.pi * vehicle.oncoming
        course += direction * math.asin(clipped(across / travel, -0.7, 0.7))
        return clipped(wrapped(course - car.heading), -_MOST_SLIP, _MOST_SLIP)


class NativeDrive(HighwayEnvDrive):
    """highway-env's `IDMVehicle` has the ego car: IDM for the pedals, and MOBIL for the choice of lane."""

    drivers = ("idm",)
    native: Native

    def __init__(self, library: HighwayEnv, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(library, world, controller)
        parameters = checked_parameters(self.native, IDM_PARAMETERS)
        driver = self.road.vehicles[0]
        self._check(driver, knows_lengths="DISTANCE_WANTED" in parameters)
        for name, value in parameters.items():
            setattr(driver, name, value)
        driver.timer %= driver.LANE_CHANGE_DELAY
        driver.target_speed = self.arrays.ego["target_speed"].item()

    def _kind(self, number: int) -> Any:
        # The driver gives way to a car that heads for the same lane only if that is a ControlledVehicle.
        return self._library.behavior.ControlledVehicle if number else self._library.behavior.IDMVehicle

    def _ego_wish(self, car: Any) -> tuple[float, float]:
        ego, road = self.world.ego, self.world.road
        goals = self.arrays.scripts["shift_to"].tolist()
        for other, vehicle, goal in zip(self.road.vehicles[1:], self._scripted, goals, strict=True):
            # MOBIL reads both. It would take a car with no target speed to be braking hard, and never pull out.
            other.target_speed, other.target_lane_index = other.speed, other.lane_index
            lane = round((goal - road.lanes[0]) / road.lane_width)
            if not vehicle.oncoming and 0 <= lane < len(road.lanes):
                other.target_lane_index = (*self._library.roads.OWN_WAY, lane)
        car.act()
        accel = clipped(car.action["acceleration"], -min(ego.max_brake, GRAVITY), min(ego.max_accel, GRAVITY))
        steer = self.arrays.ego["steer"] = clipped(car.action["steering"], -ego.max_steer, ego.max_steer)
        return car.speed + accel * self.world.dt, math.atan(math.tan(steer) / 2)

    def _check(self, driver: Any, knows_lengths: bool) -> None:
        world, assumed_length = self.world, type(driver).LENGTH
        if turning_of(world.road) > math.pi + 1e-9:
            raise Unsupported("highway-env's driver could lose its lane on a road that turns by more than π in all.")
        if world.dt > driver.TAU_HEADING:
            raise Unsupported(
                f"highway-env's driver steers unsteadily in steps of more than {driver.TAU_HEADING:g} s, "
                f"and World.dt is {world.dt:g} s."
            )
        for vehicle in self._scripted:
            if vehicle.road not in (None, world.road):
                raise would_ignore(self.native, f"the road of {vehicle.name!r}")
            if not knows_lengths and (world.ego.length + vehicle.length) / 2 > assumed_length:
                raise Unsupported(
                    f"The driver 'idm' takes every car to be {assumed_length:g} m long, and would ignore that the ego "
                    f"car and {vehicle.name!r} are {world.ego.length:g} m and {vehicle.length:g} m. Allow for that "
                    "with its DISTANCE_WANTED, which is from centre to centre."
                )
