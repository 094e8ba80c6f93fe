"""What the engine and a pool of workers tell each other about time."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from pytest_adsearch.errors import AdsearchError


class OutOfTime(AdsearchError):
    """No further simulation may start, and none is running."""


@dataclass
class Pace:
    """All moments are on the clock of `time.monotonic`.

    Under a deadline, the caller sets `deadline` for the simulations that a verdict needs, and `share_end` for the
    rest. From them the engine sets, phase by phase, the `last_start` of a simulation and the `cutoff` at which one is
    ended with no result. `patience` is the seconds that a teardown gets past the deadline. The pool keeps the counts.
    No finished simulation took more than the `longest`, even with its fixtures.
    """

    deadline: float = math.inf
    share_end: float = math.inf
    last_start: float = math.inf
    cutoff: float = math.inf
    patience: float = math.inf
    workers: int = 1
    busy_seconds: float = 0.0
    longest: float = 0.0
    _timed: int = 0
    _timed_seconds: float = 0.0

    def note(self, simulations: int, seconds: float, with_setup: bool) -> None:
        self.busy_seconds += seconds
        self.longest = max(self.longest, seconds)
        if not with_setup:
            self._timed += simulations
            self._timed_seconds += seconds

    @property
    def seconds_each(self) -> float:
        """The mean duration of a simulation, or 0 while that is unknown."""
        return self._timed_seconds / max(self._timed, 1)

    def seconds_for(self, simulations: int) -> float:
        return math.ceil(simulations / self.workers) * self.seconds_each


@runtime_checkable
class Paced(Protocol):
    """A runner that keeps to its `pace`, and raises `OutOfTime` instead of leaving a job undone."""

    pace: Pace
