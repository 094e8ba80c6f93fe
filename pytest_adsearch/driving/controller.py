"""The system under test: a Python callable, or a function that numba compiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from pytest_adsearch.driving.observation import Detection, EgoState
from pytest_adsearch.errors import InputError


class Command(NamedTuple):
    """Acceleration in m/s², the front wheels' angle in radians (left is positive), and signals for the trace.

    With no `steer`, the car holds the offset at which it started. A signal is a number or text.
    """

    accel: float
    steer: float | None = None
    signals: Mapping[str, Any] | None = None


class Controller(Protocol):
    """Any callable of this shape. If it has a method `reset(world)`, that is called before each drive."""

    def __call__(self, ego: EgoState, others: list[Detection], /) -> float | tuple[float, float] | Command:
        """Return an acceleration, `(accel, steer)` or a `Command`."""


@dataclass(frozen=True)
class CompiledController:
    """A controller that runs inside the simulator's compiled loop.

    `function(ego, others, road, parameters, memory, signals)` is a plain function that returns `(accel, steer)`.
    It is compiled on first use, and cached on disk. `memory` holds that many floats, which start at 0 in each drive.
    `signals` maps the names of what it records to their units; it writes their values in the same order.
    """

    function: Callable[..., tuple[float, float]]
    parameters: Sequence[float] = ()
    memory: int = 0
    signals: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"CompiledController.function is {self.function!r}. It must be a function.")
        try:
            object.__setattr__(self, "parameters", tuple(map(float, self.parameters)))
        except (TypeError, ValueError):
            raise InputError(f"CompiledController.parameters is {self.parameters!r}. It must list numbers.") from None
        if not isinstance(self.memory, int) or self.memory < 0:
            raise InputError(f"CompiledController.memory is {self.memory!r}. It must be a count of floats, 0 or more.")
        if not isinstance(self.signals, Mapping):
            raise InputError(f"CompiledController.signals is {self.signals!r}. It must map names to units.")

    def __repr__(self) -> str:
        return f"CompiledController({getattr(self.function, '__name__', '?')}, {self.parameters})"
