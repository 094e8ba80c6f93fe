"""Signals against time, with their limits and the deciding moment; and the actions on the same axis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.report import wording
from pytest_adsearch.report.animation import Film
from pytest_adsearch.report.records import HeldAction
from pytest_adsearch.report.svg import LETTER_WIDTH, Numbers, Scale, axes, drawing, label, path, tag

WIDTH = 560
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 160, 52, WIDTH - 34, 46, 24
_BUCKETS = 240
_ROW = 22


@dataclass(frozen=True)
class Curve:
    """A signal, and the limit that it is compared with if there is one."""

    name: str
    time: Numbers
    values: Numbers
    limit: Numbers | None = None
    limit_name: str = ""


def signal_plot(
    title: str,
    curve: Curve,
    span: tuple[float, float],
    unit: str = "",
    moment: float | None = None,
    old: Curve | None = None,
) -> str:
    """`moment` is marked, and the stretch around it in which the signal stays on that side of its limit is shaded.

    The attributes `data-time` and `data-values` hold each scale's ends, so that a page can move a cursor.
    """
    curves = [each for each in (old, curve) if each]
    series = np.concatenate([values for each in curves for values in (each.values, each.limit) if values is not None])
    decisive = None if moment is None else _sample_at(curve, moment)
    beyond = _far_out(series, None if decisive is None else float(curve.values[decisive]))
    x = Scale.around(span, _LEFT, _RIGHT)
    y = Scale.around(series[~np.isin(series, beyond)], _HEIGHT - _BOTTOM, _TOP, pad=0.1)
    lasts = bool(span[1] > span[0])
    parts = [axes(x, y, 8 * lasts, 4), label("s" * lasts, WIDTH - 10, y.start + 16, "faint end")]
    parts.append(label(wording.one_line(title, 68 if moment is None else 48), 10, 18, "title"))
    parts += _legend(curve, unit, old is not None, beyond)
    for each in curves:
        kept = thin(each.values, decisive if each is curve else None)
        if each.limit is not None:
            limit = _trace(each.time, each.limit, thin(each.limit), x, y)
            parts.append(tag("path", css=f"line dashed {'c7' if each is curve else 'c6'}", d=limit))
        css = "line signal c0" if each is curve else "line dotted c6"
        parts.append(tag("path", css=css, d=_trace(each.time, each.values, kept, x, y)))
    if decisive is not None:
        parts += _moment(curve, decisive, unit, x, y)
    return drawing(parts, WIDTH, _HEIGHT, title, data_time=_ends(x), data_values=_ends(y), data_unit=unit)


def action_plot(timeline: Sequence[HeldAction], span: tuple[float, float] | None) -> str:
    """Draw a row for each action, against time if the actions have times, and otherwise against steps."""
    timed = timeline[0]["start"] is not None
    bars: list[Any] = [
        (each["start"], each["end"]) if timed else (each["first_step"], each["first_step"] + each["steps"])
        for each in timeline
    ]
    rows = {action: row for row, action in enumerate(dict.fromkeys(each["action"] for each in timeline))}
    bottom = 28 + _ROW * len(rows)
    x = Scale.around(span if timed and span else [0 if timed else 1, *np.ravel(bars)], _LEFT, _RIGHT)
    parts = [label("actions", 10, 18, "title"), label("s" if timed else "step", WIDTH - 2, bottom + 16, "faint end")]
    for at, text in x.ticks(8, whole=not timed):
        parts += [tag("path", css="grid", d=f"M{at:.1f} 26V{bottom + 4}"), label(text, at, bottom + 16, "faint mid")]
    named = set()
    for each, (start, end) in zip(timeline, x(bars).tolist(), strict=True):
        top, name = 28 + _ROW * rows[each["action"]], wording.one_line(each["action"], 40)
        parts.append(tag("rect", css="bar c4", x=start, y=top, width=max(end - start, 1.5), height=_ROW - 6, rx=3))
        if name not in named:
            named.add(name)
            parts.append(label(name, min(start + 4, WIDTH - LETTER_WIDTH * len(name)), top + 12))
    scale = {"data_time": _ends(x)} if timed else {}
    return drawing(parts, WIDTH, bottom + _BOTTOM, "The actions in order", **scale)


def moving_cursor(film: Film, height: float) -> str:
    """Return a line that crosses a column of plots in time with the top view."""
    line = tag("path", css="track c7", d=f"M0 {_TOP}V{height - _BOTTOM:g}")
    return film.moving(line, "translate", np.array([film.start, film.end]), [np.array([_LEFT, _RIGHT])])


def thin(values: Numbers, keep: int | None = None) -> NDArray[np.intp]:
    """Return the samples to draw: both ends, `keep`, and in each short stretch the least, the greatest and any hole."""
    count = len(values)
    if count <= 2 * _BUCKETS:
        kept = np.arange(count)
    else:
        size = -(-count // _BUCKETS)
        stretches = np.pad(values, (0, -count % size), mode="edge").reshape(-1, size)
        holes = np.isnan(stretches)
        picks = np.where(holes, np.inf, stretches).argmin(axis=1), np.where(holes, -np.inf, stretches).argmax(axis=1)
        starts = np.arange(len(stretches)) * size
        found = [*(starts + pick for pick in picks), (starts + holes.argmax(axis=1))[holes.any(axis=1)]]
        kept = np.unique(np.minimum(np.concatenate([*found, [0, count - 1, keep or 0]]), count - 1))
    level = np.zeros(len(kept), dtype=bool)
    level[1:-1] = (values[kept[:-2]] == values[kept[1:-1]]) & (values[kept[1:-1]] == values[kept[2:]])
    return kept[~level]


def _trace(time: Numbers, values: Numbers, kept: NDArray[np.intp], x: Scale, y: Scale) -> str:
    if len(time) == 1:  # A single sample stands for a constant signal.
        return path([x.start, x.end], y(values.repeat(2)), 2)
    return path(x(time[kept]), y(values[kept]), 2)


def _sample_at(curve: Curve, moment: float) -> int:
    return int(np.abs(curve.time - moment).argmin())


def _far_out(series: Numbers, needed: float | None) -> list[float]:
    """Find a value that stands for "nothing there", such as a gap of 1000 m. It would flatten the rest."""
    levels = np.unique(series[np.isfinite(series)])
    if len(levels) < 5 or levels[-1] == needed or (series == levels[-1]).sum() < 2:
        return []
    return [float(levels[-1])] if levels[-1] - levels[-2] > 2 * (levels[-2] - levels[0]) else []


def _legend(curve: Curve, unit: str, compared: bool, beyond: list[float]) -> Iterator[str]:
    name = wording.one_line(curve.name, 24) + f" ({wording.one_line(unit, 10)})" * bool(unit)
    keys = [(f"new {name}", "line c0"), ("old", "line dotted c6")] if compared else [(name, "line c0")]
    if curve.limit is not None:
        keys.append((f"limit: {wording.one_line(curve.limit_name, 22)}", "line dashed c7"))
    at = 10.0
    for text, css in keys:
        yield tag("path", css=css, d=f"M{at:.0f} 31h15") + label(text, at + 20, 35, "faint")
        at += 34 + 6.4 * len(text)
    for value in beyond:
        yield label(f"{wording.number(value)} is off the scale", at, 35, "faint")


def _moment(curve: Curve, sample: int, unit: str, x: Scale, y: Scale) -> Iterator[str]:
    time, value = float(curve.time[sample]), float(curve.values[sample])
    across, down = float(x(time)), float(np.nan_to_num(y(value), nan=y.start))
    if curve.limit is not None and len(curve.time) > 1:
        sides = (curve.values > curve.limit).astype(int) - (curve.values < curve.limit)
        others = np.flatnonzero(sides != sides[sample])
        first, last = others[others < sample].max(initial=-1) + 1, others[others > sample].min(initial=len(sides)) - 1
        start, end = x(curve.time[[first, last]]).tolist()
        yield tag("rect", css="band bad", x=start - 1, y=y.end, width=end - start + 2, height=y.start - y.end)
    yield tag("circle", css="dot bad", cx=across, cy=down, r=4.5)
    when = f" at {wording.moment(time)} s" * (len(curve.time) > 1)
    yield label(f"● {wording.amount(value, unit)}{when}", WIDTH - 10, 18, "solid bad halo end")


def _ends(scale: Scale) -> str:
    return " ".join(f"{end:.15g}" for end in (scale.low, scale.high, scale.start, scale.end))
