"""Between the search and its runner: results go to the journal as they come, and to the search in the order asked."""

import contextlib
import math
import time
from collections import Counter
from collections.abc import Generator, Sequence
from typing import Literal, Protocol, TypeAlias

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.spec.evaluation import Outcome

Phase: TypeAlias = Literal["replay", "baseline", "search", "shrink", "recheck", "confirm"]


class Journal(Protocol):
    """Jobs are numbered from 0 within each phase."""

    searched_seconds: float
    """How long the run that is being resumed had searched."""

    def recall(self, phase: Phase, number: int, job: Job) -> Outcome | None: ...

    def append(self, phase: Phase, number: int, job: Job, outcome: Outcome, seconds: float) -> None: ...


class OutOfTime(Exception):
    """The time budget is spent."""


class Dispatcher:
    def __init__(self, runner: Runner, journal: Journal | None = None) -> None:
        self._runner, self._journal = runner, journal
        self._issued: Counter[Phase] = Counter()
        self.start_clock(None)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def start_clock(self, limit: float | None) -> None:
        """Call this as the search phase begins. Only that phase is held to the limit."""
        self._started = time.monotonic() - (self._journal.searched_seconds if self._journal else 0.0)
        self._limit = limit or math.inf

    def issued(self, phase: Phase) -> int:
        return self._issued[phase]

    def run(
        self, phase: Phase, jobs: Sequence[Job], briefing: Briefing | None = None
    ) -> Generator[tuple[int, Outcome], None, None]:
        """Yield positions and outcomes in order. If the run is cut short, first yield those that finished early."""
        first = self._issued[phase]
        self._issued[phase] += len(jobs)
        waiting: dict[int, Outcome] = {}
        if self._journal:
            known = (self._journal.recall(phase, first + position, job) for position, job in enumerate(jobs))
            waiting = {position: outcome for position, outcome in enumerate(known) if outcome}
        missing = [position for position in range(len(jobs)) if position not in waiting]
        due = 0
        try:
            with contextlib.closing(self._runner.run([jobs[position] for position in missing], briefing)) as arrivals:
                while due < len(jobs):
                    if due in waiting:
                        yield due, waiting.pop(due)
                        due += 1
                        continue
                    if phase == "search" and (first or due or waiting) and self.seconds >= self._limit:
                        raise OutOfTime
                    place, outcome = next(arrivals)
                    position = missing[place]
                    waiting[position] = outcome
                    if self._journal:
                        self._journal.append(phase, first + position, jobs[position], outcome, self.seconds)
        except (KeyboardInterrupt, OutOfTime, AdsearchError):
            yield from sorted(waiting.items())
            raise
