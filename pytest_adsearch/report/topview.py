"""A drive from above, animated. The camera follows the ego car where the whole drive would be too small to see."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytest_adsearch.report import wording
from pytest_adsearch.report.animation import Film, keyframes
from pytest_adsearch.report.svg import Numbers, drawing, label, path, short, tag
from pytest_adsearch.report.wording import Plain
from pytest_adsearch.signals.trace import Trace

Places: TypeAlias = NDArray[np.complex128]

WIDTH = 600
_LOW, _TALL = 180, 320
_LIGHTS = (("green", "#009e73"), ("yellow", "#e69f00"), ("red", "#d7301f"))


@dataclass(frozen=True)
class _Lens:
    """Takes metres to pixels, as complex numbers. The road starts out to the right, and `origin` is at 0."""

    origin: complex
    heading: float
    zoom: float = 1.0

    def __call__(self, places: ArrayLike) -> Places:
        return np.asarray(np.conj((np.asarray(places) - self.origin) * np.exp(-1j * self.heading)) * self.zoom)


def top_views(traces: Sequence[tuple[str, Trace]], film: Film) -> list[str]:
    """Draw each captioned trace, all at one scale. The first actor of a scene is the ego car."""
    trace = traces[-1][1]
    scene = trace.scene or {}
    ego, *others = (_track(trace, actor) for actor in scene["actors"])
    lanes = [_places(lane["centre"]) for lane in scene.get("lanes", ())]
    heading = np.angle(lanes[0][1] - lanes[0][0]) if lanes else _filled(trace, scene["actors"][0]["heading"])[0]
    unzoomed = _Lens(ego[0], float(heading))
    everyone = unzoomed(np.concatenate([ego, *others]))
    across, down = float(np.ptp(everyone.real)) + 14, float(np.ptp(everyone.imag)) + 14
    nearest = min((float(np.abs(other - ego).min()) for other in others), default=0.0)
    zoom = float(np.clip(min(WIDTH / across, _TALL / down), min(max(WIDTH / (2 * nearest + 66), 3), 8.5), 14))
    height = int(np.clip(math.ceil(down * zoom), _LOW, _TALL))
    lens = _Lens(unzoomed.origin, unzoomed.heading, zoom)
    middle = zoom * complex(*((part.min() + part.max()) / 2 for part in (everyone.real, everyone.imag)))
    follows = (across * zoom > WIDTH + 1, down * zoom > height + 1)
    return [_view(caption, each, film, lens, height, middle, follows) for caption, each in traces]


def _view(
    caption: str, trace: Trace, film: Film, lens: _Lens, height: int, middle: complex, follows: tuple[bool, bool]
) -> str:
    scene, time = trace.scene or {}, trace.time
    tracks = [lens(_track(trace, actor)) for actor in scene["actors"]]
    sides = _label_sides(np.array([np.interp(film.still, time, track) for track in tracks]))
    actors = [_actor(trace, each, place == 0, sides[place], film, lens) for place, each in enumerate(scene["actors"])]
    lights = (part for light in scene.get("lights", ()) for part in _light(trace, light, film, lens))
    route = tracks[0][keyframes(time, np.column_stack([tracks[0].real, tracks[0].imag]))]
    plans = _plans(scene.get("plans", ()), film, lens)
    world = [*_road(scene.get("lanes", ()), lens), *lights, _line(route, "track c0"), plans, *reversed(actors)]
    camera = [
        0.45 * WIDTH - tracks[0].real if follows[0] else np.full(len(time), WIDTH / 2 - middle.real),
        height / 2 - (tracks[0].imag if follows[1] else np.full(len(time), middle.imag)),
    ]
    parts = [
        tag("rect", css="ground", width=WIDTH, height=height),
        film.moving("".join(world), "translate", time, camera),
        label(caption, 10, 20, "title halo") if caption else "",
        tag("path", css="line other", d=f"M{WIDTH - 12} 10v4h{short(-10 * lens.zoom)}v-4"),
        label("10 m", WIDTH - 12 - 5 * lens.zoom, 28, "faint mid"),
        _clock(film, height),
    ]
    description = " ".join(filter(None, (caption, "seen from above")))
    return drawing(parts, WIDTH, height, description, data_film="")


def _road(lanes: Sequence[Plain], lens: _Lens) -> Iterator[str]:
    centres = [lens(_places(lane["centre"])) for lane in lanes]
    widths = [lane["width"] * lens.zoom for lane in lanes]
    # Notches in the verge show the motion while the camera follows.
    notches = f"{short(0.3 * lens.zoom)} {short(4.7 * lens.zoom)}"
    for centre, width in zip(centres, widths, strict=True):
        yield _line(centre, "road", stroke_width=width + 8, stroke_dasharray=notches)
        yield _line(centre, "road", stroke_width=width + 1)
    for one, other in itertools.combinations(range(len(lanes)), 2):
        apart = (widths[one] + widths[other]) / 2
        if len(centres[one]) == len(centres[other]) and np.allclose(abs(centres[one] - centres[other]), apart, 0.05):
            between = centres[one] + (centres[other] - centres[one]) * widths[one] / (2 * apart)
            same_way = lanes[one].get("oncoming") == lanes[other].get("oncoming")
            yield _line(between, "paint", stroke_dasharray=short(3 * lens.zoom) if same_way else "none")


def _light(trace: Trace, light: Plain, film: Film, lens: _Lens) -> Iterator[str]:
    ends = lens(_places(light["line"]))
    top = ends[ends.imag.argmin()]
    for state, (name, colour) in enumerate(_LIGHTS):
        line = _line(ends, "", stroke=colour, stroke_width=4)
        word = label(name, float(top.real), float(top.imag) - 7, "mid halo")
        yield film.shown(line + word, trace.time, trace[light["state"]] == state)


def _plans(plans: Sequence[Plain], film: Film, lens: _Lens) -> str:
    """Draw each plan from its time until the next one's. A plan with no points leaves the road empty."""
    if not plans:
        return ""
    lines = [lens(_places(plan["line"])) for plan in plans]
    shapes = [path(line.real, line.imag) for line in lines]
    return film.changing_path(np.array([plan["time"] for plan in plans], dtype=float), shapes, "plan line dotted c2")


