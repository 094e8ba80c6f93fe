"""Where the ego car is meant to go: the line that road coordinates are measured from, and the lanes along it."""

import bisect
import cmath
import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from adsearch_simulators.esmini.arcs import line_through, tangents
from adsearch_simulators.esmini.library import NO_JUNCTION, Spot, State
from adsearch_simulators.esmini.player import Player
from adsearch_simulators.esmini.road_map import Lanes, RoadMap
from pytest_adsearch.driving import Road
from pytest_adsearch.errors import InputError

BEHIND = 500.0  # Metres of lane that are followed back from the start.
_COARSE, _FINE = 25.0, 0.8  # Metres between looks along a lane: where nothing changes, and at the least.
_MOST_TURN = 0.03  # Radians between two looks.
_SIDEWAYS = 0.3  # Radians between a lane and the way from one look to the next, above which the lane has ended.
_MERGING = 15.0  # Metres before and after a lane's end over which the line moves to the next lane.
_CLOSEST = 0.2  # Metres between the points of a path.
_BLURS = (1.3, 2.0, 3.0, 4.5, 7.0)  # Metres over which a path is averaged. The least that is enough is used.
_TIGHTEST = 5.0  # Metres: a small car's turning radius.
_CHECKED = 200  # Points of a path that are compared with a lane.
_ALONG_THE_LANE = math.radians(60)


class Station(NamedTuple):
    """A point, x + iy, with the road and lanes there. `road` is None off the map and in a junction."""

    point: complex
    lanes: Lanes
    road: int | None
    heading: float  # The road's, in the direction of travel.
    is_start: bool = False


class Course:
    """`road` is what s and offset are measured from. `path` is what the car keeps to, if that is no lane of it."""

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
        centres, widths, limit = self.lanes_at(s)
        own = int(np.argmin(np.abs(centres)))
        lanes = [centres[own] + (number - own) * widths[own] for number in range(len(centres))]
        try:
            return dataclasses.replace(self.line, lanes=lanes, lane_width=widths[own], speed_limit=limit)
        except InputError:
            return dataclasses.replace(self.line, speed_limit=limit)


class Surveyor:
    """Asks esmini about the road around one entity."""

    def __init__(self, player: Player, number: int, road_map: RoadMap | None) -> None:
        self._player, self._number, self._map = player, number, road_map

    def here(self, state: State) -> Station:
        """Return the station at the centre of the entity's box."""
        station = self._station(self._player.spot(self._number), state.heading, centre_of(state))
        if station.road is None:  # In a junction the nearest lane may be one that crosses.
            width = station.lanes.widths[int(np.argmin(np.abs(station.lanes.centres)))]
            return station._replace(lanes=Lanes((0.0,), (width,), station.lanes.speed_limit))
        return station

    def lane(self, state: State, behind: float, ahead: float) -> list[Station]:
        """Return the centre of the entity's lane or route. With no route, it goes straight through junctions."""
        spot = self._player.look(self._number, 0.0)[0] if self._map else None
        stations = []
        if spot:
            first = self._station(spot, state.heading, complex(spot.x, spot.y))._replace(is_start=True)
            stations = _merged([*reversed(self._follow(first, -behind)), first, *self._follow(first, ahead)])
        if len(stations) > 1:
            return stations
        first = Station(centre_of(state), Lanes(), None, state.heading, is_start=True)
        return [first, first._replace(point=first.point + cmath.rect(_COARSE, state.heading), is_start=False)]

    def onward(self, state: State, ahead: float) -> list[Station]:
        """Return the way on from where a trajectory has ended: beside the lane's centre, if it ends along a lane."""
        lane = self.lane(state, 0.0, ahead)
        along = cmath.rect(1, lane[0].heading)
        if abs(cmath.phase(cmath.rect(1, state.heading) / along)) > _SIDEWAYS:
            return []
        left = ((centre_of(state) - lane[0].point) / along).imag
        later = itertools.dropwhile(lambda each: ((each.point - centre_of(state)) / along).real < 2 * _FINE, lane)
        return [
            each._replace(
                point=each.point + 1j * left * cmath.rect(1, each.heading),
                lanes=each.lanes._replace(centres=tuple(centre - left for centre in each.lanes.centres)),
            )
            for each in later
        ]

    def _follow(self, first: Station, reach: float) -> list[Station]:
        found, metres, step, ended = [first], 0.0, _COARSE, False
        while abs(metres) < abs(reach) and not ended:
            last = found[-1]
            spot, at_end = self._player.look(self._number, metres + math.copysign(step, reach))
            if spot is None:
                break
            station = self._station(spot, last.heading, complex(spot.x, spot.y))
            if step > _FINE and _differ(last, station):
                step /= 2
                continue
            if abs(station.point - last.point) > _CLOSEST:
                found.append(station)
            metres, step, ended = metres + math.copysign(step, reach), min(2 * step, _COARSE), at_end
        return found[1:]

    def _station(self, spot: Spot | None, heading: float, point: complex) -> Station:
        road = self._map.roads.get(self._player.road_name(spot.road)) if spot and self._map else None
        if spot is None or road is None:
            return Station(point, Lanes(), None, heading)
        forward = math.cos(heading - spot.heading) >= 0
        beside = ((point - complex(spot.x, spot.y)) / cmath.rect(1, spot.heading)).imag
        return Station(
            point,
            road.lanes_at(spot.s, spot.lane, spot.lane_offset + beside, forward),
            spot.road if spot.junction == NO_JUNCTION else None,
            spot.heading if forward else spot.heading + math.pi,
        )


