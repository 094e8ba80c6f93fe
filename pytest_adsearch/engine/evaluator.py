"""Running one case: body, trace, margins. This is the part of a search that lives on a worker."""

import copy
import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pytest_adsearch.engine.case import Case, Rejected, Script, has_read_system
from pytest_adsearch.engine.faults import fault_of
from pytest_adsearch.engine.recording import record
from pytest_adsearch.engine.stale_logs import use_of
from pytest_adsearch.engine.steering import Policy
from pytest_adsearch.engine.trace_caveats import TraceCaveats
from pytest_adsearch.errors import InputError, Unsupported
from pytest_adsearch.internals.python import BaseExceptionGroup
from pytest_adsearch.signals.formula import Formula, Verdict, depth_of
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.evaluation import Fault, Inputs, LogUse, Outcome
from pytest_adsearch.spec.problem import outline
from pytest_adsearch.spec.requirement import Objective, Requirement, judge
from pytest_adsearch.spec.scenario import Scenario


class Job(NamedTuple):
    """A case to run. With `record`, the outcome keeps the trace. `steer` is a `Proposal`'s."""

    inputs: Inputs
    record: bool = False
    steer: Any = None

    def to_plain(self) -> tuple[Any, ...]:
        return (*self.inputs, self.record, self.steer)

    @staticmethod
    def from_plain(plain: Sequence[Any]) -> "Job":
        values, actions, seed, keep, steer = plain
        return Job(Inputs(values, tuple(actions), seed), keep, steer)


class _Unmeasurable(Exception):
    """Carries the fault of a requirement or objective."""


