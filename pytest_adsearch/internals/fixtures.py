"""Setting fixtures up and tearing them down outside pytest's own loop, and what a body meets of other plugins."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import pytest
from _pytest.debugging import pytestPDB


def tear_down(session: pytest.Session, upcoming: pytest.Item | None) -> None:
    """Tear down every fixture that the upcoming test does not share."""
    session._setupstate.teardown_exact(upcoming)


def forget_fixtures(test: pytest.Function) -> None:
    """Make a test that was torn down ready to be set up again, as a new item would be."""
    test._initrequest()
    test._report_sections.clear()
    if test.cls:
        vars(test).pop("_instance", None)
        test._obj = None


def make_base_temp(config: pytest.Config) -> None:
    if factory := getattr(config, "_tmp_path_factory", None):
        factory.getbasetemp()


@contextlib.contextmanager
def subtests_raising() -> Iterator[None]:
    """A subtest swallows its exception and logs a report, which no one hears during a search."""
    with pytest.MonkeyPatch.context() as patch:
        # pytest 9 took the fixture over from the plugin pytest-subtests.
        for module in map(sys.modules.get, ("_pytest.subtests", "pytest_subtests.plugin", "pytest_subtests")):
            if fixture := getattr(module, "Subtests", None) or getattr(module, "SubTests", None):
                patch.setattr(fixture, "test", lambda *_, **__: contextlib.nullcontext())
        yield


def traced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function as --trace runs it."""
    return functools.partial(pytestPDB._init_pdb("runcall").runcall, function)  # type: ignore[no-untyped-call]


def time_limit(test: pytest.Function) -> float | None:
    """Return pytest-timeout's limit for the test."""
    if not hasattr(test.config, "_env_timeout"):
        return None
    limit = test.config._env_timeout
    if mark := test.get_closest_marker("timeout"):
        limit = mark.args[0] if mark.args else mark.kwargs.get("timeout", limit)
    return float(limit) if isinstance(limit, int | float) and limit > 0 else None


def probe(test: pytest.Function) -> None:
    _ = pytestPDB._init_pdb, test._initrequest, test._report_sections
