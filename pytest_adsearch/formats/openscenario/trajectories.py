"""A recorded drive as an OpenSCENARIO 1.2 file in which every actor follows its trajectory."""

import itertools
import math
import os
from collections.abc import Mapping
from datetime import datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, indent

import numpy as np

from pytest_adsearch.errors import InputError
from pytest_adsearch.files import write_atomically
from pytest_adsearch.formats.openscenario.document import add, serialise
from pytest_adsearch.formats.openscenario.opendrive import read_lane, road_network
from pytest_adsearch.signals.trace import Trace

_HALF_WHEELBASE = 0.3  # As a share of the length. A scene has boxes only, so axles and heights are typical ones.
_CAR_HEIGHT, _PEDESTRIAN_HEIGHT = 1.5, 1.8
_ROUNDING = 1e-6  # Seconds by which a player's clock may miss a sample's time.


class _Stay(NamedTuple):
    """Samples in a row at which an actor is in the world. A pose is time, x, y and heading."""

    poses: list[list[float]]
    added_at: float | None  # The time of the sample before the first, if there is one.
    is_deleted: bool


class _Actor(NamedTuple):
    """Its poses are those of the point that OpenSCENARIO places, `behind` the box's centre."""

    name: str
    pedestrian: bool
    length: float
    width: float
    behind: float
    stays: list[_Stay]


def export_trace(
    trace: Trace, path: str | os.PathLike[str], *, description: str = "", values: Mapping[str, Any] | None = None
) -> Path:
    """Write the trajectories of a trace's scene to `path`, and its road beside it. Return the road's path (.xodr).

    `values` are noted in the file's header, as properties.
    """
    target = Path(path)
    if target.suffix.lower() == ".xodr" or not target.name:
        raise InputError(f"{str(target)!r} cannot name the scenario, since its road goes beside it. End it in .xosc.")
    road_path = target.with_suffix(".xodr")
    scene = trace.scene
    if not scene or not scene.get("actors") or not scene.get("lanes"):
        raise InputError(
            "The trace has no scene with lanes and actors, so there are no trajectories to export. For a scenario from"
            " an OpenSCENARIO file, give that file as the source."
        )
    try:
        actors = [_read_actor(trace, plain) for plain in scene["actors"]]
        lanes = [read_lane(plain) for plain in scene["lanes"]]
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"The trace's scene lacks the field {error}. Add it.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"The trace's scene cannot be exported: {error}. Correct it.") from None

    root = Element("OpenSCENARIO")
    now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
    header = add(
        root, "FileHeader", revMajor=1, revMinor=2, date=now, description=description, author="pytest-adsearch"
    )
    if values:
        properties = add(header, "Properties")
        for name, value in values.items():
            add(properties, "Property", name=name, value=value)
    add(root, "CatalogLocations")
    add(root, "RoadNetwork/LogicFile", filepath=road_path.name)
    entities = add(root, "Entities")
    for actor in actors:
        _add_entity(add(entities, "ScenarioObject", name=actor.name), actor)
    _add_storyboard(add(root, "Storyboard"), actors, round(float(trace.time[-1] - trace.time[0]), 6))

    for file, tree in ((road_path, road_network(lanes, target.stem)), (target, root)):
        indent(tree)
        write_atomically(file, serialise(tree))
    return road_path


def _read_actor(trace: Trace, plain: Mapping[str, Any]) -> _Actor:
    pedestrian, length = plain.get("kind") == "pedestrian", float(plain["length"])
    behind = 0.0 if pedestrian else _HALF_WHEELBASE * length
    x, y = (np.asarray(trace[plain[axis]], float) for axis in "xy")
    heading = np.asarray(trace[plain["heading"]], float) if plain.get("heading") else np.zeros_like(x)
    time = trace.time - trace.time[0]
    poses = np.column_stack([time, x - behind * np.cos(heading), y - behind * np.sin(heading), heading])
    poses = poses.round(6) + 0.0
    poses = poses[np.diff(poses[:, 0], append=np.inf) > 0]
    is_present = np.isfinite(poses).all(axis=1)
    if not is_present.any():
        raise InputError(f"{plain['name']!r} has no position at any time. Remove it from the trace's scene.")
    changes = [0, *(np.flatnonzero(np.diff(is_present)) + 1), len(poses)]
    stays = [
        _Stay(poses[first:stop].tolist(), float(poses[first - 1, 0]) if first else None, stop < len(poses))
        for first, stop in itertools.pairwise(changes)
        if is_present[first]
    ]
    return _Actor(plain["name"], pedestrian, length, float(plain["width"]), behind, stays)


