"""Which tests are judged, and which items their verdicts add."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from pytest_adsearch.internals.selecting import Keywords, is_expected_to_fail, will_run
from pytest_adsearch.internals.session import recount_collected
from pytest_adsearch.plugin import naming
from pytest_adsearch.plugin.collection import misplaced_marker
from pytest_adsearch.plugin.items import ResultItem
from pytest_adsearch.plugin.mistakes import shared_ids
from pytest_adsearch.workers.messages import Offered, RunResults

if TYPE_CHECKING:
    from pytest_adsearch.report.records import Document
    from pytest_adsearch.workers.declaration import Declaration


class Selection:
    """`whole` are the tests that the arguments select with all their items. `rerun` is set under --lf and --sw."""

    def __init__(self, session: pytest.Session, whole: Collection[str], rerun: bool) -> None:
        self._session, self._config, self._whole, self._rerun = session, session.config, whole, rerun
        self._selected: dict[str, list[ResultItem]] = {}
        mistakes = []
        for item in session.items:
            if isinstance(item, ResultItem):
                self._selected.setdefault(item.carrier.nodeid, []).append(item)
                mistakes += [item.mistake] if item.mistake and will_run(item) else []
            elif item.get_closest_marker("adsearch"):
                mistakes.append(misplaced_marker(item))
        mistakes += shared_ids([item.carrier for items in self._selected.values() for item in items])
        self.mistakes = tuple(dict.fromkeys(mistakes))
        self.tests: dict[str, Declaration] = {
            test: items[0].declaration
            for test, items in self._selected.items()
            if items[0].declaration and any(map(will_run, items))
        }

    @property
    def skipped(self) -> list[str]:
        return [test for test in self._selected if test not in self.tests]

    def offered(self) -> tuple[Offered, ...]:
        return tuple(
            each.offered(any(map(is_expected_to_fail, self._selected[test])), self._requirements_of(test))
            for test, each in self.tests.items()
        )

    def _requirements_of(self, test: str) -> tuple[str, ...]:
        """Return those that a selected item could fail for."""
        items, names = self._selected[test], self.tests[test].problem.names
        if self._rerun or any(item.prospect or item.part.startswith(naming.ERROR) for item in items):
            return names
        return tuple(name for name in names if any(name in naming.requirements_in(item.part) for item in items))

    def apply(self, verdicts: RunResults) -> None:
        """Give each item its verdict, and add the items of patterns, errors and problems."""
        added = {test: self._judge(test, document, verdicts.cut_short) for test, document in verdicts.documents.items()}
        if verdicts.interrupted:
            self._session.items[:] = [item for item in self._session.items if _test_of(item) in added]
        elif verdicts.cut_short:
            unreached = self.tests.keys() - added.keys()
            self._session.items[:] = [item for item in self._session.items if _test_of(item) not in unreached]
        self._insert(added)

    def list_stored(self, directory: Path) -> None:
        """For --collect-only: add the patterns that have a stored case."""
        added = {}
        for test, declaration in self.tests.items():
            from pytest_adsearch.store.cases import CaseFolder

            names = declaration.problem.names
            patterns = {frozenset(case.violated) for case in CaseFolder(directory, test).cases}
            ordered = [tuple(name for name in names if name in each) for each in patterns if each and each <= {*names}]
            parts = [
                naming.PATTERN + "+".join(each) for each in declaration.problem.ranking.most_critical_first(ordered)
            ]
            present = [item.part for item in self._selected[test] if not item.prospect]
            items = [self._new_item(test, part) for part in parts if part not in present and test in self._whole]
            added[test] = [] if self._rerun else self._filtered(items)
        self._insert(added)

    def _judge(self, test: str, document: "Document", cut_short: bool) -> list[ResultItem]:
        verdicts = {verdict["name"]: verdict for verdict in document["items"]}
        present = [item for item in self._selected[test] if not item.prospect]
        absent = [
            set(naming.requirements_in(item.part)) for item in present if item.named and item.part not in verdicts
        ]
        added = []
        for part, verdict in verdicts.items():
            if verdict["kind"] == "requirement" or any(item.part == part for item in present):
                continue
            failed = verdict["outcome"] == "failed"
            # Whatever left other items undecided is shown, so that they cannot make a green run.
            if verdict["kind"] != "pattern" or (failed and cut_short):
                added.append(self._new_item(test, part))
            elif failed and any(each < set(naming.requirements_in(part)) for each in absent):
                added.append(self._new_item(test, part))  # A pattern that has grown into this one is not gone.
            elif test in self._whole and (failed or not self._rerun):
                added += self._filtered([self._new_item(test, part)])
        added += self._unshown_regressions(test, document, [*present, *added], cut_short)
        any_failed = any(verdict["outcome"] in ("failed", "xfailed") for verdict in verdicts.values())
        for item in (*present, *added):
            verdict = verdicts.get(item.part) or {**document["absent"], "name": item.part}
            if self._config.option.runxfail and verdict["outcome"] == "xfailed":
                verdict = {**verdict, "outcome": "failed"}
            item.document, item.verdict = document, verdict
            # An xfail mark expects the test to fail somewhere, not in every requirement.
            item.exempt_from_xfail = verdict["kind"] == "problem" or (any_failed and verdict["outcome"] == "passed")
        if first := next(filter(will_run, (*present, *added)), None):
            first.warnings = tuple(document["warnings"])
        return added

    def _unshown_regressions(
        self, test: str, document: "Document", shown: Sequence[ResultItem], cut_short: bool
    ) -> list[ResultItem]:
        """A regression fails only its requirement's item, so -x, --lf and a selection of patterns get that too."""
        parts = [item.part for item in shown]
        regressed = [name for each in document["regressions"] for name in each["violated"] if name not in parts]
        if cut_short:
            return [self._new_item(test, name) for name in dict.fromkeys(regressed)]
        if self._rerun and test in self._whole:
            return self._filtered([self._new_item(test, name) for name in regressed])
        only_patterns = all(part.startswith((naming.PATTERN, naming.ERROR)) for part in parts)
        asked = [item.part for item in shown if only_patterns or item.named]
        violated = {name for part in asked for name in naming.requirements_in(part)}
        items = [self._new_item(test, name) for name in regressed if name in violated]
        return [item for item in items if not self._is_deselected(item)]

    def _is_deselected(self, item: ResultItem) -> bool:
        return item.nodeid.startswith(tuple(self._config.getoption("deselect") or ()))

    def _new_item(self, test: str, part: str) -> ResultItem:
        first, *others = self._selected[test]
        item = ResultItem.of(first.carrier, first.declaration, part)
        for mark in first.own_markers[len(item.own_markers) :]:  # Those that a hook gave to all the test's items.
            if all(mark.name in [each.name for each in other.own_markers] for other in others):
                item.own_markers.append(mark)
        return item

    def _filtered(self, items: Sequence[ResultItem]) -> list[ResultItem]:
        """Apply -k and --deselect, which ran before these items existed."""
        keywords = Keywords.of(self._config)
        kept = [item for item in items if not self._is_deselected(item) and (keywords is None or keywords.match(item))]
        if dropped := [item for item in items if item not in kept]:
            self._config.hook.pytest_deselected(items=dropped)
        return kept

    def _insert(self, added: Mapping[str, Sequence[ResultItem]]) -> None:
        if not self._selected:
            return
        self._session.items[:] = list(self._merged(added))
        recount_collected(self._session)

    def _merged(self, added: Mapping[str, Sequence[ResultItem]]) -> Iterator[pytest.Item]:
        """New items follow their test's. Under -x failing ones lead, since the first must show the case."""
        for item in self._session.items:
            test = _test_of(item)
            new = added.get(test, ())
            leading = [each for each in new if self._config.option.maxfail and _fails(each)]
            if leading and item is self._selected[test][0]:
                yield from leading
            if not getattr(item, "prospect", False):
                yield item
            if new and item is self._selected[test][-1]:
                yield from (each for each in new if each not in leading)


def _test_of(item: pytest.Item) -> str:
    return item.carrier.nodeid if isinstance(item, ResultItem) else ""


def _fails(item: ResultItem) -> bool:
    return item.verdict is not None and item.verdict["outcome"] == "failed"
