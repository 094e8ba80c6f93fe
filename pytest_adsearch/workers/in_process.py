"""Simulating in this process: a test's fixtures go up once, and its body then runs case after case."""

import _thread
import contextlib
import threading
import time
import unittest
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pytest

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.faults import fault_of, timed_out
from pytest_adsearch.engine.steering import Replica
from pytest_adsearch.errors import AdsearchError, Unsupported
from pytest_adsearch.internals.fixtures import let_subtests_raise, tear_down, traced
from pytest_adsearch.internals.items import argument_names
from pytest_adsearch.internals.python import BaseExceptionGroup
from pytest_adsearch.spec.evaluation import Fault, Outcome
from pytest_adsearch.workers import capture
from pytest_adsearch.workers.alarm import Alarm
from pytest_adsearch.workers.allure_files import allure_files_in
from pytest_adsearch.workers.declaration import Declaration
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

# A chunk is sized for quick cases. If they turn out slow, the rest go back to be shared out again.
_SECONDS_PER_CHUNK = 0.05
_SKIPS = (pytest.skip.Exception, pytest.xfail.Exception, unittest.SkipTest, Unsupported)
_STOPS = (KeyboardInterrupt, pytest.exit.Exception)


class InProcessHost:
    """With `alarms`, it keeps the time limit itself, by a signal."""

    def __init__(self, session: pytest.Session, tests: Mapping[str, Declaration], alarms: bool) -> None:
        self._session, self._tests = session, tests
        self._alarm = Alarm(session.config) if alarms else None
        self._output = capture.Output(session.config)
        self._while_open = contextlib.ExitStack()
        self._warnings: dict[tuple[str, str, str, int], None] = {}
        self._carrier: pytest.Function | None = None
        self._evaluator: Evaluator | None = None
        self._frames: PdbFrames | None = None
        self._setback: Reply | None = None
        self._replica = Replica()
        self._interrupted = False
        self._busy_thread: int | None = None

    def answer(self, request: Request) -> Iterator[Reply]:
        if isinstance(request, Close):
            yield self._close(request.upcoming)
            return
        try:
            yield from self._run(request)
        except _STOPS:
            self._interrupted = True
            yield Interrupted()
        except Exception as error:  # Such as a learner's policy that needs a package which this worker lacks.
            yield Broken(f"A worker could not prepare to simulate: {type(error).__name__}: {error}")

    def interrupt(self) -> None:
        self._interrupted = True
        if self._busy_thread == threading.get_ident():
            raise KeyboardInterrupt
        if self._busy_thread == threading.main_thread().ident:
            _thread.interrupt_main()

    def shut_down(self) -> None:
        if self._carrier:
            self._close(None)

    def _run(self, request: Run) -> Iterator[Reply]:
        if self._carrier is None:
            self._interruptibly(self._open, self._tests[request.test])
        evaluator = self._evaluator
        if evaluator is None:
            yield self._setback or Interrupted()
            return
        if request.news and not self._replica.hear(request.news, evaluator.problem.scenario, evaluator.requirements):
            yield Stale()
            return
        yield Ready()
        deadline = time.monotonic() + _SECONDS_PER_CHUNK
        for place, job in enumerate(request.jobs, 1):
            with self._output:
                outcome = self._interruptibly(self._simulate, evaluator, job, request.timeout)
            if self._frames:
                self._frames.file(job, outcome)
            final = place == len(request.jobs) or outcome.status == "skipped" or time.monotonic() > deadline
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
        carrier.funcargs["case"] = None  # pytest looks up no fixture for a name that has a value.
        error, report = _phase(carrier, "setup", lambda: carrier.ihook.pytest_runtest_setup(item=carrier))
        if isinstance(error, _SKIPS):
            self._setback = Result(Outcome("skipped", fault=Fault("Skipped", "", _reason(error))), "", True)
        elif error:
            self._setback = Broken(_described("Setting up", error, report))
        else:
            if carrier.config.getoption("usepdb", False):
                self._frames = carrier.stash[PDB_FRAMES] = PdbFrames(test.problem.names)
            let_subtests_raise(carrier)
            self._evaluator = test.evaluator(_body(carrier, self._frames))

    def _close(self, upcoming: str | None) -> Closed:
        carrier, following = self._carrier, self._tests[upcoming].carrier if upcoming else None
        error = report = None
        problems = []
        with self._while_open:
            if carrier:
                if self._evaluator:  # Fixtures such as tmp_path read the call's report as they end.
                    problems += _deferred_failures(_phase(carrier, "call", lambda: None)[1])
                hook = carrier.ihook.pytest_runtest_teardown
                error, report = _phase(carrier, "teardown", lambda: hook(item=carrier, nextitem=following))
                carrier.funcargs.clear()
            else:  # This worker had no part in the last search, and still holds an earlier one's fixtures.
                try:
                    with self._output:
                        tear_down(self._session, following)
                except (Exception, BaseExceptionGroup, pytest.fail.Exception) as raised:
                    error = raised
        warnings = tuple(self._warnings)
        self._warnings.clear()
        self._carrier = self._evaluator = self._setback = None
        problems += [_described("Tearing down", error, report)] if error else []
        return Closed(tuple(problems), warnings)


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


def _deferred_failures(call: pytest.TestReport) -> list[str]:
    """Plugins for soft assertions, such as pytest-check, fail the call's report instead of raising."""
    if not call.failed or call.longreprtext.startswith("[XPASS(strict)]"):
        return []
    advice = "A plugin failed the test without naming a case. Use plain asserts or requirements in the body."
    return [f"{advice}\n{capture.tail(call.longreprtext)}"]


def _body(carrier: pytest.Function, frames: PdbFrames | None) -> Callable[[Case], Any]:
    function = frames.watching(carrier.obj) if frames else carrier.obj
    if carrier.config.getoption("trace", False):
        function = traced(carrier.obj)
    fixtures = {name: carrier.funcargs[name] for name in argument_names(carrier) if name != "case"}

    def simulate(case: Case) -> Any:
        try:
            return function(case=case, **fixtures)
        except _SKIPS as error:
            raise Unsupported(_reason(error)) from None
        except pytest.exit.Exception:
            raise KeyboardInterrupt from None

    return simulate


def _reason(error: BaseException) -> str:
    return f"{XFAIL}{error}" if isinstance(error, pytest.xfail.Exception) else str(error)


def _described(doing: str, error: BaseException, report: pytest.TestReport | None) -> str:
    if isinstance(error, pytest.FixtureLookupError) and error.argname == "case":
        return "A fixture asks for `case`, but fixtures are set up once for the whole search. Use it in the body."
    if isinstance(error, pytest.FixtureLookupError) and report:
        return f"{doing} the fixtures failed: fixture {error.argname!r} not found\n{report.longreprtext}"
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    fault = fault_of(error)
    what = fault.message if isinstance(error, AdsearchError) else f"{fault.kind}: {fault.message}"
    output = capture.tail(report.capstdout + report.capstderr) if report else ""
    return f"{doing} the fixtures failed: {what}\n{fault.traceback}{output}".rstrip()
