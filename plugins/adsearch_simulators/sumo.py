"""SUMO moves every vehicle, through libsumo, with its own driver models and safety rules switched off.

The network is one very wide lane each way, so that a car can be at any offset, its own lanes or not.
"""

import math
import tempfile
from pathlib import Path
from typing import Any

from adsearch_simulators.outside import require, vehicles_of
from pytest_adsearch.driving import CompiledController, Controller, Ego, Vehicle, World
from pytest_adsearch.driving.intent import accelerated, bicycle_step
from pytest_adsearch.driving.stepping import SteppedDrive
from pytest_adsearch.errors import InputError, Unsupported
from pytest_adsearch.signals.trace import Trace

_REACH, _WIDTH, _UNLIMITED = 100_000, 2_000, 10_000

_NETWORK = f"""<net version="1.20">
  <edge id="with" from="west" to="east">
    <lane id="with_0" index="0" speed="{_UNLIMITED}" length="{2 * _REACH}" width="{_WIDTH}"
          shape="-{_REACH},0 {_REACH},0"/>
  </edge>
  <edge id="against" from="east" to="west">
    <lane id="against_0" index="0" speed="{_UNLIMITED}" length="{2 * _REACH}" width="{_WIDTH}"
          shape="{_REACH},0 -{_REACH},0"/>
  </edge>
  <junction id="west" type="dead_end" x="-{_REACH}" y="0" incLanes="against_0" intLanes=""/>
  <junction id="east" type="dead_end" x="{_REACH}" y="0" incLanes="with_0" intLanes=""/>
</net>"""
_NETWORK_EDGES = {"with", "against"}
_ROUTES = f"""<additional>
  <vType id="puppet" accel="{_UNLIMITED}" decel="{_UNLIMITED}" emergencyDecel="{_UNLIMITED}" maxSpeed="{_UNLIMITED}"
         maxSpeedLat="{_UNLIMITED}" lcAccelLat="{_UNLIMITED}" lcMaxSpeedLatStanding="{_UNLIMITED}"
         latAlignment="arbitrary" minGap="0" minGapLat="0" sigma="0" speedDev="0"/>
  <route id="with" edges="with"/>
  <route id="against" edges="against"/>
</additional>"""
_OPTIONS = (
    *("--step-method.ballistic", "--lateral-resolution", str(_WIDTH), "--insertion-checks", "none"),
    *("--collision.action", "none", "--time-to-teleport", "-1", "--no-step-log", "--no-warnings"),
    *("--xml-validation", "never", "--xml-validation.net", "never"),
)
_NO_SPEED_CHECKS, _NO_LANE_CHECKS = 32, 0


class Sumo:
    """libsumo holds one simulation per process, so starting a drive ends the one before."""

    current: "SumoDrive | None" = None

    def __init__(self) -> None:
        self.library = require("libsumo", "sumo")

    def run(self, world: World, controller: Controller | CompiledController) -> Trace:
        return self.start(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController) -> "SumoDrive":
        return SumoDrive(self.library, world, controller)

    def close(self) -> None:
        Sumo.current = None
        if self.library.isLoaded():
            self.library.close()


