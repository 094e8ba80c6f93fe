"""`distance`, `ttc` and `collision` between logged vehicles, with the simulators' geometry."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.driving.geometry import box_at, box_distance, swept_distance, time_to_collision
from pytest_adsearch.driving.jit import compile_cached
from pytest_adsearch.driving.observation import FAR, NEVER
from pytest_adsearch.formats.logs.hold import is_long, usual_step
from pytest_adsearch.formats.logs.poses import PoseReader, Poses
from pytest_adsearch.formats.logs.vehicles import Vehicle
from pytest_adsearch.signals.trace import Series

_WORTH_COMPILING = 20_000  # Pairs of boxes. Plain Python does fewer in less time than numba needs to start.
_LONGEST_BRIDGED_GAP = 1.0  # Seconds.


class Encounters:
    """At each of the ego car's samples. A vehicle that is not in the log at that time is far away."""

    def __init__(self, reader: PoseReader, ego: Vehicle, others: list[Vehicle]) -> None:
        self._reader, self._others, self._own = reader, others, reader.poses(ego)
        self._measured: dict[Vehicle, dict[str, Series]] = {}
        pairs = sum(min(len(other.rows), len(ego.rows)) for other in others)
        self._measure = _compiled() if pairs > _WORTH_COMPILING else _measure

    def signal(self, name: str, other: Vehicle | None) -> Series:
        """Return a signal for one vehicle, or the worst over all."""
        if name == "collision":
            return (self.signal("distance", other) <= 0).astype(np.float64)
        worst = np.full(len(self._own.time), FAR if name == "distance" else NEVER)
        for each in self._others if other is None else [other]:
            worst = np.minimum(worst, self._with(each)[name])
        return worst

    def _with(self, other: Vehicle) -> dict[str, Series]:
        if other not in self._measured:
            poses, time = self._reader.poses(other, self._own), self._own.time
            present = self._presence(other, poses)
            boxes = np.stack([np.interp(time[present], poses.time, column) for column in poses.boxes.T], axis=1)
            follows = np.diff(np.flatnonzero(present), prepend=-2) == 1
            results = np.empty((2, len(boxes)))
            self._measure(self._own.boxes[present], boxes, follows, results)
            distance, ttc = np.full(len(time), FAR), np.full(len(time), NEVER)
            distance[present], ttc[present] = results
            self._measured[other] = {"distance": distance, "ttc": ttc}
        return self._measured[other]

    def _presence(self, other: Vehicle, poses: Poses) -> NDArray[np.bool_]:
        """Between two of its rows, a vehicle moves in a straight line, unless they are far apart in time."""
        time, step = self._own.time, usual_step(poses.time)
        present: NDArray[np.bool_] = (time >= poses.time[0]) & (time <= poses.time[-1])
        gaps = np.diff(poses.time)
        for at in np.flatnonzero(gaps > _LONGEST_BRIDGED_GAP):
            inside = (time > poses.time[at]) & (time < poses.time[at + 1])
            if is_long(gaps[at], step) and inside.any():
                present &= ~inside
                self._reader.notes.append(
                    f"{other} has no rows for {gaps[at]:.6g} s after {poses.time[at]:.10g} s, so it counts as absent."
                )
        if step is None and len(time) > 1:
            self._reader.notes.append("a vehicle with a single row counts as present at that time only.")
        return present


def _measure(own: Any, other: Any, follows: Any, results: Any) -> None:
    for at in range(len(own)):
        a = box_at(own[at, 0], own[at, 1], own[at, 2], own[at, 3], own[at, 4])
        b = box_at(other[at, 0], other[at, 1], other[at, 2], other[at, 3], other[at, 4])
        if follows[at]:
            last = at - 1
            a_before = box_at(own[last, 0], own[last, 1], own[last, 2], own[last, 3], own[last, 4])
            b_before = box_at(other[last, 0], other[last, 1], other[last, 2], other[last, 3], other[last, 4])
            distance = swept_distance(a_before, a, b_before, b)
        else:
            distance = box_distance(a, b)
        vx, vy = other[at, 5] - own[at, 5], other[at, 6] - own[at, 6]
        results[0, at] = distance
        results[1, at] = 0.0 if distance <= 0 else time_to_collision(a, b, vx, vy)


@functools.cache
def _compiled() -> Callable[..., None]:
    compiled: Callable[..., None] = compile_cached(_measure, "void(f8[:, :], f8[:, :], b1[:], f8[:, :])")
    return compiled
