"""Simulating in this process: a test's fixtures go up once, and its body then runs case after case."""

import contextlib
import os
import sys
import threading
import time
import traceback
import unittest
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

import pytest

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.faults import timed_out
from pytest_adsearch.engine.steering import Replica
from pytest_adsearch.errors import AdsearchError, Unsupported
from pytest_adsearch.internals.fixtures import forget_fixtures, subtests_raising, tear_down, traced
from pytest_adsearch.internals.items import argument_names, without_parameters
from pytest_adsearch.internals.python import BaseExceptionGroup
from pytest_adsearch.spec.evaluation import Fault, Outcome
from pytest_adsearch.workers import capture
from pytest_adsearch.workers.alarm import Alarm
from pytest_adsearch.workers.allure_files import allure_files_in
from pytest_adsearch.workers.declaration import Declaration
from pytest_adsearch.workers.fixture_errors import deferred_failures, described, may_be_a_verdict
from pytest_adsearch.workers.interrupts import interrupt_main
from pytest_adsearch.workers.leftovers import Leftovers, out_of_step
from pytest_adsearch.workers.messages import (
    XFAIL,
    Broken,
    Close,
    Closed,
    Interrupted,
    Ready,
    Reply,
    Request,
    Result,
    Run,
    Stale,
)
from pytest_adsearch.workers.pdb_frames import PDB_FRAMES, PdbFrames
from pytest_adsearch.workers.recorders import Recorders
from pytest_adsearch.workers.soft_assertions import has_soft_assertions, raising_soft_failures
from pytest_adsearch.workers.unhandled_errors import UnhandledErrors
from pytest_adsearch.workers.wear import cut_a_case_off, is_time_out

# A chunk is sized for quick cases. If they turn out slow, the rest go back to be shared out again.
_SECONDS_PER_CHUNK = 0.05
_SKIPS = (pytest.skip.Exception, pytest.xfail.Exception, unittest.SkipTest, Unsupported)
_STOPS = (KeyboardInterrupt, pytest.exit.Exception)


