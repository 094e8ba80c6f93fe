"""How two requirements agree over a run, and which predicates decided the violations of one."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.requirement import Requirement

NO_PREDICATE = "(a function)"


@dataclass(frozen=True)
class CrossTable:
    """How many simulations violated neither, only one, or both of two requirements."""

    first: str
    second: str
    neither: int
    only_first: int
    only_second: int
    both: int

    def __str__(self) -> str:
        rows = [
            ("", f"{self.second} held", f"{self.second} violated"),
            (f"{self.first} held", str(self.neither), str(self.only_second)),
            (f"{self.first} violated", str(self.only_first), str(self.both)),
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join(
            f"{label:<{widths[0]}}  {held:>{widths[1]}}  {broken:>{widths[2]}}" for label, held, broken in rows
        )


def cross_table(evaluations: Iterable[Evaluation], first: str | Requirement, second: str | Requirement) -> CrossTable:
    """Count the simulations by their verdicts on two requirements. Errors and rejected cases have none."""
    runs = list(evaluations)
    one, other = _name(first, runs), _name(second, runs)
    counts = Counter((one in run.pattern, other in run.pattern) for run in runs if run.judged)
    return CrossTable(one, other, counts[False, False], counts[True, False], counts[False, True], counts[True, True])


def violations_by_predicate(evaluations: Iterable[Evaluation], requirement: str | Requirement) -> dict[str, int]:
    """Count a requirement's violations by the predicate that decided each, the most frequent first."""
    runs = list(evaluations)
    name = _name(requirement, runs)
    counts = Counter(run.causes.get(name, ("",))[0] or NO_PREDICATE for run in runs if name in run.pattern)
    return dict(counts.most_common())


def _name(requirement: str | Requirement, runs: list[Evaluation]) -> str:
    name = requirement.name if isinstance(requirement, Requirement) else requirement
    if runs and name not in runs[0].problem.names:
        raise InputError(f"Unknown requirement {name!r}. {nearest(name, runs[0].problem.names)}")
    return name
