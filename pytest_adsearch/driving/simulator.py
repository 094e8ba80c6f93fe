"""What a simulator offers to a test."""

from typing import TYPE_CHECKING, Any, Protocol

from pytest_adsearch.driving.controller import CompiledController, Controller
from pytest_adsearch.driving.native import Native
from pytest_adsearch.driving.world import Weather, World

if TYPE_CHECKING:
    from pytest_adsearch.signals.trace import Trace


class Simulator(Protocol):
    def run(self, world: World, controller: Controller | CompiledController | Native) -> "Trace":
        """Drive to the end. Raise `Unsupported`, with the reason, for a world or a driver that it cannot offer."""


class Drive(Protocol):
    """A simulation under way, from `simulator.start(world, controller)`. A change holds until it is changed again."""

    @property
    def done(self) -> bool: ...

    def signals(self) -> dict[str, Any]:
        """Return the trace's signals at this instant."""

    def step(self, seconds: float | None = None) -> None:
        """Go on for one step of `world.dt`, or for `seconds`, or until the drive is done."""

    def set_vehicle(
        self, name: str, *, accel: float | None = None, offset: float | None = None, duration: float = 2.0
    ) -> None:
        """Give a vehicle a new acceleration, or move it sideways to `offset` within `duration` seconds."""

    def set_pedestrian(self, name: str, *, vx: float, vy: float) -> None:
        """Give a pedestrian a new velocity."""

    def set_weather(self, weather: Weather) -> None: ...

    def trace(self) -> "Trace":
        """Return the drive so far."""
