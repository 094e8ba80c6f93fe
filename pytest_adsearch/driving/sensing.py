"""The sensor model: which actors the controller is told of, and how late."""

import math
from typing import Any

from pytest_adsearch.driving.frenet import steer_towards
from pytest_adsearch.driving.geometry import blocks_sight, box_at, corner, seen_from
from pytest_adsearch.driving.jit import jit
from pytest_adsearch.driving.observation import FAR, NEVER


@jit
def sense(setup: Any, ego: Any, now: Any, actor_log: Any, index: int, detections: Any, road: Any) -> None:
    """Clear `seen` for the actors out of sight at this sample, and fill in `ego` and `detections`."""
    clear = (1 - setup.fog_loss * setup.fog) * (1 - setup.rain_loss * setup.rain)
    reach = min(setup.range * clear * (1 - setup.dark_loss * (1 - setup.daylight)), setup.visibility)
    now.fog, now.rain, now.daylight, now.sensor_range = setup.fog, setup.rain, setup.daylight, min(reach, FAR)
    actors = actor_log.shape[1]
    all_round = setup.field_of_view >= math.tau and setup.occlusion == 0
    for number in range(actors):
        other = actor_log[index, number]
        if other.seen:
            other.seen = other.distance <= reach and (all_round or _in_sight(setup, now, actor_log[index], number))

    ego.time, ego.x, ego.y, ego.heading, ego.speed, ego.accel = (
        now.time,
        now.x,
        now.y,
        now.heading,
        now.speed,
        now.accel,
    )
    ego.s, ego.offset, ego.s_speed, ego.offset_speed = now.s, now.offset, now.s_speed, now.offset_speed
    ego.light, ego.light_distance, ego.sensor_range = now.light, now.light_distance, now.sensor_range
    ego.keep_lane = keep_offset(ego, road, setup.kept_offset)

    measured = int(max(index - math.floor(setup.delay / ego.dt + 0.5), 0))
    count = 0
    ego.gap, ego.lead_speed, ego.ttc = FAR, now.s_speed, NEVER
    for number in range(actors):
        other = actor_log[measured, number]
        if other.seen:
            detections[count] = other
            detections[count].age = (index - measured) * ego.dt
            count += 1
            ego.ttc = min(ego.ttc, other.ttc)
            if other.gap < ego.gap:
                ego.gap, ego.lead_speed = other.gap, other.s_speed
    setup.seen = count


@jit
def keep_offset(ego: Any, road: Any, offset: float) -> float:
    """Return the steering angle of a driver who holds `offset`."""
    gain = min(min(1.5, 0.4 / ego.dt) / max(ego.speed, 1.0), 0.17)
    return steer_towards(ego, road, offset, gain)


@jit
def _in_sight(setup: Any, now: Any, others: Any, number: int) -> bool:
    """Whether the centre or a corner of an actor is in the field of view, with nothing in the way."""
    other = others[number]
    box = box_at(other.x, other.y, other.heading, other.length, other.width)
    cos, sin = math.cos(now.heading), math.sin(now.heading)
    eye = (now.x + cos * now.length / 2, now.y + sin * now.length / 2, cos, sin, 0.0, 0.0)
    for point in range(5):
        x, y = (box[0], box[1]) if point == 0 else corner(box, point - 1)
        ahead, left = seen_from(eye, (x, y, 1.0, 0.0, 0.0, 0.0))[:2]
        visible = abs(math.atan2(left, ahead)) <= setup.field_of_view / 2
        for blocker in range(len(others)):
            if visible and setup.occlusion and blocker != number and not math.isnan(others[blocker].x):
                near = others[blocker]
                visible = not blocks_sight(
                    box_at(near.x, near.y, near.heading, near.length, near.width), eye[0], eye[1], x, y
                )
        if visible:
            return True
    return False
