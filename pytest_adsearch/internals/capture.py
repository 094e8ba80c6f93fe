"""pytest's capture of output, logs and warnings."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import pytest
from _pytest.config import parse_warning_filter
from _pytest.logging import caplog_records_key, catching_logs


class Capture:
    """pytest's own capture, which knows -s and steps aside for a debugger."""

    def __init__(self, config: pytest.Config) -> None:
        self._manager = config.pluginmanager.get_plugin("capturemanager")

    def resume(self) -> None:
        if self._manager:
            self._manager.resume_global_capture()
            self._manager.activate_fixture()

    def suspend(self) -> None:
        if self._manager:
            self._manager.deactivate_fixture()
            self._manager.suspend_global_capture()

    def read(self) -> str:
        return "".join(self._manager.read_global_capture()) if self._manager else ""


def apply_warning_filters(item: pytest.Item) -> None:
    """As pytest does for each test: the ini file's, then those of -W, then the marks'."""
    marked = [rule for mark in item.iter_markers("filterwarnings") for rule in mark.args]
    typed = item.config.known_args_namespace.pythonwarnings or []
    for rules, escape in ((item.config.getini("filterwarnings"), False), (typed, True), (marked, False)):
        for rule in rules:
            warnings.filterwarnings(*parse_warning_filter(rule, escape=escape))


@contextlib.contextmanager
def logging_to(handler: logging.Handler, config: pytest.Config) -> Iterator[None]:
    """Give the handler the records that pytest would show, in pytest's format."""
    plugin = config.pluginmanager.get_plugin("logging-plugin")
    if plugin is None:
        yield
        return
    handler.setFormatter(plugin.formatter)
    with catching_logs(handler, level=plugin.log_level):
        yield


@contextlib.contextmanager
def filling_caplog(test: pytest.Function) -> Iterator[logging.Handler]:
    """Have the `caplog` fixture start empty and hear the records, as in a test's call."""
    plugin: Any = test.config.pluginmanager.get_plugin("logging-plugin")
    with catching_logs(plugin.caplog_handler, level=plugin.log_level) as handler:
        handler.reset()
        set_call_records(test, handler.records)
        yield handler


def set_call_records(test: pytest.Function, records: list[logging.LogRecord]) -> None:
    """Set what `caplog.get_records("call")` returns."""
    test.stash[caplog_records_key]["call"] = records


def probe(test: pytest.Function) -> None:
    if manager := test.config.pluginmanager.get_plugin("capturemanager"):
        _ = manager.resume_global_capture, manager.suspend_global_capture, manager.read_global_capture
        _ = manager.activate_fixture, manager.deactivate_fixture
    with logging_to(logging.NullHandler(), test.config):
        pass
