"""Where in a scenario's ranges a requirement's verdicts flipped."""

import numpy as np

from pytest_adsearch.report.records import Axis, FlipMap
from pytest_adsearch.report.svg import Numbers, Scale, drawing, label, short, tag
from pytest_adsearch.report.wording import number, one_line

_WIDTH, _HEIGHT = 520, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 70, 505, 50, 278
_SCATTER = 0.3  # How far the cases of one choice are spread, as a share of the way to the next.
# Each state's name, colour, opacity and mark. The marks differ in shape, so that colour is not needed.
_STATES = {
    "h": ("holds", "c6", 0.3, "m-1.2 -1.2h2.4v2.4h-2.4z"),
    "v": ("still fails", "c7", 0.6, "m-2 -2h4v4h-4z"),
    "m": ("mended", "c0", 1.0, "m0 -4.5l4.5 4.5l-4.5 4.5l-4.5 -4.5z"),
    "n": ("newly fails", "bad", 1.0, "m0 -5l4.8 8.5h-9.6z"),
}


def flip_plot(flips: FlipMap) -> str:
    states, rng = np.array(list(flips["states"])), np.random.default_rng(0)
    blank: Axis = {"name": "", "unit": "", "choices": [" "], "values": [0.0] * len(states)}
    across, down = [*flips["axes"], blank][:2]
    x, x_ticks = _placed(across, _LEFT, _RIGHT, rng)
    y, y_ticks = _placed(down, _BOTTOM, _TOP, rng)
    rules = [f"M{_LEFT} {short(at)}H{_RIGHT}" for at, _ in y_ticks] + [
        f"M{short(at)} {_TOP}V{_BOTTOM}" for at, _ in x_ticks
    ]
    parts = [
        tag("path", css="grid", d="".join(rules)),
        tag("g", (label(text, at, _BOTTOM + 16) for at, text in x_ticks), "faint mid"),
        tag("g", (label(text, _LEFT - 6, at + 4) for at, text in y_ticks), "faint end"),
        label(_title(across), (_LEFT + _RIGHT) / 2, _HEIGHT - 7, "faint mid"),
        label(_title(down), 10, _TOP - 10, "faint"),
    ]
    for place, (state, (name, colour, opacity, mark)) in enumerate(_STATES.items()):
        chosen, key = states == state, 16 + 125 * place
        marks = "".join(f"M{short(a)} {short(b)}{mark}" for a, b in zip(x[chosen], y[chosen], strict=True))
        parts.append(tag("path", css=f"solid {colour}", opacity=opacity, d=f"M{key} 14{mark}{marks}", data_state=name))
        parts.append(label(name, key + 10, 18))
    return drawing(parts, _WIDTH, _HEIGHT, f"Where the verdict of {flips['requirement']} flipped")


def _placed(axis: Axis, start: float, end: float, rng: np.random.Generator) -> tuple[Numbers, list[tuple[float, str]]]:
    values, choices = np.array(axis["values"]), axis["choices"]
    if not choices:
        scale = Scale.around(values, start, end, pad=0.03)
        return scale(values), scale.ticks(5)
    scale = Scale(-0.5, len(choices) - 0.5, start, end)
    ticks = [(float(scale(place)), one_line(number(choice), 9)) for place, choice in enumerate(choices)]
    return scale(values + rng.uniform(-_SCATTER, _SCATTER, len(values))), ticks[:: -(-len(ticks) // 6)]


def _title(axis: Axis) -> str:
    return one_line(f"{axis['name']} ({axis['unit']})" if axis["unit"] else axis["name"], 60)
