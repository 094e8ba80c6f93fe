"""A planner that samples trajectories and drives the cheapest, by a weighted cost."""

import math
import numbers
from dataclasses import astuple, dataclass

from adsearch_controllers.planner.choice import MEMORY, drive
from pytest_adsearch.driving import CompiledController
from pytest_adsearch.errors import InputError

__all__ = ["Weights", "planner"]


@dataclass(frozen=True, kw_only=True)
class Weights:
    """What each fault costs a trajectory. A weight of 0 makes the planner blind to it."""

    progress: float = 1.0  # Being slower or faster than the target speed.
    speeding: float = 1.0
    safety: float = 200.0  # Coming close to others, and hitting them.
    red_light: float = 150.0
    lane: float = 1.5  # Being outside the starting lane, between two lanes, or undecided.
    off_road: float = 4.0
    accel: float = 1.0
    jerk: float = 1.0
    steering: float = 1.0  # Sideways acceleration, and tight turns.

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
                raise InputError(f"Weights.{name} is {value!r}. It must be a finite number, 0 or more.")


def planner(weights: Weights | None = None) -> CompiledController:
    signals = {"planned_offset": "m", "planned_accel": "m/s²"}
    return CompiledController(drive, astuple(weights or Weights()), memory=MEMORY, signals=signals)
