"""Points along the lane or route of an entity, as esmini gives them, with the map's lanes at each."""

import cmath
import itertools
import math
from typing import NamedTuple

from adsearch_simulators.esmini.library import NO_JUNCTION, Spot, State
from adsearch_simulators.esmini.player import Player
from adsearch_simulators.esmini.road_map import Lanes, RoadMap

BEHIND = 500.0  # Metres of lane that are followed back from the start.
_COARSE, _FINE = 25.0, 0.8  # Metres between looks along a lane: where nothing changes, and at the least.
_MOST_TURN = 0.03  # Radians between two looks.
_SIDEWAYS = 0.3  # Radians between a lane and the way from one look to the next, above which the lane has ended.
_MERGING = 15.0  # Metres before and after a lane's end over which the line moves to the next lane.
CLOSEST = 0.2  # Metres between two points.


class Station(NamedTuple):
    """A point, x + iy, with the road and lanes there. `road` is None off the map and in a junction."""

    point: complex
    lanes: Lanes
    road: int | None
    heading: float  # The road's, in the direction of travel.
    is_start: bool = False


class LaneSampler:
    """Asks esmini about the road around one entity."""

    def __init__(self, player: Player, number: int, road_map: RoadMap | None) -> None:
        self._player, self._number, self._map = player, number, road_map

    def here(self, state: State) -> Station:
        """Return the station at the centre of the entity's box."""
        station = self._station(self._player.spot(self._number), state.heading, state.centre)
        if station.road is None:  # In a junction the nearest lane may be one that crosses.
            width = station.lanes.own_width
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
        first = Station(state.centre, Lanes(), None, state.heading, is_start=True)
        return [first, first._replace(point=first.point + cmath.rect(_COARSE, state.heading), is_start=False)]

    def onward(self, state: State, ahead: float) -> list[Station]:
        """Return the way on from where a trajectory has ended: beside the lane's centre, if it ends along a lane."""
        lane = self.lane(state, 0.0, ahead)
        along = cmath.rect(1, lane[0].heading)
        if abs(cmath.phase(cmath.rect(1, state.heading) / along)) > _SIDEWAYS:
            return []
        left = ((state.centre - lane[0].point) / along).imag
        later = itertools.dropwhile(lambda each: ((each.point - state.centre) / along).real < 2 * _FINE, lane)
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
            if abs(station.point - last.point) > CLOSEST:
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


def _differ(one: Station, other: Station) -> bool:
    turn = abs(math.remainder(other.heading - one.heading, math.tau))
    return one.road != other.road or one.lanes != other.lanes or max(turn, _astray(one, other)) > _MOST_TURN


def _astray(one: Station, other: Station) -> float:
    """Return the angle between the road and the line through two stations."""
    if abs(other.point - one.point) < CLOSEST:
        return 0.0
    along = cmath.rect(1, one.heading) + cmath.rect(1, other.heading)
    return abs(math.remainder(cmath.phase(other.point - one.point) - cmath.phase(along), math.pi))


def _merged(stations: list[Station]) -> list[Station]:
    """Where a lane ends, esmini jumps to the next. Leave out the stations around that, so that the line can bend."""
    jumps = [one.point for one, other in itertools.pairwise(stations) if _astray(one, other) > _SIDEWAYS]
    return [each for each in stations if each.is_start or all(abs(each.point - jump) > _MERGING for jump in jumps)]
