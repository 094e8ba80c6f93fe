"""The world that every simulator takes: plain data, in metres, seconds and radians."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from pytest_adsearch.driving.actors import Ego, Pedestrian, Vehicle
from pytest_adsearch.driving.checks import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    POSITIVE_OR_INF,
    SHARE,
    check_numbers,
    check_part,
    freeze_parts,
)
from pytest_adsearch.driving.road import Road
from pytest_adsearch.errors import InputError

MAX_SAMPLES = 2_000_000  # Steps times actors: about 1 GB of signals.


@dataclass(frozen=True, kw_only=True)
class TrafficLight:
    """A stop line at `s` on the ego car's road. It cycles green, yellow, red, and starts `elapsed` s into green."""

    s: float
    green: float
    yellow: float
    red: float
    elapsed: float = 0.0

    def __post_init__(self) -> None:
        check_numbers(self, s=FINITE, green=NOT_NEGATIVE, yellow=NOT_NEGATIVE, red=POSITIVE, elapsed=NOT_NEGATIVE)


@dataclass(frozen=True, kw_only=True)
class Weather:
    """What shortens the sensor's range. `visibility` caps it, in metres; the others go from 0 to 1."""

    fog: float = 0.0
    rain: float = 0.0
    daylight: float = 1.0
    visibility: float = math.inf

    def __post_init__(self) -> None:
        check_numbers(self, fog=SHARE, rain=SHARE, daylight=SHARE, visibility=POSITIVE_OR_INF)


@dataclass(frozen=True)
class World:
    """One concrete situation.

    A drive ends after `duration`, when the ego car's centre passes `s = finish`, or at its first collision.
    """

    road: Road
    ego: Ego
    actors: Sequence[Vehicle | Pedestrian] = ()
    _: KW_ONLY
    light: TrafficLight | None = None
    weather: Weather = Weather()
    duration: float = 10.0
    dt: float = 0.1
    finish: float = math.inf
    stop_at_collision: bool = True

    def __post_init__(self) -> None:
        check_part(self, "road", Road)
        check_part(self, "ego", Ego)
        check_part(self, "light", TrafficLight, optional=True)
        check_part(self, "weather", Weather)
        freeze_parts(self, "actors", Vehicle, Pedestrian)
        check_numbers(self, duration=POSITIVE, dt=POSITIVE)
        if self.finish != math.inf:
            check_numbers(self, finish=FINITE)
        if self.finish <= self.ego.s:
            raise InputError(f"World.finish is {self.finish:g}. It must be past the ego car, at s = {self.ego.s:g}.")
        names = [actor.name for actor in self.actors]
        if len(set(names)) < len(names):
            raise InputError(f"Two actors are named {max(names, key=names.count)!r}. Give each its own name.")
        if self.duration / self.dt * (1 + len(names)) > MAX_SAMPLES:
            raise InputError(
                f"{self.duration:g} s in steps of {self.dt:g} s with {1 + len(names)} actors is more than "
                f"{MAX_SAMPLES:,} samples. Shorten World.duration or lengthen World.dt."
            )

    @property
    def steps(self) -> int:
        """The most steps in a drive. The trace has one sample more."""
        return max(1, math.ceil(self.duration / self.dt - 1e-9))
