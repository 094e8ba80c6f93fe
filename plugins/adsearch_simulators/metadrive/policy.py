"""MetaDrive's pretrained PPO expert at the wheel. It reads MetaDrive's lidar, and works the car's own pedals."""

import functools
import math
from typing import Any

import numpy as np
from metadrive.examples.ppo_expert import numpy_expert
from metadrive.obs.state_obs import LidarStateObservation

from adsearch_simulators.metadrive.drive import MetaDriveDrive
from adsearch_simulators.metadrive.engine import AXLES, PHYSICS_STEP
from adsearch_simulators.metadrive.lanes import LaneMap
from pytest_adsearch.driving import CompiledController, Controller, Native, World
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.native import checked_parameters, would_ignore
from pytest_adsearch.errors import Unsupported

_PERIOD = 0.1  # s between its decisions, as in its training.
_TOP_SPEED = 80 / 3.6  # Above it, the car's engine gives no force.
_FASTEST_START = 45.0  # m/s. The navigation misses a section that the car enters by more than 5 m in one period.
_FRONT_SHARE = AXLES[0] / sum(AXLES)


@functools.cache
def _layers() -> list[tuple[Any, Any]]:
    """MetaDrive's own function for the network unzips these at every step."""
    with np.load(numpy_expert.ckpt_path) as weights:
        names = [f"default_policy/fc_{layer}" for layer in ("1", "2", "out")]
        return [(weights[f"{name}/kernel"], weights[f"{name}/bias"]) for name in names]


def _action_for(observation: Any) -> list[float]:
    """Return the policy's most likely steering and pedal. The car cuts each off at -1 and 1."""
    values = numpy_expert.obs_correction(observation).reshape(1, -1)
    *hidden, (last_kernel, last_bias) = _layers()
    for kernel, bias in hidden:
        values = np.tanh(values @ kernel + bias)
    means: list[float] = (values @ last_kernel + last_bias)[0, :2].tolist()
    return means


class PolicyDrive(MetaDriveDrive):
    drivers = ("ppo",)
    native: Native

    def __init__(self, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(world, controller)
        self._observation = LidarStateObservation(self._engine.global_config)
        self._steps = 0

    def _check(self) -> None:
        checked_parameters(self.native, {})
        world, ego, road = self.world, self.world.ego, self.world.road
        if ego.target_speed not in (None, ego.speed):
            raise would_ignore(self.native, f"Ego.target_speed={ego.target_speed:g}")
        if road.speed_limit < _TOP_SPEED:
            raise would_ignore(self.native, f"Road.speed_limit={road.speed_limit:g}")
        if not math.isclose(_PERIOD / world.dt, round(_PERIOD / world.dt)):
            raise Unsupported(
                f"The driver 'ppo' decides every {_PERIOD:g} s, and World.dt is {world.dt:g} s. "
                "Choose a step that divides that, such as 0.1 or 0.05."
            )
        if ego.speed > _FASTEST_START:
            raise Unsupported(f"The driver 'ppo' loses its route above {_FASTEST_START:g} m/s. Lower Ego.speed.")
        if abs(ego.offset - road.lanes[-1 - self._start_lane()]) >= road.lane_width / 2 or math.cos(ego.heading) <= 0:
            raise Unsupported("The driver 'ppo' must start on one of Road.lanes, and face along it.")

    def _start_lane(self) -> int:
        """Return the nearest lane, counted from the left."""
        distances = [abs(centre - self.world.ego.offset) for centre in reversed(self.world.road.lanes)]
        return distances.index(min(distances))

    def _spawn_ego(self) -> Any:
        world, ego, engine = self.world, self.world.ego, self._engine
        reach = (
            1.5 * max(ego.speed, _TOP_SPEED) * world.duration
        )  # On the inside of a bend, s runs faster than the car.
        # A ray along the very edge of the first lane could miss it.
        start, end = ego.s - 0.5, min(ego.s + reach, world.finish)
        lanes = engine.current_map = LaneMap(world.road, start, end, self._origin, engine.physics_world.static_world)
        route = {"spawn_lane_index": (*lanes.nodes[:2], self._start_lane()), "destination": lanes.nodes[-1]}
        axles = ego.wheelbase * _FRONT_SHARE, ego.wheelbase * (1 - _FRONT_SHARE)
        return self._spawn(0, ego.length, ego.width, axles, route)

    def _move_ego(self) -> Any:
        ego, car = self.world.ego, self.car
        if self._steps % round(_PERIOD / self.world.dt) == 0:
            self._decide()
        self._steps += 1
        for _ in range(self._substeps):
            before = car.speed
            self._engine.step_physics(self._substep)
            allowed = clipped(car.speed, before - ego.max_brake * self._substep, before + ego.max_accel * self._substep)
            if allowed != car.speed:
                self._set_speed(allowed)
        return car.velocity

    def _decide(self) -> None:
        car, most = self.car, self.world.ego.max_steer
        car.navigation.update_localization(car)
        car.update_dist_to_left_right()
        car.before_step(_action_for(self._observation.observe(car)))
        self._steer(clipped(math.radians(car.steering * car.max_steering), -most, most))
        for wheel in car.wheels:  # Bullet's brakes are impulses for each physics step.
            wheel.setBrake(wheel.getBrake() * self._substep / PHYSICS_STEP)
