"""pytest's state for a whole run: its terminal, its last failures, its conftest files and its import hook."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest


def stop_rewriting_asserts(config: pytest.Config) -> None:
    """pytest would recompile the whole framework to rewrite its asserts, on every worker of every fresh CI machine."""
    rewritten: set[str] = getattr(config.pluginmanager.rewrite_hook, "_must_rewrite", set())
    if "pytest_adsearch" in rewritten:
        rewritten.remove("pytest_adsearch")
        rewritten.add("pytest_adsearch.conformance")


def recount_collected(session: pytest.Session) -> None:
    if reporter := session.config.pluginmanager.get_plugin("terminalreporter"):
        reporter._numcollected = len(session.items) + len(reporter.stats.get("deselected", ()))


def is_terminal(reporter: Any) -> bool:
    return bool(reporter.isatty() if callable(reporter.isatty) else reporter.isatty)  # A method since pytest 8.4.


def is_within_a_line(reporter: Any) -> bool:
    return bool(getattr(getattr(reporter, "_tw", None), "width_of_current_line", 0))


def forget_last_failures(config: pytest.Config, is_gone: Callable[[str], bool]) -> None:
    failed = getattr(config.pluginmanager.get_plugin("lfplugin"), "lastfailed", {})
    for key in [key for key in failed if is_gone(str(key))]:
        del failed[key]


def load_conftests(config: pytest.Config, folder: Path) -> None:
    more: dict[str, Any] = {}
    if pytest.version_tuple >= (8, 1):
        more["consider_namespace_packages"] = config.getini("consider_namespace_packages")
    _conftest_loader(config)(folder, config.option.importmode, config.rootpath, **more)


def _conftest_loader(config: pytest.Config) -> Any:
    return getattr(
        config.pluginmanager, "_loadconftestmodules" if pytest.version_tuple >= (8,) else "_getconftestmodules"
    )


def probe(test: pytest.Function) -> None:
    _conftest_loader(test.config)
