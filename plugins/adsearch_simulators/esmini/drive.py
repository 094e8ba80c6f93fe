"""A drive in which esmini moves the actors. The ego car is the built-in simulator's, unless the file drives it too."""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numba
import numpy as np

from adsearch_simulators.builtin import BuiltinDrive
from adsearch_simulators.esmini.library import PEDESTRIAN, SEEN_BY_SENSORS, State
from adsearch_simulators.esmini.player import Player
from adsearch_simulators.esmini.reference_line import ReferenceLine
from adsearch_simulators.esmini.road_map import Lanes
from pytest_adsearch.driving import CompiledController, Controller, World
from pytest_adsearch.driving.arrays import BODY, EGO_STATE, PIECE, DriveArrays, build_arrays
from pytest_adsearch.driving.frenet import place_of
from pytest_adsearch.driving.geometry import wrapped
from pytest_adsearch.driving.sensing import keep_offset
from pytest_adsearch.driving.stepping import SteppedDrive, compile_on_arrays

# The ego car's state, and each actor's or None.
Frame = tuple[State, Sequence[State | None]]

_JUMP = 1.0  # Metres by which a move may exceed the speed, before it counts as a teleport.
_FASTEST = 200.0  # m/s
_HEADROOM = 2.5  # Metres of height at which esmini lets one entity pass over another.
_STEEPEST = 0.3  # The slope up to which two entities may be on the same ground.
_BODY, _EGO = ({name: column for column, name in enumerate(each.names or ())} for each in (BODY, EGO_STATE))