class SumoDrive(SteppedDrive):
    def __init__(self, library: Any, world: World, controller: Controller | CompiledController) -> None:
        super().__init__(world, controller)
        _check(world)
        scripted = vehicles_of(world, "SUMO's pedestrians walk along edges and crossings only")
        self._library, self._heading = library, world.ego.heading
        self._cars = [(str(number), -1 if car.oncoming else 1) for number, car in enumerate(scripted, 1)]
        self._cars.insert(0, ("ego", 1))
        cars: list[Ego | Vehicle] = [world.ego, *scripted]
        self._offsets = [car.offset for car in cars]
        self._speed = world.ego.speed
        self._poses = self.stage.bodies.view("f8").reshape(len(self._cars), -1)[:, :5]
        Sumo.current = None
        _clear(library, world.dt)
        speeds = [world.ego.speed * math.cos(world.ego.heading), *(car.speed for car in scripted)]
        for (name, direction), car, speed in zip(self._cars, cars, speeds, strict=True):
            # The point that SUMO calls the front bumper stands for the centre: sizes play no part in its motion here.
            start = _REACH + direction * (car.s - world.ego.s)
            route = "with" if direction > 0 else "against"
            library.vehicle.add(name, route, "puppet", departPos=repr(float(start)), departSpeed=repr(float(speed)))
            library.vehicle.setSpeedMode(name, _NO_SPEED_CHECKS)
            library.vehicle.setLaneChangeMode(name, _NO_LANE_CHECKS)
        library.simulationStep()
        for (name, direction), offset in zip(self._cars, self._offsets, strict=True):
            library.vehicle.setLateralLanePosition(name, direction * offset)
        Sumo.current = self

    def move(self) -> None:
        if Sumo.current is not self:
            raise InputError("SUMO runs one drive at a time in a process, and this one has been replaced or closed.")
        stage, world, vehicle = self.stage, self.world, self._library.vehicle

        # SUMO has no steering: the bicycle model turns the wheels' angle into a speed and a sideways shift.
        accel, steer = stage.setup["step_accel"].item(), stage.ego["steer"].item()
        speed, travel = accelerated(self._speed, accel, math.inf if accel > 0 else 0.0, world.dt)
        _, shift, self._heading, course = bicycle_step(self._heading, steer, world.ego.wheelbase, travel)
        if math.cos(course) <= 0 and speed > 0:
            raise Unsupported("SUMO cannot turn a car round within its lane, as the controller did.")
        speeds = [speed * math.cos(course), *stage.scripts["speed"].tolist()]
        goals = [self._offsets[0] + shift, *stage.scripts["offset"].tolist()]
        drifts = [speed * math.sin(course), *stage.scripts["offset_speed"].tolist()]
        for (name, direction), wanted, goal, offset in zip(self._cars, speeds, goals, self._offsets, strict=True):
            vehicle.setSpeed(name, max(wanted, 0.0))
            if abs(goal - offset) > 1e-9:
                vehicle.changeSublane(name, direction * (goal - offset))
        self._library.simulationStep()

        road, poses = world.road, []
        cos, sin = math.cos(road.heading), math.sin(road.heading)
        for number, ((name, direction), drift) in enumerate(zip(self._cars, drifts, strict=True)):
            s = world.ego.s + direction * (vehicle.getLanePosition(name) - _REACH)
            offset = self._offsets[number] = direction * vehicle.getLateralLanePosition(name)
            _check_place(s - world.ego.s, offset)
            along = direction * vehicle.getSpeed(name)
            yaw = (
                direction * math.atan(drift / max(abs(along), 2.0)) + math.pi * (direction < 0)
                if number
                else self._heading
            )
            x, y = road.x + s * cos - offset * sin, road.y + s * sin + offset * cos
            poses.append((x, y, road.heading + yaw, along * cos - drift * sin, along * sin + drift * cos))
        self._poses[:] = poses
        self._speed = math.hypot(*poses[0][3:])


def _check(world: World) -> None:
    if len(world.road.pieces) > 1:
        raise Unsupported("The SUMO adapter has straight roads only, and this world's road has a bend.")
    if math.cos(world.ego.heading) <= 0:
        raise Unsupported("SUMO's cars drive along their lane, and the ego car starts facing against it.")
    if not math.isclose(world.dt * 1000, round(world.dt * 1000)):
        raise Unsupported(f"SUMO steps in whole milliseconds, and World.dt is {world.dt:g} s.")
    for actor in world.actors:
        if isinstance(actor, Vehicle):
            _check_place(actor.s - world.ego.s, actor.offset)
        if getattr(actor, "road", None) not in (None, world.road):
            raise Unsupported(f"The SUMO adapter has one road only, and {actor.name!r} drives on another.")


def _check_place(ahead: float, offset: float) -> None:
    if abs(ahead) > 0.9 * _REACH or abs(offset) > 0.45 * _WIDTH:
        raise Unsupported(
            f"A car is outside SUMO's network, {ahead:.0f} m along the road and {offset:.0f} m beside it."
        )


def _clear(library: Any, dt: float) -> None:
    """Leave an empty road. Loading it for every case would be slow, and libsumo keeps a kilobyte each time."""
    if (
        library.isLoaded()
        and math.isclose(library.simulation.getDeltaT(), dt)
        and set(library.edge.getIDList()) >= _NETWORK_EDGES
    ):
        for name in library.vehicle.getLoadedIDList():
            library.vehicle.remove(name)
        library.simulationStep()
        return
    with tempfile.TemporaryDirectory(prefix="adsearch-sumo-") as folder:
        network, routes = Path(folder, "road.net.xml"), Path(folder, "cars.add.xml")
        network.write_text(_NETWORK)
        routes.write_text(_ROUTES)
        library.load(["-n", str(network), "-a", str(routes), "--step-length", f"{dt:.3f}", *_OPTIONS])
