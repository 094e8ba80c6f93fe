"""The CommonRoad Reactive Planner, by the Technical University of Munich, as a controller."""

import dataclasses
import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from pytest_adsearch.driving import Controller, Detection, EgoState, Trajectory, World, follow
from pytest_adsearch.driving.checks import NOT_NEGATIVE, check_numbers
from pytest_adsearch.errors import InputError, MissingExtra, Unsupported

if TYPE_CHECKING:
    from adsearch_controllers.commonroad.planning import PlanningLoop

__all__ = ["reactive_planner"]


def reactive_planner(*, horizon: float = 3.0, margin: float = 0.3, period: float = 0.3, **settings: Any) -> Controller:
    """Return a controller that plans `horizon` seconds ahead every `period` seconds, and drives at `target_speed`.

    The planner keeps no distance of its own, so it is shown the others `margin` metres larger on each side.
    `settings` are fields of its planning and sampling configurations, such as `max_deceleration_ratio`.
    """
    return follow(ReactivePlanner(horizon, margin, settings), period)


def require_commonroad() -> None:
    """Raise `MissingExtra` unless the planner is installed. Importing it would take seconds."""
    if find_spec("commonroad_rp") is None:
        raise MissingExtra("The CommonRoad Reactive Planner", "commonroad")


@dataclass
class ReactivePlanner:
    horizon: float
    margin: float
    settings: dict[str, Any]
    _loop: "PlanningLoop | None" = dataclasses.field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # The planner looks 1 s ahead to see whether it should stand.
        check_numbers(self, horizon=(1.0, 20.0, "from 1 to 20 seconds"), margin=NOT_NEGATIVE)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loop": None}

    def reset(self, world: World) -> None:
        require_commonroad()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Importing it gives a hundred.
            from adsearch_controllers.commonroad.planning import PlanningLoop

        if world.light:
            raise Unsupported("The CommonRoad Reactive Planner ignores traffic lights, and this world has one.")
        self._loop = PlanningLoop(world, self.horizon, self.margin, self.settings)

    def __call__(self, ego: EgoState, others: list[Detection]) -> Trajectory | None:
        if self._loop is None:
            raise InputError(
                "The CommonRoad Reactive Planner does not know the road. If you wrap it in a controller of your own, "
                "call its reset(world) from yours."
            )
        return self._loop.plan(ego, others)
