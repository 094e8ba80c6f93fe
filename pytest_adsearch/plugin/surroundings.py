"""What pytest does around a test, done so that thousands of simulations fill neither the terminal nor the memory."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import Any

import pytest
from _pytest.config import parse_warning_filter
from _pytest.logging import catching_logs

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
