"""Too few cases for a paired test may still fail far worse than anything that was accepted."""

import dataclasses
import math
import statistics
from collections.abc import Collection, Iterator
from typing import NamedTuple

from pytest_adsearch.engine.phases import Run
from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.gate import rechecks
from pytest_adsearch.gate.baseline import BaselineRun
from pytest_adsearch.gate.judgement import Regression
from pytest_adsearch.gate.readings import readings_of
from pytest_adsearch.gate.rules import Gate, Rules
from pytest_adsearch.gate.shifts import ROUNDING
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.store.earlier import EarlierCases, replay_of

_FAR_DEEPER = 5.0  # The deepest of a baseline's many cases varies more than one stored case does.
_LEAST_DROP = 0.2  # Of the standard deviation of the lower half of a requirement's margins in the baseline.


class _Suspect(NamedTuple):
    """A result, and its case's margin `before`. It fails at `factor` times the `excused` or the accepted depth."""

    evaluation: Evaluation
    before: float | None
    excused: float
    factor: float


@dataclasses.dataclass(frozen=True)
class FarDeeper:
    gate: Gate
    problem: Problem
    rules: Rules
    earlier: EarlierCases
    sample: BaselineRun

    def regressions(self, run: Run, so_far: SearchResult, failed: Collection[str]) -> Iterator[Regression]:
        stored, rules = self.sample.stored, self.rules
        for name in self.gate.counted(self.problem):
            if name in failed or not (margins := self._margins_before(name)):
                continue
            accepted = ((stored and stored.deepest) or {}).get(name)
            was_violated = accepted is not None
            accepted = rules.deepest_accepted(name) if accepted is None else accepted
            least_drop = max(_LEAST_DROP * _spread_of_low(margins), ROUNDING)
            for evaluation, before, excused, factor in self._cases_that_violate(name, so_far):
                deepest = min(accepted, excused, *margins)
                limit = min(factor * deepest, deepest - least_drop) if math.isfinite(factor) else -math.inf
                if (deepest < 0 or was_violated) and _depth(evaluation, name) < limit:
                    runs = rechecks.repeated(run, [evaluation], rechecks.RUNS_TO_CONFIRM)[0]
                    if all(_depth(each, name) < limit for each in runs):
                        yield Regression(name, "this case", evaluation, before)
                        break

    def found_by_search(self, so_far: SearchResult) -> Iterator[tuple[str, Evaluation, float]]:
        """Yield a requirement, a case that the search found far deeper than any other, and the deepest of those."""
        stored = self.sample.stored
        if self.problem.compares or not (stored and stored.deepest):
            return
        for name in self.gate.counted(self.problem):
            others = [_depth(each, name) for each in (*so_far.replayed, *so_far.baseline) if name in each.pattern]
            deepest = min([stored.deepest.get(name, 0.0), *others])
            case = min(so_far.evaluations, key=lambda each: each.depths.get(name, 0.0), default=None)
            if case and deepest < 0 and _depth(case, name) < max(self.gate.worse, _FAR_DEEPER) * deepest:
                yield name, case, deepest

    def _margins_before(self, name: str) -> list[float]:
        if self.problem.compares:
            shift = self.sample.shifts.get(name)
            return [before.value for before, _ in shift.pairs.values()] if shift else []
        stored = self.sample.stored
        return [row.readings[name].value for row in stored.rows] if stored and name in stored.requirements else []

    def _cases_that_violate(self, name: str, so_far: SearchResult) -> Iterator[_Suspect]:
        far = max(self.gate.worse, _FAR_DEEPER)
        for case, earlier in () if self.problem.compares else self.earlier.fitting:
            for inputs in filter(None, earlier):
                evaluation = replay_of(inputs, so_far.replayed)
                if evaluation is None or name not in evaluation.pattern:
                    continue
                before = (case.margins if inputs is earlier.inputs else case.original_margins).get(name)
                factor = self.gate.worse if name in case.violated else far
                row = self.sample.accepted_readings(inputs).get(name)
                if self.sample.has_seen(inputs):
                    yield _Suspect(evaluation, row.value if row else before, 0.0, factor)
                elif row:
                    yield _Suspect(evaluation, row.value, 0.0, far)
                elif before is not None:  # A later search stored it, perhaps from the build that was accepted.
                    yield _Suspect(evaluation, before, before, factor)
        if (shift := self.sample.shifts.get(name)) and (violating := (*shift.newly, *shift.both)):
            place = min(violating, key=lambda place: shift.pairs[place][1].value)
            yield _Suspect(self.sample.judged[place], shift.pairs[place][0].value, 0.0, far)


def _depth(evaluation: Evaluation, name: str) -> float:
    return (readings_of(evaluation)[name].depth if evaluation.judged else None) or 0.0


def _spread_of_low(margins: Collection[float]) -> float:
    """Cases that hold easily, or by a stand-in such as 9999 for "nothing ahead", say nothing about a crash's scale."""
    distinct = sorted({each for each in margins if math.isfinite(each)})
    return statistics.pstdev(distinct[: len(distinct) // 2] or [0.0])
