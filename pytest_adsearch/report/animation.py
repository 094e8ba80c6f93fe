"""SVG's own animation, which plays with no script, and which a script can stop and seek."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.report.svg import Numbers, short, tag

_LONGEST_SECONDS = 30.0
_PAUSE_SECONDS = 1.5
_MOST_KEYFRAMES = 150
_NO_SHAPE = "M0 0"
_TOLERANCE = 0.25  # Pixels, or degrees.


@dataclass(frozen=True)
class Film:
    """Plays the trace's time from `start` to `end`, rests, and repeats. Where nothing plays, `still` is shown."""

    start: float
    end: float
    still: float

    @property
    def speed(self) -> float:
        """A long trace plays faster than real time."""
        return max(1.0, (self.end - self.start) / _LONGEST_SECONDS)

    def moving(self, content: str, kind: str, time: Numbers, columns: Sequence[Numbers], css: str = "") -> str:
        """Wrap markup in a "translate" or "rotate" that follows the columns."""
        still = " ".join(short(float(np.interp(self.still, time, column))) for column in columns)
        table = np.column_stack(columns)
        if np.ptp(table, axis=0).max() > _TOLERANCE:
            kept = keyframes(time, table)
            values = [" ".join(map(short, row)) for row in table[kept].tolist()]
            content += self._animate("animateTransform", time[kept], values, attributeName="transform", type=kind)
        return tag("g", content, css, transform=f"{kind}({still})")

    def shown(self, content: str, time: Numbers, visible: NDArray[np.bool_]) -> str:
        """Wrap markup so that it shows only while `visible`."""
        if visible.all() or not visible.any():
            return content * bool(visible[0])
        words = np.where(visible, "inline", "none")
        changes = np.flatnonzero(np.r_[True, visible[1:] != visible[:-1]])[:_MOST_KEYFRAMES]
        switch = self._animate(
            "animate", time[changes], words[changes].tolist(), attributeName="display", calcMode="discrete"
        )
        return tag("g", content + switch, display=words[max(0, int(np.searchsorted(time, self.still, "right")) - 1)])

    def changing_path(self, time: Numbers, shapes: Sequence[str], css: str) -> str:
        """Return a path that has each shape from its time on. Of very many, some are left out, but not the still's."""
        if time[0] > self.start:
            time, shapes = np.r_[self.start, time], ["", *shapes]
        shapes = [shape or _NO_SHAPE for shape in shapes]
        time = np.clip(time, self.start, self.end)
        still = max(0, int(np.searchsorted(time, self.still + 1e-9, "right")) - 1)
        spread = np.linspace(0, len(time) - 1, min(len(time), _MOST_KEYFRAMES)).round().astype(int)
        kept = sorted({*spread.tolist(), still})
        values = [shapes[each] for each in kept]
        switch = self._animate("animate", time[kept], values, attributeName="d", calcMode="discrete")
        return tag("path", switch, css, d=shapes[still])

    def _animate(self, element: str, time: Numbers, values: list[str], **attributes: str) -> str:
        seconds = (self.end - self.start) / self.speed + _PAUSE_SECONDS
        # Rounding down makes a switch at a sample's own time show at that sample.
        keys = np.floor((time - self.start) / self.speed / seconds * 1e5) / 1e5
        return tag(
            element,
            "",
            "",
            **attributes,
            dur=f"{seconds:.6f}s",
            repeatCount="indefinite",
            keyTimes=";".join(["0", *(f"{key:.5f}" for key in keys.tolist()), "1"]),
            values=";".join([values[0], *values, values[-1]]),
        )


def keyframes(time: Numbers, table: Numbers) -> list[int]:
    """Return the rows between which straight lines stay near the table. The worst miss is mended first."""
    last = len(time) - 1
    misses = {(0, last): _worst_miss(time, table, 0, last)}
    while len(misses) < _MOST_KEYFRAMES:
        first, final = max(misses, key=misses.__getitem__)
        miss, row = misses[first, final]
        if miss <= _TOLERANCE:
            break
        del misses[first, final]
        misses |= {part: _worst_miss(time, table, *part) for part in ((first, row), (row, final))}
    return sorted({row for part in misses for row in part})


def _worst_miss(time: Numbers, table: Numbers, first: int, last: int) -> tuple[float, int]:
    if last - first < 2:
        return 0.0, first
    along = (time[first + 1 : last] - time[first]) / ((time[last] - time[first]) or 1.0)
    misses = np.abs(table[first] + along[:, None] * (table[last] - table[first]) - table[first + 1 : last]).max(axis=1)
    return float(misses.max()), first + 1 + int(misses.argmax())
