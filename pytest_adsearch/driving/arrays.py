"""A world as arrays of float records, which compiled code updates in place as a drive goes on."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.driving.actors import Ego, LaneChange, Pedestrian, SpeedChange, Vehicle
from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.driving.records import Body, Manoeuvre, Script, Setup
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
    "steer": "rad",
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
BODY = _records(Body._fields)
MANOEUVRE = _records(Manoeuvre._fields)
SCRIPT = _records(Script._fields)
SETUP = _records(Setup._fields)

_TURNING_RADIUS = 5.0  # m: a small car's.
_RADIUS_PER_LENGTH = 2 / 3  # A longer vehicle's: 12.5 m for a truck of 18.75 m.
_BLANK_EGO_STATE = dict.fromkeys(EgoState._fields, 0.0)


class DriveArrays(NamedTuple):
    setup: Any  # One SETUP.
    ego: Any  # One EGO_STATE.
    detections: Any  # The first `setup.seen` are what the sensor reports now.
    bodies: Any  # The ego car, then the actors. This is all that a simulator writes.
    scripts: Any  # One for each actor.
    manoeuvres: Any
    road: Any
    routes: Any  # The pieces of the vehicles' roads.
    ego_log: Any
    actor_log: Any
    recorded: Any  # The controller's own signals now, and below at each sample.
    recorded_log: Any


def build_arrays(world: World, recorded: int = 0) -> DriveArrays:
    ego, road = world.ego, world.road
    x, y, heading = road.pose(ego.s, ego.offset)
    bodies = [_body(ego, x, y, heading + ego.heading, ego.speed, start_s=ego.s)]
    routes = list(_pieces(road))
    scripts: list[Script] = []
    manoeuvres: list[Manoeuvre] = []
    for index, actor in enumerate(world.actors):
        if isinstance(actor, Pedestrian):
            speed = 0.0 if actor.at else actor.speed
            bodies.append(_body(actor, actor.x, actor.y, actor.heading, speed, start_s=math.nan))
            vx, vy = actor.speed * math.cos(actor.heading), actor.speed * math.sin(actor.heading)
            scripts.append(Script(walk_at=actor.at, vx=vx, vy=vy))
            continue
        route = actor.road or road
        x, y, heading = route.pose(actor.s, actor.offset)
        if actor.oncoming:
            heading += math.pi
        bodies.append(_body(actor, x, y, heading, actor.speed, start_s=math.nan if actor.road else actor.s))
        scripts.append(_script(actor, first_piece=len(routes) if actor.road else 0, pieces=len(route.pieces)))
        if actor.road:
            routes += _pieces(actor.road)
        manoeuvres += [_manoeuvre(index, move) for move in actor.manoeuvres]
    samples, pieces = world.steps + 1, np.array(routes, PIECE)
    return DriveArrays(
        setup=np.array([_setup(world)], SETUP),
        ego=np.array([_ego_state(world)], EGO_STATE),
        detections=np.zeros(len(scripts), DETECTION),
        bodies=np.array(bodies, BODY),
        scripts=np.array(scripts, SCRIPT),
        # Of two that start in the same step, the one due later must win.
        manoeuvres=np.array(sorted(manoeuvres, key=lambda move: move.at), MANOEUVRE),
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


def _body(who: Ego | Vehicle | Pedestrian, x: float, y: float, heading: float, speed: float, start_s: float) -> Body:
    vx, vy = speed * math.cos(heading), speed * math.sin(heading)
    return Body(x, y, heading, vx, vy, who.length, who.width, isinstance(who, Pedestrian), start_s)


def _manoeuvre(actor: int, move: LaneChange | SpeedChange) -> Manoeuvre:
    if isinstance(move, LaneChange):
        return Manoeuvre(actor, move.at, move.within, sideways=True, goal=move.offset, pace=move.duration)
    return Manoeuvre(actor, move.at, move.within, sideways=False, goal=move.speed, pace=move.rate)


def _script(car: Vehicle, first_piece: int, pieces: int) -> Script:
    return Script(
        s=car.s,
        offset=car.offset,
        speed=car.speed,
        accel=car.accel,
        goal_speed=car.max_speed if car.accel > 0 else 0.0,
        max_speed=car.max_speed,
        direction=-1 if car.oncoming else 1,
        first_piece=first_piece,
        pieces=pieces,
        shift_from=car.offset,
        shift_to=car.offset,
        turning_radius=max(_TURNING_RADIUS, _RADIUS_PER_LENGTH * car.length),
    )


def _setup(world: World) -> Setup:
    ego, sensor, light = world.ego, world.ego.sensor, world.light
    setup = Setup(
        **weather_fields(world.weather),
        finish=world.finish,
        stop_at_collision=world.stop_at_collision,
        kept_offset=ego.offset,
        max_steer=ego.max_steer,
        accel_lag=ego.accel_lag,
        steer_lag=ego.steer_lag,
        range=sensor.range,
        field_of_view=sensor.field_of_view,
        delay=sensor.delay,
        fog_loss=sensor.fog_loss,
        rain_loss=sensor.rain_loss,
        dark_loss=sensor.dark_loss,
        occlusion=sensor.occlusion,
    )
    if light is None:
        return setup
    return setup._replace(line=light.s, green=light.green, yellow=light.yellow, red=light.red, elapsed=light.elapsed)


def _ego_state(world: World) -> EgoState:
    """Return the fields that never change. `observe` fills in the rest."""
    ego, road = world.ego, world.road
    constants = {
        "dt": world.dt,
        "target_speed": ego.speed if ego.target_speed is None else ego.target_speed,
        "speed_limit": road.speed_limit,
        "right_lane": road.lanes[0],
        "left_lane": road.lanes[-1],
        "lane_width": road.lane_width,
        "grade": road.grade,
        "friction": road.friction,
        "length": ego.length,
        "width": ego.width,
        "wheelbase": ego.wheelbase,
        "max_accel": ego.max_accel,
        "max_brake": ego.max_brake,
    }
    return EgoState._make((_BLANK_EGO_STATE | constants).values())
