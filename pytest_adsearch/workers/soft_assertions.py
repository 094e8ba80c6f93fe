"""pytest-assume and pytest-check keep failures for the end of a test. Here each becomes the error of its own case."""

import contextlib
import sys
from collections.abc import Iterator
from types import ModuleType

import pytest


def has_soft_assertions(config: pytest.Config) -> bool:
    return bool(_plugin(config, "pytest_assume") or _plugin(config, "pytest_check"))


@contextlib.contextmanager
def raising_soft_failures(item: pytest.Item) -> Iterator[None]:
    """They are taken after an error too, so that the next case is not blamed."""
    try:
        yield
    finally:
        try:
            _raise_failed_assumptions(item)
        finally:
            _raise_failed_checks(item)


def _raise_failed_assumptions(item: pytest.Item) -> None:
    plugins = item.config.pluginmanager
    if assume := _plugin(item.config, "pytest_assume"):
        plugins.subset_hook_caller("pytest_runtest_call", plugins.get_plugins() - {assume})(item=item)


def _raise_failed_checks(item: pytest.Item) -> None:
    if _plugin(item.config, "pytest_check") and sys.modules["pytest_check"].any_failures():
        report = item.ihook.pytest_runtest_makereport(item=item, call=pytest.CallInfo.from_call(lambda: None, "call"))
        raise AssertionError(report.longreprtext or "A check failed.")


def _plugin(config: pytest.Config, package: str) -> ModuleType | None:
    module = sys.modules.get(f"{package}.plugin")
    return module if module and config.pluginmanager.is_registered(module) else None
