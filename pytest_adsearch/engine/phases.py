"""The phases of one test: replay what is stored, run the baseline, search, shrink, and confirm each finding."""

import contextlib
import functools
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.dispatch import Dispatcher, Journal, Phase
from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Group, Ledger, Progress, Stopped
from pytest_adsearch.engine.loop import Loop
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.engine.shrink import Shrinker, default_allowance
from pytest_adsearch.errors import AdsearchError, Unsupported
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space

REPLAYS_IF_IN_DOUBT = 5
_SHRINK_WAVES = 2  # Shrinking meets new patterns, which are shrunk in turn.


class Earlier(NamedTuple):
    """A case from an earlier run. It has an `original` if it went through shrinking."""

    inputs: Inputs
    original: Inputs | None = None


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
) -> SearchResult:
    """Return what was found, however the search ends: `stop` says how."""
    phases = _Phases(plan.problem, plan.space, Dispatcher(runner, journal), watch)
    backend = None
    with phases.until_stopped():
        backend = plan.start_backend()
        on_start(backend)
        phases.replay(earlier, record=False)
        if any(map(stop_at, phases.ledger.replayed)):
            raise Stopped("first-failure")
        phases.baseline(gate)
        Loop(plan, backend, phases.dispatcher, phases.ledger, stop_at).run()
    seconds = phases.dispatcher.seconds
    if phases.stopped.stop not in ("interrupted", "failed"):
        with phases.until_stopped():
            phases.shrink(plan)
            phases.recheck(gate)
            if confirm:
                phases.confirm()
    notes, learned = {}, None
    if backend:
        with phases.until_stopped():
            notes, learned = dict(backend.notes()), backend.learned()
    return phases.result(plan.backend, plan.seed, seconds=seconds, notes=notes, learned=learned)


def run_replay(
    problem: Problem,
    space: Space,
    runner: Runner,
    earlier: Sequence[Earlier],
    seed: int,
    *,
    gate: GateRuns | None = None,
    watch: Callable[[Progress], None] | None = None,
) -> SearchResult:
    """Run the cases and the gate's, with no search."""
    phases = _Phases(problem, space, Dispatcher(runner), watch)
    with phases.until_stopped():
        phases.replay(earlier, record=True)
        phases.baseline(gate)
    if phases.stopped.stop not in ("interrupted", "failed", "skipped"):
        with phases.until_stopped():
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

    @contextlib.contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Keep the findings whatever happens, and note what did."""
        try:
            yield
        except Stopped as stopped:
            if self.stopped.stop in COMPLETE:
                self.stopped = stopped
        except KeyboardInterrupt:
            self.stopped = Stopped("interrupted", "The search was interrupted.")
        except Unsupported as reason:
            self.stopped = Stopped("skipped", str(reason))
        except AdsearchError as error:
            self.stopped = Stopped("failed", str(error))
        except Exception:
            self.stopped = Stopped("failed", f"The search itself broke:\n{traceback.format_exc()}")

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

    def shrink(self, plan: Plan) -> None:
        budget = plan.budget.simulations or len(self.ledger.evaluations)
        allowance = default_allowance(budget, len(self.ledger.patterns)) if plan.shrink is None else plan.shrink
        for _ in range(_SHRINK_WAVES if allowance else 0):
            self._shrink_together([group for group in self.ledger.patterns.values() if not group.shrunk], allowance)

    def confirm(self, unrecorded_only: bool = False) -> None:
        """Replay each example, which also records its trace. One whose verdict differs is replayed a few more times."""
        for _ in range(2):  # A verdict that differs may itself be a new pattern.
            groups = [group for group in self.ledger.patterns.values() if not group.replays]
            if unrecorded_only:
                groups = [group for group in groups if not group.example.outcome.recording]
            self._confirm(groups)
            self._confirm([group for group in groups if not group.recurred] * (REPLAYS_IF_IN_DOUBT - 1))

    def result(self, backend: str | None, seed: int, **more: Any) -> SearchResult:
        ledger = self.ledger
        by_pattern = {group.example.pattern: group for group in ledger.patterns.values()}
        ranked = self._problem.ranking.most_critical_first(by_pattern)
        return SearchResult(
            self._problem,
            self._space,
            backend,
            seed,
            tuple(ledger.evaluations),
            tuple(ledger.replayed),
            tuple(by_pattern[pattern].finding() for pattern in ranked),
            tuple(group.finding() for group in ledger.errors.values()),
            self.stopped.stop,
            self.stopped.detail,
            ledger.rejected,
            ledger.replays,
            ledger.shrinks,
            baseline=tuple(ledger.baseline),
            **more,
        )

    def _shrink_together(self, groups: list[Group], allowance: int) -> None:
        active: list[tuple[Group, Shrinker, Any, Inputs]] = []
        for group in groups:
            group.shrunk = True
            shrinker = Shrinker(self._space, group.example)
            if attempt := next(steps := shrinker.steps(), None):
                active.append((group, shrinker, steps, attempt))
        for _ in range(allowance):
            trying, active = active, []
            evaluations = self._run("shrink", [Job(attempt) for *_, attempt in trying])
            for (group, shrinker, steps, _), evaluation in zip(trying, list(evaluations), strict=True):
                with contextlib.suppress(StopIteration):
                    active.append((group, shrinker, steps, steps.send(evaluation)))
                group.example = shrinker.best
            if not active:
                return

    def _confirm(self, groups: list[Group]) -> None:
        evaluations = list(self._run("confirm", [Job(group.example.inputs, record=True) for group in groups]))
        for group, evaluation in zip(groups, evaluations, strict=True):
            group.replays += 1
            if evaluation.pattern == group.example.pattern:
                group.recurred += 1
                group.example = evaluation

    def _run(self, phase: Phase, jobs: list[Job]) -> Generator[Evaluation, None, None]:
        with contextlib.closing(self.dispatcher.run(phase, jobs)) as arrivals:
            for position, outcome in arrivals:
                inputs = jobs[position].inputs
                yield self.ledger.add(phase, inputs, outcome, self._space.encode(inputs))
