"""The `.adsearch` directory during one pytest run: what goes into each test's search, and what is kept of it."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.engine.course import Earlier, run_replay, run_search
from pytest_adsearch.engine.learned import save_learned
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.loop import case_seed
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.files import StorageError, write_atomically
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store import runs
from pytest_adsearch.store.cases import CaseFolder, StoredCase, file_name_of
from pytest_adsearch.store.earlier import EarlierCases
from pytest_adsearch.store.gate import FAILING, Gate
from pytest_adsearch.store.journal import RunJournal, SearchJournal
from pytest_adsearch.store.judgement import Judgement
from pytest_adsearch.store.known import KnownFile
from pytest_adsearch.store.settle import Settlement


class Workspace:
    """Nothing is written until there is something to keep. A damaged file of known patterns raises at once."""

    def __init__(self, directory: Path, gate: Gate, simulator: str | None = None, resume: bool = False) -> None:
        self.directory, self._gate, self._simulator, self._resume = directory, gate, simulator, resume
        self._known = KnownFile(directory / "known.json", directory / "runs" / "known.lock")
        self._accepted = self._known.read()
        self._run: RunJournal | None = None
        self._searches: dict[str, SearchJournal] = {}
        self._unfinished: set[str] = set()

    def check_resumable(self, plan: Plan) -> None:
        """Raise what `search` would raise under `resume`, so that all tests can be checked before any is searched."""
        if self._resume:
            with runs.interrupted_search(self.directory, plan.label) as old:
                if old:
                    runs.refuse_if_changed(old, plan.problem, self._settings(plan))

    def search(
        self,
        plan: Plan,
        runner: Runner,
        *,
        exit_first: bool = False,
        on_start: Callable[[Backend], None] = lambda _: None,
        watch: Callable[[Progress], None] | None = None,
    ) -> Judgement:
        """Search the test whose id is `plan.label`. Raise `AdsearchError` only before the first simulation."""
        test, problem = plan.label, plan.problem
        settlement = self._settlement(test, problem)
        journal = self._begin(plan, [earlier for _, earlier in settlement.earlier.fitting])
        accepted = self._accepted.get(test, {})

        def fails(evaluation: Evaluation) -> bool:
            worst = {name: evaluation.margins[name] for name in evaluation.pattern}
            broken = bool(worst) and not self._gate.accept and self._gate.judge(problem, worst, accepted)[0] in FAILING
            return broken or bool(evaluation.error)

        self._unfinished.add(test)
        earlier = [Earlier(_inputs(case), original and _inputs(original)) for case, original in journal.earlier]
        stop_at = fails if exit_first else lambda _: False
        result = run_search(
            plan, runner, earlier=earlier, journal=journal, stop_at=stop_at, on_start=on_start, watch=watch
        )
        if result.stop not in ("interrupted", "failed"):
            self._unfinished.discard(test)
        self._keep_learned(plan, result, settlement)
        if plan.backend_class.exhaustive and result.stop in ("budget", "time"):
            settlement.warnings.append(f"The budget ended before {plan.backend} had run all its cases. Raise it.")
        if self._resume and not journal.resumed and result.stop != "skipped":
            settlement.warnings.append("There was no interrupted search to resume, so it started afresh.")
        shrunk = plan.shrink != 0 and result.stop not in ("interrupted", "failed")
        judgement = settlement.settle(result, accepted, shrunk=shrunk)
        return dataclasses.replace(
            judgement, requested=plan.requested, budget=str(plan.budget), resumed=journal.resumed
        )

    def replay(
        self, test: str, problem: Problem, runner: Runner, seed: int = 0, only: StoredCase | None = None
    ) -> Judgement:
        """Run the nominal case and the stored ones, or `only` one. Raise `InputError` if no case is valid."""
        space = Space(problem.scenario)
        settlement = self._settlement(test, problem, only)
        cases = [earlier for _, earlier in settlement.earlier.fitting]
        if only:
            cases = [Earlier(case.inputs) for case in cases]
        elif (nominal := Inputs(space.nominal, (), case_seed(seed, 0))) not in [case.inputs for case in cases]:
            cases.append(Earlier(nominal))
        result = run_replay(problem, space, runner, cases, seed)
        return settlement.settle(result, self._accepted.get(test, {}), shrunk=False)

    def save_report(self, test: str, report: Any) -> None:
        """Keep a searched test's report, made of JSON's types, for `adsearch report`."""
        if test in self._searches:
            self._searches[test].save_report(report)

    def close(self, finished: bool) -> None:
        """A run that is not `finished`, or in which a search broke off, can be resumed."""
        if self._run:
            with contextlib.suppress(StorageError):  # On a full disk the run then reads as interrupted, as it should.
                self._run.end(finished and not self._unfinished)
            self._run.close()
            self._run = None
            runs.prune(self.directory)

    def _settlement(self, test: str, problem: Problem, only: StoredCase | None = None) -> Settlement:
        if self._gate.accept:
            self._untracked("runs")
        folder = CaseFolder(self.directory, test)
        earlier = EarlierCases([only] if only else folder.cases, problem.scenario)
        return Settlement(test, folder, earlier, self._known, self._gate, self._simulator, whole=only is None)

    def _settings(self, plan: Plan) -> dict[str, Any]:
        return plan.settings() | {"simulator": self._simulator}

    def _begin(self, plan: Plan, earlier: list[Earlier]) -> SearchJournal:
        settings = self._settings(plan)
        lookup = runs.interrupted_search(self.directory, plan.label) if self._resume else contextlib.nullcontext()
        with lookup as old:
            if old:
                runs.refuse_if_changed(old, plan.problem, settings)
            self._run = self._run or RunJournal.create(self._untracked("runs"))
            journal = self._searches[plan.label] = self._run.begin(plan.label, plan.problem, settings, earlier, old)
        return journal

    def _keep_learned(self, plan: Plan, result: SearchResult, settlement: Settlement) -> None:
        # A resumed run must load what the interrupted one loaded, which may be this very file.
        if result.learned is None or result.stop not in (*COMPLETE, "first-failure"):
            return
        try:
            chosen = plan.engine_options.save
            path = Path(chosen or self._untracked("learned") / f"{file_name_of(plan.label)}-{plan.backend}.json")
            save_learned(path, plan.label, plan.problem, plan.backend, result.learned)
            settlement.notes["learned, saved in"] = str(path)
        except StorageError as error:
            settlement.problems.append(("storage", str(error)))

    def _untracked(self, name: str) -> Path:
        """Return a folder that keeps itself out of git."""
        ignore = self.directory / name / ".gitignore"
        if not ignore.exists():
            write_atomically(ignore, "*\n")
        return ignore.parent


def _inputs(plain: list[Any]) -> Inputs:
    values, actions, seed = plain
    return Inputs(values, tuple(actions), seed)
