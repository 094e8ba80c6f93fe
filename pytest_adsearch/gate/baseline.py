"""A test's baseline during one run: which cases to run, how they compare with their acceptance, and recording them."""

import contextlib
import itertools
import json
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Stopped
from pytest_adsearch.engine.loop import ERRORS_BEFORE_STOP, REJECTIONS_PER_SIMULATION
from pytest_adsearch.engine.phases import Run
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.files import StorageError
from pytest_adsearch.gate import baseline_file, coverage
from pytest_adsearch.gate.baseline_file import Baseline, Row
from pytest_adsearch.gate.owners import Places
from pytest_adsearch.gate.readings import OLD, Reading, Readings, readings_of, worse_of
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.gate.sample import even_cases
from pytest_adsearch.gate.shifts import FALSE_ALARMS, LEAST_CASES, Shift, shifts
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import essence, fit
from pytest_adsearch.store.earlier import EarlierCases

RECORD_ONE = "pytest --adsearch-accept --adsearch-baseline=500"
_WAS_ACCEPTED = "It is accepted now. If that is not meant, restore .adsearch from git."
_FEWEST_USEFUL = 20
_REJECTED_KEPT = 0.2  # Of the baseline's size. They run in every check, to see that they are still rejected.


@dataclass(frozen=True)
class Measured:
    """A whole run of a baseline. `evaluations` are the judged ones, and the shifts' places are in that list.

    `earlier` has each requirement's violations and cases at the last acceptance, and `first` at the first one.
    """

    evaluations: tuple[Evaluation, ...]
    violations: Mapping[str, int]
    shifts: Mapping[str, Shift]
    earlier: Mapping[str, tuple[int, int]]
    first: Mapping[str, tuple[int, int]]
    recorded: Path | None


