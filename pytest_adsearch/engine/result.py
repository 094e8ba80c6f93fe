"""What a search found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pytest_adsearch.errors import MissingExtra
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space

if TYPE_CHECKING:
    from pytest_adsearch.analysis.crosstable import CrossTable
    from pytest_adsearch.analysis.regions import Region, RegionWork

Stop: TypeAlias = Literal[
    "budget",  # The simulations are spent.
    "time",  # The time is spent.
    "exhausted",  # Every case of a discrete space has run.
    "finished",  # The backend's own stopping rule.
    "replayed",  # There was no search.
    "first-failure",
    "skipped",
    "errors",
    "rejections",
    "interrupted",
    "failed",  # The backend, the workers or the journal broke, or a deadline left no time for a verdict.
]
COMPLETE: tuple[Stop, ...] = ("budget", "time", "exhausted", "finished", "replayed")


@dataclass(frozen=True)
class Finding:
    """A pattern, or one cause of errors.

    `example` is the case to show, and `original` is that case before shrinking. `first_at` is the number of
    simulations that the search had run by then: 0 for a stored case. `worst` is the lowest margin of each violated
    requirement. Of `replays` runs to confirm the example, `recurred` gave the same pattern. `deepest` is like
    `worst`, but sees behind triggers. A `shrunk` example went through shrinking, even if that changed nothing.
    A `noisy` one gave other margins when it ran again.
    """

    example: Evaluation
    original: Evaluation
    count: int
    first_at: int
    worst: Mapping[str, float]
    replays: int = 0
    recurred: int = 0
    deepest: Mapping[str, float] = field(default_factory=dict)
    shrunk: bool = False
    noisy: bool = False

    @property
    def pattern(self) -> Pattern:
        return self.example.pattern

    @property
    def repeatable(self) -> bool:
        return self.recurred == self.replays


@dataclass(frozen=True, repr=False)
class SearchResult:
    """`evaluations` are the search's simulations in order, with errors but without rejected cases.

    `findings` has an entry for each pattern, most critical first, and `errors` one for each cause. `replays` and
    `shrinks` count the simulations beside the search's. `stop` says why it ended, and `detail` says more.
    `baseline` holds the runs of the test's baseline under pytest, rejected ones too. `warnings` say what a deadline or
    resuming changed. `busy` is the share of the search's time in which pytest's workers simulated.
    `rejected_by_new` counts the search's cases that a comparison rejected for the new system alone, and
    `uncompared` those that it rejected for the old one while the new one violated.
    """

    problem: Problem
    space: Space = field(compare=False)
    backend: str | None
    seed: int
    evaluations: tuple[Evaluation, ...]
    replayed: tuple[Evaluation, ...]
    findings: tuple[Finding, ...]
    errors: tuple[Finding, ...]
    stop: Stop
    detail: str = ""
    rejected: int = 0
    replays: int = 0
    shrinks: int = 0
    seconds: float = field(default=0.0, compare=False)
    notes: Mapping[str, Any] = field(default_factory=dict, compare=False)
    learned: Any = field(default=None, compare=False)
    baseline: tuple[Evaluation, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)
    busy: float | None = field(default=None, compare=False)
    region_work: "RegionWork | None" = field(default=None, compare=False)
    rejected_by_new: int = 0
    uncompared: int = 0

    def __repr__(self) -> str:
        counts = f"{self.simulations} simulations, {len(self.findings)} patterns, {len(self.errors)} causes of errors"
        return f"<SearchResult of {self.backend} on {self.problem.scenario.name!r}: {counts}>"

    @property
    def simulations(self) -> int:
        return len(self.evaluations)

    @cached_property
    def patterns(self) -> dict[Pattern, Evaluation]:
        """Each non-empty pattern and its example, most critical first."""
        return {finding.pattern: finding.example for finding in self.findings}

    @property
    def criticality_sum(self) -> float:
        return sum(map(self.problem.ranking.criticality, self.patterns))

    @cached_property
    def closest(self) -> dict[str, Evaluation]:
        """For each requirement that always held, the simulation with its lowest margin."""
        judged = self.judged
        return {
            name: min(judged, key=lambda evaluation: evaluation.outcome.margins[place])
            for place, name in enumerate(self.problem.names)
            if judged and not any(name in pattern for pattern in self.patterns)
        }

    @cached_property
    def vacuous(self) -> dict[str, str]:
        """The requirements that only ever held vacuously, each with the reason."""
        judged = self.judged
        return {
            name: str(judged[0].outcome.vacuous[place])
            for place, name in enumerate(self.problem.names)
            if name in self.closest and all(evaluation.outcome.vacuous[place] for evaluation in judged)
        }

    @cached_property
    def regions(self) -> "list[Region]":
        """Critical regions, best first."""
        from pytest_adsearch.analysis.regions import find_regions

        return find_regions(self.space, self.evaluations, self.baseline, self.region_work, self.stop == "exhausted")

    def cross_table(self, first: str, second: str) -> "CrossTable":
        """Count the simulations that violated both requirements, one of them, or neither."""
        from pytest_adsearch.analysis.crosstable import cross_table

        return cross_table(self.evaluations, first, second)

    def violations_by_predicate(self, requirement: str) -> dict[str, int]:
        """Count a requirement's violations by the predicate that decided them, most frequent first."""
        from pytest_adsearch.analysis.crosstable import violations_by_predicate

        return violations_by_predicate(self.evaluations, requirement)

    def to_dataframe(self) -> Any:
        """Return a pandas data frame with a row for each simulation."""
        try:
            import pandas
        except ImportError:
            raise MissingExtra("to_dataframe()", "pandas") from None
        from pytest_adsearch.analysis.table import tabulate

        header, rows = tabulate(self.problem, self.evaluations)
        return pandas.DataFrame(rows, columns=header)

    @cached_property
    def judged(self) -> list[Evaluation]:
        """The search's, the stored and the baseline's cases that have margins."""
        return [evaluation for evaluation in (*self.evaluations, *self.replayed, *self.baseline) if evaluation.judged]
