"""From a drive's logs to a `Trace`, with units and a scene to draw."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from types import MappingProxyType
from typing import Any

import numpy as np

from pytest_adsearch.driving.actors import Pedestrian, Vehicle
from pytest_adsearch.driving.arrays import EGO_SIGNALS, DriveArrays
from pytest_adsearch.driving.observation import Detection
from pytest_adsearch.driving.road import Road
from pytest_adsearch.driving.trajectory import TimedPlan, Trajectory
from pytest_adsearch.driving.world import World
from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Series, Trace

_LIGHT_SIGNALS = ("light", "light_distance", "red_light_margin")
_ACTOR_SIGNALS = Detection._fields[: Detection._fields.index("seen") + 1]
_ACTOR_UNITS = {**EGO_SIGNALS, "ahead": "m", "left": "m", "seen": ""}
_ROOM = 30.0  # Metres of road drawn beyond where anyone went.
_PLAN_POINTS = 16  # Enough to draw a plan.

Layout = tuple[Mapping[str, int], Mapping[str, str]]


@lru_cache(maxsize=256)
def layout(actors: tuple[str, ...], has_light: bool, recorded: tuple[tuple[str, str], ...]) -> Layout:
    """Return each signal's row in the table, and its unit."""
    rows = {name: row for row, name in enumerate(EGO_SIGNALS) if has_light or name not in _LIGHT_SIGNALS}
    units = {name: EGO_SIGNALS[name] for name in rows}

    def add(name: str, row: int, unit: str, owner: str) -> None:
        if name in rows:
            raise InputError(f"The signal {name!r} of {owner} has the name of another signal. Rename it.")
        rows[name], units[name] = row, unit

    first = len(EGO_SIGNALS)
    for actor in actors:
        for row, field in enumerate(_ACTOR_SIGNALS, first):
            add(f"{actor}_{field}", row, _ACTOR_UNITS[field], f"the actor {actor!r}")
        first += len(Detection._fields)
    for row, (name, unit) in enumerate(recorded, first):
        if name == "steer":  # A controller may record its own.
            del rows[name]
        add(name, row, unit, "the controller")
    return rows, MappingProxyType({name: unit for name, unit in units.items() if unit})


def table(arrays: DriveArrays, recorded: Series, start: int, stop: int) -> Series:
    """Return the samples from `start` to `stop`, one signal a row."""
    parts = [np.frombuffer(log[start:stop].reshape(-1).view(np.uint8)) for log in (arrays.ego_log, arrays.actor_log)]
    blocks = [*(part.reshape(stop - start, -1).T for part in parts), recorded.T]
    return np.concatenate(blocks, out=np.empty((sum(map(len, blocks)), stop - start)))


def make_trace(world: World, values: Series, names: Layout, plans: Sequence[TimedPlan] = ()) -> Trace:
    rows, units = names
    return Trace.from_table(values, rows, units=units, scene=partial(_scene, world, values, rows, plans))


def _scene(world: World, values: Series, rows: Mapping[str, int], plans: Sequence[TimedPlan]) -> dict[str, Any]:
    on_road = [f"{actor.name}_s" for actor in world.actors if not (isinstance(actor, Vehicle) and actor.road)]
    reached = values[[rows[name] for name in ("s", *on_road)]]
    spans = {world.road: (float(reached.min()), float(reached.max()))}
    actors = [scene_actor("ego", "", "car", world.ego.length, world.ego.width)]
    for actor in world.actors:
        kind = "pedestrian" if isinstance(actor, Pedestrian) else "car"
        actors.append(scene_actor(actor.name, f"{actor.name}_", kind, actor.length, actor.width))
        if isinstance(actor, Vehicle) and actor.road:
            travel = float(np.hypot(*(np.diff(values[rows[f"{actor.name}_{axis}"]]) for axis in "xy")).sum())
            ends = (*spans.get(actor.road, (0.0,)), actor.s, actor.s + (-travel if actor.oncoming else travel))
            spans[actor.road] = min(ends), max(ends)
    lanes = [
        {
            "centre": _centre(road, offset, low - _ROOM, high + _ROOM),
            "width": road.lane_width,
            "oncoming": offset in road.oncoming,
        }
        for road, (low, high) in spans.items()
        for offset in (*road.lanes, *road.oncoming)
    ]
    lights = []
    if world.light:
        road = world.road
        edges = (road.lanes[0] - road.lane_width / 2, road.lanes[-1] + road.lane_width / 2)
        lights.append({"line": [_point(road, world.light.s, edge) for edge in edges], "state": "light"})
    return {"lanes": lanes, "actors": actors, "lights": lights, **scene_plans(plans)}


def scene_plans(plans: Sequence[TimedPlan]) -> dict[str, Any]:
    return {"plans": [{"time": time, "line": _plan_line(plan)} for time, plan in plans]} if plans else {}


def _plan_line(plan: Trajectory | None) -> list[list[float]]:
    if plan is None:
        return []
    kept = np.linspace(0, len(plan.time) - 1, min(len(plan.time), _PLAN_POINTS)).round().astype(int)
    line: list[list[float]] = np.column_stack([plan.x[kept], plan.y[kept]]).round(2).tolist()
    return line


def scene_actor(name: str, prefix: str, kind: str, length: float, width: float) -> dict[str, Any]:
    pose = {field: prefix + field for field in ("x", "y", "heading")}
    return {"name": name, "kind": kind, "length": float(length), "width": float(width), **pose}


def _centre(road: Road, offset: float, low: float, high: float) -> list[list[float]]:
    places = [low]
    for piece in road.pieces:
        start, end = max(piece.start, low), min(piece.end, high)
        if start < end:
            chords = 1 + int((end - start) * abs(piece.curvature) / math.radians(3))
            places += np.linspace(start, end, chords + 1)[1:].tolist()
    return [_point(road, s, offset) for s in places]


def _point(road: Road, s: float, offset: float) -> list[float]:
    return [round(float(value), 3) for value in road.pose(s, offset)[:2]]
