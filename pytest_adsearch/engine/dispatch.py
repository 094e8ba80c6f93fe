"""Between the search and its runner: results go to the journal as they come, and to the search in the order asked."""

import contextlib
import json
import math
import time
from collections import Counter
from collections.abc import Generator, Sequence
from typing import Literal, Protocol, TypeAlias

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.pace import OutOfTime, Pace, Paced
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.spec.evaluation import Outcome

Phase: TypeAlias = Literal["replay", "baseline", "search", "shrink", "recheck", "confirm"]
Arrivals: TypeAlias = Generator[tuple[int, Outcome], None, None]


class Journal(Protocol):
    """Jobs are numbered from 0 within each phase."""

    searched_seconds: float
    """How long the run that is being resumed had searched."""

    searched_cases: int
    """One more than the highest number in that run's search."""

    def recall(self, phase: Phase, number: int) -> tuple[Job, Outcome] | None:
        """Return what the run that is being resumed did under this number."""

    def append(self, phase: Phase, number: int, job: Job, outcome: Outcome, seconds: float) -> None: ...


class Dispatcher:
    def __init__(self, runner: Runner, journal: Journal | None = None) -> None:
        self._runner, self.journal = runner, journal
        self._paced = isinstance(runner, Paced)
        self.pace = runner.pace if isinstance(runner, Paced) else Pace()
        self._issued: Counter[Phase] = Counter()
        self.start_clock(None)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def start_clock(self, limit: float | None) -> None:
        """Call this as the search phase begins. Only that phase is held to the limit."""
        self._started = time.monotonic() - (self.journal.searched_seconds if self.journal else 0.0)
        self._limit = limit or math.inf

    def run(self, phase: Phase, jobs: Sequence[Job], briefing: Briefing | None = None) -> Arrivals:
        """Yield positions and outcomes in order. If the run is cut short, first yield those that finished early.

        The caller may add to `jobs` between two results.
        """
        early: dict[int, Outcome] = {}
        due = 0
        try:
            with contextlib.closing(self.run_unordered(phase, jobs, briefing)) as arrivals:
                for position, outcome in arrivals:
                    early[position] = outcome
                    while due in early:
                        yield due, early.pop(due)
                        due += 1
        except (KeyboardInterrupt, OutOfTime, AdsearchError):
            yield from sorted(early.items())
            raise

    def run_unordered(
        self, phase: Phase, jobs: Sequence[Job], briefing: Briefing | None = None, numbers: Sequence[int] | None = None
    ) -> Arrivals:
        """Yield positions and outcomes as they come. `numbers` name the jobs in the journal, in place of a count."""
        first = self._issued[phase]
        seen = done = 0
        sent: list[Job] = []
        places: list[tuple[int, int]] = []
        arrivals: Arrivals | None = None
        try:
            while done < len(jobs):
                if seen < len(jobs):
                    position, seen = seen, seen + 1
                    number = first + position if numbers is None else numbers[position]
                    self._issued[phase] += 1
                    if outcome := self._recall(phase, number, jobs[position]):
                        done += 1
                        yield position, outcome
                    else:
                        sent.append(jobs[position])
                        places.append((position, number))
                    continue
                self._keep_time(phase, first + done)
                arrivals = arrivals or self._runner.run(sent, briefing)
                place, outcome = next(arrivals)
                position, number = places[place]
                if self.journal:
                    self.journal.append(phase, number, jobs[position], outcome, self.seconds)
                done += 1
                yield position, outcome
        finally:
            if arrivals:
                arrivals.close()

    def _recall(self, phase: Phase, number: int, job: Job) -> Outcome | None:
        known = self.journal and self.journal.recall(phase, number)
        return known[1] if known and is_same(known[0], job) else None

    def _keep_time(self, phase: Phase, done: int) -> None:
        last_start = math.inf
        # A search runs one case at least, and gets past the gaps in a journal to the results behind them.
        if phase == "search" and done >= max(1, self.journal.searched_cases if self.journal else 0):
            last_start = self._started + self._limit
        self.pace.last_start = last_start
        if not self._paced and time.monotonic() >= last_start:
            raise OutOfTime


def is_same(journalled: Job, job: Job) -> bool:
    """The journal's job went through JSON, which turns tuples into lists."""
    return json.dumps(journalled.to_plain()) == json.dumps(job.to_plain())
