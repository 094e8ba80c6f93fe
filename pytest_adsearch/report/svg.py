"""The parts that all drawings are made of. Each drawing is a whole SVG file, which a page can also hold inline."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pytest_adsearch.report.wording import number, printable

Numbers = NDArray[np.float64]

# The series' colours are Okabe and Ito's, which stay apart with every kind of colour blindness.
_LIGHT = (
    "--paper:#fff;--ink:#1c2430;--faint:#5b6675;--rule:#e3e7ed;--bad:#c24a00;--ground:#eef1ec;--road:#cfd4db;"
    "--paint:#fff;--actor:#4d5766;--c0:#0072b2;--c1:#d55e00;--c2:#009e73;--c3:#cc79a7;--c4:#e69f00;--c5:#56b4e9;"
    "--c6:#6b7280;--c7:#1c2430"
)
_DARK = (
    "--paper:#171c24;--ink:#e4e8ee;--faint:#9aa5b4;--rule:#2b333f;--bad:#ff9552;--ground:#1b2322;--road:#39414d;"
    "--paint:#7c8696;--actor:#c3cad4;--c0:#56b4e9;--c1:#ff9552;--c2:#2fc79b;--c3:#e39cc4;--c4:#f0e442;--c5:#7f9cf5;"
    "--c6:#9aa5b4;--c7:#e4e8ee"
)
COLOURS = 8
LETTER_WIDTH = 6.8
_STYLES = {
    ".paper": "fill:var(--paper)",
    ".title": "font-weight:600;font-size:13px",
    ".faint": "fill:var(--faint)",
    ".end": "text-anchor:end",
    ".mid": "text-anchor:middle",
    ".halo": "paint-order:stroke;stroke:var(--paper);stroke-width:3px;stroke-linejoin:round",
    ".grid": "stroke:var(--rule);fill:none",
    ".line": "fill:none;stroke:currentColor;stroke-width:1.8;stroke-linejoin:round",
    ".dashed": "stroke-dasharray:5 4;stroke-width:1.3",
    ".dotted": "stroke-dasharray:.1 4;stroke-linecap:round;stroke-width:2.2",
    ".bar": "fill:currentColor;fill-opacity:.35;stroke:currentColor",
    ".dot": "fill:currentColor;stroke:var(--paper)",
    ".band": "fill:currentColor;opacity:.15",
    ".solid": "fill:currentColor",
    ".bad": "color:var(--bad)",
    ".other": "color:var(--actor)",
    ".ground": "fill:var(--ground)",
    ".road": "fill:none;stroke:var(--road);stroke-linejoin:round",
    ".paint": "fill:none;stroke:var(--paint);stroke-width:1.2",
    ".glass": "fill:var(--paper);opacity:.7",
    ".track": "fill:none;stroke:currentColor;opacity:.4",
    **{f".c{place}": f"color:var(--c{place})" for place in range(COLOURS)},
}
RULES = ".drawing{font:12px system-ui,sans-serif;fill:var(--ink)}" + "".join(
    f".drawing {selector}{{{style}}}" for selector, style in _STYLES.items()
)


def palette(scope: str) -> str:
    """Return the colours as CSS. They follow the system's scheme, unless `data-theme` is set on the scope."""
    dark = f"{scope}:not([data-theme=light]){{{_DARK}}}"
    return f"{scope}{{{_LIGHT}}}@media(prefers-color-scheme:dark){{{dark}}}{scope}[data-theme=dark]{{{_DARK}}}"


def escape(text: object) -> str:
    return html.escape(printable(text))


def tag(name: str, content: str | Iterable[str] = "", /, css: str = "", **attributes: object) -> str:
    """`content` is markup. Attributes are escaped, and their underscores become hyphens."""
    pairs = ({"class": css} if css else {}) | attributes
    shown = "".join(f' {key.replace("_", "-")}="{_attribute(value)}"' for key, value in pairs.items())
    inner = content if isinstance(content, str) else "".join(content)
    return f"<{name}{shown}>{inner}</{name}>" if inner else f"<{name}{shown}/>"


def label(text: object, x: float, y: float, css: str = "", **attributes: object) -> str:
    return tag("text", escape(text), css, x=x, y=y, **attributes)


def drawing(parts: Iterable[str], width: float, height: float, description: str, **attributes: object) -> str:
    """The result has no styles of its own: a page supplies them, or `standalone`."""
    content = [tag("rect", css="paper", width=width, height=height), *parts]
    box = f"0 0 {width:g} {height:g}"
    size = {"width": width, "height": height}
    return tag("svg", content, "drawing", viewBox=box, **size, role="img", aria_label=description, **attributes)


def standalone(markup: str) -> str:
    start, _, rest = markup.partition(">")
    return f'{start} xmlns="http://www.w3.org/2000/svg"><style>{palette(":root")}{RULES}</style>{rest}\n'


