"""MetaDrive's engine with only its physics and lidar, and a car of any size."""

import logging
from typing import Any

from metadrive.component.vehicle.vehicle_type import StaticDefaultVehicle, vehicle_class_to_type
from metadrive.constants import CollisionGroup
from metadrive.engine.base_engine import BaseEngine
from metadrive.engine.engine_utils import close_engine, get_engine
from metadrive.envs import MetaDriveEnv

from pytest_adsearch.errors import InputError

PHYSICS_STEP = 0.02  # s: MetaDrive's own.
AXLES = StaticDefaultVehicle.FRONT_WHEELBASE, StaticDefaultVehicle.REAR_WHEELBASE

_CONFIG = {
    "log_level": logging.ERROR,
    "force_destroy": True,  # A car that is used again keeps some of its state.
    "vehicle_config": {"lidar": {"num_others": 4}, "show_navi_mark": False},
}


class Car(StaticDefaultVehicle):  # type: ignore[misc]
    """MetaDrive's default car with a fixed engine and brakes. `axles` are metres ahead of and behind the centre."""

    def __init__(self, number: int, length: float, width: float, axles: tuple[float, float], **keywords: Any) -> None:
        self.number = number
        self.DEFAULT_LENGTH, self.DEFAULT_WIDTH = length, width
        self.FRONT_WHEELBASE, self.REAR_WHEELBASE = axles
        super().__init__(**keywords)

    def __hash__(self) -> int:
        # The lidar lists cars that are equally near in the order of a set, which must not depend on their addresses.
        return self.number


vehicle_class_to_type[Car] = "static_default"


class Engine(BaseEngine):  # type: ignore[misc]
    """`drive` is the drive that has the engine now, and `current_map` its lanes, if it needs any."""

    drive: object = None
    current_map: Any = None

    @staticmethod
    def try_pull_asset() -> None:
        """Download nothing. Only cameras need the assets."""

    def step_physics(self, seconds: float) -> None:
        # With Bullet's fixed steps, a pose would be that of one step ago.
        self.physics_world.dynamic_world.doPhysics(seconds, 0)

    def clear(self) -> None:
        self.drive = None
        self.clear_objects(list(self.get_objects()))
        if self.current_map is not None:
            self.current_map.destroy()
            self.current_map = None


def empty_engine() -> Engine:
    """Return the process's engine, with nothing but the ground in it."""
    engine = get_engine()
    if engine is None:
        engine = Engine(MetaDriveEnv(_CONFIG).config)
        engine.seed(0)
        engine.terrain.reset([0, 0])
        # Cars would push each other off their scripts. MetaDrive's disable_collision would also blind the lidar.
        cars = CollisionGroup.Vehicle.getLowestOnBit()
        engine.physics_world.dynamic_world.setGroupCollisionFlag(cars, cars, False)
    if not isinstance(engine, Engine):
        raise InputError(
            "MetaDrive has one engine per process, and another is running. Close your MetaDrive env first."
        )
    engine.clear()
    return engine


def stop_engine() -> None:
    engine = get_engine()
    if isinstance(engine, Engine):
        engine.clear()
        close_engine()
