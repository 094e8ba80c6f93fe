"""The arguments of one run."""

import dataclasses

from pytest_adsearch.driving import Ego, Sensor
from pytest_adsearch.driving.checks import POSITIVE, check_numbers, check_part
from pytest_adsearch.errors import InputError


@dataclasses.dataclass(frozen=True)
class Settings:
    ego: str | None
    duration: float | None
    dt: float
    sensor: Sensor | None
    car: Ego
    stop_at_collision: bool | None
    seed: int

    def __post_init__(self) -> None:
        try:
            check_numbers(self, dt=POSITIVE, **({} if self.duration is None else {"duration": POSITIVE}))
            check_part(self, "ego", str, optional=True)
            check_part(self, "sensor", Sensor, optional=True)
            check_part(self, "car", Ego)
        except InputError as error:
            raise InputError(str(error).replace("Settings.", "In esmini.run, ", 1)) from None
