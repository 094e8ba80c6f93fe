"""What is shown while a search runs."""

import time
from collections.abc import Callable

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.report import wording

_FIRST_PAUSE, _LONGEST_PAUSE = 10.0, 120.0
_DOING = {
    "baseline": "running the baseline",
    "recheck": "checking again",
    "replay": "replaying stored cases",
    "shrink": "shrinking",
    "confirm": "confirming",
}


class LiveProgress:
    """With `live`, one line is redrawn in place. Otherwise a plain line is added now and then, ever more rarely."""

    def __init__(
        self,
        plan: Plan,
        write: Callable[[str], object],
        live: bool,
        width: int = 80,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._plan, self._write, self._live, self._width, self._clock = plan, write, live, width, clock
        self._started = clock()
        self._pause, self._next_line = _FIRST_PAUSE, self._started + _FIRST_PAUSE
        self._first: tuple[float, int] | None = None
        self._drawn = 0

    def on_start(self, backend: Backend) -> None:
        plan = self._plan
        notes = wording.notes({name: value for name, value in backend.notes().items() if _brief(value)})
        settings = ", ".join([wording.method(plan.backend, plan.requested, plan.seed), str(plan.budget), *notes])
        self._write(wording.one_line(f"adsearch: {plan.label} with {settings}") + "\n")

    def watch(self, progress: Progress) -> None:
        now = self._clock()
        line = f"  {self._state(progress, now)}"
        if self._live:
            line = line[: max(1, self._width - 1)]
            self._write(f"\r{line:<{self._drawn}}")
            self._drawn = len(line)
        elif now >= self._next_line:
            self._write(f"{line}\n")
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE)
            self._next_line = now + self._pause

    def close(self) -> None:
        if self._drawn:
            self._write(f"\r{'':<{self._drawn}}\r")
            self._drawn = 0

    def _state(self, progress: Progress, now: float) -> str:
        done, budget = progress.simulations, self._plan.budget
        found = [wording.counted(progress.patterns, "pattern")]
        found += [wording.counted(progress.errors, "error")] if progress.errors else []
        if progress.phase != "search":
            return ", ".join(
                [f"{_DOING[progress.phase]}: {wording.counted(progress.extra, 'extra simulation')}", *found]
            )
        parts = [f"{done:,}/{budget.simulations:,} simulations" if budget.simulations else f"{done:,} simulations"]
        # The rate is taken from the first result on, since that one waits for imports and compiling.
        since, before = self._first = self._first or (now, done)
        if now > since and done > before:
            rate = (done - before) / (now - since)
            left = (
                budget.seconds - (now - self._started) if budget.seconds else ((budget.simulations or 0) - done) / rate
            )
            parts.append(
                f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s" if rate >= 1 else f"{1 / rate:,.1f} s each"
            )
            parts.append(f"{wording.duration(max(left, 0))} left")
        return ", ".join([*parts, *found])


def _brief(note: object) -> bool:
    return bool(note) and not isinstance(note, dict | list | tuple)
