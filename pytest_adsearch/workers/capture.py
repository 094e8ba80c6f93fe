"""What pytest does around a test, done so that thousands of simulations fill neither the terminal nor the memory."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pytest

from pytest_adsearch.internals.capture import Capture, apply_warning_filters, logging_to

_LONGEST_OUTPUT = 4000
_MOST_WARNINGS = 20


def tail(text: str) -> str:
    if len(text) > _LONGEST_OUTPUT:
        text = f"[{len(text) - _LONGEST_OUTPUT:,} earlier characters left out]\n{text[-_LONGEST_OUTPUT:]}"
    return text.encode(errors="backslashreplace").decode()


class Output:
    """Captures one simulation's output."""

    def __init__(self, config: pytest.Config) -> None:
        self._capture = Capture(config)
        self.text = ""

    def __enter__(self) -> None:
        self._capture.resume()

    def __exit__(self, *_: object) -> None:
        self._capture.suspend()
        self.text = self.read()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """pytest's own phases capture for themselves."""
        self._capture.suspend()
        try:
            yield
        finally:
            self._capture.resume()

    def read(self) -> str:
        """A forked child writes to the same files, so this also gets the last words of one that crashed."""
        return tail(self._capture.read())


@contextlib.contextmanager
def warnings_kept(item: pytest.Item, kept: dict[tuple[str, str, str, int], None]) -> Iterator[None]:
    """Apply the item's warning filters, and keep the first few different warnings."""

    def keep(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any) -> None:
        if len(kept) < _MOST_WARNINGS:
            kept[category.__name__, str(message), filename, lineno] = None

    with warnings.catch_warnings():
        apply_warning_filters(item)  # A filter that an import has set since must not override these.
        warnings.showwarning = keep
        yield


class _ToStderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr)
        except Exception:
            self.handleError(record)


def logs_printed(config: pytest.Config) -> contextlib.AbstractContextManager[None]:
    """Make log records part of a simulation's output."""
    return logging_to(_ToStderr(), config)
