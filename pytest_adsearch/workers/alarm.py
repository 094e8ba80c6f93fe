"""The time limit of a simulation that runs in pytest's own process."""

import contextlib
import signal
import threading
import traceback
import warnings
from collections.abc import Iterator
from types import FrameType

import pytest

from pytest_adsearch.engine.faults import users_frames


class _TimeIsUp(BaseException):
    """Not an `Exception`, so that a body's own error handling lets it through."""


class Alarm:
    """`stack` says where the last simulation was when its time was up, and is None if it ended in time."""

    def __init__(self, config: pytest.Config) -> None:
        self.stack: str | None = None
        self._debugging = config.getoption("usepdb", False) or config.getoption("trace", False)
        config.pluginmanager.register(self)

    def pytest_enter_pdb(self) -> None:
        self._debugging = True

    @contextlib.contextmanager
    def after(self, seconds: float) -> Iterator[None]:
        self.stack = None
        if not (hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()):
            warnings.warn("The time limit needs a child process or SIGALRM, and was not applied.", stacklevel=1)
            yield
            return
        before = signal.signal(signal.SIGALRM, self._strike)
        try:
            with contextlib.suppress(_TimeIsUp):
                try:
                    signal.setitimer(signal.ITIMER_REAL, seconds, seconds)
                    yield
                finally:
                    signal.setitimer(signal.ITIMER_REAL, 0)
        finally:
            signal.signal(signal.SIGALRM, before)

    def _strike(self, _: int, frame: FrameType | None) -> None:
        frames = traceback.extract_stack(frame)
        ours = [place for place, each in enumerate(frames) if each.name == "simulate" and "in_process" in each.filename]
        frames = traceback.StackSummary.from_list(frames[ours[0] :] if ours else [])
        if not self._debugging and not is_warming_up([each.filename for each in frames]):
            self.stack = "".join(traceback.format_list(users_frames(frames)))
            raise _TimeIsUp


def is_warming_up(files: list[str]) -> bool:
    """Imports and compiling happen once in a process. Were they timed, every new process would time out in turn."""
    return any("importlib._bootstrap" in file or "/numba/core/" in file for file in files)
