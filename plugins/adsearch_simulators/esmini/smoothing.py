"""Rounding a path's corners until a car can take them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from adsearch_simulators.esmini.lane_sampling import Station

_SPACING = 0.8  # Metres between the points of the result.
_BLURS = (1.3, 2.0, 3.0, 4.5, 7.0)  # Metres over which a path is averaged. The least that is enough is used.
_TIGHTEST = 5.0  # Metres: a small car's turning radius.


def smoothed(path: Sequence[Station]) -> list[Station]:
    """esmini turns even a smooth trajectory into short straights, so every path has corners."""
    points = np.array([each.point for each in path])
    places = np.concatenate([[0.0], np.cumsum(np.abs(np.diff(points)))])
    if places[-1] < 2 * _SPACING:
        return list(path[:1])
    even, step = np.linspace(0, places[-1], math.ceil(places[-1] / _SPACING) + 1, retstep=True)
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
