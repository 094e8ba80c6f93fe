"""pytest's collection hooks: the selected tests are judged before any item runs.

They run in every project. The rest of the plugin, with its use of pytest's private parts, loads at the first marker.
"""

import os
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import pytest

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.plugin.module_errors import at_the_users_line
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.plugin.sources import source_digests
from pytest_adsearch.workers.messages import Offer, RunResults

if TYPE_CHECKING:
    from pytest_adsearch.plugin.marked_tests import MarkedTests
    from pytest_adsearch.workers.declaration import Declaration

LISTINGS = ("collectonly", "setuponly", "showfixtures", "show_fixtures_per_test")


class Judge(Protocol):
    def __call__(self, session: pytest.Session, offer: Offer, tests: "Mapping[str, Declaration]") -> RunResults: ...


class Collection:
    def __init__(self, config: pytest.Config, settings: Settings, judge: Judge) -> None:
        self._config, self._settings, self._judge = config, settings, judge
        self._collected = False
        self._marked: MarkedTests | None = None
        self._unsupported: str | None = None
        self._skipped: list[str] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_pycollect_makeitem(self) -> Generator[None, Any, Any]:
        made = yield
        nodes = made if isinstance(made, list) else [made]
        carriers = [node for node in nodes if isinstance(node, pytest.Function) and node.get_closest_marker("adsearch")]
        if carriers and not (self._marked or self._unsupported):
            self._load(carriers[0])
        return self._marked.expand(nodes, carriers) if carriers and self._marked else made

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        self._skipped += [report.nodeid] * report.skipped
        excinfo = getattr(getattr(report, "call", None), "excinfo", None)
        if report.failed and excinfo and isinstance(excinfo.value, AdsearchError):
            report.longrepr = at_the_users_line(excinfo.value, self._config.invocation_params.dir)
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None, None, None]:
        if self._marked:
            self._marked.before_selecting(items)
        elif self._settings.replay and items and not items[0].session.testsfailed and not self._unsupported:
            raise pytest.UsageError(f"The case belongs to {self._settings.replay.test}, which was not collected.")
        yield
        self._collected = True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> Generator[None, None, None]:
        """xdist fixes the list of items in this hook, so the searches come first."""
        config = self._config
        collected, self._collected = self._collected, False
        errors = session.testsfailed and not config.option.continue_on_collection_errors
        listing = any(config.getoption(name, False) for name in LISTINGS)
        if not collected or (errors and not config.option.collectonly) or self._unsupported:
            self._judge(session, Offer(collected=False), {})
        elif not self._marked:
            mistakes = tuple(misplaced_marker(item) for item in session.items if item.get_closest_marker("adsearch"))
            self._judge(session, Offer((), mistakes, self._conftests(), collected=not listing), {})
        elif listing:
            selection = self._marked.selection(session)
            self._judge(session, Offer(mistakes=selection.mistakes, collected=False), {})
            selection.list_stored(self._settings.directory)
        else:
            selection = self._marked.selection(session)
            journalled = self._settings.journalled
            sources = source_digests(config.rootpath, lambda flag: config.getoption(flag, None)) if journalled else {}
            marked, skipped = self._marked.identities, (*self._skipped, *selection.skipped)
            offer = Offer(
                selection.offered(),
                selection.mistakes,
                self._conftests(),
                marked=marked,
                sources=sources,
                skipped=skipped,
            )
            selection.apply(self._judge(session, offer, selection.tests))
        return (yield)

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        if self._unsupported and item.get_closest_marker("adsearch"):
            pytest.fail(self._unsupported, pytrace=False)

    def _load(self, carrier: pytest.Function) -> None:
        from pytest_adsearch.internals.support import why_unsupported

        self._unsupported = why_unsupported(carrier)
        if not self._unsupported:
            from pytest_adsearch.internals.session import stop_rewriting_asserts

            stop_rewriting_asserts(self._config)
            from pytest_adsearch.plugin.marked_tests import MarkedTests

            self._marked = MarkedTests(self._config, self._settings)

    def _conftests(self) -> tuple[str, ...]:
        """xdist's controller collects nothing, so it does not meet a conftest.py in a subfolder by itself."""
        hooks = (self._config.hook.pytest_adsearch_backends, self._config.hook.pytest_adsearch_simulators)
        files = {getattr(each.plugin, "__file__", None) or "" for hook in hooks for each in hook.get_hookimpls()}
        return tuple(sorted(os.path.relpath(f, self._config.rootpath) for f in files if f.endswith("conftest.py")))


def misplaced_marker(item: pytest.Item) -> str:
    return (
        f"{item.nodeid}: the adsearch marker works on test functions and on the methods of plain classes,"
        " as a decorator or as pytestmark. It cannot be added later, or to a unittest.TestCase."
    )
