"""A drive in which esmini moves the actors. The ego car is the built-in simulator's, unless the file drives it too."""

import cmath
import itertools
import math
from collections.abc import Callable
from typing import Any, ClassVar

import numba
import numpy as np

from adsearch_simulators.builtin import BuiltinDrive
from adsearch_simulators.esmini.library import PEDESTRIAN, SEEN_BY_SENSORS, STATE_RECORD
from adsearch_simulators.esmini.player import Player
from adsearch_simulators.esmini.reference_line import ReferenceLine
from adsearch_simulators.esmini.road_map import Lanes
from pytest_adsearch.driving import CompiledController, Controller, World
from pytest_adsearch.driving.arrays import EGO_STATE, PIECE, DriveArrays, build_arrays
from pytest_adsearch.driving.frenet import place_of
from pytest_adsearch.driving.geometry import wrapped
from pytest_adsearch.driving.jit import jit
from pytest_adsearch.driving.sensing import keep_offset
from pytest_adsearch.driving.stepping import SteppedDrive, compile_on_arrays

_JUMP = 1.0  # Metres by which a move may exceed the speed, before it counts as a teleport.
_AT_THE_START = 0.02  # Metres.
_FASTEST = 200.0  # m/s
_TOUCHING = 2e-6  # Metres. esmini takes boxes that are up to 1e-6 apart on each axis as colliding.
_HEADROOM = 2.5  # Metres of height at which esmini lets one entity pass over another.
_STEEPEST = 0.3  # The slope up to which two entities may be on the same ground.
_EGO = {name: column for column, name in enumerate(EGO_STATE.names or ())}
# What is kept of each entity's last sample: its reference point, and its heading without wrapping.
_LAST = np.dtype([(name, np.float64) for name in ("present", "x", "y", "heading")])


class EsminiDrive(BuiltinDrive):
    """`states` are the entities' records. `next_sample` updates them, or returns False once the file has stopped."""

    _file_drives_ego: ClassVar[bool] = False

    def __init__(
        self,
        world: World,
        controller: Controller | CompiledController,
        reference: ReferenceLine,
        states: Any,
        next_sample: Callable[[], bool],
    ) -> None:
        super().__init__(world, controller)
        arrays = self.arrays
        self.has_stopped = False
        self.has_steered = False  # Whether the controller has done anything but keep to the lane or path.
        self.farthest_astray = 0.0  # Metres from where `keep_lane` would have the car.
        self._reference, self._states, self._next_sample = reference, states, next_sample
        self._last = np.zeros(len(states), _LAST)
        self._copy_states = compile_on_arrays(
            _copy_states, numba.from_dtype(STATE_RECORD)[::1], numba.from_dtype(_LAST)[::1], numba.boolean
        )
        self._pose: Any = self.poses[0].data
        self._ego: Any = arrays.ego.view("f8").data
        self._centre_offset = complex(states["ahead"][0], states["left"][0])
        self._start, self._has_left_start = complex(states["x"][0], states["y"][0]), False
        self._lanes: Lanes | None = None
        self._is_regular = True  # Whether the lanes are equally wide and side by side, as `observe` takes them to be.
        self._index, self._s = 0, world.ego.s
        self._path, self._kept_offset = None, 0.0 if reference.follows_path else world.ego.offset
        if reference.follows_path:
            arrays.setup["kept_offset"] = 0.0
        elif reference.path:
            self._path, self._path_s = build_arrays(World(reference.path, world.ego)).road, 0.0
            self._keep_to_path = compile_on_arrays(_keep_to_path, numba.from_dtype(PIECE)[::1], numba.float64)

        # A World can only sketch the start, so its sample is taken again.
        for log in (arrays.ego_log, arrays.actor_log):
            log[:1].view(np.uint8).fill(0)
        arrays.setup["samples"] = 0
        self._write(with_ego=True)
        self._observe(arrays)
        self._after_observing()

    def take_steps(self, count: int) -> None:
        SteppedDrive.take_steps(self, count)  # Not in a compiled loop, as esmini has a part in each step.

    def advance(self, accel: float, steer: float) -> None:
        if not self._next_sample():
            self.has_stopped, self.arrays.setup["done"] = True, True
            self._count_a_touch()
            return
        self._index += 1
        self.has_steered = self.has_steered or steer != self._ego[_EGO["keep_lane"]]
        super().advance(accel, steer)
        self._after_observing()

    def move(self) -> None:
        if not self._file_drives_ego:
            super().move()
        self._write(with_ego=self._file_drives_ego)

    def report(self, player: Player, number: int, *, has_wheels: bool) -> None:
        """Tell esmini where the ego car is, and take the road's friction from there."""
        x, y, heading, vx, vy = self._pose
        point = complex(x, y) - self._centre_offset * cmath.rect(1, heading)
        # A point comes back from the map slightly changed. If that moved the car back from its start, even by a
        # rounding error, esmini would take every <SynchronizeAction> as missed, and let its entity go early.
        self._has_left_start = self._has_left_start or abs(point - self._start) > _AT_THE_START
        if self._has_left_start:
            player.place(number, point.real, point.imag, heading, math.hypot(vx, vy))
        else:
            player.library.SE_ReportObjectSpeed(number, math.hypot(vx, vy))
        if has_wheels:
            self._ego[_EGO["friction"]] = player.wheel(number, 0)[1]

    def _count_a_touch(self) -> None:
        """A storyboard that stops at a collision may stop a rounding error short of ours, and no sample follows."""
        own, body = self.arrays.ego_log[self._index], self.arrays.bodies[0]
        for other in self.arrays.actor_log[self._index]:
            if 0 < other["distance"] <= _TOUCHING:
                speed = math.hypot(other["vx"] - body["vx"], other["vy"] - body["vy"])
                other["distance"] = other["ttc"] = own["ttc"] = 0.0
                own["distance"] = min(own["distance"], 0.0)
                own["collision"], own["impact_speed"] = 1.0, max(own["impact_speed"], speed)
                if other["gap"] <= _TOUCHING:
                    other["gap"], own["gap"] = min(other["gap"], 0.0), min(own["gap"], 0.0)

    def _write(self, *, with_ego: bool) -> None:
        if self._copy_states(self.arrays, self._states, self._last, with_ego):
            bodies = self.arrays.bodies
            for slot in np.flatnonzero(bodies["placed"]):
                bodies["start_s"][slot] = self._reference.place(complex(*self.poses[slot, :2]), self._s)[0]
        lanes = self._reference.lanes_at(self._s)
        if lanes != self._lanes:
            self._lanes = centres, widths, limit = lanes
            width = lanes.own_width
            self._ego[_EGO["right_lane"]] = centres[0] + (width - widths[0]) / 2  # The road's edges are then exact.
            self._ego[_EGO["left_lane"]] = centres[-1] + (widths[-1] - width) / 2
            self._ego[_EGO["lane_width"]], self._ego[_EGO["speed_limit"]] = width, limit
            self._is_regular = all(abs(left - right - width) <= 0.002 for right, left in itertools.pairwise(centres))

    def _after_observing(self) -> None:
        self._s, offset = self._ego[_EGO["s"]], self._ego[_EGO["offset"]]
        if self._lanes and not self._is_regular:
            centres, widths, _ = self._lanes
            own = min(zip(centres, widths, strict=True), key=lambda lane: abs(offset - lane[0]) - lane[1] / 2)[0]
            self.arrays.ego_log["lane_offset"][self._index] = offset - own
        astray = offset - self._kept_offset
        if self._path is not None:
            self._path_s, astray = self._keep_to_path(self.arrays, self._path, self._path_s)
        self.farthest_astray = max(self.farthest_astray, abs(astray))


