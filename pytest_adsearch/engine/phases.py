"""The phases of one test: replay what is stored, run the baseline, search, shrink, and confirm each finding."""

import contextlib
import functools
import itertools
import math
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

from pytest_adsearch.engine.backend import Backend, MapsRegions
from pytest_adsearch.engine.dispatch import NEEDED, Arrivals, Dispatcher, Earlier, Journal, Phase
from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Group, Ledger, Progress, Stopped
from pytest_adsearch.engine.loop import Loop
from pytest_adsearch.engine.pace import OutOfTime
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, Finding, SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.engine.sameness import check_sameness, may_be_chance
from pytest_adsearch.engine.shrink_waves import SHARE_OF_BUDGET, ShrinkWaves
from pytest_adsearch.errors import AdsearchError, Unsupported
from pytest_adsearch.spec.evaluation import Evaluation, Outcome
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space

REPLAYS_IF_IN_DOUBT, _MORE_IF_BLIND = 5, 4
# What a search leaves of its time under a deadline.
_SHARE_TO_SHRINK, _MOST_KEPT_BACK = 0.1, 0.4
_SIMULATIONS_TO_RECHECK = 16
_SIMULATIONS_TO_CHECK_ORDER, _SECONDS_TO_RESTART = 5, 1.0
_SECONDS_TO_REPORT_A_SIMULATION, _SECONDS_TO_REPORT_A_PATTERN = 5e-5, 0.01
_CASES_OF = {
    "sameness": "cases that check the journal",
    "replay": "stored cases",
    "baseline": "baseline",
    "recheck": "runs that settle a doubtful verdict",
}

__all__ = ["Earlier", "GateRuns", "Run", "run_baseline", "run_replay", "run_search"]

Run: TypeAlias = Callable[[list[Job]], Generator[Evaluation, None, None]]


class GateRuns(Protocol):
    """The simulations that the gate adds. `run` yields its jobs' results in order. Either may raise `Stopped`."""

    def baseline(self, run: Run) -> None:
        """Called after the stored cases, before the search."""

    def recheck(self, run: Run, so_far: SearchResult) -> None:
        """Called after shrinking, to gather more evidence where a verdict is in doubt."""


def run_search(
    plan: Plan,
    runner: Runner,
    *,
    earlier: Sequence[Earlier] = (),
    journal: Journal | None = None,
    confirm: bool = True,
    stop_at: Callable[[Evaluation], bool] = lambda _: False,
    on_start: Callable[[Backend], None] = lambda _: None,
    watch: Callable[[Progress], None] | None = None,
    gate: GateRuns | None = None,
    fails: Callable[[Finding], bool] = lambda _: True,
) -> SearchResult:
    """Return what was found, however the search ends: `stop` says how. Patterns that fail are shrunk first."""
    phases = _Phases(plan.problem, plan.space, Dispatcher(runner, journal), watch)
    backend = None
    with phases.until_stopped():
        backend = plan.start_backend()
        on_start(backend)
        phases.check_journal()
        phases.replay(journal.stored_cases() if journal else earlier, record=False)
        if any(map(stop_at, phases.ledger.replayed)):
            raise Stopped("first-failure")
        phases.baseline(gate)
        phases.search(plan, backend, stop_at)
    seconds = phases.dispatcher.seconds
    phases.file_set_aside()
    if phases.stopped.stop not in ("interrupted", "failed"):
        with phases.until_stopped():
            phases.shrink(plan, fails)
            phases.recheck(gate)
            if confirm:
                phases.confirm()
    notes, learned = {}, None
    if backend:
        with phases.until_stopped():
            notes, learned = dict(backend.notes()), backend.learned()
    work = backend.region_work() if isinstance(backend, MapsRegions) else None
    return phases.result(plan.backend, plan.seed, seconds=seconds, notes=notes, learned=learned, region_work=work)


def run_baseline(
    problem: Problem,
    space: Space,
    runner: Runner,
    journal: Journal,
    gate: GateRuns,
    watch: Callable[[Progress], None] | None = None,
) -> SearchResult:
    """Run a test's baseline ahead of its turn, into the journal from which `run_search` will take it."""
    phases = _Phases(problem, space, Dispatcher(runner, journal), watch)
    with phases.until_stopped():
        phases.check_journal()
        phases.replay(journal.stored_cases(), record=False)
        phases.baseline(gate)
    return phases.result(None, 0)


