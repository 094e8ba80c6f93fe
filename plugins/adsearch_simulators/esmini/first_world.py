"""The `World` that stands for a file's first sample. A controller's `reset` gets it."""

import dataclasses
import math

from adsearch_simulators.esmini.actor_slots import ActorSlots
from adsearch_simulators.esmini.library import PEDESTRIAN, State
from adsearch_simulators.esmini.reference_line import ReferenceLine
from pytest_adsearch.driving import FAR, Ego, Pedestrian, Vehicle

_SMALLEST = 1e-3  # Metres that stand for a size of 0, where a World needs more.


def placed_ego(car: Ego, state: State, reference: ReferenceLine) -> Ego:
    s, offset, heading = reference.place(state.centre, reference.start)
    return dataclasses.replace(
        car,
        s=s,
        offset=offset,
        heading=math.remainder(state.heading - heading, math.tau),
        speed=abs(state.speed),
        length=max(state.length, _SMALLEST),
        width=max(state.width, _SMALLEST),
    )


def placed_actors(slots: ActorSlots, reference: ReferenceLine, ego_s: float) -> list[Vehicle | Pedestrian]:
    return [_actor(name, slots.state(slot), reference, ego_s) for slot, name in enumerate(slots.names, 1)]


def _actor(name: str, state: State | None, reference: ReferenceLine, ego_s: float) -> Vehicle | Pedestrian:
    if state is None:
        return Vehicle(name, s=ego_s + FAR)
    centre, length, width = state.centre, max(state.length, _SMALLEST), max(state.width, _SMALLEST)
    speed = abs(state.speed)
    if state.kind == PEDESTRIAN:
        return Pedestrian(
            name, x=centre.real, y=centre.imag, heading=state.heading, speed=speed, length=length, width=width
        )
    s, offset, heading = reference.place(centre, ego_s)
    oncoming = math.cos(state.heading - heading) < 0
    return Vehicle(name, s=s, offset=offset, speed=speed, oncoming=oncoming, length=length, width=width)
