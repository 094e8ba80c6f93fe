"""Moving the actors exactly as their scripts say."""

import math
from typing import Any

from pytest_adsearch.driving.arrays import DriveArrays
from pytest_adsearch.driving.frenet import piece_at, pose_at
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.jit import jit


@jit
def follow_scripts(arrays: DriveArrays) -> None:
    """Take every actor through the step that `intend` has laid out."""
    time, dt = arrays.ego_log[int(arrays.setup[0].samples) - 1].time, arrays.ego[0].dt
    for number in range(len(arrays.scripts)):
        script, body = arrays.scripts[number], arrays.bodies[number + 1]
        if body.pedestrian:
            _walk(body, script, clipped(time + dt - script.walk_at, 0.0, dt))
        else:
            _drive(body, script, arrays.routes[int(script.first_piece) : int(script.first_piece + script.pieces)])


@jit
def _walk(body: Any, script: Any, seconds: float) -> None:
    if seconds > 1e-9:
        body.x, body.y = body.x + script.vx * seconds, body.y + script.vy * seconds
        body.vx, body.vy = script.vx, script.vy
        if script.vx != 0 or script.vy != 0:
            body.heading = math.atan2(script.vy, script.vx)


@jit
def _drive(body: Any, script: Any, road: Any) -> None:
    travel, along, across = script.direction * script.travel, script.direction * script.speed, script.offset_speed
    script.s += travel / max(1 - piece_at(road, script.s + travel / 2).curvature * script.offset, 0.1)
    body.x, body.y, cos, sin = pose_at(road, script.s, script.offset)
    body.vx, body.vy = along * cos - across * sin, along * sin + across * cos
    piece = piece_at(road, script.s)
    yaw = script.direction * script.yaw + (math.pi if script.direction < 0 else 0.0)
    body.heading = piece.heading + piece.curvature * (script.s - piece.s) + yaw
