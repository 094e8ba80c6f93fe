"""SUMO moves every vehicle, through libsumo. Its driver models and safety rules are off, except for a `Native` driver.

The network is one very wide lane each way, so that a car can be at any offset, its own lanes or not.
"""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from adsearch_simulators import sumo_drivers
from adsearch_simulators.outside import require, vehicles_of
from pytest_adsearch.driving import CompiledController, Controller, Ego, Native, Vehicle, World
from pytest_adsearch.driving.intent import accelerated, bicycle_step
from pytest_adsearch.driving.stepping import SteppedDrive
from pytest_adsearch.errors import InputError, Unsupported
from pytest_adsearch.signals.trace import Trace

_REACH, _WIDTH, _UNLIMITED = 100_000, 2_000, 10_000
_STRIPS = 41  # The lanes that a native driver tells apart: its own, and 20 on each side.
_DEFAULT_SEED = 23423  # SUMO's.

_NETWORK = f"""<net version="1.20">
  <edge id="with" from="west" to="east">
    <lane id="with_0" index="0" speed="{_UNLIMITED}" length="{2 * _REACH}" width="{{width}}"
          shape="-{_REACH},0 {_REACH},0"/>
  </edge>
  <edge id="against" from="east" to="west">
    <lane id="against_0" index="0" speed="{_UNLIMITED}" length="{2 * _REACH}" width="{{width}}"
          shape="{_REACH},0 -{_REACH},0"/>
  </edge>
  <junction id="west" type="dead_end" x="-{_REACH}" y="0" incLanes="against_0" intLanes=""/>
  <junction id="east" type="dead_end" x="{_REACH}" y="0" incLanes="with_0" intLanes=""/>
</net>"""
_ROUTES = '<route id="with" edges="with"/><route id="against" edges="against"/>'
_PUPPET = {
    **dict.fromkeys(("accel", "decel", "emergencyDecel", "maxSpeed"), _UNLIMITED),
    **dict.fromkeys(("maxSpeedLat", "lcAccelLat", "lcMaxSpeedLatStanding"), _UNLIMITED),
    **dict.fromkeys(("minGap", "minGapLat", "sigma"), 0),
    # What a driver behind expects of it. Left out, it would expect a car that can stop at once.
    "apparentDecel": sumo_drivers.DECEL,
}
_OPTIONS = (
    *("--insertion-checks", "none", "--collision.action", "none", "--time-to-teleport", "-1"),
    *("--xml-validation", "never", "--xml-validation.net", "never", "--no-step-log", "--no-warnings"),
)
_NO_SPEED_CHECKS, _NO_LANE_CHECKS = 32, 0


class Sumo:
    """libsumo holds one simulation per process, so starting a drive ends the one before."""

    current: "SumoDrive | None" = None

    def __init__(self) -> None:
        self.library = require("libsumo", "sumo")

    def run(self, world: World, controller: Controller | CompiledController | Native) -> Trace:
        return self.start(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController | Native) -> "SumoDrive":
        drive = NativeDrive if isinstance(controller, Native) else SumoDrive
        return drive(self.library, world, controller)

    def close(self) -> None:
        Sumo.current = None
        if self.library.isLoaded():
            self.library.close()


class _Car(NamedTuple):
    name: str
    direction: int
    kind: str  # Its vType.
    nose: float  # From the box's centre to the point that SUMO calls the front bumper.


