"""A drive's scene: its actors, and the map's lanes around it."""

import ctypes
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adsearch_simulators.esmini.player import Player, play
from adsearch_simulators.esmini.road_map import NARROWEST, MapRoad, RoadMap
from adsearch_simulators.esmini.version_check import one_car_on
from pytest_adsearch.driving.tracing import scene_actor, scene_plans
from pytest_adsearch.driving.trajectory import TimedPlan
from pytest_adsearch.signals.trace import Trace

_SPACING = 2.0  # Metres between the points at which a lane is looked up.
_ROOM = 80.0  # Metres of map drawn around the ego car's track.
_TURN = math.radians(2)  # Between the points that are kept.


class _Section(NamedTuple):
    """Lanes side by side, from right to left. `centres[lane, point]` is x + iy."""

    centres: NDArray[np.complex128]
    widths: list[float]
    forward: list[bool]


_sections: dict[str, list[_Section]] = {}


def scene(
    library: ctypes.CDLL,
    road_map: RoadMap | None,
    trace: Trace,
    is_pedestrian: Mapping[str, bool],
    plans: Sequence[TimedPlan],
) -> dict[str, Any]:
    """`is_pedestrian` has each actor by name. One that never appeared is left out."""
    actors = [scene_actor("ego", "", "car", trace["length"][0], trace["width"][0])]
    for name, walks in is_pedestrian.items():
        for last in np.flatnonzero(np.isfinite(trace[f"{name}_x"]))[-1:]:
            length, width = trace[f"{name}_length"][last], trace[f"{name}_width"][last]
            actors.append(scene_actor(name, f"{name}_", "pedestrian" if walks else "car", length, width))
    track = trace["x"] + 1j * trace["y"]
    lanes = _lanes_around(library, road_map, track, trace["heading"][0]) if road_map else []
    return {"lanes": lanes, "actors": actors, "lights": [], **scene_plans(plans)}


def _lanes_around(
    library: ctypes.CDLL, road_map: RoadMap, track: NDArray[np.complex128], heading: float
) -> list[dict[str, Any]]:
    """The lanes at the track's start come first and run its way, since a drawing takes its direction from them."""
    if road_map.text not in _sections:
        with play(library, one_car_on(road_map.text, road_map.path)) as player:
            found = [each for name, road in road_map.roads.items() for each in _look_up(player, name, road)]
        _sections[road_map.text] = found
    lanes: list[dict[str, Any]] = []
    for centres, widths, forward in sorted(
        _sections[road_map.text], key=lambda it: np.abs(it.centres - track[0]).min()
    ):
        inside = np.ones(centres.shape, bool)
        for part in (np.real, np.imag):
            inside &= (part(centres) > part(track).min() - _ROOM) & (part(centres) < part(track).max() + _ROOM)
        near = np.flatnonzero(inside.any(axis=0))
        if len(near) < 2:
            continue
        centres = centres[:, near[0] : near[-1] + 1]
        closest = min(int(np.abs(centres[0] - track[0]).argmin()), centres.shape[1] - 2)
        if not lanes and ((centres[0, closest + 1] - centres[0, closest]) * np.exp(-1j * heading)).real < 0:
            centres, widths, forward = centres[::-1, ::-1], widths[::-1], [not each for each in forward[::-1]]
        for line, width, runs_forward in zip(_thinned(centres), widths, forward, strict=True):
            points = np.column_stack([line.real, line.imag]).round(3).tolist()
            lanes.append({"centre": points, "width": round(width, 3), "oncoming": not runs_forward})
    return lanes


def _look_up(player: Player, name: str, road: MapRoad) -> list[_Section]:
    library, sections = player.library, []
    number = library.SE_GetRoadIdFromString(name.encode())
    for (start, end), lanes in zip(itertools.pairwise([*road.starts, road.length]), road.sections, strict=True):
        if end - start < NARROWEST:
            continue
        places = np.linspace(start + 1e-3, end - 1e-3, math.ceil((end - start) / _SPACING) + 1).tolist()
        driven = [lane for lane in sorted(lanes) if lanes[lane].driven]
        widths = {lane: float(np.mean([lanes[lane].width(s - start) for s in places])) for lane in driven}
        drawn = [lane for lane in driven if widths[lane] > NARROWEST]
        centres = np.empty((len(drawn), len(places)), complex)
        for (row, lane), (column, s) in itertools.product(enumerate(drawn), enumerate(places)):
            library.SE_ReportObjectRoadPos(0, number, lane, 0.0, s)
            centres[row, column] = complex(*player.state(0)[:2])
        if drawn:
            sections.append(_Section(centres, [widths[lane] for lane in drawn], list(map(road.runs_forward, drawn))))
    return sections


def _thinned(centres: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Keep the points at which a lane has turned enough, and both ends of each straight."""
    chords = np.diff(centres)
    turns = np.abs(np.angle(chords[:, 1:] * np.conj(chords[:, :-1]))).max(axis=0, initial=0)
    turned = np.diff(np.cumsum(turns) // _TURN, prepend=0) > 0
    begins_or_ends = np.diff(turns > 1e-6, prepend=False)
    return centres[:, np.concatenate([[True], turned | begins_or_ends, [True]])]
