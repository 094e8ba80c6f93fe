"""Under --adsearch-deadline, ordinary tests that would outlast the command fail, so that its reports are written."""

import contextlib
import signal
import threading
import time
from collections.abc import Generator, Iterator
from typing import NoReturn

import pytest

_REMEDY = "Give a later --adsearch-deadline, or run the ordinary tests in a command of their own."


class LateTests:
    """`end` is on the clock of `time.time`, which xdist's workers share with their controller."""

    def __init__(self, end: float) -> None:
        self._end = end

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if time.time() >= self._end and not item.get_closest_marker("adsearch"):
            pytest.fail(f"The deadline came before this test could run. {_REMEDY}", pytrace=False)

    @pytest.hookimpl(wrapper=True, specname="pytest_runtest_setup")
    def pytest_runtest_setup_in_time(self, item: pytest.Item) -> Generator[None, None, None]:
        with self._limited(item):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        with self._limited(item):
            return (yield)

    @contextlib.contextmanager
    def _limited(self, item: pytest.Item) -> Iterator[None]:
        left = self._end - time.time()
        if left <= 0 or item.get_closest_marker("adsearch") or not _is_timer_free():
            yield
            return
        before = signal.signal(signal.SIGALRM, _stop)
        try:
            signal.setitimer(signal.ITIMER_REAL, left)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)


def _is_timer_free() -> bool:
    """A timer that runs already, such as pytest-timeout's, is left alone."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return in_main_thread and hasattr(signal, "setitimer") and not signal.getitimer(signal.ITIMER_REAL)[0]


def _stop(*_: object) -> NoReturn:
    __tracebackhide__ = True
    pytest.fail(f"The deadline stopped this test. {_REMEDY}")
