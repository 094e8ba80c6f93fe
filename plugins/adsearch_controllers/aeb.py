"""Automated emergency braking. The car holds its speed and lane until a collision is near, and then brakes fully.

An actor counts once the camera is sure enough of it. Like a production system it brakes late, to avoid false alarms,
and it does not know how slippery the road is.
"""

import math
from typing import Any

from pytest_adsearch.driving import CompiledController
from pytest_adsearch.driving.observation import FAR
from pytest_adsearch.errors import InputError

_TRACKS = 64  # Actors past this many are trusted at once.
_SURE = 0.5
_WARNING_LEAD = 1.0  # s by which the warning comes before the braking.
_HOLD = 1.0  # s of braking after the threat was last seen, since a near one leaves the field of view.
_STANDOFF = 1.0  # m to be left behind a vehicle.


def aeb(
    *, deceleration: float = 7.5, reaction: float = 0.4, pedestrian_ttc: float = 1.5, recognition: float = 0.3
) -> CompiledController:
    """Brake when a collision can only just be avoided at `deceleration` m/s², begun after `reaction` seconds.

    A pedestrian may yet stop, so never brake for one more than `pedestrian_ttc` seconds ahead. Certainty grows with
    the time constant `recognition`, toward a level that falls with the distance. The trace gains `certainty` (of the
    surest actor, from 0 to 1), `warning` and `braking` (0 or 1).
    """
    settings = {
        "deceleration": deceleration,
        "reaction": reaction,
        "pedestrian_ttc": pedestrian_ttc,
        "recognition": recognition,
    }
    for name, value in settings.items():
        if not (isinstance(value, int | float) and 0 < value < math.inf):
            raise InputError(f"aeb({name}={value!r}): give a number above 0.")
    signals = {"certainty": "", "warning": "", "braking": ""}
    return CompiledController(_control, list(settings.values()), memory=_TRACKS + 1, signals=signals)


def _control(ego: Any, others: Any, road: Any, parameters: Any, memory: Any, signals: Any) -> tuple[float, float]:
    deceleration, reaction, pedestrian_ttc, recognition = parameters[0], parameters[1], parameters[2], parameters[3]
    kept = math.exp(-ego.dt / recognition)
    for track in range(_TRACKS):
        memory[track] *= kept
    braking = ego.time < memory[_TRACKS]
    surest, spare = 0.0, math.inf  # `spare` is the time left before braking is due.
    for other in others:
        certainty, track = 1.0, int(other.actor)
        if track < _TRACKS:
            memory[track] += (1 - kept) * (1 - 0.6 * (max(other.distance, 0.0) / ego.sensor_range) ** 2)
            certainty = memory[track]
        surest = max(surest, certainty)
        if certainty < _SURE:
            continue
        closing = max(ego.s_speed - other.s_speed, 0.0)
        due = reaction + min(closing, ego.speed) / (2 * deceleration)
        if other.pedestrian:
            due = min(due, pedestrian_ttc)
        spare = min(spare, other.ttc - other.age - due)
        if other.gap < FAR and not other.pedestrian and other.s_speed >= 0:
            room = other.gap - closing * (other.age + reaction) - _STANDOFF
            if closing > 0.1:
                spare = min(spare, 0.0 if braking else (room - closing**2 / (2 * deceleration)) / closing)
            if other.s_accel < -1:  # Time to collision overlooks that the vehicle ahead is slowing to a stop.
                room += other.s_speed**2 / (-2 * other.s_accel) - other.s_speed * (other.age + reaction)
                spare = min(spare, (room - ego.speed**2 / (2 * deceleration)) / max(ego.speed, 0.1))
    if spare <= 0:
        memory[_TRACKS], braking = ego.time + _HOLD, True
    signals[0], signals[1], signals[2] = surest, braking or spare <= _WARNING_LEAD, braking
    return -ego.max_brake if braking else 0.0, ego.keep_lane
