"""Who is on the road: the ego car with its sensor, scripted vehicles and pedestrians."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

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


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """What the controller gets to see. The default sees everything, at once, in any weather.

    `field_of_view` is the whole angle, in radians, from the middle of the front bumper. Each loss is the share of
    the range that the thickest fog, the heaviest rain or full darkness takes away. With `occlusion`, an actor that
    is wholly behind others is not seen.
    """

    range: float = math.inf
    field_of_view: float = math.tau
    delay: float = 0.0
    fog_loss: float = 0.0
    rain_loss: float = 0.0
    dark_loss: float = 0.0
    occlusion: bool = False

    def __post_init__(self) -> None:
        check_numbers(self, range=POSITIVE_OR_INF, field_of_view=(0, math.tau, "in radians, from 0 to 2π"))
        check_numbers(self, delay=NOT_NEGATIVE, fog_loss=SHARE, rain_loss=SHARE, dark_loss=SHARE)
        if self.range == math.inf and (self.fog_loss or self.rain_loss or self.dark_loss):
            raise InputError("A Sensor with a loss needs a finite range to lose it from, such as range=100.")


@dataclass(frozen=True, kw_only=True)
class Ego:
    """The car that the controller drives. `heading` is relative to the road.

    `target_speed` is passed on to the controller, and is `speed` unless given. The two lags are time constants.
    """

    s: float = 0.0
    offset: float = 0.0
    speed: float = 0.0
    heading: float = 0.0
    target_speed: float | None = None
    length: float = 4.8
    width: float = 1.8
    wheelbase: float = 2.8
    max_accel: float = 4.0
    max_brake: float = 9.0
    max_steer: float = 0.65
    accel_lag: float = 0.2
    steer_lag: float = 0.1
    sensor: Sensor = Sensor()

    def __post_init__(self) -> None:
        check_numbers(self, s=FINITE, offset=FINITE, speed=NOT_NEGATIVE, heading=FINITE, length=POSITIVE)
        check_numbers(self, width=POSITIVE, wheelbase=POSITIVE, max_accel=NOT_NEGATIVE, max_brake=NOT_NEGATIVE)
        check_numbers(self, max_steer=(0, 1.5, "in radians, from 0 to 1.5"))
        check_numbers(self, accel_lag=NOT_NEGATIVE, steer_lag=NOT_NEGATIVE)
        check_part(self, "sensor", Sensor)
        if self.target_speed is not None:
            check_numbers(self, target_speed=NOT_NEGATIVE)


@dataclass(frozen=True)
class SpeedChange:
    """Speed up or brake to `speed`, at `rate` m/s².

    A manoeuvre starts once, as soon as the time is `at` or later and the vehicle's rear is at most `within` metres
    ahead of the ego car's front. It replaces any running manoeuvre of its kind.
    """

    speed: float
    rate: float
    _: KW_ONLY
    at: float = 0.0
    within: float = math.inf

    def __post_init__(self) -> None:
        check_numbers(self, speed=NOT_NEGATIVE, rate=POSITIVE, at=NOT_NEGATIVE, within=_ANY)


@dataclass(frozen=True)
class LaneChange:
    """Move sideways to `offset` in `duration` seconds, along half a cosine. It starts as a `SpeedChange` does."""

    offset: float
    duration: float
    _: KW_ONLY
    at: float = 0.0
    within: float = math.inf

    def __post_init__(self) -> None:
        check_numbers(self, offset=FINITE, duration=POSITIVE, at=NOT_NEGATIVE, within=_ANY)


@dataclass(frozen=True)
class Vehicle:
    """A car that follows a script, and reacts to nothing else.

    It keeps `accel` until it stands, reaches `max_speed` or starts a `SpeedChange`. It drives on the ego car's
    road unless it has a `road` of its own, and towards smaller `s` if `oncoming`.
    """

    name: str
    _: KW_ONLY
    s: float = 0.0
    offset: float = 0.0
    speed: float = 0.0
    accel: float = 0.0
    max_speed: float = math.inf
    manoeuvres: Sequence[SpeedChange | LaneChange] = ()
    oncoming: bool = False
    road: Road | None = None
    length: float = 4.8
    width: float = 1.8

    def __post_init__(self) -> None:
        _check_name(self.name)
        check_numbers(self, s=FINITE, offset=FINITE, speed=NOT_NEGATIVE, accel=FINITE, max_speed=POSITIVE_OR_INF)
        check_numbers(self, length=POSITIVE, width=POSITIVE)
        check_part(self, "road", Road, optional=True)
        freeze_parts(self, "manoeuvres", SpeedChange, LaneChange)
        if self.speed > self.max_speed:
            raise InputError(f"{self.name!r} starts at {self.speed:g} m/s, above its max_speed of {self.max_speed:g}.")


@dataclass(frozen=True)
class Pedestrian:
    """Someone who stands at (x, y) until the time `at`, and then walks straight along `heading`."""

    name: str
    _: KW_ONLY
    x: float
    y: float
    heading: float = 0.0
    speed: float = 0.0
    at: float = 0.0
    length: float = 0.5
    width: float = 0.5

    def __post_init__(self) -> None:
        _check_name(self.name)
        check_numbers(self, x=FINITE, y=FINITE, heading=FINITE, speed=NOT_NEGATIVE, at=NOT_NEGATIVE)
        check_numbers(self, length=POSITIVE, width=POSITIVE)


_ANY = (-math.inf, math.inf, "a number")


def _check_name(name: object) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or name == "ego":
        raise InputError(
            f"{name!r} cannot name an actor. The name starts its signals' names, as in lead_speed, so use letters, "
            "digits and underscores, and not 'ego'."
        )
