"""A test's baseline during one run: which cases to run, how they compare with their acceptance, and recording them."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Stopped
from pytest_adsearch.engine.loop import ERRORS_BEFORE_STOP, REJECTIONS_PER_SIMULATION
from pytest_adsearch.engine.phases import Run
from pytest_adsearch.files import StorageError
from pytest_adsearch.gate import baseline_file
from pytest_adsearch.gate.baseline_file import Baseline, Row
from pytest_adsearch.gate.owners import Places
from pytest_adsearch.gate.readings import OLD, Reading, Readings, readings_of, worse_of
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.gate.sample import even_cases
from pytest_adsearch.gate.shifts import FALSE_ALARMS, Shift, shifts
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import essence, fit

RECORD_ONE = "pytest --adsearch-accept --adsearch-baseline=500"
_MOST_REJECTED = 0.1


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
    """`stored` is the accepted baseline, if there is one that fits. It is `due` if cases are to run."""

    def __init__(self, gate: Gate, problem: Problem, places: Places, simulator: str | None, wanted: bool) -> None:
        """Unless it is `wanted`, the baseline is only read, as by plain pytest."""
        self._gate, self._problem, self._places, self._simulator = gate, problem, places, simulator
        self._path = baseline_file.baseline_path(*places.home, simulator)
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self._previous, self.stored = self._read(wanted)
        drawing = gate.accept or (problem.compares and not self.stored)
        previous_size = len(self._previous.rows) if self._previous and (self.stored or gate.accept) else 0
        self._size = (gate.baseline_size if drawing else None) or previous_size
        self.due = wanted and self._size > 0 and not self.problems
        self.judged: list[Evaluation] = []
        self.shifts: dict[str, Shift] = {}
        self._rejected = 0
        self.complete = False

    def accepted_readings(self, inputs: Inputs) -> Readings:
        return self._accepted.get(self._key(inputs), {})

    def run(self, run: Run, space: Space, seed: int) -> None:
        """At acceptance a rejected case is replaced, so that the baseline has the size that was asked for."""
        scenario, stored = self._problem.scenario, self.stored
        kept = [fit(row.inputs, scenario) for row in stored.rows[: self._size]] if stored else []
        seen = set(map(self._key, kept))
        cases = itertools.chain(kept, (each for each in even_cases(space, seed) if self._key(each) not in seen))
        errors, missing = 0, self._size
        while missing:
            with contextlib.closing(run([Job(each) for each in itertools.islice(cases, missing)])) as evaluations:
                for evaluation in evaluations:
                    self.judged += [evaluation] * evaluation.judged
                    self._rejected += evaluation.outcome.status == "rejected"
                    errors += evaluation.error is not None
                    if errors >= ERRORS_BEFORE_STOP and not self.judged:
                        raise Stopped("errors", f"Each of the first {errors} simulations raised an error.")
                    if self._rejected > REJECTIONS_PER_SIMULATION * (len(self.judged) + 5):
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

    def finish(self, record: bool) -> Measured | None:
        """Say what is wrong with the run, if anything is, and with `record` make it the accepted baseline."""
        if not self.due:
            return None
        ran = len(self.judged)
        if not self.complete:
            self.problems.append(f"Only {ran} of the baseline's {self._size} cases were judged, so it gives no pass.")
        elif self._rejected and self.stored and not self._gate.accept:
            told = self.problems if self._rejected > _MOST_REJECTED * self._size else self.warnings
            told.append(
                f"The body now rejects {self._rejected} of the baseline's {self._size} cases, so they were not"
                " compared. If that is meant, accept again."
            )
        if not (self.complete and ran):
            return None
        readings = list(map(readings_of, self.judged))
        violations = {name: sum(each[name].violated for each in readings) for name in self._problem.names}
        previous, recorded = self._previous, None
        earlier = {n: (previous.violations(n), len(previous.rows)) for n in previous.requirements} if previous else {}
        first = dict(self.stored.first) if self.stored else {}
        if record and ran < self._size:
            self.problems.append("No baseline was recorded, because some of its cases raised errors. Mend those first.")
        elif record:
            recorded = self._record(
                readings, {name: first.get(name, (count, ran)) for name, count in violations.items()}
            )
        return Measured(tuple(self.judged), violations, self.shifts, earlier, first, recorded)

    def _record(self, readings: list[Readings], first: Mapping[str, tuple[int, int]]) -> Path | None:
        scenario, places = self._problem.scenario, self._places
        rows = tuple(Row(essence(e.inputs, scenario), seen) for e, seen in zip(self.judged, readings, strict=True))
        digests = {each.name: each.digest for each in self._problem.requirements}
        baseline = Baseline(places.home.test, self._simulator, places.body, scenario, digests, first, rows)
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