class SumoDrive(SteppedDrive):
    def __init__(self, library: Any, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(world, controller)
        self._library, self._heading, self._speed = library, world.ego.heading, world.ego.speed
        self._middle, self._width = self._lane()
        self._check()
        scripted = vehicles_of(world, "SUMO's pedestrians walk along edges and crossings only")
        cars: list[Ego | Vehicle] = [world.ego, *scripted]
        self._offsets = [car.offset for car in cars]
        self._cars = self._load(cars)
        speeds = [world.ego.speed * math.cos(world.ego.heading), *(car.speed for car in scripted)]
        for (name, direction, kind, nose), car, speed in zip(self._cars, cars, speeds, strict=True):
            start = _REACH + direction * (car.s - world.ego.s) + nose
            route = "with" if direction > 0 else "against"
            library.vehicle.add(name, route, kind, departPos=repr(float(start)), departSpeed=repr(float(speed)))
            library.vehicle.setLaneChangeMode(name, _NO_LANE_CHECKS)
            if not (self.native and name == "ego"):
                library.vehicle.setSpeedMode(name, _NO_SPEED_CHECKS)
        library.simulationStep()
        for (name, direction, *_), offset in zip(self._cars, self._offsets, strict=True):
            library.vehicle.setLateralLanePosition(name, direction * (offset - self._middle))
        Sumo.current = self

    def move(self) -> None:
        if Sumo.current is not self:
            raise InputError("SUMO runs one drive at a time in a process, and this one has been replaced or closed.")
        scripts, world, vehicle = self.arrays.scripts, self.world, self._library.vehicle
        drifts = [self._command_ego(), *scripts["offset_speed"].tolist()]
        for number, (speed, offset) in enumerate(zip(scripts["speed"], scripts["offset"], strict=True), 1):
            self._command(number, float(speed), float(offset))
        self._library.simulationStep()

        road, poses = world.road, []
        cos, sin = math.cos(road.heading), math.sin(road.heading)
        for number, ((name, direction, _, nose), drift) in enumerate(zip(self._cars, drifts, strict=True)):
            s = world.ego.s + direction * (vehicle.getLanePosition(name) - _REACH - nose)
            offset = self._offsets[number] = self._middle + direction * vehicle.getLateralLanePosition(name)
            self._check_place(s, offset)
            along = direction * vehicle.getSpeed(name)
            yaw = self._heading
            if number:
                yaw = direction * float(scripts["yaw"][number - 1]) + (math.pi if direction < 0 else 0.0)
            x, y = road.x + s * cos - offset * sin, road.y + s * sin + offset * cos
            poses.append((x, y, road.heading + yaw, along * cos - drift * sin, along * sin + drift * cos))
        self.poses[:] = poses
        self._speed = math.hypot(*poses[0][3:])

    def _lane(self) -> tuple[float, float]:
        """Return the offset of the wide lane's middle, and its width."""
        return 0.0, _WIDTH

    def _load(self, cars: Sequence[Ego | Vehicle]) -> list[_Car]:
        """Leave an empty road. Loading it for every case would be slow, and libsumo keeps a kilobyte each time."""
        library, dt = self._library, self.world.dt
        Sumo.current = None
        if (
            library.isLoaded()
            and math.isclose(library.simulation.getDeltaT(), dt)
            and "puppet" in library.vehicletype.getIDList()
        ):
            for name in library.vehicle.getLoadedIDList():
                library.vehicle.remove(name)
            library.simulationStep()
        else:
            options = ("--lateral-resolution", str(_WIDTH), "--step-method.ballistic")
            _load(library, dt, _WIDTH, [_vehicle_type("puppet", _PUPPET)], *options)
        # Sizes play no part in the motion here, so the front bumper stands for the centre.
        directions = [-1 if isinstance(car, Vehicle) and car.oncoming else 1 for car in cars]
        return [_Car(_name(number), direction, "puppet", 0.0) for number, direction in enumerate(directions)]

    def _command_ego(self) -> float:
        """Tell the ego car what to do in this step, and return its sideways speed."""
        # SUMO has no steering: the bicycle model turns the wheels' angle into a speed and a sideways shift.
        accel, steer = self.ego_command()
        speed, travel = accelerated(self._speed, accel, math.inf if accel > 0 else 0.0, self.world.dt)
        _, shift, self._heading, course = bicycle_step(self._heading, steer, self.world.ego.wheelbase, travel)
        if math.cos(course) <= 0 and speed > 0:
            raise Unsupported("SUMO cannot turn a car round within its lane, as the controller did.")
        self._command(0, speed * math.cos(course), self._offsets[0] + shift)
        return speed * math.sin(course)

    def _command(self, number: int, speed: float, offset: float) -> None:
        car, shift = self._cars[number], offset - self._offsets[number]
        self._library.vehicle.setSpeed(car.name, max(speed, 0.0))
        if abs(shift) > 1e-9:
            self._check_place(self.world.ego.s, offset)
            self._library.vehicle.changeSublane(car.name, car.direction * shift)

    def _check(self) -> None:
        world = self.world
        if len(world.road.pieces) > 1:
            raise Unsupported("The SUMO adapter has straight roads only, and this world's road has a bend.")
        if math.cos(world.ego.heading) <= 0:
            raise Unsupported("SUMO's cars drive along their lane, and the ego car starts facing against it.")
        if not math.isclose(world.dt * 1000, round(world.dt * 1000)):
            raise Unsupported(f"SUMO steps in whole milliseconds, and World.dt is {world.dt:g} s.")
        for actor in world.actors:
            if isinstance(actor, Vehicle):
                self._check_place(actor.s, actor.offset)
            if getattr(actor, "road", None) not in (None, world.road):
                raise Unsupported(f"The SUMO adapter has one road only, and {actor.name!r} drives on another.")

    def _check_place(self, s: float, offset: float) -> None:
        ahead = s - self.world.ego.s
        if abs(ahead) > 0.9 * _REACH or abs(offset - self._middle) > 0.45 * self._width:
            raise Unsupported(
                f"A car is outside SUMO's network, {ahead:.0f} m along the road and {offset:.0f} m beside it."
            )


class NativeDrive(SumoDrive):
    """One of SUMO's car-following models has the ego car, with all of its safety rules.

    The wide lane is cut into sublanes that are the world's lanes. So, as on an ordinary SUMO network, the driver
    follows a car from the moment that any of it is in the driver's lane.
    """

    drivers = tuple(sumo_drivers.PARAMETERS)
    native: Native

    def __init__(self, library: Any, world: World, controller: Controller | CompiledController | Native) -> None:
        super().__init__(library, world, controller)
        # Set only now, because SUMO refuses to insert a car that is above the limit.
        wanted = min(self.arrays.ego["target_speed"].item(), world.road.speed_limit)
        library.lane.setMaxSpeed("with_0", wanted)

    def _lane(self) -> tuple[float, float]:
        road, offset = self.world.road, self.world.ego.offset
        lanes_across = round((offset - road.lanes[0]) / road.lane_width)
        return road.lanes[0] + lanes_across * road.lane_width, _STRIPS * road.lane_width

    def _load(self, cars: Sequence[Ego | Vehicle]) -> list[_Car]:
        """Load SUMO anew, since only that takes new vehicle types and starts its random numbers again."""
        world = self.world
        sumo_drivers.check_world(self.native, world)
        parameters = sumo_drivers.driver_parameters(self.native, world)
        seed, connected = parameters.pop("seed", _DEFAULT_SEED), parameters.pop("connected", False)
        own = {"carFollowModel": self.native.name, "maxSpeed": _UNLIMITED, **parameters}
        others = {**_PUPPET, "carFollowModel": "CACC" if connected else "Krauss"}
        types = [
            _vehicle_type(_name(number), {**(others if number else own), "length": car.length, "width": car.width})
            for number, car in enumerate(cars)
        ]
        Sumo.current = None
        options = ["--lateral-resolution", str(world.road.lane_width), "--seed", str(seed)]
        if self.native.name != "EIDM":  # Under the ballistic update it drops its jerk limit and its driving errors.
            options.append("--step-method.ballistic")
        _load(self._library, world.dt, self._width, types, *options)
        return [_Car(_name(number), 1, _name(number), car.length / 2) for number, car in enumerate(cars)]

    def _command_ego(self) -> float:
        return 0.0


def _name(number: int) -> str:
    return str(number) if number else "ego"


def _vehicle_type(name: str, attributes: dict[str, Any]) -> str:
    listed = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f'<vType id="{name}" latAlignment="arbitrary" speedDev="0" {listed}/>'


def _load(library: Any, dt: float, width: float, types: Sequence[str], *options: str) -> None:
    with tempfile.TemporaryDirectory(prefix="adsearch-sumo-") as folder:
        network, routes = Path(folder, "road.net.xml"), Path(folder, "cars.add.xml")
        network.write_text(_NETWORK.format(width=width))
        routes.write_text(f"<additional>{''.join(types)}{_ROUTES}</additional>")
        library.load(["-n", str(network), "-a", str(routes), "--step-length", f"{dt:.3f}", *_OPTIONS, *options])
