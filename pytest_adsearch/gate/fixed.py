"""Which known patterns no longer occur, and whether the evidence is enough to call them fixed."""

from collections.abc import Iterator
from dataclasses import dataclass

from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.gate.known import Accepted, in_force
from pytest_adsearch.gate.readings import readings_of
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.store.earlier import EarlierCases

LEAST_FRESH_CASES = 20


@dataclass(frozen=True)
class Absences:
    """The known patterns that a run did not show.

    `passing` has those whose own cases ran as they were stored, with those runs. The rest are `unchecked`. The run was
    `thorough` if it also tried fresh cases: a stored case alone may pass by luck, or because its failure has moved.
    """

    passing: dict[frozenset[str], list[Evaluation]]
    unchecked: list[frozenset[str]]
    thorough: bool

    @property
    def gone(self) -> list[frozenset[str]]:
        return list(self.passing) if self.thorough else []

    @property
    def fixed(self) -> list[frozenset[str]]:
        """A pattern whose case now violates something else, such as a near miss that became a crash, is not fixed."""
        return [names for names in self.gone if self._mended(names)]

    def warnings(self, order: tuple[str, ...]) -> Iterator[str]:
        for names in self.passing:
            if others := self._instead(names):
                yield f"{_name(names, order)} is not fixed: its case now violates {', '.join(sorted(others))}."
            elif self._in_both_systems(names):
                yield f"{_name(names, order)} is not fixed: both the old and the new system violate it in its case."
        if unchecked := [_name(names, order) for names in self.unchecked if names <= set(order)]:
            yield (
                f"Known but not seen, and no stored case of this simulator shows a fix: {', '.join(unchecked)}."
                " If it is gone, delete its entry in known.json."
            )
        if unknown := sorted(set().union(*self.unchecked) - set(order)):
            yield (
                f"known.json names {', '.join(unknown)}, which the test does not require. After a rename, run:"
                " adsearch move --requirement OLD NEW. Otherwise: adsearch prune"
            )

    def remarks(self, order: tuple[str, ...]) -> Iterator[str]:
        unseen = [_name(names, order) for names in self.passing if not self.thorough and self._mended(names)]
        if unseen:
            yield f"The stored cases of {', '.join(unseen)} pass now. A search will tell whether that failure is gone."

    def _instead(self, names: frozenset[str]) -> set[str]:
        return {name for each in self.passing[names] for name in each.pattern} - names

    def _in_both_systems(self, names: frozenset[str]) -> bool:
        """A comparison finds only what the old system does not violate."""
        return any(all(readings_of(each)[name].violated for name in names) for each in self.passing[names])

    def _mended(self, names: frozenset[str]) -> bool:
        return not (self._instead(names) or self._in_both_systems(names))


def absences(result: SearchResult, accepted: Accepted, earlier: EarlierCases, simulator: str | None) -> Absences:
    if result.stop not in COMPLETE or result.errors or not all(each.judged for each in result.replayed):
        return Absences({}, [], thorough=False)
    seen = set(map(frozenset, result.patterns))
    missing = [names for names in in_force(accepted) if names not in seen]
    runs = {names: earlier.runs_of(names, simulator, result.replayed) for names in missing}
    passing = {names: each for names, each in runs.items() if each and _were_checked(names, each, result)}
    fresh = sum(each.judged for each in (*result.evaluations, *result.baseline))
    thorough = fresh >= LEAST_FRESH_CASES or result.stop == "exhausted"
    return Absences(passing, [names for names in missing if names not in passing], thorough)


def _were_checked(names: frozenset[str], runs: list[Evaluation], result: SearchResult) -> bool:
    """A fix may keep a trigger from firing in its own case, but not in every case."""
    order = result.problem.names
    if not names <= set(order) - set(result.vacuous):
        return False
    return not any(("cut_short", order.index(name)) in each.outcome.caveats for name in names for each in runs)


def _name(names: frozenset[str], order: tuple[str, ...]) -> str:
    return "+".join(name for name in order if name in names)
