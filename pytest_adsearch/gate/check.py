"""One test from its stored files to its verdict: run it, store its cases, update what is known, apply the gate."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.loop import case_seed
from pytest_adsearch.engine.phases import Earlier, run_replay, run_search
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, Finding, SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.files import StorageError
from pytest_adsearch.gate.judgement import Entry, Judgement, numbered
from pytest_adsearch.gate.known import Accepted, KnownFile
from pytest_adsearch.gate.rules import FAILING, Gate, accept
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import CaseFolder, StoredCase
from pytest_adsearch.store.earlier import EarlierCases
from pytest_adsearch.store.workspace import Workspace


class Check:
    """Call `search` or `replay`, once. With `only`, that stored case runs alone."""

    def __init__(
        self, workspace: Workspace, gate: Gate, test: str, problem: Problem, only: StoredCase | None = None
    ) -> None:
        self._workspace, self._gate, self._test, self._problem = workspace, gate, test, problem
        self._simulator, self._whole = workspace.simulator, only is None
        if gate.accept:
            workspace.untracked("runs")
        self._known = KnownFile.within(workspace.directory)
        self._accepted = self._known.read().get(test, {})
        self._folder = CaseFolder(workspace.directory, test)
        self.earlier = EarlierCases([only] if only else self._folder.cases, problem.scenario)
        unreadable = self._folder.unreadable if self._whole else []
        self.problems = [("stored-case", message) for message in (*unreadable, *self.earlier.problems)]
        self.warnings = list(self.earlier.warnings)
        self.notes: dict[str, Any] = {}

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
        journal = self._workspace.begin(plan, [earlier for _, earlier in self.earlier.fitting])
        earlier = [Earlier(_inputs(case), original and _inputs(original)) for case, original in journal.earlier]
        stop_at = self._fails if exit_first else lambda _: False
        result = run_search(
            plan, runner, earlier=earlier, journal=journal, stop_at=stop_at, on_start=on_start, watch=watch
        )
        broke_off = result.stop in ("interrupted", "failed")
        if not broke_off:
            self._workspace.finish(self._test)
        self._keep_learned(plan, result)
        if plan.backend_class.exhaustive and result.stop in ("budget", "time"):
            self.warnings.append(f"The budget ended before {plan.backend} had run all its cases. Raise it.")
        if self._workspace.resume and not journal.resumed and result.stop != "skipped":
            self.warnings.append("There was no interrupted search to resume, so it started afresh.")
        return self._judge(result, plan.shrink != 0 and not broke_off, plan, journal.resumed)

    def replay(self, runner: Runner, seed: int = 0) -> Judgement:
        """Run the nominal case and the stored ones. Raise `InputError` if no case is valid."""
        space = Space(self._problem.scenario)
        cases = [earlier for _, earlier in self.earlier.fitting]
        if not self._whole:
            cases = [Earlier(case.inputs) for case in cases]
        elif (nominal := Inputs(space.nominal, (), case_seed(seed, 0))) not in [case.inputs for case in cases]:
            cases.append(Earlier(nominal))
        return self._judge(run_replay(self._problem, space, runner, cases, seed), shrunk=False)

    def _fails(self, evaluation: Evaluation) -> bool:
        worst = {name: evaluation.margins[name] for name in evaluation.pattern}
        if worst and not self._gate.accept:
            return self._gate.judge(self._problem, worst, self._accepted)[0] in FAILING
        return bool(evaluation.error)

    def _keep_learned(self, plan: Plan, result: SearchResult) -> None:
        # A resumed run must load what the interrupted one loaded, which may be this very file.
        if result.learned is not None and result.stop in (*COMPLETE, "first-failure"):
            try:
                self.notes["learned, saved in"] = str(self._workspace.keep_learned(plan, result.learned))
            except StorageError as error:
                self.problems.append(("storage", str(error)))

    def _judge(self, result: SearchResult, shrunk: bool, plan: Plan | None = None, resumed: int = 0) -> Judgement:
        accepted = self._accepted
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
            plan.requested if plan else None,
            str(plan.budget) if plan else None,
            tuple(entries),
            tuple(problem.ranking.most_critical_first(in_order)),
            tuple(self.problems),
            tuple(self.warnings),
            resumed,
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


def _inputs(plain: list[Any]) -> Inputs:
    values, actions, seed = plain
    return Inputs(values, tuple(actions), seed)
