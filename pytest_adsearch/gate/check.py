"""One test from its stored files to its verdict: run it, store its cases, update what is known, apply the gate."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.caveats import caveat_warnings
from pytest_adsearch.engine.evidence import missing_evidence, unfinished_enumeration
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.loop import case_seed
from pytest_adsearch.engine.phases import Earlier, run_baseline, run_replay, run_search
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, Finding, SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.files import StorageError
from pytest_adsearch.gate import coverage, evidence
from pytest_adsearch.gate.accepting import accept
from pytest_adsearch.gate.baseline import RECORD_ONE, BaselineRun
from pytest_adsearch.gate.baseline_file import USUAL_SIMULATOR
from pytest_adsearch.gate.fixed import Absences, absences
from pytest_adsearch.gate.judgement import Entry, Judgement, Regression
from pytest_adsearch.gate.known import Accepted, KnownFile, had_baseline, in_force, near_misses, on_simulator, without
from pytest_adsearch.gate.moving import move_test
from pytest_adsearch.gate.owners import Home, Places, move_command
from pytest_adsearch.gate.regressions import Regressions
from pytest_adsearch.gate.rules import FAILING, Gate
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import CaseFolder, StoredCase, essence
from pytest_adsearch.store.earlier import EarlierCases
from pytest_adsearch.store.journal import SearchJournal
from pytest_adsearch.store.workspace import Workspace, untracked


class Check:
    """Call `search` or `replay`, once. With `only`, that stored case runs alone."""

    def __init__(
        self,
        workspace: Workspace,
        gate: Gate,
        test: str,
        problem: Problem,
        only: StoredCase | None = None,
        places: Places | None = None,
    ) -> None:
        self._workspace, self._gate, self._test, self._problem = workspace, gate, test, problem
        self._simulator, self._whole = workspace.simulator, only is None
        self._simulator_name = workspace.simulator or USUAL_SIMULATOR
        self._places = places or Places(Home(workspace.directory, test))
        self._remarks: list[str] = []
        self._shrinking = False
        if gate.accept:
            untracked(self._places.home.directory, "runs")  # A folder that cannot be written is refused at once.
            self._take_over_former_id()
        home = self._places.home
        self._known = KnownFile(home.directory)
        self._accepted = self._known.read().get(home.test, {})
        self._folder = CaseFolder(*home)
        borrowed = [case for other in self._places.others for case in CaseFolder(*other).cases if self._whole]
        self.earlier = EarlierCases([only] if only else self._folder.cases, problem.scenario, borrowed)
        unreadable = self._folder.unreadable if self._whole else []
        self.problems = [("stored-case", message) for message in (*unreadable, *self.earlier.problems)]
        self.warnings = [*self._places.warnings, *self.earlier.warnings, *near_misses(self._accepted)]
        self.notes: dict[str, Any] = {}

    def run_baseline_ahead(self, plan: Plan, runner: Runner, watch: Callable[[Progress], None] | None) -> None:
        """Simulate the stored cases and the baseline now, if there is one. `search` then takes their results."""
        regressions = self._regressions(plan.seed, with_baseline=True)
        if regressions.sample.due:
            journal = self._workspace.begin(plan, self.earlier.to_replay)
            journal.ran_ahead = True
            self.warnings += run_baseline(plan.problem, plan.space, runner, journal, regressions, watch).warnings

    def search(
        self,
        plan: Plan,
        runner: Runner,
        *,
        exit_first: bool = False,
        on_start: Callable[[Backend], None] = lambda _: None,
        watch: Callable[[Progress], None] | None = None,
    ) -> Judgement:
        """Raise `AdsearchError` only before the first simulation."""
        regressions = self._regressions(plan.seed, with_baseline=True, exit_first=exit_first, searching=True)
        rules, started = regressions.rules(), []

        def fails(evaluation: Evaluation) -> bool:
            # A comparison's finding may be a sliver, which only the cases around it can tell.
            if evaluation.pattern and not (self._gate.accept or regressions.paired):
                worst = {name: evaluation.margins[name] for name in evaluation.pattern}
                return rules.judge(worst, evaluation.depths).status in FAILING
            return bool(evaluation.error)

        def is_failing(finding: Finding) -> bool:
            ruling = rules.judge(finding.worst, finding.deepest)
            return ruling.status in FAILING or any(each.requirement in finding.pattern for each in regressions.found)

        def start(backend: Backend) -> None:
            started.append(backend)
            on_start(backend)

        journal = self._workspace.begin(plan, self.earlier.to_replay)
        stop_at = fails if exit_first else lambda _: False
        result = run_search(
            plan,
            runner,
            journal=journal,
            stop_at=stop_at,
            on_start=start,
            watch=watch,
            gate=regressions,
            fails=is_failing,
        )
        self._close_journal(journal, result)
        self._keep_learned(plan, result)
        self.warnings += unfinished_enumeration(plan, result)
        self._explain_skip(result, runner if started else None, regressions, explore=True)
        return self._judge(result, regressions, plan, journal.resumed)

    def replay(
        self, runner: Runner, seed: int = 0, watch: Callable[[Progress], None] | None = None, shrink: int = 0
    ) -> Judgement:
        """Run the nominal case, the stored ones, and the baseline if it is asked for. `shrink` is for a lone case.

        Raise `InputError` if no case is valid.
        """
        regressions = self._regressions(seed, with_baseline=self._whole and (self._gate.check or self._gate.accept))
        space, cases = regressions.space, list(self.earlier.to_replay)
        if not self._whole:
            cases = [Earlier(case.inputs) for case in cases]
        elif (nominal := Inputs(space.nominal, (), case_seed(seed, 0))) not in [case.inputs for case in cases]:
            cases.append(Earlier(nominal))
        explore = regressions.sample.due
        journal = self._workspace.begin_baseline(self._test, self._problem, seed) if explore else None
        result = run_replay(
            self._problem, space, runner, cases, seed, gate=regressions, watch=watch, journal=journal, shrink=shrink
        )
        if journal:
            self._close_journal(journal, result)
        self._shrinking = shrink > 0
        if shrink and not result.findings:
            self.warnings.append("The case violates nothing now, so there was nothing to shrink.")
        self._explain_skip(result, runner if explore or self.earlier.to_replay else None, regressions, explore)
        return self._judge(result, regressions, resumed=journal.resumed if journal else 0)

    def _close_journal(self, journal: SearchJournal, result: SearchResult) -> None:
        if result.stop not in ("interrupted", "failed"):
            self._workspace.finish(self._test)
        if self._workspace.resume and not journal.interrupted_run_found and result.stop != "skipped":
            kind = "search" if journal.searching else "baseline"
            self.warnings.append(f"There was no interrupted {kind} to resume, so it started afresh.")
        if journal.edited and journal.interrupted_run_found:
            kept = (
                f" {journal.resumed:,} results of the search were kept, as a few of them came out the same. If the edit"
                " may change others, run without --adsearch-resume."
            )
            self.warnings.append(
                f"Edited since the interrupted run: {', '.join(journal.edited[:3])}. So stored cases and any baseline"
                f" ran again.{kept if journal.resumed else ''}"
            )

    def _regressions(
        self, seed: int, with_baseline: bool, exit_first: bool = False, searching: bool = False
    ) -> Regressions:
        gate, problem, simulator = self._gate, self._problem, self._simulator
        sample = BaselineRun(gate, problem, self._places, simulator, with_baseline)
        space, accepted = Space(problem.scenario), self._accepted
        accepted = on_simulator(accepted, self._simulator_name, bool(sample.stored), problem.compares)
        if not gate.accept:
            accepted = without(accepted, sample.mended(self.earlier))
        return Regressions(
            gate, problem, space, seed, simulator, accepted, self.earlier, sample, self._whole, exit_first, searching
        )

    def _take_over_former_id(self) -> None:
        if self._places.renamed:
            directory, former = self._places.home
            move_test(directory, former, self._test)
            self._places = Places(Home(directory, self._test), body=self._places.body)
            self._remarks.append(f"What was stored for {former} now belongs to this test.")

    def _keep_learned(self, plan: Plan, result: SearchResult) -> None:
        # A resumed run must load what the interrupted one loaded, which may be this very file.
        if result.learned is not None and result.stop in (*COMPLETE, "first-failure"):
            try:
                self.notes["learned, saved in"] = str(self._workspace.keep_learned(plan, result.learned))
            except StorageError as error:
                self.problems.append(("storage", str(error)))

    def _explain_skip(
        self, result: SearchResult, runner: Runner | None, regressions: Regressions, explore: bool
    ) -> None:
        """Without a `runner`, the skip is known to concern the whole test."""
        if result.stop != "skipped":
            return
        if runner and evidence.skips_only_some_cases(result, runner, regressions.nominal_inputs, explore):
            self.problems.append(("skip", evidence.skip_problem(result)))
            return
        if count := len(self.earlier.fitting):
            self.warnings.append(f"The test was skipped, so none of its {count} stored cases was replayed.")
        if regressions.sample.due and regressions.sample.stored:
            self.warnings.append("The test was skipped, so its baseline did not judge this build.")

    def _judge(
        self, result: SearchResult, regressions: Regressions, plan: Plan | None = None, resumed: int = 0
    ) -> Judgement:
        names, sample, skipped = result.problem.names, regressions.sample, result.stop == "skipped"
        result = dataclasses.replace(result, findings=tuple(map(regressions.with_failing_example, result.findings)))
        absent = absences(result, regressions.accepted if self._whole else {}, self.earlier, self._simulator)
        accepting = self._gate.accept and not skipped
        left_out = skipped or (result.stop == "first-failure" and not sample.complete)
        stored_cases = self._stored_cases(result) if accepting else ()
        measured = None if left_out else sample.finish(accepting, stored_cases, result)
        if accepting and (not sample.due or (measured and measured.recorded)):
            has_baseline = bool(sample.stored or (measured and measured.recorded))
            self._accepted = self._accept(result, regressions, absent, has_baseline)
            regressions.accepted = on_simulator(
                self._accepted, self._simulator_name, has_baseline, self._problem.compares
            )
        self._weigh_evidence(result, regressions)
        rules, paired = regressions.rules(), regressions.paired
        entries = [
            Entry.of_pattern(each, regressions.ruling(rules, each.worst, each.deepest), self._store(each, paired))
            for each in result.findings
        ]
        entries += Entry.of_errors(result.errors, [self._store(each, paired) for each in result.errors])
        fixed = [
            tuple(name for name in names if name in each)
            for each in absent.fixed
            if not (sample.problems or sample.doubted)
        ]
        return Judgement(
            self._test,
            dataclasses.replace(result, notes={**result.notes, **self.notes}),
            self._gate,
            self._simulator,
            plan.requested if plan else None,
            str(plan.budget) if plan else None,
            tuple(entries),
            tuple(result.problem.ranking.most_critical_first(fixed)),
            regressions=tuple(self._with_case(each, paired) for each in regressions.found),
            problems=tuple(self.problems),
            warnings=(*self.warnings, *absent.warnings(names)),
            resumed=resumed,
            baseline=measured,
            remarks=(*self._remarks, *sample.remarks, *absent.remarks(names)),
        )

    def _stored_cases(self, result: SearchResult) -> list[Inputs]:
        found = [case.inputs for each in result.findings for case in (each.example, each.original)]
        earlier = [inputs for each in self.earlier.to_replay for inputs in filter(None, each)]
        return [essence(inputs, self._problem.scenario) for inputs in (*earlier, *found)]

    def _accept(self, result: SearchResult, regressions: Regressions, absent: Absences, has_baseline: bool) -> Accepted:
        searched = result.backend is not None and result.stop in COMPLETE
        findings = [each for each in result.findings if not regressions.slivers.issuperset(each.pattern)]
        if not regressions.sample.due and self._whole and not regressions.sample.problems:
            self._remarks.append(
                "Accepted without a baseline. So the gate cannot see a known failure become more common, and a harmless"
                f" change may lead the search to a rare pattern that fails as new. To record one: {RECORD_ONE}"
            )
        try:
            return self._known.update(
                self._places.home.test,
                lambda before: accept(
                    before,
                    findings,
                    absent,
                    regressions.nominal,
                    searched,
                    self._simulator_name,
                    has_baseline,
                    regressions.rules(),
                ),
            )
        except StorageError as error:
            self.problems.append(("storage", str(error)))
            return self._accepted

    def _weigh_evidence(self, result: SearchResult, regressions: Regressions) -> None:
        """Note whatever makes a pass worth less than it seems, or nothing."""
        sample, gate = regressions.sample, self._gate
        explored = bool(result.backend or sample.due)
        unweighed = sample.unweighed(set().union(*in_force(regressions.accepted)))
        self.problems += [("baseline", message) for message in (*sample.problems, *unweighed)]
        self.problems += [("stored-case", message) for message in self.earlier.untested(result.replayed)]
        for kind, message in missing_evidence(result):
            if kind:
                self.problems.append((kind, message))
            else:
                self.warnings.append(message)
        if not (sample.stored or (gate.accept and sample.due)):
            for fails, message in coverage.lost_by_new_system(result, gate.counted(result.problem)):
                if fails:
                    self.problems.append(("compare", message))
                else:
                    self.warnings.append(message)
        self.warnings += [*result.warnings, *sample.warnings, *regressions.warnings, *caveat_warnings(result)]
        if explored and result.stop in COMPLETE:
            self.warnings += [f"{name} held only vacuously: {reason}." for name, reason in result.vacuous.items()]
            if not gate.counted(result.problem):
                self.warnings.append(f"No requirement reaches the fail level {gate.fail_level}, so none could fail.")
        asked_for = gate.check and self._whole and not gate.accept
        if not (sample.due or sample.problems) and result.stop != "skipped":
            if (asked_for or explored) and not gate.accept and had_baseline(self._accepted, self._simulator_name):
                message = (
                    "Its patterns were accepted with a baseline, and that file is missing from .adsearch/baselines."
                    f" Restore it. On a build that you trust, you can record another: {RECORD_ONE}"
                )
                self.problems.append(("baseline", message))
            elif asked_for:
                self._note_missing_baseline(searched=explored)
        self._remarks += [*evidence.same_systems(result), *evidence.same_margins(result)] if explored else ()

    def _note_missing_baseline(self, searched: bool) -> None:
        if searched:
            self.warnings.append(f"It has no baseline, so only the search judged it. To record one: {RECORD_ONE}")
        elif stray := self._places.stray_baseline:
            message = (
                f"It has no baseline, but {stray} has one and was not collected, so this check may have lost its"
                f" cases. If that is this test's former id: {move_command(stray, self._test)} If it was deleted:"
                f" adsearch prune. Otherwise record one: {RECORD_ONE}"
            )
            self.problems.append(("baseline", message))
        else:
            self.warnings.append(f"It has no baseline, so only its nominal and stored cases ran. Run: {RECORD_ONE}")

    def _with_case(self, regression: Regression, paired: bool) -> Regression:
        example = regression.example
        return dataclasses.replace(regression, case=self._store(Finding(example, example, 1, 0, {}), paired))

    def _store(self, finding: Finding, paired: bool) -> Path | None:
        # A stored case that was shrunk long ago keeps its original under its new pattern.
        shrunk = finding.shrunk or finding.original.inputs != finding.example.inputs
        if not self._whole:
            case, earlier = self.earlier.fitting[0]
            if essence(finding.example.inputs, self._problem.scenario) == earlier.inputs or not self._shrinking:
                return case.path
        try:
            return self.earlier.path_of(finding, shrunk) or self._folder.save(
                finding, self._simulator, shrunk, self._places.body, paired
            )
        except StorageError as error:
            if not any(kind == "storage" for kind, _ in self.problems):
                self.problems.append(("storage", f"{error} The report still has each case's values."))
            return None