class EsminiDrive(BuiltinDrive):
    """`frames` yields what follows `first`, and stops when the storyboard does."""

    def __init__(
        self,
        world: World,
        controller: Controller | CompiledController,
        reference: ReferenceLine,
        first: Frame,
        frames: Iterator[Frame],
    ) -> None:
        super().__init__(world, controller)
        arrays = self.arrays
        self.reference, self.frame, self._frames = reference, first, frames
        self.has_stopped = False
        self.last_known: list[State | None] = [None] * len(world.actors)
        self._bodies = [memoryview(row) for row in arrays.bodies.view("f8").reshape(len(arrays.bodies), -1)]
        self._ego: Any = memoryview(arrays.ego.view("f8"))
        self._before: list[State | None] = [None] * len(arrays.bodies)
        self._headings = [0.0] * len(arrays.bodies)
        self._lanes: Lanes | None = None
        self._is_regular = True  # Whether the lanes are equally wide and side by side, as `observe` takes them to be.
        self._index, self._s = 0, world.ego.s
        self._path = None
        if reference.follows_path:
            arrays.setup["kept_offset"] = 0.0
        elif reference.path:
            self._path = build_arrays(World(reference.path, world.ego)).road
            self._path_s = 0.0

        # A World can only sketch the start, so its sample is taken again.
        for log in (arrays.ego_log, arrays.actor_log):
            log[:1].view(np.uint8).fill(0)
        arrays.setup["samples"] = 0
        self._write(0, first[0])
        self._write_surroundings()
        self._observe(arrays)
        self._after_observing()

    def take_steps(self, count: int) -> None:
        SteppedDrive.take_steps(self, count)  # Not in a compiled loop, as esmini has a part in each step.

    def advance(self, accel: float, steer: float) -> None:
        frame = next(self._frames, None)
        if frame is None:
            self.has_stopped, self.arrays.setup["done"] = True, True
            return
        self.frame = frame
        self._index += 1
        super().advance(accel, steer)
        self._after_observing()

    def move(self) -> None:
        super().move()
        self._write_surroundings()

    def report(self, player: Player, number: int, *, has_wheels: bool) -> None:
        """Tell esmini where the ego car is, and take the road's friction and slope from there."""
        x, y, heading, vx, vy = self._bodies[0][:5]
        state = self.frame[0]
        reference = complex(x, y) - complex(state.ahead, state.left) * cmath.rect(1, heading)
        player.place(number, reference.real, reference.imag, heading, math.hypot(vx, vy), vx, vy)
        self._ego[_EGO["grade"]] = -math.tan(state.pitch)
        if has_wheels:
            self._ego[_EGO["friction"]] = player.wheel(number, 0)[1]

    def _write_surroundings(self) -> None:
        own, actors = self.frame
        for place, state in enumerate(actors):
            if state and abs(state.z - own.z) > _HEADROOM + _STEEPEST * math.hypot(state.x - own.x, state.y - own.y):
                state = None  # It is on a bridge above the car, or below it.
            self._write(place + 1, state)
            if state:
                self.last_known[place] = state
        lanes = self.reference.lanes_at(self._s)
        if lanes != self._lanes:
            self._lanes = centres, widths, limit = lanes
            width = lanes.own_width
            self._ego[_EGO["right_lane"]] = centres[0] + (width - widths[0]) / 2  # The road's edges are then exact.
            self._ego[_EGO["left_lane"]] = centres[-1] + (widths[-1] - width) / 2
            self._ego[_EGO["lane_width"]], self._ego[_EGO["speed_limit"]] = width, limit
            self._is_regular = len(centres) == 1 or np.allclose(np.diff(centres), width, rtol=0, atol=0.002)

    def _write(self, place: int, state: State | None) -> None:
        body: Any = self._bodies[place]
        before, self._before[place] = self._before[place], state
        body[_BODY["absent"]] = state is None
        if state is None:
            return
        centre, dt = state.centre, self.world.dt
        move = complex(state.x - before.x, state.y - before.y) if before else math.inf
        is_placed = abs(move) > min(abs(state.speed), _FASTEST) * dt + _JUMP
        velocity = cmath.rect(state.speed, state.heading) if is_placed else move / dt
        body[0], body[1], body[3], body[4] = centre.real, centre.imag, velocity.real, velocity.imag
        # esmini's headings wrap at a full turn, and ours do not.
        last = self._headings[place] if before else 0.0
        body[2] = self._headings[place] = last + math.remainder(state.heading - last, math.tau)
        body[_BODY["placed"]], body[_BODY["hidden"]] = is_placed, not state.visibility & SEEN_BY_SENSORS
        if is_placed:
            body[_BODY["length"]], body[_BODY["width"]] = state.length, state.width
            body[_BODY["pedestrian"]] = place > 0 and state.kind == PEDESTRIAN
            body[_BODY["start_s"]] = self.reference.place(centre, self._s)[0]

    def _after_observing(self) -> None:
        self._s, offset = self._ego[_EGO["s"]], self._ego[_EGO["offset"]]
        if self._lanes and not self._is_regular:
            centres, widths, _ = self._lanes
            own = min(zip(centres, widths, strict=True), key=lambda lane: abs(offset - lane[0]) - lane[1] / 2)[0]
            self.arrays.ego_log["lane_offset"][self._index] = offset - own
        if self._path is not None:
            keep = compile_on_arrays(_keep_to_path, numba.from_dtype(PIECE)[::1], numba.float64)
            self._path_s = keep(self.arrays, self._path, self._path_s)


class PlayedDrive(EsminiDrive):
    """The file drives the ego car too."""

    def move(self) -> None:
        self._write(0, self.frame[0])
        self._write_surroundings()


def _keep_to_path(arrays: DriveArrays, path: Any, last_s: float) -> float:
    """Point `keep_lane` along a path other than the road's line. Return how far along that the car is."""
    ego = arrays.ego[0]
    on_road = ego.s, ego.offset, ego.heading_error
    s, ego.offset, heading, _ = place_of(path, ego.x, ego.y, last_s)
    ego.s, ego.heading_error = s, wrapped(ego.heading - heading)
    ego.keep_lane = keep_offset(ego, path, 0.0)
    ego.s, ego.offset, ego.heading_error = on_road
    return s
