"""The smooth path that a car can follow through a trajectory's points."""

import math

import numpy as np

from pytest_adsearch.driving.trajectory import Trajectory
from pytest_adsearch.signals.trace import Series

_STEP = 0.05  # s between points.
_MOST_POINTS = 20_000
_STILL = 1e-4  # m: a shorter step has no direction.


class SmoothPath:
    """A trajectory in small, even steps. Places are complex numbers, x + iy.

    No car reverses, so a step backwards counts as standing.
    """

    def __init__(self, trajectory: Trajectory, start: complex, heading: float, needed: float) -> None:
        """The car is at `start` with `heading`. Only the first `needed` seconds are worked out."""
        from scipy.interpolate import CubicHermiteSpline

        time, places = trajectory.time, trajectory.x + 1j * trajectory.y
        if time[0] > 1e-9:
            time, places = np.r_[0.0, time], np.r_[start, places]
        velocities = np.gradient(places, time, edge_order=2 if len(time) > 2 else 1)
        self.end = float(time[-1])
        reach = min(self.end, needed)
        count = min(max(math.ceil(reach / _STEP - 1e-6), 2), _MOST_POINTS)
        self._time = np.linspace(0.0, reach, count + 1)
        self._places = CubicHermiteSpline(time, places, velocities)(self._time)

        steps, headings, forward = np.diff(self._places), [], []
        for step in steps.tolist():
            turn = math.remainder(math.atan2(step.imag, step.real) - heading, math.tau)
            forward.append(abs(step) > _STILL and abs(turn) <= math.pi / 2)
            if forward[-1]:
                heading += turn
                headings.append(heading)
        lengths = np.abs(steps) * forward
        self._travel = np.r_[0.0, np.cumsum(lengths)]
        self._middles = (self._time[1:] + self._time[:-1]) / 2
        self._speeds = lengths / np.diff(self._time)

        # The steps that go somewhere.
        self._starts, self._lengths = self._places[:-1][forward], lengths[forward]
        self._along, self._headings = self._travel[:-1][forward], np.array(headings)
        self._directions = np.exp(1j * self._headings)

    @property
    def moves(self) -> bool:
        return bool(len(self._starts))

    def place(self, time: float) -> complex:
        return complex(np.interp(time, self._time, self._places))

    def travel(self, time: float) -> float:
        return float(np.interp(time, self._time, self._travel))

    def speed(self, time: float) -> float:
        return max(_extended(time, self._middles, self._speeds), 0.0)

    def heading(self, along: float) -> float:
        """Return the direction at a distance along the path."""
        middles = self._along + self._lengths / 2
        return _extended(min(max(along, 0.0), self._travel[-1]), middles, self._headings)

    def locate(self, place: complex, near: float) -> tuple[float, float]:
        """Return how far along the path a place is, and how far to its left. Of two passes, that nearer `near` wins."""
        local = (place - self._starts) / self._directions
        within = np.clip(local.real, 0.0, self._lengths)
        step = int(np.argmin(np.abs(local - within) ** 2 + 1e-4 * np.abs(self._along + within - near)))
        return float(self._along[step] + local[step].real), float(local[step].imag)


def _extended(at: float, xs: Series, ys: Series) -> float:
    """Interpolate, and carry the line on past both ends."""
    if len(xs) == 1:
        return float(ys[0])
    right = min(max(int(np.searchsorted(xs, at)), 1), len(xs) - 1)
    return float(ys[right - 1] + (ys[right] - ys[right - 1]) * (at - xs[right - 1]) / (xs[right] - xs[right - 1]))
