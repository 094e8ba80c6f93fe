"""Line charts, such as patterns against simulations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.report.records import (
    Document,
)
from pytest_adsearch.report.svg import (
    COLOURS,
    LETTER_WIDTH,
    Numbers,
    Scale,
    axes,
    below,
    beside,
    drawing,
    label,
    path,
    short,
    standalone,
    tag,
)
from pytest_adsearch.report.wording import one_line

_LINE_HEIGHT = 14


@dataclass(frozen=True)
class Line:
    """`band` is a lower and an upper series, shaded between. With `steps`, each value holds until the next."""

    name: str
    x: ArrayLike
    y: ArrayLike
    band: tuple[ArrayLike, ArrayLike] | None = None
    dashed: bool = False
    steps: bool = False


def line_chart(
    lines: Sequence[Line],
    *,
    title: str = "",
    x_label: str = "",
    y_label: str = "",
    width: int = 640,
    height: int = 360,
    log_x: bool = False,
) -> str:
    """Return an SVG file. Each line is named at its end, so that colour is not needed to tell them apart."""
    return standalone(_chart(lines, title, x_label, y_label, width, height, log_x))


def side_by_side(charts: Sequence[str], columns: int = 2) -> str:
    """Return one SVG file that holds the drawings in a grid."""
    rows = [beside(charts[first : first + columns]) for first in range(0, len(charts), columns)]
    return standalone(below(rows))


def discoveries(document: Document) -> list[int]:
    """Return the simulation at which each pattern was found: 0 for a stored one. Those of shrinking are left out."""
    patterns = (each for each in document["findings"] if not each["error"])
    return sorted(each["first_at"] for each in patterns if each["searched"] or not each["first_at"])


def discovery_chart(document: Document, width: int = 560, height: int = 230) -> str:
    """Return the patterns found against the simulations spent, as a drawing."""
    found = [0, *discoveries(document)]
    line = Line("", [*found, document["simulations"]], [*range(len(found)), len(found) - 1], steps=True)
    return _chart([line], "", "simulations", "patterns found", width, height, False)


def _chart(lines: Sequence[Line], title: str, x_label: str, y_label: str, width: int, height: int, log_x: bool) -> str:
    names = [one_line(line.name, 28) for line in lines]
    top, right = 30 + 20 * bool(title), width - 22 - LETTER_WIDTH * max(map(len, names), default=0)
    across = np.concatenate([[], *(np.asarray(line.x, dtype=float) for line in lines)])
    series = [np.asarray(each, dtype=float) for line in lines for each in (line.y, *(line.band or ()))]
    down = np.concatenate([[0.0], *series])
    x, y = Scale.around(across, 52, right, log=log_x), Scale.around(down, height - 40, top)
    y = Scale(y.low if (down < 0).any() else 0.0, y.high + 0.04 * (y.high - y.low), y.start, y.end)
    whole = all(np.array_equal(each, np.round(each), equal_nan=True) for each in (across, down))
    parts = [axes(x, y, max(2, int(right - 52) // 80), max(2, height // 45), whole)]
    parts += [label(title, 10, 20, "title"), label(y_label, 10, top - 12, "faint")]
    parts.append(label(x_label, (52 + right) / 2, height - 7, "faint mid"))
    ends = _spread([_last(y(line.y), y.start) for line in lines], y.start)
    for place, (line, name, end) in enumerate(zip(lines, names, ends, strict=True)):
        text = label(name, right + 6, end + 4, "solid") if name else ""
        parts.append(tag("g", [_line(line, x, y), text], f"c{place % COLOURS}"))
    return drawing(parts, width, height, title or f"{y_label} against {x_label}")


def _line(line: Line, x: Scale, y: Scale) -> str:
    def corners(values: ArrayLike) -> tuple[Numbers, Numbers]:
        across, down = x(line.x), y(values)
        return (across.repeat(2)[1:], down.repeat(2)[:-1]) if line.steps else (across, down)

    parts = []
    if line.band:
        (across, low), (_, high) = map(corners, line.band)
        known = np.isfinite(low + high)
        outline = path(np.r_[across[known], across[known][::-1]], np.r_[low[known], high[known][::-1]])
        parts.append(tag("path", css="band", d=outline))
    across, down = corners(line.y)
    parts.append(tag("path", css="line dashed" if line.dashed else "line", d=path(across, down)))
    if np.isfinite(down).sum() == 1:
        parts.append(tag("circle", css="dot", cx=short(across[np.isfinite(down)][0]), cy=_last(down, 0), r=3.5))
    return "".join(parts)


def _last(values: Numbers, otherwise: float) -> float:
    known = values[np.isfinite(values)]
    return float(known[-1]) if known.size else otherwise


def _spread(wanted: list[float], bottom: float) -> list[float]:
    """Move labels apart, keeping their order."""
    placed, order = list(wanted), sorted(range(len(wanted)), key=wanted.__getitem__)
    floor = -math.inf
    for place in order:
        floor = placed[place] = max(placed[place], floor + _LINE_HEIGHT)
    ceiling = bottom + _LINE_HEIGHT
    for place in reversed(order):
        ceiling = placed[place] = min(placed[place], ceiling - _LINE_HEIGHT)
    return placed