class BaselineRun:
    """`stored` is the accepted baseline, if there is one that fits. It is `due` if cases are to run.

    It is `doubted` if it was accepted although a check would have failed for lack of evidence.
    """

    def __init__(self, gate: Gate, problem: Problem, places: Places, simulator: str | None, wanted: bool) -> None:
        """Unless it is `wanted`, the baseline is only read, as by plain pytest."""
        self._gate, self._problem, self._places, self._simulator = gate, problem, places, simulator
        self._path = baseline_file.baseline_path(*places.home, simulator)
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.remarks: list[str] = []
        self._previous, self.stored = self._read(wanted)
        drawing = gate.accept or (problem.compares and not self.stored)
        previous_size = len(self._previous.rows) if self._previous and (self.stored or gate.accept) else 0
        self._size = (gate.baseline_size if drawing else None) or previous_size
        self.due = wanted and self._size > 0 and not self.problems
        self.judged: list[Evaluation] = []
        self.shifts: dict[str, Shift] = {}
        self._rejected: list[Inputs] = []
        self._formerly_rejected: list[Evaluation] = []
        self._planned: dict[str, Inputs] = {}
        self.complete = self.doubted = False

    def accepted_readings(self, inputs: Inputs) -> Readings:
        return self._accepted.get(self._key(inputs), {})

    def run(self, run: Run, space: Space, seed: int) -> None:
        """At acceptance a rejected case is replaced, so that the baseline has the size that was asked for."""
        scenario, stored = self._problem.scenario, self.stored
        kept = [fit(row.inputs, scenario) for row in stored.rows[: self._size]] if stored else []
        self._formerly_rejected = list(run([Job(fit(each, scenario)) for each in stored.rejected])) if stored else []
        if self._gate.accept and any(each.judged for each in self._formerly_rejected):
            kept, self._formerly_rejected = [], []  # The old cases leave a part out, so they are no fair sample now.
        seen = set(map(self._key, [*kept, *(each.inputs for each in self._formerly_rejected)]))
        cases = itertools.chain(kept, (each for each in even_cases(space, seed) if self._key(each) not in seen))
        errors, missing = 0, self._size
        while missing:
            planned = list(itertools.islice(cases, missing))
            self._planned |= {self._key(each): each for each in planned}
            with contextlib.closing(run([Job(each) for each in planned])) as evaluations:
                for evaluation in evaluations:
                    self.judged += [evaluation] * evaluation.judged
                    self._rejected += [evaluation.inputs] * (evaluation.outcome.status == "rejected")
                    errors += evaluation.error is not None
                    if errors >= ERRORS_BEFORE_STOP and not self.judged:
                        raise Stopped("errors", f"Each of the first {errors} simulations raised an error.")
                    if len(self._rejected) > REJECTIONS_PER_SIMULATION * (len(self.judged) + 5):
                        raise Stopped("rejections", "case.reject() is called for nearly every case. Narrow the ranges.")
            missing = 0 if stored and not self._gate.accept else self._size - len(self.judged) - errors
        self.shifts = self._compare()
        self.complete = True

    def _compare(self) -> dict[str, Shift]:
        """Judge how each requirement moved. Nothing can regress at acceptance."""
        pairs: dict[str, dict[int, tuple[Reading, Reading]]] = {name: {} for name in self._problem.names}
        for place, evaluation in enumerate(self.judged):
            before, now = self.accepted_readings(evaluation.inputs), readings_of(evaluation)
            if self._problem.compares:
                before = worse_of(before, readings_of(evaluation, OLD))
            for name in before.keys() & now.keys():
                pairs[name][place] = (before[name], now[name])
        # Counting the files, not the selected tests, gives a test the same verdict alone as in its suite.
        tests = baseline_file.count_baselines(self._places.home.directory, self._simulator)
        tests += 0 if self.stored else self._gate.comparisons
        counted = () if self._gate.accept else self._gate.counted(self._problem)
        paired = {name: each for name, each in pairs.items() if each}
        return shifts(paired, counted, FALSE_ALARMS / max(tests, 1), self._gate.deeper)

    def has_seen(self, case: Inputs) -> bool:
        """Whether a stored case was there at acceptance, so that its depth was accepted."""
        return self.stored is not None and baseline_file.digest_of_case(case) in self.stored.stored_cases

    def mended(self, earlier: EarlierCases) -> set[str]:
        """Return the requirements that nothing violated at acceptance, unless that may have been chance."""
        if self.stored is None or self.stored.deepest is None:
            return set()
        by_chance = {name for case, _ in earlier.fitting if case.noisy or not case.repeatable for name in case.violated}
        return self.stored.requirements.keys() - by_chance - self.stored.deepest.keys()

    def finish(self, record: bool, stored_cases: Collection[Inputs], result: SearchResult) -> Measured | None:
        """Say what is wrong with the run, if anything is, and with `record` make it the accepted baseline."""
        if not self.due:
            return None
        ran = len(self.judged)
        if not self.complete:
            self.problems.append(f"Only {ran} of the baseline's {self._size} cases were judged, so it gives no pass.")
        elif not self._gate.accept:
            for fails, message in self._lost_coverage():
                (self.problems if fails else self.warnings).append(message)
        elif self.stored:
            doubts = [message for fails, message in self._lost_coverage() if fails]
            self.warnings += [each.replace(coverage.ACCEPT, _WAS_ACCEPTED) for each in doubts]
            self.doubted = bool(doubts)
        if (asked := self._gate.baseline_size) and asked != self._size:
            self.warnings.append(
                f"Its accepted {self._size} cases ran, not {asked}. To record another size, add --adsearch-accept."
            )
        if self._size < _FEWEST_USEFUL:
            self.warnings.append(
                f"A baseline of {self._size} is too small to show that violations became more common, which takes"
                f" {LEAST_CASES} more violating cases. Use hundreds, as in --adsearch-baseline=500."
            )
        if self._rejected or self._formerly_rejected:
            self.remarks.append("The body rejects some cases. The rates are over the others.")
        if not (self.complete and ran):
            return None
        readings = list(map(readings_of, self.judged))
        violations = {name: sum(each[name].violated for each in readings) for name in self._problem.names}
        previous, recorded = self._previous, None
        earlier = {n: (previous.violations(n), len(previous.rows)) for n in previous.requirements} if previous else {}
        first = dict(self.stored.first) if self.stored else {}
        if record and ran < self._size:
            self.problems.append(
                "Nothing was accepted, because some of the baseline's cases raised errors. Fix those first."
            )
        elif record:
            counts = {name: first.get(name, (count, ran)) for name, count in violations.items()}
            recorded = self._record(readings, counts, stored_cases, result)
        return Measured(tuple(self.judged), violations, self.shifts, earlier, first, recorded)

    def unweighed(self, known: Collection[str]) -> Iterator[str]:
        """Known patterns excuse these requirements, and only the baseline could tell that they got worse."""
        if self.stored and not self._gate.accept:
            for name in self._gate.counted(self._problem):
                count = sum(name in each.pattern for each in self.judged)
                if count and name in known and name not in self.stored.requirements:
                    yield (
                        f"{name} is violated in {count} cases, and the baseline has no results to compare them with."
                        " On a build that you trust, add them with: pytest --adsearch-accept"
                    )

    def _lost_coverage(self) -> Iterator[coverage.Doubt]:
        counted = self._gate.counted(self._problem)
        if self.stored:
            yield from self._lost_since_acceptance(self.stored, counted)
        for name in (name for name in counted if name in self.shifts):
            yield from coverage.no_longer_measured(name, list(self.shifts[name].pairs.values()))
        yield from coverage.all_alike(self.shifts)

    def _lost_since_acceptance(self, stored: Baseline, counted: list[str]) -> Iterator[coverage.Doubt]:
        left_out = sum(any(each.violated for each in self.accepted_readings(case).values()) for case in self._rejected)
        yield from coverage.now_rejected(len(self._rejected), self._size)
        yield from coverage.no_longer_rejected(self._formerly_rejected, counted, left_out)
        if (
            len(self.judged) + len(self._rejected) == self._size == len(stored.rows)
        ):  # Errors are reported by themselves.
            tested = coverage.count_tested(self.judged, self._problem.names, stored.seconds)
            yield from coverage.less_tested(stored.tested, tested, counted)
        moved = {name: shift for name, shift in self.shifts.items() if name in counted}
        yield from coverage.other_lengths(stored.seconds, self.judged, moved)

    def _record(
        self,
        readings: list[Readings],
        first: Mapping[str, tuple[int, int]],
        stored_cases: Collection[Inputs],
        result: SearchResult,
    ) -> Path | None:
        scenario, places = self._problem.scenario, self._places
        # All planned actions are kept: a later build may drive on where this one's drive ended.
        planned = [essence(self._planned[self._key(each.inputs)], scenario) for each in self.judged]
        rows = tuple(map(Row, planned, readings))
        digests = {each.name: each.digest for each in self._problem.requirements}
        rejected = [*(each.inputs for each in self._formerly_rejected), *self._rejected]
        kept = tuple(essence(each, scenario) for each in rejected[: math.ceil(_REJECTED_KEPT * self._size)])
        tested, seconds = coverage.count_tested(self.judged, self._problem.names), coverage.lengths(self.judged)
        # A stored case that raised an error, or never ran, has not shown that it is less deep now.
        is_whole = result.stop in COMPLETE and all(each.judged for each in result.replayed)
        earlier = {} if is_whole else (self._previous and self._previous.deepest) or {}
        seen, deepest = frozenset(map(baseline_file.digest_of_case, stored_cases)), dict[str, float]()
        for name in self._problem.names:
            depths = [each.deepest[name] for each in result.findings if name in each.deepest]
            if depths := [*depths, earlier[name]] if name in earlier else depths:
                deepest[name] = float(f"{min(depths):.3g}")
        baseline = Baseline(
            places.home.test,
            self._simulator,
            places.body,
            scenario,
            digests,
            first,
            rows,
            tested,
            kept,
            seconds,
            seen,
            deepest,
        )
        try:
            return baseline_file.write_baseline(places.home.directory, baseline)
        except StorageError as error:
            self.problems.append(str(error))
            return None

    def _read(self, wanted: bool) -> tuple[Baseline | None, Baseline | None]:
        """Return the file's baseline, and the same again if it still fits."""
        told = self.problems if wanted else self.warnings
        if not self._path.exists():
            if wanted and not self._gate.accept and baseline_file.baseline_paths(*self._places.home):
                self.warnings.append(f"It has a baseline, but none for the simulator {self._simulator}.")
            return None, None
        try:
            baseline = baseline_file.read_baseline(self._path)
        except StorageError as error:
            told.append(str(error))
            return None, None
        misfit = baseline.misfit(self._problem.scenario)
        if misfit and not self._gate.accept:
            told.append(
                f"The baseline {self._path} no longer fits the scenario: {misfit}. So it cannot judge this build."
                " On a build that you trust, record it again with: pytest --adsearch-accept"
            )
        elif not self._gate.accept:
            self.warnings += self._doubts(baseline)
        return baseline, None if misfit else baseline

    def _doubts(self, baseline: Baseline) -> Iterator[str]:
        digests = {each.name: each.digest for each in self._problem.requirements}
        if new := [name for name in digests if name not in baseline.requirements]:
            yield f"The baseline has no results for {', '.join(new)}. Accept again to add them."
        if gone := [name for name in baseline.requirements if name not in digests]:
            yield (
                f"The baseline has results for {', '.join(gone)}, which the test lacks now. After a rename, run:"
                " adsearch move --requirement OLD NEW. Otherwise accept again."
            )
        if changed := [name for name, digest in digests.items() if baseline.requirements.get(name, digest) != digest]:
            yield f"The definition of {', '.join(changed)} has changed since the baseline was accepted. Accept again."
        if baseline.merged:
            yield "The baseline was merged from two branches, and allows whatever either accepted. Accept again."

    @cached_property
    def _accepted(self) -> dict[str, Readings]:
        rows = self.stored.rows if self.stored else ()
        return {self._key(fit(row.inputs, self._problem.scenario)): row.readings for row in rows}

    def _key(self, inputs: Inputs) -> str:
        """The actions are left out: a drive that ends early takes only some of them."""
        return json.dumps([inputs.seed, *(inputs.values[name] for name in self._problem.scenario.variables)])