class Evaluator:
    """Building one checks the declaration. Calling it never raises, Ctrl-C apart: faults become outcomes."""

    def __init__(
        self,
        simulate: Callable[[Case], Any],
        scenario: Scenario,
        requirements: Iterable[Requirement],
        *,
        objectives: Iterable[Objective] = (),
        critical: str | None = None,
        compare: Mapping[str, Any] | None = None,
    ) -> None:
        if not callable(simulate):
            raise InputError(f"{simulate!r} is not a function. Give one that takes a case and returns its trace.")
        if compare is not None and not (isinstance(compare, Mapping) and set(compare) == {"old", "new"}):
            raise InputError(f"compare={compare!r} must be {{'old': ..., 'new': ...}}.")
        self.simulate = simulate
        self.requirements: tuple[Requirement, ...] = _listed(requirements)
        self.objectives: tuple[Objective, ...] = _listed(objectives)
        self.compare = compare
        self.problem = outline(scenario, self.requirements, self.objectives, critical, compare is not None)
        self._caveats = TraceCaveats(self.requirements)

    def __call__(self, job: Job, policy: Policy | None = None) -> Outcome:
        script = None
        try:
            pilot = policy.pilot(job.steer) if policy and job.steer is not None else None
            script = Script(self.problem.scenario.actions, job.inputs.actions, pilot)
            system = self.compare["new"] if self.compare else None
            case = Case(job.inputs, script, system, self.problem.scenario)
            try:
                trace, logs = self._trace(case)
            except Rejected:
                if not (self.compare and has_read_system(case)):
                    raise
                self._old_trace(job, script)  # This raises if the old system's case is rejected too.
                return Outcome("rejected", rejected_by_new=True)
            outcome = self._judge(job, script, trace, logs)
            if outcome.status == "rejected":
                return outcome
            if self.compare and not has_read_system(case):
                outcome = outcome._replace(system_unread=True)
            return outcome._replace(experience=pilot.finish(trace)) if pilot else outcome
        except KeyboardInterrupt:
            raise
        except Rejected:
            return Outcome("rejected")
        except Unsupported as reason:
            return Outcome("skipped", fault=Fault("Skipped", "", str(reason)))
        except BaseException as error:
            fault = error.args[0] if isinstance(error, _Unmeasurable) else fault_of(error)
            return Outcome("error", actions=tuple(script.taken) if script else (), fault=fault)

    def swapped(self) -> "Evaluator":
        """Return a comparison in which the old system takes the new one's place, and so runs first."""
        assert self.compare
        other = copy.copy(self)
        other.compare = {"old": self.compare["new"], "new": self.compare["old"]}
        return other

    def _trace(self, case: Case) -> tuple[Trace, tuple[LogUse, ...]]:
        started = time.time_ns()
        try:
            returned = self.simulate(case)
        except BaseExceptionGroup as group:  # As from a task group.
            if group.split(Rejected)[1] is None:
                raise Rejected from None
            raise
        if returned is None:
            raise InputError("The body returned nothing. Return a Trace, a mapping of signals or a data frame.")
        if type(returned) is not dict and isinstance(returned, os.PathLike):
            from pytest_adsearch.formats.logs.opening import read_for

            checks = [*(each.check for each in self.requirements), *(each.measure for each in self.objectives)]
            return Trace.from_simulation(read_for(returned, checks)), use_of(returned, started)
        return Trace.from_simulation(returned), ()

    def _old_trace(self, job: Job, script: Script) -> tuple[Trace, tuple[LogUse, ...], Script]:
        """The old system meets the actions that the new one met, so both see the same case."""
        assert self.compare
        replay = Script(self.problem.scenario.actions, tuple(script.taken) + job.inputs.actions[len(script.taken) :])
        case = Case(job.inputs, replay, self.compare["old"], self.problem.scenario)
        return *self._trace(case), replay

    def _judge(self, job: Job, script: Script, trace: Trace, logs: tuple[LogUse, ...]) -> Outcome:
        watched = self._caveats.watched(trace)
        verdicts = _measure(self.requirements, trace, watched)
        margins = tuple([float(verdict.margin) for verdict in verdicts])
        violated = tuple([not verdict.holds for verdict in verdicts])
        objectives = tuple([float(verdict.margin) for verdict in _measure(self.objectives, trace)])
        recording = record(trace, self.requirements) if job.record else None
        systems: tuple[tuple[float, ...], ...] = ()
        depths: tuple[tuple[float | None, ...], ...] = ()
        old_tested: tuple[bool, ...] = ()
        seconds, old_seconds = _seconds(trace), None
        if self.compare:
            own = self._depths(verdicts, trace)  # The old system's run may write to the same arrays.
            try:
                old_trace, old_logs, replay = self._old_trace(job, script)
            except Rejected:
                return Outcome("rejected", caveats=tuple(("uncompared", p) for p, each in enumerate(violated) if each))
            old_seconds, logs = _seconds(old_trace), logs + old_logs
            old = _measure(self.requirements, old_trace)
            old_tested = tuple(not (each.holds and (each.vacuous or each.cut_short)) for each in old)
            systems = (tuple(float(verdict.margin) for verdict in old), margins)
            depths = (self._depths(old, old_trace), own)
            margins = tuple(max(new, -before) for before, new in zip(*systems, strict=True))
            violated = tuple(broken and bool(before.holds) for broken, before in zip(violated, old, strict=True))
            script = max(script, replay, key=lambda each: len(each.taken))
            if recording:
                recording["old"] = record(old_trace, self.requirements)
        elif True in violated:
            own = self._depths(verdicts, trace)
            if any(depth not in (None, margin) for depth, margin in zip(own, margins, strict=True)):
                depths = (own,)
        return Outcome(
            "done",
            margins,
            violated,
            tuple([None if math.isnan(v.time) else (v.predicate, float(v.time)) for v in verdicts]),
            tuple([verdict.vacuous for verdict in verdicts]),
            objectives,
            systems,
            tuple(script.taken),
            tuple(script.clock) if job.record else (),
            recording=recording,
            depths=depths,
            caveats=self._caveats.of(verdicts, trace, seconds, watched),
            seconds=seconds,
            old_seconds=old_seconds,
            logs=logs,
            old_tested=old_tested,
        )

    def _depths(self, verdicts: Sequence[Verdict], trace: Trace) -> tuple[float | None, ...]:
        depths: list[float | None] = []
        for requirement, verdict in zip(self.requirements, verdicts, strict=True):
            if verdict.holds:
                depths.append(None)
            elif isinstance(requirement.check, Formula):
                depths.append(depth_of(requirement.check, trace, float(verdict.margin)))
            else:
                depths.append(float(verdict.margin))
        return tuple(depths)


def _seconds(trace: Trace) -> float | None:
    return trace.time.item(-1) - trace.time.item(0) if trace.timing.timed else None


def _measure(
    measures: Sequence[Requirement | Objective], trace: Trace, watched: Mapping[int, Trace] | None = None
) -> list[Verdict]:
    verdicts = []
    for place, measure in enumerate(measures):
        given = watched.get(place, trace) if watched else trace
        try:
            verdicts.append(judge(measure.check, given) if type(measure) is Requirement else measure.evaluate(given))
        except Exception as error:
            raise _Unmeasurable(fault_of(error, f"{type(measure).__name__} {measure.name!r}")) from None
    return verdicts


def _listed(given: Any) -> tuple[Any, ...]:
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