class PlayedDrive(EsminiDrive):
    _file_drives_ego = True


def _copy_states(arrays: DriveArrays, states: Any, last: Any, with_ego: bool) -> bool:
    """Write the entities to the bodies. Say whether any has appeared or jumped, and so needs a place on the road."""
    ego, own = arrays.ego[0], states[0]
    ego.grade = -math.tan(own.pitch)
    ego_has_jumped, any_placed = False, False
    for slot in range(0 if with_ego else 1, len(states)):
        body, state = arrays.bodies[slot], states[slot]
        is_on_a_bridge = abs(state.z - own.z) > _HEADROOM + _STEEPEST * math.hypot(state.x - own.x, state.y - own.y)
        body.absent, body.placed = is_on_a_bridge or not state.present, False
        if not body.absent:
            _copy_state(body, state, last[slot], ego.dt)
            body.pedestrian = slot > 0 and state.kind == PEDESTRIAN
            if slot == 0:
                ego_has_jumped = body.placed > 0
            if ego_has_jumped:  # It has then passed through nothing on the way.
                body.placed = True
            any_placed = any_placed or body.placed > 0
        last[slot].present = not body.absent
    return any_placed


@jit
def _copy_state(body: Any, state: Any, last: Any, dt: float) -> None:
    cos, sin = math.cos(state.heading), math.sin(state.heading)
    body.x, body.y = state.x + state.ahead * cos - state.left * sin, state.y + state.ahead * sin + state.left * cos
    dx, dy = state.x - last.x, state.y - last.y
    body.placed = not last.present or math.hypot(dx, dy) > min(abs(state.speed), _FASTEST) * dt + _JUMP
    body.vx, body.vy = (state.speed * cos, state.speed * sin) if body.placed else (dx / dt, dy / dt)
    # esmini's headings wrap at a full turn, and ours do not.
    body.heading = last.heading + wrapped(state.heading - last.heading) if last.present else wrapped(state.heading)
    body.length, body.width, body.hidden = state.length, state.width, not state.visibility & SEEN_BY_SENSORS
    last.x, last.y, last.heading = state.x, state.y, body.heading


def _keep_to_path(arrays: DriveArrays, path: Any, last_s: float) -> tuple[float, float]:
    """Point `keep_lane` along a path other than the road's line. Return the car's s and offset on that."""
    ego = arrays.ego[0]
    on_road = ego.s, ego.offset, ego.heading_error
    s, offset, heading, _ = place_of(path, ego.x, ego.y, last_s)
    ego.s, ego.offset, ego.heading_error = s, offset, wrapped(ego.heading - heading)
    ego.keep_lane = keep_offset(ego, path, 0.0)
    ego.s, ego.offset, ego.heading_error = on_road
    return s, offset
