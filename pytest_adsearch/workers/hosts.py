"""Choosing where this process's simulations run, and passing Ctrl-C on to them."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import pytest

from pytest_adsearch.workers.messages import Host

if TYPE_CHECKING:
    from pytest_adsearch.workers.declaration import Declaration


@contextlib.contextmanager
def hosting(session: pytest.Session, tests: "Mapping[str, Declaration]", isolated: bool) -> Iterator[Host]:
    host: Host
    if isolated and tests and "pydevd" not in sys.modules:  # An IDE's debugger has its breakpoints in this process.
        from pytest_adsearch.workers.child_process import ChildProcessHost

        host = ChildProcessHost(session, tests)
    else:
        from pytest_adsearch.workers.in_process import InProcessHost

        host = InProcessHost(session, tests, alarms=True)
    try:
        yield host
    finally:
        host.shut_down()


@contextlib.contextmanager
def on_interrupt(handle: Callable[[], None]) -> Iterator[None]:
    """Call `handle` on Ctrl-C, so that no exception lands in the middle of a write."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: handle())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