def _add_entity(parent: Element, actor: _Actor) -> None:
    if actor.pedestrian:
        body = add(parent, "Pedestrian", name=actor.name, pedestrianCategory="pedestrian", mass=75)
    else:
        body = add(parent, "Vehicle", name=actor.name, vehicleCategory="car")
        add(body, "Performance", maxSpeed=100, maxAcceleration=20, maxDeceleration=20)
        axles = add(body, "Axles")
        wheels = {"wheelDiameter": 0.6, "trackWidth": round(0.9 * actor.width, 3), "positionZ": 0.3}
        add(axles, "FrontAxle", maxSteering=0.65, positionX=round(2 * actor.behind, 6), **wheels)
        add(axles, "RearAxle", maxSteering=0, positionX=0, **wheels)
    height = _PEDESTRIAN_HEIGHT if actor.pedestrian else _CAR_HEIGHT
    box = add(body, "BoundingBox")
    add(box, "Center", x=round(actor.behind, 6), y=0, z=height / 2)
    add(box, "Dimensions", length=actor.length, width=actor.width, height=height)
    add(body, "Properties")


def _add_storyboard(storyboard: Element, actors: list[_Actor], seconds: float) -> None:
    initial = add(storyboard, "Init/Actions")
    for actor in actors:
        if actor.stays[0].added_at is None:
            _add_start(add(initial, "Private", entityRef=actor.name), actor.stays[0].poses)
    if seconds > 0:  # A drive that starts with a collision has one sample, and so no trajectory.
        act = add(add(storyboard, "Story", name="recording"), "Act", name="replay")
        for actor in actors:
            group = add(act, "ManeuverGroup", name=f"{actor.name}_group", maximumExecutionCount=1)
            add(add(group, "Actors", selectTriggeringEntities=False), "EntityRef", entityRef=actor.name)
            manoeuvre = add(group, "Maneuver", name=f"{actor.name}_maneuver")
            for number, stay in enumerate(actor.stays, 1):
                _add_stay(manoeuvre, actor.name, actor.name if number == 1 else f"{actor.name}_{number}", stay)
        _add_time_trigger(act, "StartTrigger", "replay_starts", 0.0)
    _add_time_trigger(storyboard, "StopTrigger", "recording_ends", seconds)


def _add_start(private: Element, poses: list[list[float]]) -> None:
    _add_position(add(private, "PrivateAction/TeleportAction"), poses[0])
    if len(poses) > 1:
        first, second = poses[:2]
        speed = add(private, "PrivateAction/LongitudinalAction/SpeedAction")
        add(speed, "SpeedActionDynamics", dynamicsShape="step", dynamicsDimension="time", value=0)
        metres = math.dist(first[1:3], second[1:3])
        add(speed, "SpeedActionTarget/AbsoluteTargetSpeed", value=round(metres / second[0], 6))


def _add_stay(manoeuvre: Element, entity: str, name: str, stay: _Stay) -> None:
    """What a player starts at one sample shows at the next."""

    def add_event(verb: str, time: float) -> Element:
        event = add(manoeuvre, "Event", name=f"{name}_{verb}_event", priority="parallel")
        action = add(event, "Action", name=f"{name}_{verb}")
        _add_time_trigger(event, "StartTrigger", f"{name}_{verb}_now", max(round(time - _ROUNDING, 6), 0.0))
        return action

    if stay.added_at is not None:
        change = add(add_event("appears", stay.added_at), "GlobalAction/EntityAction", entityRef=entity)
        _add_position(add(change, "AddEntityAction"), stay.poses[0])
    if len(stay.poses) > 1:
        follow = add(add_event("follows", stay.added_at or 0.0), "PrivateAction/RoutingAction/FollowTrajectoryAction")
        trajectory = add(follow, "TrajectoryRef/Trajectory", name=f"{name}_trajectory", closed=False)
        polyline = add(trajectory, "Shape/Polyline")
        for pose in stay.poses:
            _add_position(add(polyline, "Vertex", time=pose[0]), pose)
        add(follow, "TimeReference/Timing", domainAbsoluteRelative="absolute", scale=1, offset=0)
        add(follow, "TrajectoryFollowingMode", followingMode="position")
    if stay.is_deleted:
        change = add(add_event("vanishes", stay.poses[-1][0]), "GlobalAction/EntityAction", entityRef=entity)
        add(change, "DeleteEntityAction")


def _add_position(parent: Element, pose: list[float]) -> None:
    add(parent, "Position/WorldPosition", x=pose[1], y=pose[2], z=0, h=pose[3])


def _add_time_trigger(parent: Element, tag: str, name: str, time: float) -> None:
    condition = add(parent, f"{tag}/ConditionGroup/Condition", name=name, delay=0, conditionEdge="none")
    add(condition, "ByValueCondition/SimulationTimeCondition", rule="greaterOrEqual", value=time)
