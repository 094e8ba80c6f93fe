"""The line that road coordinates are measured from, and the lanes along it."""

import bisect
import cmath
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from adsearch_simulators.esmini.arcs import line_through, tangents
from adsearch_simulators.esmini.lane_sampling import Station
from adsearch_simulators.esmini.road_map import Lanes
from pytest_adsearch.driving import Road
from pytest_adsearch.errors import InputError

_CHECKED = 200  # Points of a path that are compared with a lane.
_ALONG_THE_LANE = math.radians(60)


class ReferenceLine:
    """`line` is what s and offset are measured from. `path` is what the car keeps to, if that is no lane of it."""

    def __init__(self, lane: Sequence[Station], path: Sequence[Station]) -> None:
        self.path = line_through([each.point for each in path]) if len(path) > 1 else None
        self.follows_path = self.path is not None and not stays_beside([each.point for each in path], lane)
        self._stations = path if self.follows_path else lane
        self._points = np.array([each.point for each in self._stations])
        self._places = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(self._points)))]).tolist()
        self.start = 0.0 if self.follows_path else self._places[next(n for n, each in enumerate(lane) if each.is_start)]
        self.line = self.path if self.path and self.follows_path else line_through(self._points.tolist())

    def lanes_at(self, s: float) -> Lanes:
        return self._stations[max(bisect.bisect_right(self._places, s) - 1, 0)].lanes

    def place(self, point: complex, near: float) -> tuple[float, float, float]:
        """Return a point's s and offset, and the line's heading. Of several passes, the one nearest to `near` wins."""
        starts, chords, places = self._points[:-1], np.diff(self._points), np.array(self._places[:-1])
        shares = np.clip(((point - starts) / chords).real, 0, 1)
        places += shares * np.abs(chords)
        s = float(places[np.argmin(np.abs(starts + shares * chords - point) + 0.01 * np.abs(places - near))])
        x, y, heading = self.line.pose(s)
        local = (point - complex(x, y)) / cmath.rect(1, heading)
        return s + local.real, local.imag, heading

    def road_at(self, s: float) -> Road:
        """Return the line with the lanes at `s`, as far as a `Road` can have them: equally wide, and on every bend."""
        here = self.lanes_at(s)
        (centres, widths, limit), own = here, here.own
        lanes = [centres[own] + (number - own) * widths[own] for number in range(len(centres))]
        try:
            return dataclasses.replace(self.line, lanes=lanes, lane_width=widths[own], speed_limit=limit)
        except InputError:
            return dataclasses.replace(self.line, speed_limit=limit)


def stays_beside(path: Sequence[complex], lane: Sequence[Station]) -> bool:
    """Say whether a path keeps to the road of a lane, and to its direction, as a lane change does."""
    every = slice(None, None, len(path) // _CHECKED + 1)
    points, directions = np.array(path[every]), np.array(tangents(path)[every])
    centres = np.array([each.point for each in lane])
    starts, chords = centres[:-1], np.diff(centres)
    shares = np.clip(((points[:, None] - starts) / chords).real, 0, 1)
    nearest = np.abs(starts + shares * chords - points[:, None]).argmin(axis=1)
    along = chords[nearest] / np.abs(chords[nearest])
    # The oncoming lanes are not listed, so there is as much room again as the car's own lanes take.
    room = 2 * np.array([sum(lane[each].lanes.widths) for each in nearest])
    is_near = np.abs(((points - starts[nearest]) / along).imag) <= room
    return bool(is_near.all() and np.abs(np.angle(directions / along)).max() <= _ALONG_THE_LANE)
