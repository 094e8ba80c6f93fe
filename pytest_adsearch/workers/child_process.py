"""Simulating in a child process, so that a crash or a hang costs one case and a fork."""

import contextlib
import faulthandler
import math
import os
import re
import resource
import select
import signal
import tempfile
import time
import traceback
import warnings
from collections.abc import Generator, Iterator, Mapping
from multiprocessing.connection import Connection

import pytest

from pytest_adsearch.engine.faults import crash, timed_out, users_frames
from pytest_adsearch.internals.fixtures import make_base_temp
from pytest_adsearch.internals.python import coverage_of_child, forget_exit_functions, run_exit_functions
from pytest_adsearch.spec.evaluation import Fault
from pytest_adsearch.workers.alarm import is_warming_up
from pytest_adsearch.workers.capture import Output
from pytest_adsearch.workers.declaration import Declaration
from pytest_adsearch.workers.fork_server import ForkServer
from pytest_adsearch.workers.in_process import InProcessHost
from pytest_adsearch.workers.leftovers import Leftovers
from pytest_adsearch.workers.messages import (
    Broken,
    Close,
    Closed,
    Interrupted,
    Lost,
    Ready,
    Reply,
    Request,
    Result,
    Run,
    pack,
    unpack,
)
from pytest_adsearch.workers.stale_connections import StaleConnections
from pytest_adsearch.workers.wear import cut_a_case_off

# These come from outside, such as from the kernel when memory runs out, so the case gets another chance.
_FROM_OUTSIDE = (-signal.SIGKILL, -signal.SIGTERM, -signal.SIGHUP)
_SETUP_ATTEMPTS = 3
_SECONDS_TO_STOP_SIMULATING, _SECONDS_TO_TEAR_DOWN, _SECONDS_TO_WARM_UP = 2.0, 10.0, 300.0
_SECONDS_TO_TEAR_DOWN_AFTER_ERROR = 60.0
_SECONDS_BETWEEN_CHECKS = 0.2
_FRAME = re.compile(r'^  File "(.*)", line (\d+) in (.*)$', re.MULTILINE)


class _Ended(Exception):
    """The child is gone."""


class _UsedStaleConnection(_Ended):
    """What the child does from now on counts for nothing."""


