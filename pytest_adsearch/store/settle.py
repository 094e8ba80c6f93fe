"""After a test has run: store its cases, update the known patterns, and apply the gate."""

import dataclasses
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.result import COMPLETE, Finding, SearchResult
from pytest_adsearch.files import StorageError
from pytest_adsearch.store.cases import CaseFolder
from pytest_adsearch.store.earlier import EarlierCases
from pytest_adsearch.store.gate import Gate, accept
from pytest_adsearch.store.judgement import Entry, Judgement, numbered
from pytest_adsearch.store.known import Accepted, KnownFile


class Settlement:
    """Collects problems, warnings and notes on the way. `whole` is False where a single case was replayed."""

    def __init__(
        self,
        test: str,
        folder: CaseFolder,
        earlier: EarlierCases,
        known: KnownFile,
        gate: Gate,
        simulator: str | None,
        whole: bool,
    ) -> None:
        self.earlier = earlier
        self._test, self._folder, self._known = test, folder, known
        self._gate, self._simulator, self._whole = gate, simulator, whole
        self.problems = [("stored-case", message) for message in (*folder.unreadable * whole, *earlier.problems)]
        self.warnings = list(earlier.warnings)
        self.notes: dict[str, Any] = {}

    def settle(self, result: SearchResult, accepted: Accepted, shrunk: bool) -> Judgement:
        problem = result.problem
        gone = self._gone(result, accepted)
        fixed = self._fixed(result, gone)
        if self._gate.accept and result.stop != "skipped":
            searched = result.backend is not None and result.stop in COMPLETE
            try:
                accepted = self._known.update(
                    self._test, lambda before: accept(before, result.findings, gone, searched)
                )
            except StorageError as error:
                self.problems.append(("storage", str(error)))
        entries = [
            Entry(
                f"violates={'+'.join(finding.pattern)}",
                finding,
                *self._gate.judge(problem, finding.worst, accepted),
                self._store(finding, shrunk),
            )
            for finding in result.findings
        ]
        names = numbered([f"error={each.example.error.kind}" for each in result.errors if each.example.error])
        entries += [
            Entry(name, each, "error", "", self._store(each, False))
            for name, each in zip(names, result.errors, strict=True)
        ]
        if result.backend and result.stop in COMPLETE:
            self.warnings += [f"{name} held only vacuously: {reason}." for name, reason in result.vacuous.items()]
        in_order = [tuple(name for name in problem.names if name in names) for names in fixed]
        return Judgement(
            self._test,
            dataclasses.replace(result, notes={**result.notes, **self.notes}),
            self._gate,
            self._simulator,
            None,
            None,
            tuple(entries),
            tuple(problem.ranking.most_critical_first(in_order)),
            tuple(self.problems),
            tuple(self.warnings),
        )

    def _fixed(self, result: SearchResult, gone: list[frozenset[str]]) -> list[frozenset[str]]:
        """A pattern whose case now violates something else, such as a near miss that became a crash, is not fixed."""
        fixed = []
        for names in gone:
            if others := self.earlier.violated_now(names, result.replayed) - names:
                pattern = "+".join(name for name in result.problem.names if name in names)
                self.warnings.append(f"{pattern} is not fixed: its case now violates {', '.join(sorted(others))}.")
            else:
                fixed.append(names)
        return fixed

    def _gone(self, result: SearchResult, accepted: Accepted) -> list[frozenset[str]]:
        """A known pattern is gone if its own case ran, on the simulator that found it, and nothing showed it."""
        if not self._whole or result.stop not in COMPLETE or not all(each.judged for each in result.replayed):
            return []
        tried = {frozenset(case.violated) for case, _ in self.earlier.fitting if case.simulator == self._simulator}
        missing = [names for names in accepted if names not in map(frozenset, result.patterns)]
        gone = [names for names in missing if names in tried and names <= set(result.problem.names)]
        if unchecked := ["+".join(sorted(names)) for names in missing if names not in gone]:
            self.warnings.append(
                f"Known but not seen, and not checked by a stored case of this simulator: {', '.join(unchecked)}."
            )
        return gone

    def _store(self, finding: Finding, shrunk: bool) -> Path | None:
        if not self._whole:
            return self.earlier.fitting[0][0].path
        try:
            # A stored case that was shrunk long ago keeps its original under its new pattern.
            shrunk = shrunk or finding.original.inputs != finding.example.inputs
            return self.earlier.path_of(finding, shrunk) or self._folder.save(finding, self._simulator, shrunk)
        except StorageError as error:
            if not any(kind == "storage" for kind, _ in self.problems):
                self.problems.append(("storage", f"{error} The report still has each case's values."))
            return None
