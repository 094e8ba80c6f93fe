"""Turning a marked test into items, and having the selected tests judged before any item runs."""

import os
from collections.abc import Generator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import pytest
from _pytest.mark import KeywordMatcher

from pytest_adsearch.errors import AdsearchError, nearest
from pytest_adsearch.plugin import mistakes, naming
from pytest_adsearch.plugin.items import VerdictItem
from pytest_adsearch.plugin.messages import Offer, Verdicts
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.plugin.selection import Selection

if TYPE_CHECKING:
    from pytest_adsearch.plugin.declaration import Declaration

_LISTINGS = ("collectonly", "setuponly", "showfixtures", "show_fixtures_per_test")
_STAND_IN = pytest.StashKey[list[VerdictItem]]()


class Judge(Protocol):
    def __call__(self, session: pytest.Session, offer: Offer, tests: "Mapping[str, Declaration]") -> Verdicts: ...


class Collection:
    def __init__(self, config: pytest.Config, settings: Settings, judge: Judge) -> None:
        self._config, self._settings, self._judge = config, settings, judge
        self._collected = False
        self._whole: dict[str, VerdictItem] = {}
        self._last_failed: list[str] | None = None

    @pytest.hookimpl(wrapper=True)
    def pytest_pycollect_makeitem(self) -> Generator[None, Any, Any]:
        made = yield
        nodes = made if isinstance(made, list) else [made]
        carriers = [node for node in nodes if isinstance(node, pytest.Function) and node.get_closest_marker("adsearch")]
        if not carriers:
            return made
        named = naming.names_in_arguments(carriers[0])
        items = [each for node in nodes for each in (self._items(node, named) if node in carriers else [node])]
        mistakes.mark_namesakes(items)
        names = [item.name for item in items]
        return items + [mistakes.misspelt(carriers[0], name, items) for name in named if name not in names]

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        excinfo = getattr(getattr(report, "call", None), "excinfo", None)
        if report.failed and excinfo and isinstance(excinfo.value, AdsearchError):
            report.longrepr = mistakes.at_the_users_line(excinfo.value, self._config.invocation_params.dir)
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None, None, None]:
        if any(_STAND_IN in item.stash for item in items):
            items[:] = {each.nodeid: each for item in items for each in item.stash.get(_STAND_IN, [item])}.values()
        # A test that is named only by the ids of single items gets no pattern items beside them.
        self._whole = {item.carrier.nodeid: item for item in items if isinstance(item, VerdictItem) and not item.named}
        items.extend(self._prospects(items))
        if self._settings.replay:
            self._keep_only(self._settings.replay.test, items)
        yield
        self._collected = True

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_finish(self, session: pytest.Session) -> Generator[None, None, None]:
        """xdist fixes the list of items in this hook, so the searches come first."""
        config = self._config
        errors = session.testsfailed and not config.option.continue_on_collection_errors
        if not self._collected or (errors and not config.option.collectonly):
            self._judge(session, Offer(collected=False), {})
            return (yield)
        self._collected = False
        selection = Selection(session, self._whole.keys(), bool(self._failed_last_time()))
        if any(config.getoption(name, False) for name in _LISTINGS):
            self._judge(session, Offer(mistakes=selection.mistakes, collected=False), {})
            selection.list_stored(self._settings.directory)
        else:
            offer = Offer(selection.offered(), selection.mistakes, self._conftests())
            selection.apply(self._judge(session, offer, selection.tests))
        return (yield)

    def _items(self, carrier: pytest.Function, named: Sequence[str]) -> list[pytest.Item]:
        from pytest_adsearch.plugin.declaration import declare

        mark = carrier.get_closest_marker("adsearch")
        assert mark is not None
        prefix = carrier.nodeid.removesuffix(carrier.name)
        failed = [each.removeprefix(prefix) for each in self._failed_last_time() if each.startswith(prefix)]
        asked = [part for name in (*named, *failed) if (part := naming.part_of(carrier.name, name))]
        try:
            declaration = declare(carrier, mark)
        except AdsearchError as error:
            items = [VerdictItem.of(carrier, None, part) for part in dict.fromkeys(["marker", *asked])]
            for item in items:
                item.mistake = f"{carrier.nodeid}: {error}"
        else:
            requirements = declaration.problem.names
            parts = [*requirements, *(part for part in asked if naming.can_occur(part, requirements))]
            items = [VerdictItem.of(carrier, declaration, part) for part in dict.fromkeys(parts)]
        if carrier.name in named:  # One set of parameters, as reports name it.
            carrier.stash[_STAND_IN] = items
            return [*items, carrier]
        for item in items:
            item.named = item.name in named
        return [*items]

    def _failed_last_time(self) -> list[str]:
        if self._last_failed is None:
            wanted = self._config.getoption("lf", False)
            self._last_failed = sorted(self._config.cache.get("cache/lastfailed", {})) if wanted else []
        return self._last_failed

    def _prospects(self, items: Sequence[pytest.Item]) -> list[VerdictItem]:
        """-k may match a test's patterns and none of its requirements, as `-k violates` does."""
        if not self._whole or not (expression := naming.keyword_expression(self._config)):
            return []
        ours = (item for item in items if isinstance(item, VerdictItem))
        matched = {item.carrier.nodeid for item in ours if expression.evaluate(KeywordMatcher.from_item(item))}
        prospects = []
        for test, item in self._whole.items():
            if test not in matched and item.declaration:
                part = naming.matching_part(item.carrier, item.declaration.problem.names, expression)
                prospects += [VerdictItem.of(item.carrier, item.declaration, part)] if part else []
        for prospect in prospects:
            prospect.prospect = True
        return prospects

    def _keep_only(self, test: str, items: list[pytest.Item]) -> None:
        tests: dict[pytest.Item, str] = {item: item.carrier.nodeid for item in items if isinstance(item, VerdictItem)}
        if test not in tests.values() and not (items and items[0].session.testsfailed) and items:
            raise pytest.UsageError(
                f"The case belongs to {test}, which was not collected. If that test was renamed, change"
                f' "test" in the case\'s file. {nearest(test, dict.fromkeys(tests.values()))}'
            )
        self._config.hook.pytest_deselected(items=[item for item in items if tests.get(item) != test])
        items[:] = [item for item in items if tests.get(item) == test]

    def _conftests(self) -> tuple[str, ...]:
        """xdist's controller collects nothing, so it does not meet a conftest.py in a subfolder by itself."""
        hooks = (self._config.hook.pytest_adsearch_backends, self._config.hook.pytest_adsearch_simulators)
        files = {getattr(each.plugin, "__file__", None) or "" for hook in hooks for each in hook.get_hookimpls()}
        return tuple(sorted(os.path.relpath(f, self._config.rootpath) for f in files if f.endswith("conftest.py")))
