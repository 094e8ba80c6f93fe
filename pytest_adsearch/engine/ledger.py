"""The running account of one search: every result, sorted by pattern or by cause."""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_adsearch.engine.dispatch import Phase
from pytest_adsearch.engine.result import Finding, Stop
from pytest_adsearch.spec.evaluation import Evaluation, Inputs, Outcome
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Points

_SECONDS_BETWEEN_UPDATES = 0.1


class Stopped(Exception):
    def __init__(self, stop: Stop, detail: str = "") -> None:
        super().__init__(stop, detail)
        self.stop, self.detail = stop, detail


class Progress(NamedTuple):
    """`simulations` counts the search alone; `extra` counts replays, the baseline and shrinking.

    Outside the search, `due` is the most simulations that the phase has yet to run.
    """

    phase: Phase
    simulations: int
    extra: int
    patterns: int
    errors: int
    due: int = 0


@dataclass
class Group:
    """The results that share a pattern, or the cause of an error. A `shrunk` example needs no more shrinking."""

    example: Evaluation
    original: Evaluation
    first_at: int
    count: int = 0
    worst: dict[str, float] = field(default_factory=dict)
    deepest: dict[str, float] = field(default_factory=dict)
    stored: bool = False
    shrunk: bool = False
    replays: int = 0
    recurred: int = 0
    noisy: bool = False

    def finding(self) -> Finding:
        count = max(self.count, 1)
        replays = (self.replays, self.recurred)
        return Finding(
            self.example,
            self.original,
            count,
            self.first_at,
            self.worst,
            *replays,
            self.deepest,
            self.shrunk,
            self.noisy,
        )


class Ledger:
    def __init__(self, problem: Problem, watch: Callable[[Progress], None] | None = None) -> None:
        self._problem, self._watch = problem, watch
        self._levels = {requirement.name: requirement.level for requirement in problem.requirements}
        self._next_update = 0.0
        self._phase: Phase = "replay"
        self._due_until = 0
        self.evaluations: list[Evaluation] = []
        self.replayed: list[Evaluation] = []
        self.baseline: list[Evaluation] = []
        self.patterns: dict[Hashable, Group] = {}
        self.errors: dict[Hashable, Group] = {}
        self.search_errors = self.rejected = self.replays = self.shrinks = 0
        self.rejected_by_new = self.uncompared = 0

    def add(self, phase: Phase, inputs: Inputs, outcome: Outcome, point: Points) -> Evaluation:
        """Raise `Stopped` if the body skipped the test."""
        evaluation = self.count(phase, inputs, outcome, point)
        self.file(evaluation, fresh=evaluation.index > 0 or phase == "baseline")
        return evaluation

    def count(self, phase: Phase, inputs: Inputs, outcome: Outcome, point: Points) -> Evaluation:
        """Do the part of `add` that does not depend on the order of the results."""
        if outcome.status == "skipped":
            raise Stopped("skipped", outcome.fault.message if outcome.fault else "")
        counted = phase == "search" and outcome.status != "rejected"
        if outcome.actions != inputs.actions and (outcome.status == "done" or not inputs.actions):
            inputs = inputs._replace(actions=outcome.actions)
        evaluation = Evaluation(self._problem, len(self.evaluations) + 1 if counted else 0, inputs, outcome, point)
        if counted:
            self.evaluations.append(evaluation)
            self.search_errors += outcome.status == "error"
        elif phase == "search":
            self.rejected += 1
            self.rejected_by_new += outcome.rejected_by_new
            self.uncompared += bool(outcome.caveats)
        elif phase == "shrink":
            self.shrinks += 1
        elif phase == "baseline":
            self.baseline.append(evaluation)
        else:
            self.replays += 1
            if phase == "replay":
                self.replayed.append(evaluation)
        if time.monotonic() >= self._next_update:
            self.show_progress()
        return evaluation

    def begin(self, phase: Phase, due: int = 0) -> None:
        """`due` is the most simulations that are about to run, outside the search."""
        self._phase, self._due_until = phase, self._extra() + due
        self.show_progress()

    def show_progress(self) -> None:
        self._next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        if self._watch:
            extra, found = self._extra(), (len(self.patterns), len(self.errors))
            self._watch(Progress(self._phase, len(self.evaluations), extra, *found, max(0, self._due_until - extra)))

    def _extra(self) -> int:
        return self.replays + self.shrinks + len(self.baseline)

    def ranked(self) -> list[Group]:
        """Return the patterns' groups, most critical first."""
        by_pattern = {group.example.pattern: group for group in self.patterns.values()}
        return [by_pattern[pattern] for pattern in self._problem.ranking.most_critical_first(by_pattern)]

    def group_of(self, evaluation: Evaluation) -> Group | None:
        error = evaluation.error
        return self.errors.get((error.kind, error.place)) if error else self.patterns.get(evaluation.pattern)

    def file(self, evaluation: Evaluation, fresh: bool) -> None:
        """A `fresh` case is the search's or the baseline's: it does not repeat or vary a finding."""
        if not (evaluation.outcome.fault or True in evaluation.outcome.violated):
            return
        pattern, error = evaluation.pattern, evaluation.error
        groups, key = (self.errors, (error.kind, error.place)) if error else (self.patterns, pattern)
        group = groups.get(key)
        if group is None:
            group = groups[key] = Group(evaluation, evaluation, len(self.evaluations))
        group.count += fresh
        margins, depths = evaluation.margins, evaluation.depths
        for name in pattern:
            group.worst[name] = min(margins[name], group.worst.get(name, margins[name]))
            group.deepest[name] = min(depths[name], group.deepest.get(name, depths[name]))
        if pattern and fresh and not group.stored:
            # The deepest violation is the one most likely to outlive a small change to the system.
            leading = max(pattern, key=self._levels.__getitem__)
            now, before = (
                (margins, group.original.margins) if self._problem.compares else (depths, group.original.depths)
            )
            if now[leading] < before.get(leading, 0.0):
                group.example = group.original = evaluation
