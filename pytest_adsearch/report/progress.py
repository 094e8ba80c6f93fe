"""What is shown while a search runs."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.pace import Pace
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.report import wording

_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 45.0
_SECONDS_BETWEEN_TICKS = 1.0
_DOING = {
    "sameness": "checking that the system is unchanged",
    "replay": "replaying stored cases",
    "baseline": "running the baseline",
    "shrink": "shrinking",
    "recheck": "checking doubtful verdicts",
    "confirm": "confirming",
}


@dataclass
class Silence:
    """When a run last showed its progress. Its tests share that, since many short ones make a long wait too."""

    since: float


class LiveProgress:
    """With `live`, one line is redrawn in place. Otherwise a plain line is added at least once a minute.

    `plan` is None where nothing is searched. Such a run is usually quick, so it shows nothing at first.
    """

    def __init__(
        self,
        plan: Plan | None,
        write: Callable[[str], object],
        live: bool,
        width: int = 80,
        clock: Callable[[], float] = time.monotonic,
        *,
        label: str = "",
        pace: Pace | None = None,
        silence: Silence | None = None,
    ) -> None:
        self._plan, self._write, self._live, self._width, self._clock = plan, write, live, width, clock
        self._started = clock()
        self._silence = silence or Silence(self._started)
        self._pause = _FIRST_PAUSE
        self._next_line = min(self._started + _FIRST_PAUSE, self._silence.since + _LONGEST_PAUSE)
        self._ending = False
        self._label, self._pace = label, pace or Pace()
        self._latest: Progress | None = None
        self._phase_began = self._started
        self._first: tuple[float, int] | None = None
        self._rate = 0.0
        self._heard_at = self._started
        self._drawn = 0
        self._lock, self._closed = threading.Lock(), threading.Event()

    def keep_ticking(self, write: Callable[[str], object]) -> None:
        """Show progress also while no result comes: one simulation may take minutes."""

        def tick_until_closed() -> None:
            while not self._closed.wait(_SECONDS_BETWEEN_TICKS):
                self.tick(write)

        threading.Thread(target=tick_until_closed, name="adsearch-progress", daemon=True).start()

    def on_start(self, backend: Backend) -> None:
        if plan := self._plan:
            notes = wording.notes({name: value for name, value in backend.notes().items() if _brief(value)})
            settings = ", ".join([wording.method(plan.backend, plan.requested, plan.seed), str(plan.budget), *notes])
            self._write(wording.one_line(f"adsearch: {plan.label} with {settings}") + "\n")
            self._silence.since = self._clock()
            self._next_line = self._silence.since + _FIRST_PAUSE

    def on_end(self) -> None:
        """What follows may be slow too: a case runs again to check the order, and the fixtures are torn down."""
        self._ending = True

    def watch(self, progress: Progress) -> None:
        with self._lock:
            now, before = self._clock(), self._latest
            self._latest = progress
            if before and before.phase != progress.phase:
                self._phase_began = now
            # The rate is taken from the first result on, since that one waits for imports and compiling.
            done = progress.simulations + progress.extra
            if done and (not before or done > before.simulations + before.extra):
                since, first = self._first = self._first or (now, done)
                self._rate = (done - first) / (now - since) if now > since else 0.0
                self._heard_at = now
        self.tick(self._write)

    def tick(self, write: Callable[[str], object]) -> None:
        with self._lock:
            now = self._clock()
            if self._closed.is_set() or not self._latest:
                return
            if now < self._next_line and not (self._live and self._plan):
                return
            state = "checking and tearing down the fixtures" if self._ending else self._state(self._latest, now)
            line = f"  {state}" if self._plan else wording.one_line(f"adsearch: {self._label}: {state}")
            if self._live:
                line = line[: max(1, self._width - 1)]
                write(f"\r{line:<{self._drawn}}")
                self._drawn = len(line)
            else:
                write(f"{line}\n")
                self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
                self._silence.since, self._next_line = now, now + self._pause

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._drawn:
                self._write(f"\r{'':<{self._drawn}}\r")
                self._drawn = 0

    def _state(self, progress: Progress, now: float) -> str:
        done, rate = progress.simulations, self._current_rate()
        if progress.phase != "search" or not self._plan:
            parts = [f"{_DOING[progress.phase]}: up to {wording.counted(progress.due, 'simulation')} to go"]
        elif most := self._plan.budget.simulations:
            parts = [f"{done:,}/{most:,} simulations"]
        else:
            parts = [f"{done:,} simulations"]
        if rate:
            parts.append(
                f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s" if rate >= 1 else f"{1 / rate:,.1f} s each"
            )
        left = self._seconds_left(progress, now)
        parts.append(f"{wording.duration(max(left, 0))} left" if left < math.inf else "time left not yet known")
        parts.append(wording.counted(progress.patterns, "pattern"))
        if progress.errors:
            parts.append(wording.counted(progress.errors, "error"))
        return ", ".join(parts)

    def _current_rate(self) -> float:
        """Many workers end their first cases at about the same time, so the gaps between those say nothing."""
        pace = self._pace
        fastest = pace.workers / pace.seconds_each if pace.seconds_each else math.inf
        if pace.workers > 1 and not pace.seconds_each and self._first:
            fastest = pace.workers / max(self._first[0] - self._started, _SECONDS_BETWEEN_TICKS)
        return min(self._rate, fastest)

    def _seconds_left(self, progress: Progress, now: float) -> float:
        """Return the time left in this phase."""
        due, rate = progress.due, self._current_rate()
        until_deadline = self._pace.cutoff - now
        if progress.phase == "search" and self._plan:
            if seconds := self._plan.budget.seconds:
                return min(seconds - (now - self._phase_began), until_deadline)
            due = (self._plan.budget.simulations or 0) - progress.simulations
        if not rate:
            return until_deadline
        return min(due / rate - min(now - self._heard_at, 1 / rate), until_deadline)


def _brief(note: object) -> bool:
    return bool(note) and not isinstance(note, dict | list | tuple)