class ChildProcessHost:
    """With `shares_machine`, this is one of several xdist workers that their controller started."""

    def __init__(self, session: pytest.Session, tests: Mapping[str, Declaration], shares_machine: bool) -> None:
        self._session, self._tests, self._shares_machine = session, tests, shares_machine
        self._connections = StaleConnections(Leftovers.of(session.config).connections())
        self._was_cut_off = False
        self._output = Output(session.config)
        self._stacks = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        make_base_temp(session.config)  # Or each child would make one, and never remove it.
        self._server = ForkServer(self._serve)
        self._child: Connection | None = None
        self._poller = select.poll()
        self._interrupted = False
        self._busy = False
        self._failed_setups = 0
        self._problems: tuple[str, ...] = ()
        self._patience = _SECONDS_TO_TEAR_DOWN

    def answer(self, request: Request) -> Iterator[Reply]:
        if self._child and self._poller.poll(0):  # It ended while it was idle.
            self._bury()
        self._busy = True
        reply: Reply
        if isinstance(request, Close):
            reply = self._close(request)
        elif self._interrupted:
            reply = Interrupted()
        else:
            reply = yield from self._run(request)
        self._busy = False
        yield reply

    def interrupt(self) -> None:
        self._interrupted = True
        self._server.signal(signal.SIGINT)

    def restart(self, after: Fault | None) -> Closed:
        self._busy = True
        closed = self._close(Close(None, after_error=after.kind if after else None))
        self._busy = False
        # After an error the teardown may have failed, and a server that is left would block the next one's port.
        self._dismiss(spare_detached=after is None)
        self._was_cut_off |= cut_a_case_off(after)
        return closed

    def shut_down(self) -> None:
        """A server that left the child's session may be shared with ordinary tests, so it ends with the run."""
        keep_server = False
        try:
            if not self._busy:
                self._dismiss(spare_detached=True)
                keep_server = self._server.has_descendants()
        finally:
            if self._child:
                self._child.close()
            if not keep_server:
                self._server.close()
            elif self._shares_machine:
                self._server.leave_until_parent_ends()
            else:
                self._session.config.add_cleanup(self._server.close)
            self._stacks.close()
            self._connections.close()

    def _dismiss(self, spare_detached: bool) -> None:
        """Let the child end by itself, so that its exit functions run."""
        if self._child:
            if spare_detached:
                self._server.spare_detached()
            with contextlib.suppress(OSError):
                self._child.send_bytes(pack(None))
            self._end(self._patience)

    def _run(self, request: Run) -> Generator[Reply, None, Reply]:
        """Yield the replies but for the last, which is returned."""
        ready = False
        self._patience = min(self._patience, request.patience)
        try:
            self._send(request)
            reply = self._receive(None, _SECONDS_TO_STOP_SIMULATING)
            self._failed_setups = 0
            while isinstance(reply, Ready) or (isinstance(reply, Result) and not reply.final):
                ready = True
                self._problems = self._problems or getattr(reply, "problems", ())
                yield reply
                reply = self._receive(request.timeout, _SECONDS_TO_STOP_SIMULATING)
        except _UsedStaleConnection:
            self._bury()
            return Broken(self._connections.error)
        except _Ended:
            return self._after_death(ready)
        if reply:
            return reply
        stack = _shown(self._frames())
        self._bury()
        output = self._output.read()
        return Interrupted() if self._interrupted else Result(timed_out(request.timeout or 0, stack), output, True)

    def _after_death(self, ready: bool) -> Reply:
        code = self._bury()
        ending, stack, output = _ending(code), _shown(self._frames()), self._output.read()
        if self._interrupted:
            return Interrupted()
        outcome = crash("Crash", f"The simulation's process {ending}.", stack)
        if ready:
            return Lost(outcome, 2) if code in _FROM_OUTSIDE else Result(outcome, output, True)
        self._failed_setups += 1
        if self._failed_setups < _SETUP_ATTEMPTS and code in _FROM_OUTSIDE:
            return Lost(outcome, 0)
        return Broken(f"Setting up the fixtures failed: the process {ending}.\n{stack}{output}".rstrip())

    def _close(self, request: Close) -> Closed:
        earlier, self._problems = Closed(self._problems), ()
        return Closed.merged([earlier, self._close_child(request)])

    def _close_child(self, request: Close) -> Closed:
        if self._child is None:
            return Closed()
        limit = _SECONDS_TO_TEAR_DOWN_AFTER_ERROR if request.after_error else None
        with contextlib.suppress(_Ended):
            self._send(request)
            if isinstance(reply := self._receive(limit, _SECONDS_TO_TEAR_DOWN), Closed):
                return reply
            if self._interrupted:
                self._bury()
                return Closed(doubts=("Tearing down the fixtures took too long, and was stopped.",))
        code = self._bury()
        message = f"Tearing down the fixtures failed: the process {_ending(code)}.\n{_shown(self._frames())}"
        if request.after_error:
            return Closed()
        return Closed(doubts=(message.rstrip(),)) if code == -signal.SIGKILL else Closed((message.rstrip(),))

    def _send(self, request: Request) -> None:
        messages: list[object] = [request]
        if self._child is None:
            if self._was_cut_off:
                self._connections.watch()
            messages.insert(0, self._connections.watching)
            self._stacks.truncate(0)
            self._output.read()
            try:
                self._child = self._server.spawn()
            except OSError:
                self._server.close()
                self._server = ForkServer(self._serve)
                self._child = self._server.spawn()
            self._poller = select.poll()
            self._poller.register(self._child, select.POLLIN)
            self._poller.register(self._server, select.POLLIN)
        try:
            for message in messages:
                self._child.send_bytes(pack(message))
        except OSError:
            raise _Ended from None

    def _receive(self, timeout: float | None, after_interrupt: float) -> Reply | None:
        """Return None if the time limit passes, or if the child does not heed Ctrl-C."""
        assert self._child is not None
        started, last_moment = time.monotonic(), math.inf
        deadline, warming = started + (timeout or math.inf), False
        while not (ready := self._poller.poll(1000 * _SECONDS_BETWEEN_CHECKS if timeout is None else 20)):
            self._check_connections()
            now = time.monotonic()
            if self._interrupted:
                last_moment = min(last_moment, now + min(after_interrupt, self._patience))
            if now >= last_moment:
                return None
            if timeout and now >= deadline:
                was_warming, warming = warming, self._is_warming_up() and now < started + _SECONDS_TO_WARM_UP
                if not (warming or was_warming):  # A late result is void: asking for the stack may have ended a wait.
                    return None
                deadline = now + (min(timeout, _SECONDS_BETWEEN_CHECKS) if warming else timeout)
        self._check_connections()
        if all(descriptor != self._child.fileno() for descriptor, _ in ready):
            raise _Ended
        try:
            reply: Reply = unpack(self._child.recv_bytes())
        except (EOFError, OSError):
            raise _Ended from None
        return reply

    def _check_connections(self) -> None:
        if self._connections.were_used():
            raise _UsedStaleConnection

    def _is_warming_up(self) -> bool:
        self._stacks.truncate(0)
        self._server.signal(signal.SIGUSR2)
        size = 0
        for _ in range(100):  # Until the child has written its stack, and stopped writing.
            time.sleep(0.01)
            before, size = size, os.fstat(self._stacks.fileno()).st_size
            if before == size > 0:
                break
        return is_warming_up([frame.filename for frame in self._frames()])

    def _frames(self) -> list[traceback.FrameSummary]:
        """Return the child's stack as faulthandler last wrote it, from the host inwards."""
        text = os.pread(self._stacks.fileno(), 100_000, 0).decode(errors="replace").rpartition("Stack (")[2]
        frames = [traceback.FrameSummary(file, int(line), name) for file, line, name in _FRAME.findall(text)]
        entry = next((place for place, frame in enumerate(frames) if frame.name == "_serve"), len(frames))
        return frames[:entry][::-1]

    def _bury(self) -> int:
        self._was_cut_off = True
        # A process that has closed its connection is given a moment, so that its own exit code is seen.
        return self._end(1.0 if self._poller.poll(0) else 0)

    def _end(self, patience: float) -> int:
        assert self._child is not None
        if not select.select([self._server], [], [], patience)[0]:
            self._server.signal(signal.SIGKILL)
        code = self._server.wait()
        self._child.close()
        self._child = None
        return code

    def _serve(self, parent: Connection) -> None:
        """The life of the child."""
        host = InProcessHost(self._session, self._tests, in_child=True)
        signal.signal(signal.SIGINT, lambda *_: host.interrupt())
        resource.setrlimit(resource.RLIMIT_CORE, (0, resource.getrlimit(resource.RLIMIT_CORE)[1]))
        faulthandler.enable(self._stacks, all_threads=False)
        faulthandler.register(signal.SIGUSR2, self._stacks, all_threads=False)
        forget_exit_functions()
        coverage = coverage_of_child()
        with contextlib.suppress(EOFError, ConnectionError):
            if unpack(parent.recv_bytes()):
                self._connections.replace()
            while request := unpack(parent.recv_bytes()):
                for reply in host.answer(request):
                    if coverage and isinstance(reply, Closed):
                        with warnings.catch_warnings():
                            warnings.simplefilter("ignore")
                            coverage.save()
                    parent.send_bytes(pack(reply))
        run_exit_functions()


def _shown(frames: list[traceback.FrameSummary]) -> str:
    return "".join(traceback.format_list(users_frames(frames)))


def _ending(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    with contextlib.suppress(ValueError):
        return f"was ended by {signal.Signals(-code).name} ({signal.strsignal(-code)})"
    return f"was ended by signal {-code}"
