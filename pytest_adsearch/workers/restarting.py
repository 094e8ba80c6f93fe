"""Restarting a host: on schedule, before a case is blamed for an error, and to see whether order matters."""

import dataclasses
import itertools
import math
import time
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import NamedTuple

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.faults import time_limit_of
from pytest_adsearch.engine.steering import News
from pytest_adsearch.spec.evaluation import Fault, Outcome
from pytest_adsearch.workers.declaration import Declaration
from pytest_adsearch.workers.messages import (
    Broken,
    Close,
    Closed,
    Interrupted,
    Lost,
    Ready,
    Reply,
    Request,
    RestartableHost,
    Result,
    Run,
)
from pytest_adsearch.workers.order_check import (
    ORDER_UNCHECKED,
    Margins,
    answers_late,
    are_same,
    describe_dependence,
    find_dependence,
    inherited_by_old_system,
    margins_of,
    violated_by_both,
)
from pytest_adsearch.workers.wear import FAILED_SETUP, Wear, ends_the_process, is_outage

_RERUNS_WITHOUT_PROOF = 2
_MOST_RUNS_TO_WEAR_OUT, _SECONDS_TO_WEAR_OUT, _LEEWAY = 60, 5, 3
_NOT_AGAIN = (
    "  The case ran without this error on fresh fixtures. It still counts, because such errors came at irregular"
    " intervals, unlike wear. Chance or an earlier case may be the cause.\n"
)
_ANSWERS_LATE = (
    "Each simulation returns the result of the case before it, so no verdict belongs to its case. Wait for the"
    " simulator's answer to this case, or drop what is left of the last one."
)


class _Control(NamedTuple):
    """The first case that was judged, as a job that gives the same drive without a policy."""

    job: Job
    outcome: Outcome
    was_fresh: bool


class _NoResult(Exception):
    """A check could not be made. `reply` is what came instead, if anything."""

    def __init__(self, reply: Reply | None) -> None:
        self.reply = reply


