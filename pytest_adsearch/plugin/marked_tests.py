"""Turning each marked test into items, one for each requirement and for each pattern that is asked for."""

from collections.abc import Sequence
from typing import Any

import pytest

from pytest_adsearch.errors import AdsearchError, nearest
from pytest_adsearch.internals.selecting import Keywords
from pytest_adsearch.plugin import naming
from pytest_adsearch.plugin.items import ResultItem
from pytest_adsearch.plugin.marker import declare
from pytest_adsearch.plugin.mistakes import mark_namesakes, misspelt
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.plugin.selection import Selection
from pytest_adsearch.store.cases import StoredCase
from pytest_adsearch.workers.messages import Identity

_STAND_IN = pytest.StashKey[list[ResultItem]]()


class MarkedTests:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self._config, self._settings = config, settings
        self._whole: dict[str, ResultItem] = {}
        self._last_failed: list[str] | None = None
        self._identities: dict[str, Identity] = {}
        if config.getoption("allure_report_dir", None):
            from pytest_adsearch.plugin.allure_labels import AllureLabels

            config.pluginmanager.register(AllureLabels(), "adsearch-allure")

    @property
    def identities(self) -> tuple[Identity, ...]:
        return tuple(self._identities.values())

    def expand(self, nodes: Sequence[Any], carriers: Sequence[pytest.Function]) -> list[pytest.Item]:
        """`nodes` are what pytest made of one function, and `carriers` those of them that have the marker."""
        named = naming.names_in_arguments(carriers[0])
        items = [each for node in nodes for each in (self._items(node, named) if node in carriers else [node])]
        mark_namesakes(items)
        names = [item.name for item in items]
        return items + [
            misspelt(carriers[0], name, items, self._settings.directory) for name in named if name not in names
        ]

    def before_selecting(self, items: list[pytest.Item]) -> None:
        if any(_STAND_IN in item.stash for item in items):
            expanded = (each for item in items for each in item.stash.get(_STAND_IN, [item]))
            items[:] = {(each.path, each.nodeid): each for each in expanded}.values()
        # A test that is named only by the ids of single items gets no pattern items beside them.
        self._whole = {item.carrier.nodeid: item for item in items if isinstance(item, ResultItem) and not item.named}
        items.extend(self._prospects(items))
        if self._settings.replay:
            self._keep_only(self._test_of(self._settings.replay), items)

    def selection(self, session: pytest.Session) -> Selection:
        rerun = bool(self._failed_last_time() or self._config.getoption("stepwise", False))
        return Selection(session, self._whole.keys(), rerun)

    def _items(self, carrier: pytest.Function, named: Sequence[str]) -> list[pytest.Item]:
        mark = carrier.get_closest_marker("adsearch")
        assert mark is not None
        prefix = carrier.nodeid.removesuffix(carrier.name)
        failed = [each.removeprefix(prefix) for each in self._failed_last_time() if each.startswith(prefix)]
        asked = [part for name in (*named, *failed) if (part := naming.part_of(carrier.name, name))]
        try:
            declaration = declare(carrier, mark)
        except AdsearchError as error:
            items = [ResultItem.of(carrier, None, part) for part in dict.fromkeys(["marker", *asked])]
            for item in items:
                item.mistake = f"{carrier.nodeid}: {error}"
            self._identities[carrier.nodeid] = (carrier.nodeid, "", "", "")
        else:
            self._identities[carrier.nodeid] = declaration.identity
            requirements, directory = declaration.problem.names, self._settings.directory
            parts = [*requirements, *(part for part in asked if naming.can_occur(part, requirements, directory))]
            items = [ResultItem.of(carrier, declaration, part) for part in dict.fromkeys(parts)]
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

    def _prospects(self, items: Sequence[pytest.Item]) -> list[ResultItem]:
        """-k may match a test's patterns and none of its requirements, as `-k violates` does."""
        if not self._whole or not (keywords := Keywords.of(self._config)):
            return []
        ours = (item for item in items if isinstance(item, ResultItem))
        matched = {item.carrier.nodeid for item in ours if keywords.match(item)}
        prospects = []
        for test, item in self._whole.items():
            if test not in matched and item.declaration:
                part = naming.matching_part(item.carrier, item.declaration.problem.names, keywords)
                prospects += [ResultItem.of(item.carrier, item.declaration, part)] if part else []
        for prospect in prospects:
            prospect.prospect = True
        return prospects

    def _test_of(self, case: StoredCase) -> str:
        """Return the id of a case's test, which may since have been renamed or moved."""
        names = case.test.partition("::")[2]
        alike = {test: body for test, _, scenario, body in self.identities if scenario == case.scenario}
        moved = [test for test in alike if test.partition("::")[2] == names]
        renamed = [
            test
            for test, body in alike.items()
            if case.body in (body, "") and test.partition("::")[2].partition("[")[2] == names.partition("[")[2]
        ]
        found = [case.test] if case.test in self._identities else moved or renamed
        return found[0] if len(found) == 1 else case.test

    def _keep_only(self, test: str, items: list[pytest.Item]) -> None:
        tests: dict[pytest.Item, str] = {item: item.carrier.nodeid for item in items if isinstance(item, ResultItem)}
        if test not in tests.values() and not (items and items[0].session.testsfailed) and items:
            raise pytest.UsageError(
                f"The case belongs to {test}, which was not collected. If that test was renamed, run:"
                f" adsearch move OLD_ID NEW_ID. {nearest(test, dict.fromkeys(tests.values()))}"
            )
        self._config.hook.pytest_deselected(items=[item for item in items if tests.get(item) != test])
        items[:] = [item for item in items if tests.get(item) == test]
