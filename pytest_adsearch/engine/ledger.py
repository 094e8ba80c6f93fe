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
    """`simulations` counts the search alone; `extra` counts replays, the baseline and shrinking."""

    phase: Phase
    simulations: int
    extra: int
    patterns: int
    errors: int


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

    def finding(self) -> Finding:
        count = max(self.count, 1)
        return Finding(
            self.example, self.original, count, self.first_at, self.worst, self.replays, self.recurred, self.deepest
        )


class Ledger:
    def __init__(self, problem: Problem, watch: Callable[[Progress], None] | None = None) -> None:
        self._problem, self._watch = problem, watch
        self._levels = {requirement.name: requirement.level for requirement in problem.requirements}
        self._next_update = 0.0
        self.evaluations: list[Evaluation] = []
        self.replayed: list[Evaluation] = []
        self.baseline: list[Evaluation] = []
        self.patterns: dict[Hashable, Group] = {}
        self.errors: dict[Hashable, Group] = {}
        self.search_errors = self.rejected = self.replays = self.shrinks = 0

    def add(self, phase: Phase, inputs: Inputs, outcome: Outcome, point: Points) -> Evaluation:
        """Raise `Stopped` if the body skipped the test."""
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
        elif phase == "shrink":
            self.shrinks += 1
        elif phase == "baseline":
            self.baseline.append(evaluation)
        else:
            self.replays += 1
            if phase == "replay":
                self.replayed.append(evaluation)
        if outcome.fault or True in outcome.violated:
            self._file(evaluation, fresh=counted or phase == "baseline")
        if self._watch and (now := time.monotonic()) >= self._next_update:
            self._next_update = now + _SECONDS_BETWEEN_UPDATES
            extra = self.replays + self.shrinks + len(self.baseline)
            self._watch(Progress(phase, len(self.evaluations), extra, len(self.patterns), len(self.errors)))
        return evaluation

    def group_of(self, evaluation: Evaluation) -> Group | None:
        error = evaluation.error
        return self.errors.get((error.kind, error.place)) if error else self.patterns.get(evaluation.pattern)

    def _file(self, evaluation: Evaluation, fresh: bool) -> None:
        """A `fresh` case is the search's or the baseline's: it does not repeat or vary a finding."""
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
            if depths[leading] < group.original.depths.get(leading, 0.0):
                group.example = group.original = evaluation
