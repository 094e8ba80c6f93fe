"""What pytest does around a test, done so that thousands of simulations fill neither the terminal nor the memory."""

import contextlib
import logging
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from types import FrameType
from typing import Any

import pytest
from _pytest.config import parse_warning_filter
from _pytest.logging import catching_logs

from pytest_adsearch.engine.faults import users_frames

_LONGEST_OUTPUT = 4000
_MOST_WARNINGS = 20


def tail(text: str) -> str:
    if len(text) > _LONGEST_OUTPUT:
        text = f"[{len(text) - _LONGEST_OUTPUT:,} earlier characters left out]\n{text[-_LONGEST_OUTPUT:]}"
    return text.encode(errors="backslashreplace").decode()


class Output:
    """Captures one simulation's output with pytest's own capture, which knows -s and steps aside for a debugger."""

    def __init__(self, config: pytest.Config) -> None:
        self._manager = config.pluginmanager.get_plugin("capturemanager")
        self.text = ""

    def __enter__(self) -> None:
        if self._manager:
            self._manager.resume_global_capture()
            self._manager.activate_fixture()

    def __exit__(self, *_: object) -> None:
        if self._manager:
            self._manager.deactivate_fixture()
            self._manager.suspend_global_capture()
            self.text = self.read()

    def read(self) -> str:
        """A forked child writes to the same files, so this also gets the last words of one that crashed."""
        return tail("".join(self._manager.read_global_capture())) if self._manager else ""


@contextlib.contextmanager
def warnings_kept(item: pytest.Item, kept: dict[tuple[str, str, str, int], None]) -> Iterator[None]:
    """Apply the item's `filterwarnings` marks, and keep the first few different warnings."""

    def keep(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
        if len(kept) < _MOST_WARNINGS:
            kept[category.__name__, str(message), filename, lineno] = None

    with warnings.catch_warnings():
        for mark in item.iter_markers("filterwarnings"):
            for rule in mark.args:
                warnings.filterwarnings(*parse_warning_filter(rule, escape=False))
        warnings.showwarning = keep
        yield


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr)
        except Exception:
            self.handleError(record)


@contextlib.contextmanager
def logs_printed(config: pytest.Config) -> Iterator[None]:
    """Make log records part of a simulation's output."""
    plugin = config.pluginmanager.get_plugin("logging-plugin")
    if plugin is None:
        yield
        return
    handler = _ToStderr()
    handler.setFormatter(plugin.formatter)
    with catching_logs(handler, level=plugin.log_level):
        yield


class _TimeIsUp(BaseException):
    """Not an `Exception`, so that a body's own error handling lets it through."""


class Alarm:
    """The time limit where there is no process to end. `stack` says where it struck, and is None if it did not."""

    def __init__(self, config: pytest.Config) -> None:
        self.stack: str | None = None
        self._debugging = config.getoption("usepdb", False) or config.getoption("trace", False)
        config.pluginmanager.register(self)

    @staticmethod
    def available() -> bool:
        return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()

    def pytest_enter_pdb(self) -> None:
        self._debugging = True

    @contextlib.contextmanager
    def after(self, seconds: float) -> Iterator[None]:
        self.stack = None
        if not self.available():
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
        ours = [place for place, each in enumerate(frames) if each.name == "simulate" and "bench" in each.filename]
        frames = traceback.StackSummary.from_list(frames[ours[0] :] if ours else [])
        if not self._debugging and not is_warming_up([each.filename for each in frames]):
            self.stack = "".join(traceback.format_list(users_frames(frames)))
            raise _TimeIsUp


def is_warming_up(files: list[str]) -> bool:
    """Imports and compiling happen once in a process. Were they timed, every new process would time out in turn."""
    return any("importlib._bootstrap" in file or "/numba/core/" in file for file in files)