class RestartingHost:
    """A restart sets every fixture up afresh, in a new process if the host has a child. `said` is told once."""

    def __init__(self, host: RestartableHost, tests: Mapping[str, Declaration], said: Closed) -> None:
        self._host, self._tests = host, tests
        self._age = 0
        self._earlier_wear: dict[Hashable, int] = {}
        self._forget_test()
        self._closings = [said]

    def answer(self, request: Request) -> Iterator[Reply]:
        if isinstance(request, Close):
            yield self._close(request)
        else:
            yield from self._run(request)

    def interrupt(self) -> None:
        self._host.interrupt()

    def shut_down(self) -> None:
        self._host.shut_down()

    def _forget_test(self) -> None:
        self._request = Run("", [], None, None)
        self._wear, self._closings = Wear(self._earlier_wear), []
        self._control: _Control | None = None
        self._contrast: Job | None = None
        self._previous: Job | None = None
        self._violated_by_both: tuple[Job, set[int]] | None = None
        self._depends_on_order = False
        self._late_margins: Margins | None = None
        self._all_news: News | None = None
        self._cases = 0
        self._cutoff = math.inf

    def _run(self, request: Run) -> Iterator[Reply]:
        self._request, jobs = request, request.jobs
        self._cutoff = time.monotonic() + request.seconds_left
        if request.news:
            self._all_news = _joined(self._all_news, request.news)
        if self._is_due():
            self._restart()
        if every := self._tests[request.test].cases_per_restart:
            jobs = jobs[: every - self._age]
        unanswered = iter(jobs)
        for reply in self._host.answer(dataclasses.replace(request, jobs=jobs)):
            if isinstance(reply, Result):
                yield self._checked(next(unanswered), reply)
            elif isinstance(reply, Broken) and self._age:  # A worn-out simulator also fails the fixtures that use it.
                yield from self._run_afresh(request, reply)
            else:
                if isinstance(reply, Lost):
                    self._restart(reply.outcome.fault)
                yield reply

    def _run_afresh(self, request: Run, broken: Broken) -> Iterator[Reply]:
        self._restart(Fault(FAILED_SETUP, "", broken.message))
        for reply in self._run(request):
            if isinstance(reply, Result):
                headline = broken.message.partition("\n")[0]
                self._warn(
                    f"{headline}\nA restart helped. If the simulator wears out, add restart_every to the marker."
                )
            yield reply

    def _checked(self, job: Job, result: Result) -> Reply:
        """An error is a host's final result, so the host is free for other simulations."""
        age = self._age
        self._count(result.outcome)
        self._cases += 1
        if result.outcome.status == "error":
            try:
                result = self._after_error(job, result, age)
            except _NoResult as stop:
                if isinstance(stop.reply, Interrupted):
                    return stop.reply
            if fault := _error(result.outcome):
                self._wear.blame(fault)
                if self._wear.needs_a_restart(fault):
                    self._restart(fault)
        if self._violated_by_both is None and (places := violated_by_both(result.outcome)):
            self._violated_by_both = (_without_policy(job, result.outcome), places)
        if self._contrast is None and result.outcome.status == "done":
            self._note_judged(job, result.outcome)
        return result

    def _note_judged(self, job: Job, outcome: Outcome) -> None:
        """Keep the first case, and one that gives other margins if each answer is that of the case before."""
        job = _without_policy(job, outcome)
        if self._control is None:
            self._control = _Control(job, outcome, was_fresh=self._age == 1)
        elif self._late_margins is None:
            self._late_margins = margins_of(outcome)
        elif not are_same(margins_of(outcome), self._late_margins):
            self._contrast = self._previous
        self._previous = job

    def _after_error(self, job: Job, failed: Result, age: int) -> Result:
        """Return the result that counts for a case that raised an error after `age` other simulations."""
        fault = failed.outcome.fault
        assert fault is not None
        debugging = self._tests[self._request.test].is_debugged
        if debugging or not self._wear.needs_a_check(fault):
            return failed
        if age == 0:
            if self._control and not is_outage(fault):
                self._is_worn_out(job, fault)  # The case is to blame, and may have harmed the simulator.
            return failed
        regular = self._wear.is_regular(age)
        worn_out = not ends_the_process(fault) and self._is_worn_out(job, fault)
        if not (worn_out or is_outage(fault)):
            return failed  # The simulator works, so the error is the case's own, whether or not it would recur.
        reruns = []
        for attempt in range(1 if worn_out else _RERUNS_WITHOUT_PROOF):
            self._restart(None if attempt else fault)
            reruns.append(self._simulate(job))
            if reruns[-1].outcome.status == "error":
                return reruns[-1]
        if not (worn_out or regular):
            noted = fault._replace(traceback=fault.traceback + _NOT_AGAIN)
            return dataclasses.replace(failed, outcome=failed.outcome._replace(fault=noted))
        self._wear.excuse(job.inputs, fault, age)
        worst = max(reruns, key=lambda rerun: (sum(rerun.outcome.violated), rerun.outcome.status == "done"))
        for rerun in reruns:
            self._note_violations(job, rerun.outcome, worst.outcome)
        return worst

    def _is_worn_out(self, job: Job, fault: Fault) -> bool:
        """Try a case that has worked. Without one, an error that comes again is all the evidence there is."""
        if self._control is None:
            return self._simulate(job).outcome.status == "error"
        age, outcome = self._age, self._run_control(self._control)
        if (own := _error(outcome)) and own.asserted and not fault.asserted:
            self._wear.excuse(self._control.job.inputs, own, age)
        if outcome.status != "done" or not are_same(outcome.margins, self._control.outcome.margins):
            self._wear.note_harm(fault)
        return outcome.status == "error"

    def _run_control(self, control: _Control) -> Outcome:
        outcome = self._simulate(control.job).outcome
        self._note_violations(control.job, outcome, control.outcome)
        return outcome

    def _note_violations(self, job: Job, extra: Outcome, counted: Outcome) -> None:
        """Keep what an extra run violated beyond the one that counts."""
        names = self._tests[self._request.test].problem.names
        newly = [now and not before for before, now in zip(counted.violated, extra.violated, strict=False)]
        values = str(job.inputs.values)
        self._closings.append(Closed(violations=tuple((name, values) for name in itertools.compress(names, newly))))

    def _simulate(self, job: Job, swapped: bool = False) -> Result:
        news = self._all_news if job.steer is not None else None
        left, timeout = self._cutoff - time.monotonic(), self._request.timeout
        if left <= 0:
            raise _NoResult(None)
        is_cut_short = left < (timeout or math.inf)
        replies = self._host.answer(
            Run(self._request.test, [job], news, left if is_cut_short else timeout, swapped=swapped)
        )
        (reply,) = (each for each in replies if not isinstance(each, Ready))
        if isinstance(reply, Lost):
            reply = Result(reply.outcome, "", True)
        if not isinstance(reply, Result):
            raise _NoResult(reply)
        if is_cut_short and reply.outcome.fault and time_limit_of(reply.outcome.fault):
            self._restart(reply.outcome.fault)
            raise _NoResult(None)
        self._count(reply.outcome)
        return reply

    def _count(self, outcome: Outcome) -> None:
        self._age += 1
        self._wear.count(outcome.status == "error")

    def _is_due(self) -> bool:
        every = self._tests[self._request.test].cases_per_restart
        return every is not None and self._age >= every

    def _restart(self, after: Fault | None = None) -> None:
        self._closings.append(self._host.restart(after))
        self._age = 0
        self._wear.restarted()

    def _close(self, request: Close) -> Reply:
        checks = [self._check_order, self._check_systems_apart] * (request.check_order and self._cases > 1)
        for check in (*checks, self._let_wear_recur):
            try:
                if self._control:
                    check(self._control)
            except _NoResult as stop:
                if isinstance(stop.reply, Interrupted) and stop.reply.reason:
                    self._closings.append(Closed((f"pytest.exit() was called after the search: {stop.reply.reason}",)))
                elif check in checks and time.monotonic() >= self._cutoff:
                    self._warn(ORDER_UNCHECKED)
        (reply,) = self._host.answer(request)
        closings = [*self._closings, Closed(excused=self._wear.account())]
        self._forget_test()
        if request.upcoming is None:
            self._age = 0
        return Closed.merged([*closings, reply]) if isinstance(reply, Closed) else reply

    def _let_wear_recur(self, control: _Control) -> None:
        """One failed assertion does not show wear. A second at the same age does, if it takes only a few runs."""
        asserted = [each for each in self._wear.excused if each.asserted]
        if len(asserted) != 1:
            return
        give_up_at = time.monotonic() + _SECONDS_TO_WEAR_OUT
        # Runs of earlier tests count toward the age, though they may have used other fixtures.
        is_near = min(asserted[0].age, self._wear.longest_lifetime) - self._age <= _MOST_RUNS_TO_WEAR_OUT
        for count in range(asserted[0].age + _LEEWAY - self._age):
            if time.monotonic() > give_up_at and not (is_near and count < _MOST_RUNS_TO_WEAR_OUT):
                return
            age = self._age
            if not self._is_due() and (fault := _error(self._run_control(control))):
                self._wear.excuse(control.job.inputs, fault, age)
                self._restart(fault)
                return

    def _check_order(self, control: _Control) -> None:
        test = self._tests[self._request.test]
        if test.is_debugged or test.cases_per_restart == 1:
            return
        excused = len(self._wear.excused)
        try:
            self._run_first_case_again(control, test)
        except _NoResult as stop:
            if stop.reply or len(self._wear.excused) == excused:
                raise
            self._run_first_case_again(control, test)  # The simulator wore out just then.

    def _run_first_case_again(self, control: _Control, test: Declaration) -> None:
        if self._is_due():
            self._restart()
        if self._age == 0:  # Something must have run before.
            self._rerun_of(self._previous or control.job, control)()

        run_again = self._rerun_of(control.job, control)
        if dependence := find_dependence(margins_of(control.outcome), control.was_fresh, run_again, self._restart):
            self._warn(describe_dependence(dependence, control.job.inputs.values, test))
            self._depends_on_order = True
            if self._contrast and answers_late(run_again, self._rerun_of(self._contrast, control)):
                self._closings.append(Closed(unrepeatable=(_ANSWERS_LATE,)))

    def _check_systems_apart(self, _: _Control) -> None:
        """The old system runs second. A restart between cases keeps the check of order from seeing what it inherits."""
        test = self._tests[self._request.test]
        if test.is_debugged or not (self._violated_by_both and (self._depends_on_order or test.cases_per_restart)):
            return
        job, places = self._violated_by_both

        def run_afresh(swapped: bool) -> Outcome:
            self._restart()
            return self._extra_run(job, swapped)

        if inherited := inherited_by_old_system(places, run_afresh):
            text = (
                f"In the case {job.inputs.values}, the old system violates {test.problem.names[min(inherited)]} only"
                " after the new one has run, which hides a regression. Reset the simulator at the start of the body."
            )
            self._closings.append(Closed(unrepeatable=(text,)))

    def _rerun_of(self, job: Job, control: _Control) -> Callable[[], Margins]:
        def run() -> Margins:
            outcome = self._extra_run(job)
            self._note_violations(job, outcome, control.outcome)
            return margins_of(outcome)

        return run

    def _extra_run(self, job: Job, swapped: bool = False) -> Outcome:
        age, outcome = self._age, self._simulate(job, swapped).outcome
        if fault := _error(outcome):
            is_worn_out = is_outage(fault) or self._simulate(job, swapped).outcome.status == "error"
            self._wear.excuse(job.inputs, fault, age * is_worn_out)
            self._restart(fault)
        if outcome.status == "rejected" and not swapped:
            self._warn(
                f"Results depend on chance or on what ran before, so violations may be hidden. The case"
                f" {job.inputs.values} was judged at first, and rejected when it ran again."
            )
        if outcome.status != "done":
            raise _NoResult(None)
        return outcome

    def _warn(self, text: str) -> None:
        self._closings.append(Closed(doubts=(text,)))


def _without_policy(job: Job, outcome: Outcome) -> Job:
    return Job(job.inputs._replace(actions=outcome.actions) if job.steer is not None else job.inputs)


def _error(outcome: Outcome) -> Fault | None:
    return outcome.fault if outcome.status == "error" else None


def _joined(earlier: News | None, news: News) -> News:
    """Return all that a new process must hear."""
    policy, first, start, updates = news
    if earlier and earlier[1] == earlier[2] == first < start <= first + len(earlier[3]):
        earlier[3][start - first :] = updates
        return earlier
    return policy, first, start, list(updates)
