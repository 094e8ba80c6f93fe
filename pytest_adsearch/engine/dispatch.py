"""Between the search and its runner: results go to the journal as they come, and to the search in the order asked."""

import contextlib
import json
import math
import time
from collections import Counter
from collections.abc import Callable, Collection, Generator, Sequence
from typing import Literal, NamedTuple, Protocol, TypeAlias

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.pace import OutOfTime, Pace, Paced
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.spec.evaluation import Inputs, Outcome

Phase: TypeAlias = Literal["sameness", "replay", "baseline", "search", "shrink", "recheck", "confirm"]
Arrivals: TypeAlias = Generator[tuple[int, Outcome], None, None]


NEEDED: tuple[Phase, ...] = ("sameness", "replay", "baseline", "recheck")
"""There is no verdict without these phases, so under a deadline they may use the time of later tests."""


class Earlier(NamedTuple):
    """A case from an earlier run. It has an `original` if it went through shrinking."""

    inputs: Inputs
    original: Inputs | None = None


class Journal(Protocol):
    """Jobs are numbered from 0 within each phase."""

    resumed: int
    """How many results it took over from an interrupted run."""

    set_aside: list[tuple[Job, Outcome]] | None
    """None until those results have been held against the system. Then, today's results that it does not keep."""

    edited: Sequence[str]
    """The files and variables that have changed since that run."""

    searched_seconds: float
    """How long the run that is being resumed had searched."""

    searched_cases: int
    """One more than the highest number in that run's search."""

    def recall(self, phase: Phase, number: int) -> tuple[Job, Outcome] | None:
        """Return what has been done under this number already."""

    def append(self, phase: Phase, number: int, job: Job, outcome: Outcome, seconds: float) -> None: ...

    def stored_cases(self) -> Sequence[Earlier]:
        """Return the cases to replay: when resuming, not those that the interrupted run itself stored."""

    def results(self) -> Sequence[tuple[Job, Outcome]]: ...

    def carried_over(self) -> Sequence[tuple[Job, Outcome]]:
        """Return the shrinking steps of an older version, which numbered them in another way."""

    def forget(self, phases: Collection[Phase] | None = None) -> None:
        """Drop what was taken over for these phases, or everything."""


class Dispatcher:
    def __init__(self, runner: Runner, journal: Journal | None = None) -> None:
        self._runner, self.journal = runner, journal
        self._paced = isinstance(runner, Paced)
        self.pace = runner.pace if isinstance(runner, Paced) else Pace()
        self._issued: Counter[Phase] = Counter()
        self.kept_back: Callable[[Phase], float] = lambda _: 0.0
        """The seconds of the test's share that a phase must leave for what follows it."""
        self.start_clock(None)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def is_time_budget_spent(self) -> bool:
        return self.seconds >= self._limit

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
        except (KeyboardInterrupt, AdsearchError):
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
                if self.journal and phase != "sameness":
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
        pace = self.pace
        pace.last_start = pace.cutoff = pace.deadline
        if phase not in NEEDED and (done or phase != "search"):  # A search runs one case at least.
            if pace.share_end < math.inf:
                pace.cutoff = min(pace.share_end, pace.deadline)
                pace.last_start = pace.cutoff - pace.seconds_each - self.kept_back(phase)
            # A resumed search gets past the gaps in its journal, to the results behind them.
            if phase == "search" and done >= (self.journal.searched_cases if self.journal else 0):
                pace.last_start = min(pace.last_start, self._started + self._limit)
        if not self._paced and time.monotonic() >= pace.last_start:
            raise OutOfTime


def is_same(journalled: Job, job: Job) -> bool:
    """The journal's job went through JSON, which turns tuples into lists."""
    return json.dumps(journalled.to_plain()) == json.dumps(job.to_plain())
