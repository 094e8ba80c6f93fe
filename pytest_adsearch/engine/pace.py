"""What the engine and a pool of workers tell each other about time."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable


class OutOfTime(Exception):
    """No further simulation may start, and none is running."""


@dataclass
class Pace:
    """The engine sets the two moments, on the clock of `time.monotonic`, and the pool keeps the counts.

    No simulation starts after `last_start`, and one that still runs at `cutoff` is ended and has no result.
    """

    last_start: float = math.inf
    cutoff: float = math.inf
    workers: int = 1
    simulations: int = 0
    busy_seconds: float = 0.0

    @property
    def seconds_each(self) -> float:
        """The mean duration of a simulation, or 0 before the first has ended."""
        return self.busy_seconds / max(self.simulations, 1)

    def seconds_for(self, simulations: int) -> float:
        return math.ceil(simulations / self.workers) * self.seconds_each


@runtime_checkable
class Paced(Protocol):
    """A runner that keeps to its `pace`, and raises `OutOfTime` instead of leaving a job undone."""

    pace: Pace
