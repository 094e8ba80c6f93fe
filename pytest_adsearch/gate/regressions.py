"""The gate's own simulations in a test's run, and the regressions that they show."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Stopped
from pytest_adsearch.engine.loop import case_seed
from pytest_adsearch.engine.phases import Run
from pytest_adsearch.engine.result import Finding, SearchResult
from pytest_adsearch.gate import rechecks
from pytest_adsearch.gate.baseline import BaselineRun
from pytest_adsearch.gate.far_deeper import FarDeeper
from pytest_adsearch.gate.fixed import absences
from pytest_adsearch.gate.judgement import Regression
from pytest_adsearch.gate.known import Accepted, in_force
from pytest_adsearch.gate.readings import OLD, readings_of, worse_of
from pytest_adsearch.gate.rules import FAILING, Gate, Rules, Ruling
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import essence
from pytest_adsearch.store.earlier import EarlierCases


@dataclasses.dataclass
class Regressions:
    """The engine calls `baseline` and `recheck`. Unless the run is `whole`, one stored case runs alone.

    `nominal` becomes the patterns of the nominal case at acceptance. `nearby` becomes, for each requirement that a
    comparison found violated, how many cases around its finding regress too.
    """

    gate: Gate
    problem: Problem
    space: Space
    seed: int
    simulator: str | None
    accepted: Accepted
    earlier: EarlierCases
    sample: BaselineRun
    whole: bool
    exit_first: bool = False
    searching: bool = False
    nominal: set[frozenset[str]] | None = None
    nearby: dict[str, int] = dataclasses.field(default_factory=dict)
    _failing_examples: dict[Pattern, Evaluation] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    _found: dict[str, Regression] = dataclasses.field(default_factory=dict)

    @property
    def found(self) -> list[Regression]:
        return [self._found[name] for name in self.problem.names if name in self._found]

    @property
    def paired(self) -> bool:
        """Whether this is a comparison that is judged by a baseline."""
        marked = not self.searching and any(case.paired for case, _ in self.earlier.fitting)
        return self.problem.compares and bool(self.gate.baseline_size or self.sample.stored or marked)

    @property
    def slivers(self) -> set[str]:
        return {name for name, count in self.nearby.items() if count < rechecks.NEARBY_NEEDED}

    @property
    def nominal_inputs(self) -> Inputs:
        """Its seed is fixed, so that a search with another seed does not change its verdict."""
        return Inputs(self.space.nominal, (), case_seed(0, 0))

    def rules(self) -> Rules:
        allowed: set[str] | None = None
        if self.paired:
            allowed = set()  # What the old system violates too is no finding.
        elif stored := self.sample.stored:
            allowed = {name for name in stored.requirements if stored.violations(name)}
        elif self.gate.accept and self.sample.due:
            allowed = set()
        return Rules(self.gate, self.problem, self.accepted, allowed)

    def ruling(self, rules: Rules, worst: Mapping[str, float], deepest: Mapping[str, float]) -> Ruling:
        ruling = rules.judge(worst, deepest)
        if ruling.status != "new" or not self.paired:
            return ruling
        if blamed := tuple(name for name in ruling.blamed if name not in self.slivers):
            counts = [self.nearby[name] for name in blamed if name in self.nearby]
            return Ruling(
                "new", f"{max(counts)} of {rechecks.NEARBY} nearby cases regress too" if counts else "", blamed
            )
        most = max(self.nearby[name] for name in ruling.blamed)
        return Ruling("tolerated", f"too narrow: only {most} of {rechecks.NEARBY} nearby cases regress too")

    def with_failing_example(self, finding: Finding) -> Finding:
        """A pattern may fail for another case than its example, and the replay command must show that one."""
        if case := self._failing_examples.get(finding.pattern):
            again = int(bool(case.outcome.recording))
            return dataclasses.replace(finding, example=case, original=case, shrunk=False, replays=1, recurred=again)
        return finding

    def baseline(self, run: Run) -> None:
        if not self.sample.due:
            return
        self.sample.run(run, self.space, self.seed)
        for name, shift in self.sample.shifts.items():
            if shift.rule:
                before = shift.pairs[shift.clearest][0].value
                self._found[name] = Regression(name, shift.rule, self.sample.judged[shift.clearest], before)
        if self._found and self.exit_first:
            raise Stopped("first-failure")

    def recheck(self, run: Run, so_far: SearchResult) -> None:
        if so_far.stop == "skipped":
            return
        self._check_nominal(run, so_far)
        if not self.gate.accept:
            for regression in () if self.whole else self._lone_case(so_far):
                self._found.setdefault(regression.requirement, regression)
            far_deeper = FarDeeper(self.gate, self.problem, self.rules(), self.earlier, self.sample)
            for regression in far_deeper.regressions(run, so_far, self._found):
                self._found.setdefault(regression.requirement, regression)
            for name, deep, accepted in far_deeper.found_by_search(so_far):
                self._show_instead(run, deep, lambda _: True)
                self.warnings.append(
                    f"The search found {name} violated by {deep.depths[name]:.4g}, where the deepest so far was"
                    f" {accepted:.4g}. That case is stored. It may have failed so all along, so only a limit fails it."
                )
            self._find_cases_past_limits(run, so_far)
        for regression in self._past_limits_in_both_systems(so_far) if self.problem.compares else ():
            self._found.setdefault(regression.requirement, regression)
        if self.whole and not self.paired:  # There, the cases around a finding judge it.
            self._retry_unrepeatable(run, so_far)
        if self.whole and (absent := absences(so_far, self.accepted, self.earlier, self.simulator)).thorough:
            rechecks.repeated(run, [each for runs in absent.passing.values() for each in runs])
        if self.paired:
            rules = self.rules()
            rulings = [rules.judge(each.worst, each.deepest) for each in so_far.findings]
            names = dict.fromkeys(name for ruling in rulings if ruling.status == "new" for name in ruling.blamed)
            nearby = rechecks.regress_nearby(run, so_far, names)
            self.nearby = {name: each.regressing for name, each in nearby.items()}
            originals = [each.original.inputs for each in so_far.findings]
            for count, case in nearby.values():
                if case and count >= rechecks.NEARBY_NEEDED and case.inputs not in originals:
                    self._show_instead(run, case, lambda _: True)
        self._record_traces(run)

    def _check_nominal(self, run: Run, so_far: SearchResult) -> None:
        accepted, inputs = in_force(self.accepted), self.nominal_inputs
        if not (accepted or self.sample.stored or self.paired or (self.gate.accept and so_far.findings)):
            return  # Any violation is new, and fails.
        tried = (*so_far.replayed, *so_far.evaluations[:1])
        first = next((each for each in tried if essence(each.inputs, self.problem.scenario) == inputs), None)
        if first is None and self.whole:
            (first,) = run([Job(inputs)])
        if first and first.outcome.status == "rejected":
            self.warnings.append(
                "The body rejects the nominal case, so it is not watched. Choose other nominal values."
            )
        if first is None or not first.judged:
            return
        if self.gate.accept:
            self.nominal = {frozenset(each.pattern) for each in rechecks.repeated(run, [first])[0]}
            return
        excused = set().union(*(names for names, known in accepted.items() if known.nominal is not False))
        if any(known.nominal is None for names, known in accepted.items() if names & set(first.pattern)):
            self.warnings.append(
                f"The nominal case violates {', '.join(first.pattern)}, and known.json does not say whether it did so"
                " at acceptance. Accept again, so that it is watched."
            )
        started = [name for name in self.gate.counted(self.problem) if name in set(first.pattern) - excused]
        if started and self._nominal_has_moved():
            self.warnings.append(
                f"The nominal values have changed since acceptance, to a case that violates {', '.join(started)}."
                " Accept again, so that it is watched."
            )
        elif started:
            usual = rechecks.usually_violated([first, *run([Job(inputs)] * (rechecks.RUNS_TO_CONFIRM - 1))])
            for name in usual.intersection(started):
                self._found.setdefault(name, Regression(name, "nominal", first, None))

    def _nominal_has_moved(self) -> bool:
        """Another nominal case says nothing about the build."""
        if not (stored := self.sample.stored):
            return False
        before = Space(stored.scenario).nominal
        return any(before[name] != self.space.nominal[name] for name in self.problem.scenario.variables)

    def _find_cases_past_limits(self, run: Run, so_far: SearchResult) -> None:
        """A stored or a shrunk example may be within the limit, and its replay would then pass."""
        rules = self.rules()

        def is_worse(each: Evaluation) -> bool:
            return rules.judge({name: each.margins[name] for name in each.pattern}, each.depths).status == "worse"

        for finding in so_far.findings:
            ruling = rules.judge(finding.worst, finding.deepest)
            if ruling.status == "worse" and not is_worse(finding.example):
                past = [each for each in so_far.judged if each.pattern == finding.pattern and is_worse(each)]
                for case in sorted(past, key=lambda each: each.depths[ruling.blamed[0]])[:1]:
                    self._show_instead(run, case, is_worse)

    def _past_limits_in_both_systems(self, so_far: SearchResult) -> Iterator[Regression]:
        """A case that the old system violates too is no finding, and the new one may still take it past a limit."""
        for name in self.gate.counted(self.problem):
            limits = [known.limits[name] for known in self.accepted.values() if name in known.limits]
            for each in so_far.judged if limits else ():
                old, new = readings_of(each, OLD)[name], readings_of(each)
                own = self.accepted.get(frozenset(other for other in new if new[other].violated))
                limit = own.limits.get(name, -math.inf) if own else min(limits)
                is_worse = old.value >= limit or new[name].value <= self.gate.deeper * old.value
                if old.violated and new[name].value < limit and is_worse:
                    yield Regression(name, "this case", each, old.value)

    def _show_instead(self, run: Run, case: Evaluation, fails: Callable[[Evaluation], bool]) -> None:
        (again,) = run([Job(case.inputs, record=True)])
        self._failing_examples[case.pattern] = again if again.pattern == case.pattern and fails(again) else case

    def _retry_unrepeatable(self, run: Run, so_far: SearchResult) -> None:
        """A failure that came by chance may stay away by chance. What the runs show is filed like any result."""
        rules, shown = self.rules(), set(map(frozenset, so_far.patterns))
        for case, earlier in self.earlier.fitting:
            worst = {name: case.margins.get(name, 0.0) for name in case.violated if name in self.problem.names}
            if (case.repeatable and not case.noisy) or frozenset(worst) in shown or so_far.errors:
                continue
            if not case.violated or (worst and rules.judge(worst, worst).status in FAILING):
                most = rechecks.RUNS_TO_CONFIRM if case.repeatable else rechecks.RUNS_IF_NOISY
                tries = itertools.islice(itertools.cycle(filter(None, reversed(earlier))), most)
                runs = (each for inputs in tries for each in list(run([Job(inputs)])))
                if any(each.error or (worst and worst.keys() <= set(each.pattern)) for each in runs):
                    shown.add(frozenset(worst))
                elif not case.repeatable:
                    self.warnings.append(
                        f"The stored case {case.path} held in {rechecks.RUNS_IF_NOISY} more runs, but it never failed"
                        " every time. Only a search can tell whether that failure is gone. If it is, delete the file."
                    )

    def _lone_case(self, so_far: SearchResult) -> Iterator[Regression]:
        """The replay command of a failure shows that failure again."""
        for evaluation in filter(lambda each: each.judged, so_far.replayed):
            before = self.sample.accepted_readings(evaluation.inputs)
            if self.paired:
                before = worse_of(before, readings_of(evaluation, OLD))
            for name, now in readings_of(evaluation).items():
                if not (now.violated and name in before and name in self.gate.counted(self.problem)):
                    continue
                sank = now.value < before[name].value and now.value <= self.gate.deeper * before[name].value
                if sank if before[name].violated else not self.paired or self.sample.stored:
                    yield Regression(name, "this case", evaluation, before[name].value)

    def _record_traces(self, run: Run) -> None:
        bare = [each for each in self.found if not each.example.outcome.recording]
        again = run([Job(each.example.inputs, record=True) for each in bare])
        for regression, evaluation in zip(bare, list(again), strict=True):
            if evaluation.judged and readings_of(evaluation)[regression.requirement].violated:
                self._found[regression.requirement] = dataclasses.replace(regression, example=evaluation)
