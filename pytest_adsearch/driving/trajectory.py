"""What a planner returns."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.trace import Series

PLAN = "planned_path"  # Among a command's signals, a new plan to draw, or None for no plan.


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Where the centre of the ego car's box should be: `time` in seconds from now, `x` and `y` in world coordinates.

    `signals` are numbers or text for the trace, as those of a `Command` are.
    """

    time: Series
    x: Series
    y: Series
    _: KW_ONLY
    signals: Mapping[str, float | str] | None = None

    if TYPE_CHECKING:

        def __init__(
            self, time: ArrayLike, x: ArrayLike, y: ArrayLike, *, signals: Mapping[str, float | str] | None = None
        ) -> None: ...

    def __post_init__(self) -> None:
        for name in ("time", "x", "y"):
            object.__setattr__(self, name, _numbers(name, getattr(self, name)))
        if not len(self.time) == len(self.x) == len(self.y):
            lengths = f"{len(self.time)} times, {len(self.x)} x and {len(self.y)} y"
            raise InputError(f"The Trajectory has {lengths}. Give one x and one y for each time.")
        if (stalls := np.flatnonzero(np.diff(self.time) <= 0)).size:
            before, after = self.time[stalls[0] : stalls[0] + 2]
            raise InputError(f"Trajectory.time goes from {before:g} to {after:g}. Each time must be later.")
        if len(self.time) < 2 or self.time[-1] <= 0:
            raise InputError(
                f"Trajectory.time is {self.time.tolist()!r:.80}. It needs two points or more, and must reach past 0, "
                "which is now. For no plan, return None."
            )
        if not (self.signals is None or isinstance(self.signals, Mapping)):
            raise InputError(f"Trajectory.signals is {self.signals!r:.80}. It must map names to numbers or text.")


TimedPlan: TypeAlias = tuple[float, Trajectory | None]  # With the time at which it was made.


def _numbers(name: str, given: ArrayLike) -> Series:
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1:
        raise InputError(f"Trajectory.{name} is {given!r:.80}. It must be a list of numbers, one for each point.")
    if not np.isfinite(values).all():
        point = int(np.argmin(np.isfinite(values)))
        raise InputError(f"Trajectory.{name} is {values[point]} at point {point}. For no plan, return None.")
    return values
