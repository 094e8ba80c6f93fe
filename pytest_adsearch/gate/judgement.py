"""One test's verdict, as the items that pytest shows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, TypeAlias

from pytest_adsearch.engine.result import COMPLETE, Finding, SearchResult
from pytest_adsearch.gate.baseline import Measured
from pytest_adsearch.gate.rules import FAILING, Gate, Ruling, Status
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.patterns import Pattern

RegressionRule: TypeAlias = Literal["more often", "deeper", "nominal", "this case"]
_LEAVE_UNDECIDED = ("search", "baseline", "compare", "repeat", "log")


@dataclass(frozen=True)
class Entry:
    """A finding after the gate. `name` is its item's id, and `case` its file: None if that could not be written.

    `blamed` are the requirements whose items fail with it.
    """

    name: str
    finding: Finding
    status: Status
    reason: str
    blamed: tuple[str, ...]
    case: Path | None

    @staticmethod
    def of_pattern(finding: Finding, ruling: Ruling, case: Path | None) -> "Entry":
        return Entry(f"violates={'+'.join(finding.pattern)}", finding, *ruling, case)

    @staticmethod
    def of_errors(errors: Sequence[Finding], cases: Sequence[Path | None]) -> "list[Entry]":
        names = numbered([f"error={each.example.error.kind}" for each in errors if each.example.error])
        return [Entry(name, each, "error", "", (), case) for name, each, case in zip(names, errors, cases, strict=True)]


@dataclass(frozen=True)
class Regression:
    """A requirement that fails although its patterns are allowed. `before` is what the `example` gave earlier."""

    requirement: str
    rule: RegressionRule
    example: Evaluation
    before: float | None
    case: Path | None = None


@dataclass(frozen=True)
class Item:
    """`name` goes between the brackets of the test's id.

    A requirement's `entries` are the patterns that violate it, failing ones first. A pattern or an error has its own
    entry. A problem with the run itself has none, and only its `reason`.
    """

    name: str
    kind: Literal["requirement", "pattern", "error", "problem"]
    outcome: Literal["passed", "failed", "xfailed", "skipped"]
    reason: str = ""
    entries: tuple[Entry, ...] = ()


@dataclass(frozen=True)
class Judgement:
    """`requested` is the backend as asked for and `budget` its limit in words; both are None for a replay.

    `fixed` are known patterns that no longer occur. `problems` fail the test, and pair an item's name with a message.
    `remarks` only inform. `resumed` counts the simulations taken from an interrupted run.
    """

    test: str
    result: SearchResult
    gate: Gate
    simulator: str | None
    requested: str | None
    budget: str | None
    entries: tuple[Entry, ...]
    fixed: tuple[Pattern, ...] = ()
    problems: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    resumed: int = 0
    setup_failed: bool = False
    baseline: Measured | None = None
    regressions: tuple[Regression, ...] = ()
    remarks: tuple[str, ...] = ()

    @cached_property
    def items(self) -> tuple[Item, ...]:
        """Requirements in declared order, patterns from the most critical, errors, and problems."""
        return (*self._requirement_items(), *map(_entry_item, self.entries), *self._problem_items())

    @property
    def failures(self) -> int:
        """Count the failing items, without those of requirements that only repeat their patterns."""
        return len(self.regressions) + sum(
            item.outcome == "failed" for item in self.items if item.kind != "requirement"
        )

    def absent(self, name: str) -> Item:
        """Return the item of a pattern or error that was asked for by its id, and did not occur."""
        doubt = self._doubt()
        return Item(name, "pattern", "skipped" if doubt else "passed", doubt or "It did not occur.")

    def with_late_violations(self, violations: Sequence[tuple[str, str]], unrepeatable: Sequence[str]) -> "Judgement":
        """Add what a case violated only in an extra run. A requirement that was seen to fail must not pass."""
        unseen = set(self.gate.counted(self.result.problem)).difference(*(e.finding.pattern for e in self.entries))
        problems, warnings = list(self.problems), list(self.warnings)
        if unrepeatable:
            return replace(self, problems=(*problems, *(("repeat", text) for text in unrepeatable)))
        for name, values in violations:
            text = f"The case {values} violated {name} only when it ran again as a check."
            if name in unseen:
                problems.append(("repeat", f"{text} Results depend on chance, or on what ran before."))
            else:
                warnings.append(text)
        return replace(self, problems=tuple(problems), warnings=tuple(warnings))

    def _requirement_items(self) -> Iterator[Item]:
        counted = self.gate.counted(self.result.problem)
        regressed = {regression.requirement for regression in self.regressions}
        for name in self.result.problem.names:
            violating = [entry for entry in self.entries if name in entry.finding.pattern]
            entries = tuple(sorted(violating, key=lambda entry: name not in entry.blamed))
            if entries and name not in counted:
                yield Item(name, "requirement", "xfailed", f"below the fail level {self.gate.fail_level}", entries)
            elif name in regressed or (entries and name in entries[0].blamed):
                yield Item(name, "requirement", "failed", "", entries)
            elif entries:
                known = all(entry.status == "known" for entry in entries)
                reason = "violated only in known patterns" if known else "violated, but within what is allowed"
                yield Item(name, "requirement", "xfailed", reason, entries)
            elif not self.result.judged and self.result.stop not in ("skipped", "first-failure"):
                yield Item(name, "requirement", "failed", f"No case was judged. {self._doubt()}".strip())
            else:
                yield Item(name, "requirement", "skipped" if self._doubt() else "passed", self._doubt())

    def _doubt(self) -> str:
        """Say why "no violation was seen" is not a pass, if it is not."""
        result = self.result
        if result.stop == "skipped":
            return result.detail or "The test skipped itself."
        if result.errors:
            count = sum(finding.count for finding in result.errors)
            return f"Undecided: {count} simulation{'s' * (count != 1)} raised an error. See the error= item."
        if result.stop == "first-failure":
            return "Undecided: the search stopped at its first failure."
        if result.stop not in COMPLETE:
            return "Undecided: the search did not finish."
        kind = next((kind for kind, _ in self.problems if kind in _LEAVE_UNDECIDED), None)
        return f"Undecided: see the item error={kind}." if kind else ""

    def _problem_items(self) -> Iterator[Item]:
        problems = list(self.problems)
        if self.result.stop in ("rejections", "interrupted", "failed"):
            problems.insert(0, ("setup" if self.setup_failed else "search", self.result.detail))
        for name, (_, message) in zip(numbered([f"error={kind}" for kind, _ in problems]), problems, strict=True):
            yield Item(name, "problem", "failed", message)


def numbered(names: Sequence[str]) -> Iterator[str]:
    """Tell equal names apart: the second gets "-2"."""
    seen: Counter[str] = Counter()
    for name in names:
        seen[name] += 1
        yield name if seen[name] == 1 else f"{name}-{seen[name]}"


def _entry_item(entry: Entry) -> Item:
    kind: Literal["pattern", "error"] = "error" if entry.status == "error" else "pattern"
    if entry.status in FAILING:
        return Item(entry.name, kind, "failed", entry.reason, (entry,))
    reason = entry.reason if entry.status == "tolerated" else ": ".join(filter(None, ("known", entry.reason)))
    return Item(entry.name, kind, "xfailed", reason, (entry,))
