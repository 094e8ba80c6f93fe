"""A world as arrays of float records, which compiled code updates in place as a drive goes on."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.driving.actors import LaneChange, Pedestrian, Vehicle
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.road import Piece, Road
from pytest_adsearch.driving.world import Weather, World

# The ego car's signals and their units. Those of the traffic light come last, as only some worlds have them.
EGO_SIGNALS = {
    "time": "s",
    "x": "m",
    "y": "m",
    "heading": "rad",
    "speed": "m/s",
    "accel": "m/s²",
    "jerk": "m/s³",
    "curvature": "1/m",
    "lateral_accel": "m/s²",
    "s": "m",
    "offset": "m",
    "s_speed": "m/s",
    "offset_speed": "m/s",
    "s_accel": "m/s²",
    "offset_accel": "m/s²",
    "length": "m",
    "width": "m",
    "lane_offset": "m",
    "lane_margin": "m",
    "speed_limit": "m/s",
    "distance": "m",
    "gap": "m",
    "ttc": "s",
    "collision": "",
    "impact_speed": "m/s",
    "fog": "",
    "rain": "",
    "daylight": "",
    "sensor_range": "m",
    "light": "",
    "light_distance": "m",
    "red_light_margin": "m",
}


def _records(fields: Iterable[str]) -> "np.dtype[np.void]":
    return np.dtype([(name, np.float64) for name in fields])


EGO_STATE = _records(EgoState._fields)
DETECTION = _records(Detection._fields)
EGO_SAMPLE = _records(EGO_SIGNALS)
PIECE = _records((*Piece._fields, "cos", "sin"))
# An actor may be `absent` from the world, `hidden` from the sensor, or `placed` where it is without having moved there.
BODY = _records(
    ("x", "y", "heading", "vx", "vy", "length", "width", "pedestrian", "start_s", "absent", "hidden", "placed")
)
MANOEUVRE = _records(("actor", "at", "within", "sideways", "goal", "pace"))
SCRIPT = _records(
    (
        *("s", "offset", "speed", "accel", "goal_speed", "max_speed", "direction", "first_piece", "pieces"),
        *("shift_from", "shift_to", "shift_at", "shift_time", "offset_speed", "travel"),
        *("walk_at", "vx", "vy"),
    )
)
SETUP = _records(
    (
        *("fog", "rain", "daylight", "visibility"),
        *("samples", "seen", "done", "pedal", "wheel", "step_accel"),
        *("finish", "stop_at_collision", "kept_offset", "max_steer", "accel_lag", "steer_lag"),
        *("range", "field_of_view", "delay", "fog_loss", "rain_loss", "dark_loss", "occlusion"),
        *("line", "green", "yellow", "red", "elapsed"),
    )
)


class Stage(NamedTuple):
    setup: Any  # One SETUP: the world's constants, the actuators, and how far the drive has come.
    ego: Any  # One EGO_STATE.
    detections: Any  # The first `setup.seen` are what the sensor reports now.
    bodies: Any  # The ego car, then the actors. This is all that a simulator writes.
    scripts: Any  # Where each actor is meant to be after the coming step.
    manoeuvres: Any
    road: Any
    routes: Any  # The pieces of the vehicles' roads.
    ego_log: Any
    actor_log: Any
    recorded: Any  # The controller's own signals now, and below at each sample.
    recorded_log: Any


def build_stage(world: World, recorded: int = 0) -> Stage:
    ego, road = world.ego, world.road
    x, y, heading = road.pose(ego.s, ego.offset)
    bodies = [_body(x, y, heading + ego.heading, ego.speed, ego.length, ego.width, False, ego.s)]
    routes = list(_pieces(road))
    scripts: list[tuple[float, ...]] = []
    manoeuvres: list[tuple[float, ...]] = []
    for index, actor in enumerate(world.actors):
        if isinstance(actor, Pedestrian):
            speed = 0.0 if actor.at else actor.speed
            bodies.append(_body(actor.x, actor.y, actor.heading, speed, actor.length, actor.width, True, math.nan))
            velocity = actor.speed * math.cos(actor.heading), actor.speed * math.sin(actor.heading)
            scripts.append((*(0.0,) * 15, actor.at, *velocity))
            continue
        route = actor.road or road
        x, y, heading = route.pose(actor.s, actor.offset)
        heading += math.pi * actor.oncoming
        start_s = math.nan if actor.road else actor.s
        bodies.append(_body(x, y, heading, actor.speed, actor.length, actor.width, False, start_s))
        scripts.append(_script(actor, len(routes) if actor.road else 0, len(route.pieces)))
        routes += _pieces(actor.road) if actor.road else ()
        for move in actor.manoeuvres:
            if isinstance(move, LaneChange):
                manoeuvres.append((index, move.at, move.within, True, move.offset, move.duration))
            else:
                manoeuvres.append((index, move.at, move.within, False, move.speed, move.rate))
    samples, pieces = world.steps + 1, np.array(routes, PIECE)
    return Stage(
        setup=np.array([_setup(world)], SETUP),
        ego=np.array([_ego_state(world)], EGO_STATE),
        detections=np.zeros(len(scripts), DETECTION),
        bodies=np.array(bodies, BODY),
        scripts=np.array(scripts, SCRIPT),
        # Of two that start in the same step, the one due later must win.
        manoeuvres=np.array(sorted(manoeuvres, key=lambda row: row[1]), MANOEUVRE),
        road=pieces[: len(road.pieces)],
        routes=pieces,
        ego_log=np.zeros(samples, EGO_SAMPLE),
        actor_log=np.zeros((samples, len(scripts)), DETECTION),
        recorded=np.zeros(recorded),
        recorded_log=np.zeros((samples, recorded)),
    )


def weather_fields(weather: Weather) -> dict[str, float]:
    return {"fog": weather.fog, "rain": weather.rain, "daylight": weather.daylight, "visibility": weather.visibility}


@lru_cache(maxsize=64)
def _pieces(road: Road) -> Sequence[tuple[float, ...]]:
    return [(*piece, math.cos(piece.heading), math.sin(piece.heading)) for piece in road.pieces]


def _body(x: float, y: float, heading: float, speed: float, *rest: float) -> tuple[float, ...]:
    return x, y, heading, speed * math.cos(heading), speed * math.sin(heading), *rest, False, False, False


def _script(car: Vehicle, first_piece: int, pieces: int) -> tuple[float, ...]:
    goal_speed, direction = car.max_speed if car.accel > 0 else 0.0, -1 if car.oncoming else 1
    return (
        *(car.s, car.offset, car.speed, car.accel, goal_speed, car.max_speed, direction, first_piece, pieces),
        *(car.offset, car.offset, 0.0, 1.0, 0.0, 0.0),
        *(0.0, 0.0, 0.0),
    )


def _setup(world: World) -> tuple[float, ...]:
    ego, sensor, light = world.ego, world.ego.sensor, world.light
    return (
        *weather_fields(world.weather).values(),
        *(0.0,) * 6,
        *(world.finish, world.stop_at_collision, ego.offset, ego.max_steer, ego.accel_lag, ego.steer_lag),
        *(sensor.range, sensor.field_of_view, sensor.delay),
        *(sensor.fog_loss, sensor.rain_loss, sensor.dark_loss, sensor.occlusion),
        *((light.s, light.green, light.yellow, light.red, light.elapsed) if light else (math.inf, 0, 0, 0, 0)),
    )


def _ego_state(world: World) -> tuple[float, ...]:
    ego, road = world.ego, world.road
    constants = (
        ego.speed if ego.target_speed is None else ego.target_speed,
        *(road.speed_limit, road.lanes[0], road.lanes[-1], road.lane_width, road.grade, road.friction),
        *(ego.length, ego.width, ego.wheelbase, ego.max_accel, ego.max_brake),
    )
    return 0.0, world.dt, *(0.0,) * (len(EgoState._fields) - len(constants) - 2), *constants