def centre_of(state: State) -> complex:
    return complex(state.x, state.y) + complex(state.ahead, state.left) * cmath.rect(1, state.heading)


def smoothed(path: Sequence[Station]) -> list[Station]:
    """Round a path's corners until a car can take them. esmini turns even a smooth trajectory into short straights."""
    points = np.array([each.point for each in path])
    places = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(points)))])
    if places[-1] < 2 * _FINE:
        return list(path[:1])
    even, step = np.linspace(0, places[-1], math.ceil(places[-1] / _FINE) + 1, retstep=True)
    rough = np.interp(even, places, points)
    for metres in _BLURS:
        once = _blurred(rough, metres / step)
        smooth = once + _blurred(rough - once, metres / step)  # This gives back what a blur takes off a bend.
        chords = np.diff(smooth)
        if (np.abs(np.angle(chords[1:] / chords[:-1])) * _TIGHTEST <= np.abs(chords[1:])).all():
            break
    nearest = np.interp(even, places, np.arange(len(path))).round().astype(int)
    return [path[index]._replace(point=point) for index, point in zip(nearest, smooth.tolist(), strict=True)]


def _blurred(points: NDArray[np.complex128], sigma: float) -> NDArray[np.complex128]:
    reach = math.ceil(4 * sigma)
    weights = np.exp(-((np.arange(-reach, reach + 1) / sigma) ** 2) / 2)
    padded = np.pad(points, reach, "reflect", reflect_type="odd")
    return np.asarray(np.convolve(padded, weights / weights.sum(), "valid"))


def extends(path: Sequence[Station], station: Station) -> bool:
    """Say whether a station is far enough from a path's end to be its next point."""
    return not path or abs(station.point - path[-1].point) > _CLOSEST


def _differ(one: Station, other: Station) -> bool:
    turn = abs(math.remainder(other.heading - one.heading, math.tau))
    return one.road != other.road or one.lanes != other.lanes or max(turn, _astray(one, other)) > _MOST_TURN


def _astray(one: Station, other: Station) -> float:
    """Return the angle between the road and the line through two stations."""
    if abs(other.point - one.point) < _CLOSEST:
        return 0.0
    along = cmath.rect(1, one.heading) + cmath.rect(1, other.heading)
    return abs(math.remainder(cmath.phase(other.point - one.point) - cmath.phase(along), math.pi))


def _merged(stations: list[Station]) -> list[Station]:
    """Where a lane ends, esmini jumps to the next. Leave out the stations around that, so that the line can bend."""
    jumps = [one.point for one, other in itertools.pairwise(stations) if _astray(one, other) > _SIDEWAYS]
    return [each for each in stations if each.is_start or all(abs(each.point - jump) > _MERGING for jump in jumps)]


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
