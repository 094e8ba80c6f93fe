"""Deciding where allure-pytest's files go."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import pytest


@contextlib.contextmanager
def allure_files_in(config: pytest.Config, folder: Path | None) -> Iterator[None]:
    """Write them to another folder for a while. With None they are dropped: a search's cases are not tests."""
    if not config.getoption("allure_report_dir", None):
        yield
        return
    from allure_commons import plugin_manager
    from allure_commons.logger import AllureFileLogger

    usual = [each for each in plugin_manager.get_plugins() if isinstance(each, AllureFileLogger)]
    with contextlib.ExitStack() as undo:
        for logger in usual:
            plugin_manager.unregister(logger)
            undo.callback(plugin_manager.register, logger)
        if folder:
            plugin_manager.register(logger := AllureFileLogger(folder))
            undo.callback(plugin_manager.unregister, logger)
        yield
