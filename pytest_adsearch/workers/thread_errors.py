"""An exception that ends a thread becomes the error of the case that was running.

pytest only warns about it. But a trace that was recorded without a controller or a listener may violate nothing.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator

import pytest

from pytest_adsearch.engine.case import Rejected

_ADVICE = "If that is harmless, add the filter ignore::pytest.PytestUnhandledThreadExceptionWarning."


class ThreadError(Exception):
    """It carries the traceback of the thread."""


class ThreadErrors:
    def __init__(self) -> None:
        self._caught: list[threading.ExceptHookArgs] = []

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        """What no case took, as after the last one, goes to pytest."""
        usual, threading.excepthook = threading.excepthook, self._caught.append
        try:
            yield
        finally:
            threading.excepthook = usual
            for each in self._taken():
                usual(each)

    @contextlib.contextmanager
    def raising(self) -> Iterator[None]:
        """A thread's error comes before a rejection, and before an error of the body that it may have caused."""
        try:
            yield
        except (Exception, Rejected) as error:
            if not isinstance(error, pytest.exit.Exception):
                self._raise_first()
            raise
        self._raise_first()

    def _raise_first(self) -> None:
        for each in self._taken():
            name, error = each.thread.name if each.thread else "<unknown>", each.exc_value
            if error and not isinstance(error, SystemExit) and not _is_ignored(name, error):
                message = f"{type(error).__name__} ended a thread: {error}\n{_ADVICE}"
                raise ThreadError(message).with_traceback(each.exc_traceback)

    def _taken(self) -> list[threading.ExceptHookArgs]:
        return [self._caught.pop(0) for _ in range(len(self._caught))]


def _is_ignored(thread: str, error: BaseException) -> bool:
    """Ask the warning filters, with the text that pytest's own warning starts with."""
    text = f"Exception in thread {thread}\n\n{type(error).__name__}: {error}"
    with warnings.catch_warnings(record=True) as shown:
        try:
            warnings.warn(pytest.PytestUnhandledThreadExceptionWarning(text), stacklevel=1)
        except Warning:
            return False
    return not shown
