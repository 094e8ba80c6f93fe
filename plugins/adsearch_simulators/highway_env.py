"""highway-env moves every vehicle, with its own bicycle model and integrator."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from adsearch_simulators.outside import require, vehicles_of
from pytest_adsearch.driving import CompiledController, Controller, Road, Vehicle, World
from pytest_adsearch.driving.geometry import clipped, wrapped
from pytest_adsearch.driving.stepping import SteppedDrive
from pytest_adsearch.signals.trace import Trace

_ENDLESS = 1e5  # Metres that stand in for a lane with no end.
_MOST_SLIP = 0.8  # Radians between a scripted car's heading and its course.


class HighwayEnv:
    def __init__(self) -> None:
        self.roads = require("highway_env.road.road", "highway-env")
        self.lanes = require("highway_env.road.lane", "highway-env")
        self.kinematics = require("highway_env.vehicle.kinematics", "highway-env")

    def run(self, world: World, controller: Controller | CompiledController) -> Trace:
        return self.start(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController) -> "HighwayEnvDrive":
        return HighwayEnvDrive(self, world, controller)


class HighwayEnvDrive(SteppedDrive):
    def __init__(self, library: HighwayEnv, world: World, controller: Controller | CompiledController) -> None:
        super().__init__(world, controller)
        self._scripted = vehicles_of(world, "highway-env has no pedestrians")
        self._places = [vehicle.s for vehicle in self._scripted]
        network = library.roads.RoadNetwork()
        for number, lane in _lanes(library.lanes, world.road):
            network.add_lane(str(number), str(number + 1), lane)
        self.road = library.roads.Road(network, np_random=np.random.default_rng(0))
        for x, y, heading, vx, vy, *_ in self.stage.bodies.tolist():
            car = library.kinematics.Vehicle(self.road, (x, y), heading, math.hypot(vx, vy))
            # Its collision test looks a step ahead and pushes the cars apart, which would hide the contact.
            car.MAX_SPEED, car.check_collisions = math.inf, False
            self.road.vehicles.append(car)
        self.road.vehicles[0].LENGTH = world.ego.wheelbase  # It takes a car's length for its wheelbase.
        self._poses = self.stage.bodies.view("f8").reshape(len(self.road.vehicles), -1)[:, :5]

    def move(self) -> None:
        stage, dt, cars = self.stage, self.world.dt, self.road.vehicles
        ego_speed = cars[0].speed + stage.setup["step_accel"].item() * dt
        wishes = [(ego_speed, math.atan(math.tan(stage.ego["steer"].item()) / 2))]
        scripts = zip(*(stage.scripts[name].tolist() for name in ("speed", "offset", "offset_speed")), strict=True)
        for number, (speed, offset, offset_speed) in enumerate(scripts):
            slip = self._slip_towards(number, self._scripted[number], cars[number + 1], offset)
            wishes.append((math.hypot(speed, offset_speed) if speed else 0.0, slip))
        courses = []
        for car, (speed, slip) in zip(cars, wishes, strict=True):
            # Braking at a standstill would reverse the car.
            car.act({"acceleration": (max(speed, 0.0) - car.speed) / dt, "steering": math.atan(2 * math.tan(slip))})
            courses.append(car.heading + slip)
        self.road.step(dt)
        self._poses[:] = [
            (*car.position.tolist(), car.heading, car.speed * math.cos(course), car.speed * math.sin(course))
            for car, course in zip(cars, courses, strict=True)
        ]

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


def _lanes(library: Any, road: Road) -> Iterator[tuple[int, Any]]:
    for number, piece in enumerate(road.pieces):
        start, end = max(piece.start, -_ENDLESS), min(piece.end, _ENDLESS)
        for offset in (*road.lanes, *road.oncoming):
            ends = [road.pose(s, offset) for s in ((start, end) if offset in road.lanes else (end, start))]
            settings = {"width": road.lane_width, "speed_limit": road.speed_limit}
            if piece.curvature == 0:
                yield number, library.StraightLane(ends[0][:2], ends[1][:2], **settings)
                continue
            centre, radius = road.pose(start, 1 / piece.curvature)[:2], abs(1 / piece.curvature - offset)
            first, last = (heading - math.copysign(math.pi / 2, piece.curvature) for *_, heading in ends)
            yield number, library.CircularLane(centre, radius, first, last, clockwise=last > first, **settings)