def _label_sides(places: Places) -> list[bool]:
    """Say for each actor whether its name goes below it. The ego car and its neighbours are named on opposite sides."""
    around = places[1:] - places[0]
    ego_below = not around.size or around[np.abs(around).argmin()].imag <= 1
    return [bool(ego_below), *(around.imag > 1).tolist()]


def _actor(trace: Trace, actor: Plain, is_ego: bool, name_below: bool, film: Film, lens: _Lens) -> str:
    length, width = actor["length"] * lens.zoom, actor["width"] * lens.zoom
    if actor.get("kind") == "pedestrian":
        reach = 7.0
        body = tag("circle", css="band", r=9) + tag("circle", css="solid", r=max(3.0, length / 2))
    else:
        body = tag("rect", css="solid", x=-length / 2, y=-width / 2, width=length, height=width, rx=width / 5)
        body += tag("rect", css="glass", x=length / 8, y=-0.38 * width, width=length / 7, height=0.76 * width, rx=1)
        turn = np.degrees(lens.heading - np.unwrap(_filled(trace, actor["heading"])))
        body = film.moving(body, "rotate", trace.time, [turn])
        reach = max(width, length * float(np.abs(np.sin(np.radians(turn))).max())) / 2
    body += label(wording.one_line(actor["name"], 20), 0, reach + 15 if name_below else -reach - 6, "solid mid halo")
    track = lens(_track(trace, actor))
    moving = film.moving(
        body, "translate", trace.time, [track.real, track.imag], "actor c0" if is_ego else "actor other"
    )
    return film.shown(moving, trace.time, np.isfinite(trace[actor["x"]] + trace[actor["y"]]))


def _clock(film: Film, height: int) -> str:
    """A bar that shows the time, and the deciding moment."""
    ends, reach = np.array([film.start, film.end]), WIDTH - 20
    at = 10 + reach * (film.still - film.start) / ((film.end - film.start) or 1.0)
    parts = [
        tag("path", css="line c6", d=f"M10 {height - 8}h{reach}"),
        tag("path", css="line bad", d=f"M{short(at)} {height - 14}v12"),
        label(f"{wording.moment(film.still)} s", min(max(at, 24.0), WIDTH - 24.0), height - 18, "solid bad mid halo"),
        film.moving(tag("circle", css="dot c0", cx=10, cy=height - 8, r=5), "translate", ends, [np.array([0, reach])]),
    ]
    return tag("g", parts, "clock")


def _line(places: Places, css: str, **attributes: object) -> str:
    return tag("path", "", css, d=path(places.real, places.imag), **attributes)


def _places(points: Sequence[Sequence[float]]) -> Places:
    return np.array([complex(x, y) for x, y in points])


def _track(trace: Trace, actor: Plain) -> Places:
    return np.asarray(_filled(trace, actor["x"]) + 1j * _filled(trace, actor["y"]))


def _filled(trace: Trace, signal: str) -> Numbers:
    """Bridge the times at which an actor is absent."""
    values = np.asarray(trace[signal], dtype=float)
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.where(known, values, 0.0)
    return np.asarray(np.interp(trace.time, trace.time[known], values[known]))