class InProcessHost:
    """In pytest's own process it keeps the time limit by a signal. For a child, the parent keeps it."""

    def __init__(self, session: pytest.Session, tests: Mapping[str, Declaration], in_child: bool) -> None:
        self._session, self._tests = session, tests
        self._alarm = None if in_child else Alarm(session.config)
        leftovers = Leftovers.of(session.config)
        self._connections = list(leftovers.connections().values()) if tests and not in_child else []
        self._threads = leftovers.python_threads() if tests and not in_child else []
        self._out_of_step: Broken | None = None
        self._output = capture.Output(session.config)
        self._while_open = contextlib.ExitStack()
        self._unhandled = UnhandledErrors()
        self._warnings: dict[tuple[str, str, str, int], None] = {}
        self._carrier: pytest.Function | None = None
        self._evaluator: Evaluator | None = None
        self._frames: PdbFrames | None = None
        self._recorders: Recorders | None = None
        self._setback: Reply | None = None
        self._replica = Replica()
        self._problems: list[str] = []
        self._doubts: list[str] = []
        self._fixtures_used = False
        self._interrupted = False
        self._interruption = Interrupted()
        self._busy_thread: int | None = None

    def answer(self, request: Request) -> Iterator[Reply]:
        if isinstance(request, Close):
            yield self._close(request)
            return
        try:
            yield from self._run(request)
        except _STOPS as stop:
            self._note_stop(stop)
            yield self._interruption
        except Exception as error:  # Such as a learner's policy that needs a package which this worker lacks.
            yield Broken(f"A worker could not prepare to simulate: {type(error).__name__}: {error}")

    def interrupt(self) -> None:
        self._interrupted = True
        if self._busy_thread == threading.get_ident():
            raise KeyboardInterrupt
        if self._busy_thread == threading.main_thread().ident:
            interrupt_main()

    def shut_down(self) -> None:
        if self._carrier:
            self._close(Close(None))

    def restart(self, after: Fault | None) -> Closed:
        if after and cut_a_case_off(after) and (unsafe := self._connections + self._threads * is_time_out(after)):
            self._out_of_step = Broken(out_of_step(unsafe))
        return self._close(Close(None, after_error=after.kind if after else None))

    def _note_stop(self, stop: BaseException) -> None:
        self._interrupted = True
        if isinstance(stop, pytest.exit.Exception):
            self._interruption = Interrupted(stop.msg, stop.returncode)

    def _run(self, request: Run) -> Iterator[Reply]:
        test = self._tests[request.test]
        if self._out_of_step:
            yield self._out_of_step
            return
        if self._carrier is None:
            self._interruptibly(self._open, test)
        elif test.fresh_fixtures and self._fixtures_used:
            self._interruptibly(self._renew_fixtures, test)
        evaluator = self._evaluator
        if evaluator is None:
            yield self._setback or self._interruption
            return
        if request.news and not self._replica.hear(request.news, evaluator.problem.scenario, evaluator.requirements):
            yield Stale()
            return
        evaluator = evaluator.swapped() if request.swapped else evaluator
        yield Ready(tuple(self._problems[:1]))
        deadline = time.monotonic() + _SECONDS_PER_CHUNK
        for place, job in enumerate(request.jobs, 1):
            with self._output:
                outcome = self._interruptibly(self._simulate, evaluator, job, request.timeout)
            if self._frames:
                self._frames.file(job, outcome)
            final = place == len(request.jobs) or time.monotonic() > deadline
            final = final or test.fresh_fixtures or outcome.status in ("skipped", "error")
            yield Result(outcome, self._output.text if job.record or outcome.fault else "", final)
            if final:
                return

    def _interruptibly(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """What ran into a Ctrl-C counts for nothing, even if the body swallowed it."""
        try:
            self._busy_thread = threading.get_ident()
            result = None if self._interrupted else function(*arguments)
        finally:
            self._busy_thread = None
        if self._interrupted:
            raise KeyboardInterrupt
        return result

    def _simulate(self, evaluator: Evaluator, job: Job, timeout: float | None) -> Outcome:
        if not (timeout and self._alarm):
            return evaluator(job, self._replica.policy)
        with self._alarm.after(timeout):
            outcome = evaluator(job, self._replica.policy)
        return outcome if self._alarm.stack is None else timed_out(timeout, self._alarm.stack)

    def _open(self, test: Declaration) -> None:
        carrier = self._carrier = test.carrier
        self._replica = Replica()
        self._while_open.enter_context(allure_files_in(carrier.config, None))
        self._while_open.enter_context(capture.warnings_kept(carrier, self._warnings))
        self._while_open.enter_context(capture.logs_printed(carrier.config))
        self._while_open.enter_context(self._unhandled.collecting())
        self._while_open.enter_context(subtests_raising())
        if carrier.config.getoption("usepdb", False):
            self._frames = carrier.stash[PDB_FRAMES] = PdbFrames(test.problem.names)
        self._set_up(test)

    def _set_up(self, test: Declaration) -> None:
        carrier, self._fixtures_used = test.carrier, False
        carrier.funcargs["case"] = None  # pytest looks up no fixture for a name that has a value.
        error, report = _phase(carrier, "setup", lambda: carrier.ihook.pytest_runtest_setup(item=carrier))
        if isinstance(error, _SKIPS):
            self._setback = Result(Outcome("skipped", fault=Fault("Skipped", "", _reason(error))), "", True)
        elif error:
            self._setback = Broken(described("Setting up", error, report))
        else:
            self._problems += deferred_failures(report)
            self._recorders = Recorders.of(carrier)
            self._evaluator = test.evaluator(self._body(test))

    def _renew_fixtures(self, test: Declaration) -> None:
        """A sibling of the test shares every fixture but the function-scoped ones."""
        self._tear_down(test.carrier, without_parameters(test.carrier))
        self._set_up(test)

    def _body(self, test: Declaration) -> Callable[[Case], Any]:
        carrier = test.carrier
        names = [name for name in argument_names(carrier) if name != "case"]
        tracing, renewing = carrier.config.getoption("trace", False), test.fresh_fixtures
        is_soft = has_soft_assertions(carrier.config)

        def call(case: Case) -> Any:
            if renewing and self._fixtures_used:  # For the second system of a comparison.
                with self._output.paused():
                    self._renew_fixtures(test)
                if self._setback:
                    raise AdsearchError(getattr(self._setback, "message", "A fixture skipped the test."))
            self._fixtures_used = True
            function = self._frames.watching(carrier.obj) if self._frames else carrier.obj
            function = traced(carrier.obj) if tracing else function
            fixtures = {name: carrier.funcargs[name] for name in names}
            with (
                self._unhandled.raising(),
                raising_soft_failures(carrier) if is_soft else contextlib.nullcontext(),
                self._recorders.for_one_simulation() if self._recorders else contextlib.nullcontext(),
            ):
                return function(case=case, **fixtures)

        def simulate(case: Case) -> Any:
            process = os.getpid()
            try:
                return call(case)
            except _SKIPS as error:
                raise Unsupported(_reason(error)) from None
            except pytest.exit.Exception as stop:
                self._note_stop(stop)
                raise KeyboardInterrupt from None
            except BaseException as error:
                if os.getpid() != process:
                    _end_fork(error)
                raise

        return simulate

    def _tear_down(
        self, carrier: pytest.Function, following: pytest.Item | None, after_error: str | None = None
    ) -> None:
        if self._evaluator:  # Fixtures such as tmp_path read the call's report as they end.
            self._problems += deferred_failures(_phase(carrier, "call", lambda: None)[1])
        if self._recorders:
            self._recorders.hand_over_all()
        self._evaluator = self._setback = self._recorders = None

        def tear_down_fixtures() -> None:
            carrier.ihook.pytest_runtest_teardown(item=carrier, nextitem=following)
            self._unhandled.after_teardown()

        error, report = _phase(carrier, "teardown", tear_down_fixtures)
        forget_fixtures(carrier)
        if not error:
            self._problems += deferred_failures(report)
        else:
            is_problem = not after_error or may_be_a_verdict(error, after_error)
            (self._problems if is_problem else self._doubts).append(described("Tearing down", error, report))

    def _close(self, request: Close) -> Closed:
        following = self._tests[request.upcoming].carrier if request.upcoming else None
        try:
            with self._while_open:
                if self._carrier:
                    self._tear_down(self._carrier, following, request.after_error)
                else:  # This worker had no part in the last search, and still holds an earlier one's fixtures.
                    with self._output:
                        tear_down(self._session, following)
        except (Exception, BaseExceptionGroup, pytest.fail.Exception) as error:
            self._problems.append(described("Tearing down", error, None))
        doubts = tuple(f"At a restart after an error: {each.splitlines()[0]}" for each in self._doubts)
        closed = Closed(tuple(self._problems[:1]), tuple(self._warnings), doubts)
        self._problems.clear()
        self._doubts.clear()
        self._warnings.clear()
        self._carrier = self._evaluator = self._setback = None
        return closed


def _phase(
    carrier: pytest.Function, when: Any, function: Callable[[], Any]
) -> tuple[BaseException | None, pytest.TestReport]:
    """Run one of pytest's phases, and log no report of it."""
    call = pytest.CallInfo.from_call(function, when, reraise=_STOPS)
    report = carrier.ihook.pytest_runtest_makereport(item=carrier, call=call)
    error = call.excinfo.value if call.excinfo else None
    if error and not isinstance(error, _SKIPS) and carrier.config.getoption("usepdb", False):
        carrier.ihook.pytest_exception_interact(node=carrier, call=call, report=report)
    return error, report


def _end_fork(error: BaseException) -> NoReturn:
    """End a process that the body forked as Python would. Otherwise it would answer for cases too."""
    code = error.code if isinstance(error, SystemExit) else "".join(traceback.format_exception(error))
    if not isinstance(code, int | None):
        print(code, file=sys.stderr, flush=True)
    os._exit(code if isinstance(code, int) else int(code is not None))


def _reason(error: BaseException) -> str:
    return f"{XFAIL}{error}" if isinstance(error, pytest.xfail.Exception) else str(error)