def run_replay(
    problem: Problem,
    space: Space,
    runner: Runner,
    earlier: Sequence[Earlier],
    seed: int,
    *,
    gate: GateRuns | None = None,
    watch: Callable[[Progress], None] | None = None,
    journal: Journal | None = None,
    shrink: int = 0,
) -> SearchResult:
    """Run the cases and the gate's, with no search. `shrink` is for the patterns of these cases, each."""
    phases = _Phases(problem, space, Dispatcher(runner, journal), watch)
    with phases.until_stopped():
        phases.check_journal()
        phases.replay(earlier, record=True)
        phases.baseline(gate)
    phases.file_set_aside()
    if phases.stopped.stop not in ("interrupted", "failed", "skipped"):
        with phases.until_stopped():
            phases.shrink_replayed(shrink)
            phases.recheck(gate)
            phases.confirm(unrecorded_only=True)
    return phases.result(None, seed, seconds=phases.dispatcher.seconds)


class _Phases:
    def __init__(
        self, problem: Problem, space: Space, dispatcher: Dispatcher, watch: Callable[[Progress], None] | None
    ) -> None:
        self._problem, self._space = problem, space
        self.dispatcher = dispatcher
        self.ledger = Ledger(problem, watch)
        self.stopped = Stopped("replayed")
        self._warnings: list[str] = []
        self._busy: float | None = None
        self._search_began = time.monotonic()
        dispatcher.kept_back = self._kept_back

    @contextlib.contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Keep the findings whatever happens, and note what did."""
        try:
            yield
        except Stopped as stopped:
            if self.stopped.stop in COMPLETE or stopped.stop == "failed":
                self.stopped = stopped
        except KeyboardInterrupt:
            self.stopped = Stopped("interrupted", "The search was interrupted.")
        except Unsupported as reason:
            self.stopped = Stopped("skipped", str(reason))
        except AdsearchError as error:
            self.stopped = Stopped("failed", str(error))
        except Exception:
            self.stopped = Stopped("failed", f"The search itself broke:\n{traceback.format_exc()}")

    def check_journal(self) -> None:
        journal = self.dispatcher.journal
        if not (journal and journal.resumed) or journal.set_aside is not None:
            return
        rows = journal.results()
        again: list[tuple[Job, Outcome]] = []

        def run_again(jobs: list[Job]) -> list[Outcome]:
            outcomes = [outcome for _, outcome in self._outcomes("sameness", jobs)]
            again.extend(zip(jobs, outcomes, strict=True))
            return outcomes

        sameness = check_sameness(rows, run_again)
        still_hold = sameness == "noisy" or (not journal.edited and may_be_chance(rows, again))
        journal.set_aside = [] if sameness == "same" else [*again, *(rows if still_hold else ())]
        if sameness == "changed":
            self._warnings.append(
                "The system has changed since the interrupted run: cases from its journal now give other results."
                f" So none of its {journal.resumed:,} results was used, and the run started afresh."
                + " The difference may be chance, so violations that do not come again are still reported."
                * still_hold
            )
            journal.forget()
        elif sameness == "noisy":
            journal.forget(("replay", "baseline", "recheck", "confirm"))
            kept = f"{journal.resumed:,} results of its search were kept, and any baseline ran again"
            self._warnings.append(
                "The system is noisy, so a small change since the interrupted run would not show. "
                + (
                    f"{kept}. If you changed it, run without --adsearch-resume."
                    if journal.resumed
                    else "All ran again."
                )
            )

    def file_set_aside(self) -> None:
        """A rare violation may not come again after a resume. It counts if none half as deep has."""
        journal = self.dispatcher.journal
        for job, outcome in (journal and journal.set_aside) or ():
            groups = self.ledger.patterns.values()
            margins = itertools.compress(zip(self._problem.names, outcome.margins, strict=False), outcome.violated)
            if any(all(margin < 2 * g.worst.get(name, math.inf) for g in groups) for name, margin in margins):
                self.ledger.add("recheck", job.inputs, outcome, self._space.encode(job.inputs))

    def replay(self, earlier: Sequence[Earlier], record: bool) -> None:
        """A shrunk case lies near the boundary, so a small change can hide it. Its original runs too."""
        cases = [each.inputs for each in earlier]
        originals = [each.original for each in earlier if each.original and each.original not in cases]
        evaluations = list(self._run("replay", [Job(inputs, record) for inputs in cases + originals]))
        for each, evaluation in zip(earlier, evaluations, strict=False):
            group = self.ledger.group_of(evaluation)
            if group and each.original and not group.shrunk:
                before = evaluations[(cases + originals).index(each.original)]
                group.example, group.shrunk = evaluation, True
                group.original = before if before.pattern == evaluation.pattern else evaluation
        for group in self.ledger.patterns.values():
            group.stored = True

    def baseline(self, gate: GateRuns | None) -> None:
        if gate:
            gate.baseline(functools.partial(self._run, "baseline"))

    def recheck(self, gate: GateRuns | None) -> None:
        if gate:
            gate.recheck(functools.partial(self._run, "recheck"), self.result(None, 0))

    def search(self, plan: Plan, backend: Backend, stop_at: Callable[[Evaluation], bool]) -> None:
        pace = self.dispatcher.pace
        self._search_began, busy_before = time.monotonic(), pace.busy_seconds
        try:
            Loop(plan, backend, self.dispatcher, self.ledger, stop_at).run()
        except OutOfTime:
            done = len(self.ledger.evaluations)
            if self.dispatcher.is_time_budget_spent and (done or pace.deadline == math.inf):
                raise Stopped("time") from None
            if not done:
                raise _too_late("the search's first simulation") from None
            self._warnings.append(
                f"The deadline ended the search after {done:,} simulations. Its budget is {plan.budget}."
            )
            raise Stopped("time") from None
        finally:
            if worked := pace.busy_seconds - busy_before:
                self._busy = min(1.0, worked / (pace.workers * (time.monotonic() - self._search_began)))

    def shrink(self, plan: Plan, fails: Callable[[Finding], bool]) -> None:
        waves = ShrinkWaves(self._space, self.dispatcher, self.ledger)
        with self._unless_late("Shrinking ended early, to meet the deadline."):
            if plan.shrink is None:
                searched = len(self.ledger.evaluations)
                budget = searched if self.stopped.stop == "time" else plan.budget.simulations or searched
                total = int(min(SHARE_OF_BUDGET * budget, self._simulations_in_time("shrink")))
                self.ledger.begin("shrink", total)
                waves.share_out(total, plan.engine_options.batch, fails)
            else:
                self.ledger.begin("shrink", plan.shrink * len(self.ledger.patterns))
                waves.give_each(plan.shrink)

    def shrink_replayed(self, allowance: int) -> None:
        if allowance:
            self.ledger.begin("shrink", allowance * len(self.ledger.patterns))
            with self._unless_late("Shrinking ended early, to meet the deadline."):
                ShrinkWaves(self._space, self.dispatcher, self.ledger).give_each(allowance, waves=1)

    def confirm(self, unrecorded_only: bool = False) -> None:
        """Replay each example, which also records its trace. One whose verdict differs is replayed a few more times."""
        with self._unless_late("The deadline left no time to replay every finding, so some have no trace to show."):
            for _ in range(2):  # A verdict that differs may itself be a new pattern.
                groups = [group for group in self.ledger.ranked() if not group.replays]
                if unrecorded_only:
                    groups = [group for group in groups if not group.example.outcome.recording]
                self._confirm(groups)
                # A margin that only says true or false hides noise, and one replay agrees by luck too often.
                self._confirm([each for each in groups if each.recurred and _is_true_or_false(each)] * _MORE_IF_BLIND)
                self._confirm([group for group in groups if not group.recurred] * (REPLAYS_IF_IN_DOUBT - 1))
            if not unrecorded_only:  # A later run must know whether one pass of a stored error means anything.
                faults = [(group, group.example.error) for group in self.ledger.errors.values()]
                self._confirm([group for group, fault in faults if fault and fault.kind not in ("Crash", "Timeout")])

    def result(self, backend: str | None, seed: int, **more: Any) -> SearchResult:
        ledger = self.ledger
        return SearchResult(
            self._problem,
            self._space,
            backend,
            seed,
            tuple(ledger.evaluations),
            tuple(ledger.replayed),
            tuple(group.finding() for group in ledger.ranked()),
            tuple(group.finding() for group in ledger.errors.values()),
            self.stopped.stop,
            self.stopped.detail,
            ledger.rejected,
            ledger.replays,
            ledger.shrinks,
            baseline=tuple(ledger.baseline),
            warnings=tuple(self._warnings),
            busy=self._busy,
            rejected_by_new=ledger.rejected_by_new,
            uncompared=ledger.uncompared,
            **more,
        )

    @contextlib.contextmanager
    def _unless_late(self, warning: str) -> Iterator[None]:
        try:
            yield
        except OutOfTime:
            self._warnings.append(warning)

    def _kept_back(self, phase: Phase) -> float:
        pace, patterns = self.dispatcher.pace, len(self.ledger.patterns)
        reporting = _SECONDS_TO_REPORT_A_SIMULATION * len(self.ledger.evaluations)
        reporting += _SECONDS_TO_REPORT_A_PATTERN * patterns
        if phase == "confirm":
            return reporting
        share = max(0.0, pace.share_end - self._search_began)
        if not patterns:  # The gate may need the nominal case, and a pass needs the check of order.
            to_check = _SIMULATIONS_TO_CHECK_ORDER * pace.seconds_each + _SECONDS_TO_RESTART
            return reporting + pace.seconds_each + min(to_check, _SHARE_TO_SHRINK * share)
        later = pace.seconds_for(patterns + _SIMULATIONS_TO_RECHECK)
        if phase == "search":
            later = min(later + _SHARE_TO_SHRINK * share, _MOST_KEPT_BACK * share)
        return reporting + later

    def _simulations_in_time(self, phase: Phase) -> float:
        pace = self.dispatcher.pace
        if pace.share_end == math.inf or not pace.seconds_each:
            return math.inf
        return max(0.0, pace.share_end - self._kept_back(phase) - time.monotonic()) / pace.seconds_each * pace.workers

    def _confirm(self, groups: list[Group]) -> None:
        jobs = [Job(group.example.inputs, record=True) for group in groups]
        for position, evaluation in self._run_with_positions("confirm", jobs):
            group = groups[position]
            group.replays += 1
            margins = zip(evaluation.outcome.margins, group.example.outcome.margins, strict=False)
            group.noisy |= not all(math.isclose(*pair, rel_tol=1e-6, abs_tol=1e-9) for pair in margins)
            if self.ledger.group_of(evaluation) is group:
                group.recurred += 1
                group.example = evaluation

    def _run(self, phase: Phase, jobs: list[Job]) -> Generator[Evaluation, None, None]:
        with contextlib.closing(self._run_with_positions(phase, jobs)) as arrivals:
            for _, evaluation in arrivals:
                yield evaluation

    def _run_with_positions(self, phase: Phase, jobs: list[Job]) -> Generator[tuple[int, Evaluation], None, None]:
        with contextlib.closing(self._outcomes(phase, jobs)) as arrivals:
            for position, outcome in arrivals:
                inputs = jobs[position].inputs
                yield position, self.ledger.add(phase, inputs, outcome, self._space.encode(inputs))

    def _outcomes(self, phase: Phase, jobs: list[Job]) -> Arrivals:
        if not jobs:
            return
        self.ledger.begin(phase, len(jobs))
        done = 0
        try:
            with contextlib.closing(self.dispatcher.run(phase, jobs)) as arrivals:
                for arrival in arrivals:
                    done += 1
                    yield arrival
        except OutOfTime:
            if phase in NEEDED:
                raise _too_late(f"the end of the {_CASES_OF[phase]} ({done:,} of {len(jobs):,} ran)") from None
            raise


def _is_true_or_false(group: Group) -> bool:
    return all(margin == -1 for margin in group.worst.values())


def _too_late(what: str) -> Stopped:
    return Stopped(
        "failed",
        f"The deadline came before {what}, so there is no verdict. Give a later --adsearch-deadline, or more workers.",
    )
