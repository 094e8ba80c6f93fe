"""A drive in MetaDrive. Bullet moves the ego car on its tyres, and the other cars are placed as their scripts say."""

import math
from typing import Any

import numpy as np

from adsearch_simulators.metadrive.engine import AXLES, PHYSICS_STEP, Car, empty_engine
from adsearch_simulators.outside import vehicles_of
from pytest_adsearch.driving import CompiledController, Controller, Native, World
from pytest_adsearch.driving.intent import accelerated
from pytest_adsearch.driving.stepping import SteppedDrive
from pytest_adsearch.errors import InputError

_FRONT_WHEELS = (0, 1)
_SETTLING = 1.0  # s. A new car is dropped from a height, and can neither brake nor steer until it has landed.
_STANDING = 0.01  # m/s, below which a velocity has no clear direction.


class MetaDriveDrive(SteppedDrive):
    """A controller has the ego car. MetaDrive's pedals are not accelerations, so the car's speed is set instead."""

    def __init__(self, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(world, controller)
        scripted = vehicles_of(world, "The MetaDrive adapter has no pedestrians")
        self._check()
        self._substeps = math.ceil(world.dt / PHYSICS_STEP - 1e-9)
        self._substep = world.dt / self._substeps
        self._origin = self.poses[0, :2].copy()  # Bullet has single precision, so it works near its own origin.
        self._engine = empty_engine()
        self.car = self._spawn_ego()
        gliding = {"navigation_module": None, "no_wheel_friction": True}
        self._others = [
            self._spawn(number, each.length, each.width, AXLES, gliding) for number, each in enumerate(scripted, 1)
        ]
        for _ in range(round(_SETTLING / PHYSICS_STEP)):
            self._engine.step_physics(PHYSICS_STEP)
        for car, pose in zip([self.car, *self._others], self.poses, strict=True):
            self._place(car, pose)
        self._engine.drive = self

    def move(self) -> None:
        if self._engine.drive is not self:
            raise InputError(
                "MetaDrive runs one drive at a time in a process, and this one has been replaced or closed."
            )
        before = self.poses[1:, :2].copy()
        self.move_actors()
        for car, shift in zip(self._others, self.poses[1:, :2] - before, strict=True):
            car.set_velocity(shift / self.world.dt)  # The lidar finds a car only where Bullet has moved it.
        velocity = self._move_ego()
        for car, pose in zip(self._others, self.poses[1:], strict=True):
            self._place(car, pose)
        x, y = np.asarray(self.car.position) + self._origin
        turn = math.remainder(self.car.heading_theta - self.poses[0, 2], math.tau)
        self.poses[0] = x, y, self.poses[0, 2] + turn, *velocity

    def _check(self) -> None:
        """Decline what this kind of drive cannot do, before the engine is taken from the drive that has it."""

    def _spawn_ego(self) -> Any:
        ego = self.world.ego
        car = self._spawn(0, ego.length, ego.width, (ego.wheelbase / 2,) * 2, {"navigation_module": None})
        for wheel in car.wheels:
            wheel.setBrake(0.0)
        return car

    def _spawn(self, number: int, length: float, width: float, axles: tuple[float, ...], config: dict[str, Any]) -> Any:
        x, y, heading = self.poses[number, :3].tolist()
        place = {"position": (x - self._origin[0], y - self._origin[1]), "heading": heading}
        size = {"length": length, "width": width, "axles": axles}
        return self._engine.spawn_object(Car, number=number, vehicle_config=config, random_seed=0, **size, **place)

    def _place(self, car: Any, pose: Any) -> None:
        car.set_position(pose[:2] - self._origin)
        car.set_heading_theta(pose[2])
        car.set_velocity(pose[3:])

    def _move_ego(self) -> Any:
        """Step the physics, and return the ego car's velocity at the end."""
        accel, steer = self.ego_command()
        self._steer(steer)
        speed = math.hypot(*self.poses[0, 3:])
        for _ in range(self._substeps):
            speed, travel = accelerated(speed, accel, math.inf if accel > 0 else 0.0, self._substep)
            self._set_speed(travel / self._substep)
            self._engine.step_physics(self._substep)
        return self._set_speed(speed)

    def _steer(self, angle: float) -> None:
        for wheel in _FRONT_WHEELS:
            self.car.system.setSteeringValue(math.degrees(angle), wheel)

    def _set_speed(self, speed: float) -> Any:
        """Keep the ego car's course, and return its new velocity."""
        course = self.car.velocity
        if math.hypot(*course) < _STANDING:
            course = np.asarray(self.car.heading)
        velocity = course * (speed / math.hypot(*course))
        self.car.set_velocity(velocity)
        if speed == 0:
            self.car.set_angular_velocity(0.0)
        return velocity