def size_of(markup: str) -> tuple[float, float]:
    width, height = re.findall(r' (?:width|height)="([\d.]+)"', markup.partition(">")[0])
    return float(width), float(height)


def beside(drawings: Sequence[str]) -> str:
    return _joined(drawings, 0)


def below(drawings: Sequence[str], overlay: str = "") -> str:
    return _joined(drawings, 1, overlay)


def _joined(drawings: Sequence[str], axis: int, overlay: str = "") -> str:
    parts, size = [], [0.0, 0.0]
    for each in drawings:
        shift = f"0 {size[1]:g}" if axis else f"{size[0]:g} 0"
        parts.append(tag("g", re.sub("<style>.*?</style>", "", each), transform=f"translate({shift})"))
        size[axis] += size_of(each)[axis]
        size[1 - axis] = max(size[1 - axis], size_of(each)[1 - axis])
    return drawing([*parts, overlay], size[0], size[1], "Several drawings")


def short(value: float, decimals: int = 1) -> str:
    return f"{round(value, decimals) + 0.0:.12g}"


def path(x: ArrayLike, y: ArrayLike, decimals: int = 1) -> str:
    """Return the data of a path through the points, broken where one is not finite."""
    parts, pen, last = [], "M", ""
    for across, down in zip(np.asarray(x).tolist(), np.asarray(y).tolist(), strict=True):
        if not (math.isfinite(across) and math.isfinite(down)):
            pen = "M"
        elif (point := f"{short(across, decimals)} {short(down, decimals)}") != last or pen == "M":
            parts.append(pen + point)
            pen, last = " ", point
    return "".join(parts)


@dataclass(frozen=True)
class Scale:
    """Maps the values from `low` to `high` onto the pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float
    log: bool = False

    @staticmethod
    def around(values: ArrayLike, start: float, end: float, pad: float = 0.0, log: bool = False) -> "Scale":
        finite = np.asarray(values, dtype=float)
        finite = np.clip(finite[np.isfinite(finite) & ((finite > 0) | (not log))], -1e300, 1e300)
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (1.0, 1.0)
        if high - low <= max(1e-12 * abs(high), 1e-290):
            reach = abs(high) / 2 if abs(high) > 1e-280 else 1.0
            return Scale(low - reach, high + reach, start, end, log)
        return Scale(low - pad * (high - low), high + pad * (high - low), start, end, log)

    def __call__(self, values: ArrayLike) -> Numbers:
        """Values beyond the ends, infinite ones too, stop there."""
        inside, low, high = np.clip(np.asarray(values, dtype=float), self.low, self.high), self.low, self.high
        if self.log:
            inside, low, high = np.log(inside), math.log(low), math.log(high)
        return np.asarray(self.start + (inside - low) / (high - low) * (self.end - self.start))

    def ticks(self, count: int, whole: bool = False) -> list[tuple[float, str]]:
        """Return about `count` round values, each as its pixel and its text."""
        if self.log:
            powers = range(math.floor(math.log10(self.low)), math.ceil(math.log10(self.high)) + 1)
            values = [each * 10.0**power for power in powers for each in ((1, 2, 5) if len(powers) < 6 else (1,))]
        else:
            rough = max((self.high - self.low) / count, 1.0 if whole else 0.0)
            power = 10.0 ** math.floor(math.log10(rough))
            step = next(each * power for each in (1, 2, 5, 10) if each * power >= rough * 0.999)
            values = [
                place * step for place in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
            ]
        values = [value for value in values if self.low <= value <= self.high + 1e-9 * (self.high - self.low)]
        digits = next((each for each in range(4, 16) if len({number(v, each) for v in values}) == len(values)), 16)
        return [(float(self(value)), number(value, digits)) for value in values]


def axes(x: Scale, y: Scale, x_ticks: int, y_ticks: int, whole: bool = False) -> str:
    across, down = x.ticks(x_ticks, whole) if x_ticks else [], y.ticks(y_ticks, whole)
    if len(across) > 1:
        needed = LETTER_WIDTH * max(len(text) for _, text in across) + 12
        across = across[:: math.ceil(needed * (len(across) - 1) / (across[-1][0] - across[0][0]))]
    rules = [f"M{short(x.start)} {short(at)}H{short(x.end)}" for at, _ in down]
    rules += [f"M{short(at)} {short(y.start)}v4" for at, _ in across]
    rules.append(f"M{short(x.start)} {short(y.start)}H{short(x.end)}")
    return (
        tag("path", css="grid", d="".join(rules))
        + tag("g", (label(text, at, y.start + 16) for at, text in across), "faint mid")
        + tag("g", (label(text, x.start - 6, at + 4) for at, text in down), "faint end")
    )


def _attribute(value: object) -> str:
    return short(value, 2) if isinstance(value, float) else escape(value)
