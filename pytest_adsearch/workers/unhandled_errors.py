"""An exception that ends a thread, an asyncio task or a callback from native code becomes the error of its case.

pytest at most warns about it. But a trace that was recorded without a controller or a listener may violate nothing.
"""

import asyncio
import contextlib
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import pytest

from pytest_adsearch.engine.case import Rejected
from pytest_adsearch.engine.faults import is_assertion, is_the_projects_own
from pytest_adsearch.internals.python import unretrieved_task_errors

_NATIVE_CALLBACK = re.compile(r"(ctypes|cffi) callback")
_CLOSING = re.compile(
    r"Closed|Cancelled|Connection|BrokenPipe|IncompleteRead"
)  # Network libraries leave such tasks behind as they shut down.


class UnhandledError(Exception):
    """It carries the traceback of the exception that nothing handled."""


class _Caught(NamedTuple):
    """`warning` is the one that pytest gives."""

    error: BaseException
    place: str
    warning: Warning


class UnhandledErrors:
    def __init__(self) -> None:
        self._caught: list[_Caught] = []

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        usual, log_task = sys.unraisablehook, asyncio.BaseEventLoop.default_exception_handler

        def task_ended(loop: asyncio.BaseEventLoop, context: dict[str, Any]) -> None:
            self._task_ended(context.get("exception"))
            log_task(loop, context)

        def unraisable(arguments: Any) -> None:
            text, error = arguments.err_msg or "", arguments.exc_value
            if error and _NATIVE_CALLBACK.search(text):
                self._caught.append(_Caught(error, "a callback", pytest.PytestUnraisableExceptionWarning(text)))
            else:
                usual(arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(threading, "excepthook", self._thread_ended)
            patch.setattr(sys, "unraisablehook", unraisable)
            patch.setattr(asyncio.BaseEventLoop, "default_exception_handler", task_ended)
            yield

    @contextlib.contextmanager
    def raising(self) -> Iterator[None]:
        """Such an error comes before a rejection, and before an error of the body that it may have caused."""
        try:
            yield
        except (Exception, Rejected) as error:
            if not isinstance(error, pytest.exit.Exception):
                _raise_first(self._taken())
            raise
        _raise_first(self._taken())

    def after_teardown(self) -> None:
        """Threads often end with an error as their connection closes, so only an assertion counts here."""
        caught = self._taken()
        _raise_first([each for each in caught if is_assertion(each.error)])
        for each in caught:
            warnings.warn(type(each.warning)(f"{each.warning}\n{each.error!r}"), stacklevel=1)

    def _thread_ended(self, arguments: threading.ExceptHookArgs) -> None:
        if (error := arguments.exc_value) and not (isinstance(error, SystemExit) and not error.code):
            text = f"Exception in thread {arguments.thread.name if arguments.thread else '<unknown>'}"
            self._caught.append(_Caught(error, "a thread", pytest.PytestUnhandledThreadExceptionWarning(text)))

    def _task_ended(self, error: BaseException | None) -> None:
        if error and not _is_closing(error):
            warning = pytest.PytestUnraisableExceptionWarning("Task exception was never retrieved")
            self._caught.append(_Caught(error, "an asyncio task", warning))

    def _taken(self) -> list[_Caught]:
        for error in unretrieved_task_errors():
            self._task_ended(error)
        return [self._caught.pop(0) for _ in range(len(self._caught))]


def _is_closing(error: BaseException) -> bool:
    named_so = _CLOSING.search(type(error).__name__) and not is_the_projects_own(error)
    return isinstance(error, ConnectionError) or bool(named_so)


def _raise_first(caught: list[_Caught]) -> None:
    for error, place, warning in caught:
        if not _is_ignored(warning):
            advice = f"If that is harmless, add the filter ignore::pytest.{type(warning).__name__}."
            message = f"{type(error).__name__} ended {place}: {error}\n{advice}"
            raise UnhandledError(message).with_traceback(error.__traceback__)


def _is_ignored(warning: Warning) -> bool:
    """Only a filter that names its class counts. `ignore::UserWarning` was not meant for this."""
    for action, message, category, *_ in warnings.filters:
        if category is type(warning) and (message is None or re.match(message, str(warning))):
            return action == "ignore"
    return False
