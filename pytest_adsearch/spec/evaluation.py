"""The record of one simulation: what went in, and what came out."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.variables import Values


class Inputs(NamedTuple):
    """All that is needed to run a case again. After its `actions` run out, the idle action follows."""

    values: Values
    actions: tuple[str, ...] = ()
    seed: int = 0


class Fault(NamedTuple):
    """Why a simulation has no verdict. Faults of one `kind` at one `place` have the same cause.

    It is `asserted` if an assertion failed.
    """

    kind: str
    place: str
    message: str
    traceback: str = ""
    asserted: bool = False


class LogUse(NamedTuple):
    """A log that a body returned. `age_ns` is how long before that simulation began it had last changed."""

    path: str
    changed_ns: int
    age_ns: int


class Outcome(NamedTuple):
    """What a worker sends back. The tuples follow the declared order of requirements and objectives.

    `causes` holds the deciding predicate and time, or None for a plain function. Under `compare`, `systems` holds the
    old and the new margins. `clock` is the time of each `case.act` call, where the signals had one. `experience` is
    for a learning backend. `recording` is described in `engine.recording`.

    `depths` is empty unless a trigger hides how deep a violation is. Under `compare`, it has a row for the old system
    and one for the new, with None where a requirement held. `caveats` pairs one of a `Verdict`'s caveats with the
    place of its requirement. `system_unread` says that a comparison's body never asked for `case.system`, and
    `rejected_by_new` that it rejected the case for the new system alone. `seconds` is the trace's length, if it has
    a time, and `old_seconds` that of the old system. `logs` are the files that the body returned.
    `old_tested` says which requirements the old system's drive put to the test.
    """

    status: Literal["done", "error", "rejected", "skipped"]
    margins: tuple[float, ...] = ()
    violated: tuple[bool, ...] = ()
    causes: tuple[tuple[str, float] | None, ...] = ()
    vacuous: tuple[str | None, ...] = ()
    objectives: tuple[float, ...] = ()
    systems: tuple[tuple[float, ...], ...] = ()
    actions: tuple[str, ...] = ()
    clock: tuple[float, ...] = ()
    fault: Fault | None = None
    experience: Any = None
    recording: dict[str, Any] | None = None
    depths: tuple[tuple[float | None, ...], ...] = ()
    caveats: tuple[tuple[str, int], ...] = ()
    system_unread: bool = False
    rejected_by_new: bool = False
    seconds: float | None = None
    old_seconds: float | None = None
    logs: tuple[LogUse, ...] = ()
    old_tested: tuple[bool, ...] = ()

    def to_plain(self) -> tuple[Any, ...]:
        """Return built-in types only, for a channel or for JSON."""
        if not (self.fault or self.logs):
            return tuple(self)
        plain: dict[str, Any] = {"fault": self.fault and tuple(self.fault), "logs": tuple(map(tuple, self.logs))}
        return tuple(self._replace(**plain))

    @staticmethod
    def from_plain(plain: Sequence[Any]) -> "Outcome":
        status, margins, violated, causes, vacuous, objectives, systems, actions, clock, fault = plain[:10]
        later = (*plain[10:], *_BLANK[len(plain) :])  # Older journals lack the last fields.
        experience, recording, depths, caveats, system_unread, rejected_by_new, seconds, old_seconds = later[:8]
        logs, old_tested = later[8:]
        return Outcome(
            status,
            tuple(margins),
            tuple(violated),
            tuple(cause and tuple(cause) for cause in causes),
            tuple(vacuous),
            tuple(objectives),
            tuple(map(tuple, systems)),
            tuple(actions),
            tuple(clock),
            fault and Fault(*fault),
            experience,
            recording,
            tuple(map(tuple, depths)),
            tuple(map(tuple, caveats)),
            system_unread,
            rejected_by_new,
            seconds,
            old_seconds,
            tuple([LogUse(*each) for each in logs]),
            tuple(old_tested),
        )


_BLANK: Sequence[Any] = Outcome("done")


@dataclass(slots=True, repr=False)
class Evaluation:
    """One simulation.

    `index` counts the search's simulations from 1, and is 0 for a replay or a shrinking step. `point` is the case in
    the backend's unit cube.
    """

    problem: Problem = field(compare=False)
    index: int
    inputs: Inputs
    outcome: Outcome
    point: NDArray[np.float64] = field(compare=False)

    def __repr__(self) -> str:
        verdict = f"error={self.error.message!r}" if self.error else f"pattern={self.pattern}, margins={self.margins}"
        return f"Evaluation(values={self.values}, {verdict})"

    @property
    def values(self) -> Values:
        return self.inputs.values

    @property
    def actions(self) -> tuple[str, ...]:
        """What each call of `case.act` returned."""
        return self.inputs.actions

    @property
    def seed(self) -> int:
        return self.inputs.seed

    @property
    def judged(self) -> bool:
        """Whether it has margins: it was not rejected, and raised no error."""
        return self.outcome.status == "done"

    @property
    def error(self) -> Fault | None:
        return self.outcome.fault if self.outcome.status == "error" else None

    @property
    def margins(self) -> dict[str, float]:
        return dict(zip(self.problem.names, self.outcome.margins, strict=False))

    @property
    def pattern(self) -> Pattern:
        return tuple(itertools.compress(self.problem.names, self.outcome.violated))

    @property
    def depths(self) -> dict[str, float]:
        """The margin of each violated requirement, or the lower one that a trigger such as `mode == 2 ->` hides.

        Under `compare` it is the new system's own.
        """
        outcome = self.outcome
        row = outcome.depths[-1] if outcome.depths else outcome.margins
        found = zip(self.problem.names, row, outcome.violated, strict=False)
        return {name: depth for name, depth, violated in found if violated and depth is not None}

    @property
    def causes(self) -> dict[str, tuple[str, float]]:
        """The predicate and the time that decided each formula."""
        return {name: cause for name, cause in zip(self.problem.names, self.outcome.causes, strict=False) if cause}

    @property
    def objectives(self) -> dict[str, float]:
        return {each.name: value for each, value in zip(self.problem.objectives, self.outcome.objectives, strict=False)}

    @property
    def critical(self) -> bool:
        rule = self.problem.critical_rule
        if rule is None or not self.judged:
            return any(self.outcome.violated)
        violated = dict(zip(self.problem.names, self.outcome.violated, strict=True))
        return rule.holds(self.values | self.objectives | violated)


def margin_matrix(evaluations: Sequence[Evaluation]) -> NDArray[np.float64]:
    """Return a row of margins for each evaluation. They may be infinite; a row with no verdict is NaN."""
    blank = (np.nan,) * len(evaluations[0].problem.names) if evaluations else ()
    return np.array([each.outcome.margins or blank for each in evaluations], dtype=float)


def objective_matrix(evaluations: Sequence[Evaluation]) -> NDArray[np.float64]:
    """Return the rows to minimize: the test's objectives, or its margins if it names none."""
    if not evaluations or not evaluations[0].problem.objectives:
        return margin_matrix(evaluations)
    signs = np.array([-1.0 if objective.maximize else 1.0 for objective in evaluations[0].problem.objectives])
    blank = (np.nan,) * len(signs)
    rows = np.array([each.outcome.objectives or blank for each in evaluations], dtype=float)
    rows *= signs
    return rows
