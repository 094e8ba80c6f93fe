"""The searches of one pytest run, one test after another, in the process that owns the `.adsearch` directory."""

import builtins
import contextlib
import dataclasses
import time
import warnings
from collections.abc import Sequence
from typing import Any

import pytest

from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.engine.result import COMPLETE
from pytest_adsearch.errors import AdsearchError, InputError
from pytest_adsearch.gate.check import Check
from pytest_adsearch.gate.judgement import Judgement
from pytest_adsearch.gate.owners import Collected, Home, Owners, Places
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.plugin.deadline import Deadline
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.plugin.planning import check_flags, plan_for
from pytest_adsearch.plugin.progress import shown_progress
from pytest_adsearch.plugin.sources import tracked_digests
from pytest_adsearch.project import directory_of
from pytest_adsearch.report.document import describe, slim
from pytest_adsearch.report.idling import idle_advice
from pytest_adsearch.report.progress import LiveProgress
from pytest_adsearch.report.records import Document
from pytest_adsearch.report.wording import listed
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.cases import CaseFolder, case_folder
from pytest_adsearch.store.workspace import Workspace
from pytest_adsearch.workers.messages import Closed, Offer, Offered, RunResults
from pytest_adsearch.workers.order_check import ORDER_UNCHECKED
from pytest_adsearch.workers.pool import Pool

_MOST_MISTAKES = 10


class Coordinator:
    def __init__(self, config: pytest.Config, settings: Settings, started: float) -> None:
        """`started` is when the command began, on the clock of `time.monotonic`."""
        self._config, self._settings = config, settings
        self._gate = Gate(
            settings.fail_level, accept=settings.accept, check=settings.check, baseline_size=settings.baseline
        )
        if settings.worse:
            self._gate = dataclasses.replace(self._gate, worse=settings.worse, deeper=settings.worse)
        self._places: dict[str, Places] = {}
        self._workspace: Workspace | None = None
        self._finished = False
        self._deadline = Deadline(started, settings.deadline)
        self._checks: dict[str, Check] = {}
        self._closed_ahead: dict[str, Closed] = {}
        self.advice: list[str] = []
        self.documents: list[Document] = []
        self.warnings: list[tuple[str, warnings.WarningMessage]] = []

    def run(self, offer: Offer, pool: Pool) -> RunResults:
        try:
            workspace, plans = self._prepare(offer)
        except AdsearchError as error:
            return RunResults(refusal=str(error))
        with self._deadline.enforced(pool):
            if self._deadline.is_set:
                self._run_baselines_ahead(workspace, offer, plans, pool)
            return self._run_tests(workspace, offer, plans, pool)

    def _run_baselines_ahead(self, workspace: Workspace, offer: Offer, plans: list[Plan | None], pool: Pool) -> None:
        """No search may spend the time that a later test's baseline needs."""
        for test, plan in list(zip(offer.tests, plans, strict=True))[1:]:
            if plan is None or pool.interrupted:
                continue
            self._open(pool, test, singly=False, tests_left=1)
            with shown_progress(self._config, test.id, None, pool.pace) as progress:
                # Whatever goes wrong here does so again in the test's own turn, and is reported then.
                with contextlib.suppress(AdsearchError):
                    self._check(workspace, test, plan).run_baseline_ahead(plan, pool, progress.watch)
                progress.on_end()
                self._closed_ahead[test.id] = _closed(pool, offer.tests[0].id, check_order=False)

    def _open(self, pool: Pool, test: Offered, singly: bool, tests_left: int) -> None:
        pool.open(test.id, self._timeout(test), singly, workers=test.workers)
        self._deadline.share(pool.pace, tests_left)

    def _run_tests(self, workspace: Workspace, offer: Offer, plans: list[Plan | None], pool: Pool) -> RunResults:
        allowed = self._config.option.maxfail or 0
        verdicts: dict[str, Document] = {}
        failures = 0
        for place, (test, plan) in enumerate(zip(offer.tests, plans, strict=True), 1):
            exit_first = allowed - failures == 1 and not test.expected_to_fail
            self._open(pool, test, singly=exit_first, tests_left=len(plans) - place + 1 if plan else 1)
            with shown_progress(self._config, test.id, plan, pool.pace) as progress:
                try:
                    judgement = self._judge(workspace, test, plan, pool, exit_first, progress)
                except AdsearchError as error:
                    if not verdicts:
                        return RunResults(refusal=f"{test.id}: {error}")
                    judgement = _unsearched(workspace, self._gate, test, error)
                if not test.expected_to_fail:
                    failures += judgement.failures
                interrupted = pool.interrupted or judgement.result.stop == "interrupted"
                cut_short = 0 < allowed <= failures
                last = interrupted or cut_short or place == len(plans)
                check_order = bool(plan or judgement.baseline) and judgement.result.stop in COMPLETE
                if check_order and time.monotonic() + pool.pace.seconds_each >= pool.pace.deadline:
                    check_order = False
                    judgement = dataclasses.replace(judgement, warnings=(*judgement.warnings, ORDER_UNCHECKED))
                progress.on_end()
                closed = _closed(pool, None if last else offer.tests[place].id, check_order)
            judgement = _with_unselected_accepted(judgement, test)
            closed = Closed.merged([self._closed_ahead.pop(test.id, Closed()), closed])
            verdicts[test.id] = self._report(workspace, judgement, closed, pool)
            if last:
                self._finished = not (interrupted or pool.interrupted)
                return RunResults(verdicts, cut_short, not self._finished, None, pool.exit.reason, pool.exit.code)
        return RunResults()

    def revise(self, documents: list[Document]) -> None:
        """Keep the reports with their final outcomes, so that `adsearch report` says what pytest said."""
        self.documents = documents
        for document in documents if self._workspace else ():
            with contextlib.suppress(AdsearchError):  # The first saving has reported that.
                assert self._workspace is not None
                self._workspace.save_report(document["test"], document)

    def close(self) -> None:
        """Until this is called, the run can be resumed."""
        if self._workspace:
            self._workspace.close(self._finished)

    def _prepare(self, offer: Offer) -> tuple[Workspace, list[Plan | None]]:
        """Check everything that can be checked, for all tests, before the first simulation."""
        settings, registry = self._settings, Registry(self._config.hook)
        check_flags(settings, registry)
        simulator = registry.simulator_name(settings.simulator)
        self._find_stored_files(offer)  # A damaged known.json raises here.
        tracked = tracked_digests(self._config.rootpath, settings.directory) if settings.journalled else {}
        sources = {**tracked, **offer.sources}
        workspace = self._workspace = Workspace(settings.directory, simulator, settings.resume, sources)
        plans, mistakes = [], {mistake: mistake for mistake in offer.mistakes}
        for test in offer.tests:
            try:
                plans.append(plan := plan_for(test, settings, registry))
                if plan:
                    workspace.check_resumable(plan)
                else:
                    _ = Space(Problem.from_plain(test.problem).scenario).nominal
            except AdsearchError as error:
                mistakes.setdefault(str(error), str(error) if test.id in str(error) else f"{test.id}: {error}")
        if mistakes:
            raise InputError("\n".join(list(mistakes.values())[:_MOST_MISTAKES]))
        problems = [Problem.from_plain(test.problem) for test in offer.tests]
        self._gate = dataclasses.replace(self._gate, comparisons=sum(problem.compares for problem in problems))
        levels = [
            requirement.level
            for test, problem in zip(offer.tests, problems, strict=True)
            for requirement in problem.requirements
            if requirement.name in test.selected
        ]
        if settings.gating and levels and settings.fail_level is not None and settings.fail_level > max(levels):
            raise InputError(
                f"--adsearch-fail-level={settings.fail_level} is above every selected requirement, so nothing could"
                f" fail. The highest level is {max(levels)}."
            )
        return workspace, plans

    def _find_stored_files(self, offer: Offer) -> None:
        config, replay = self._config, self._settings.replay
        marked = [Collected(*identity) for identity in offer.marked]
        # A directory that was chosen for this one command, such as for an experiment, stands alone.
        is_usual = self._settings.directory.resolve() == directory_of(config.rootpath).resolve()
        owners = Owners(config.rootpath, self._settings.directory, marked, elsewhere=is_usual)
        self._places = {test.id: owners.places(test.id) for test in offer.tests}
        for test, places in list(self._places.items())[:1]:
            if not replay:
                skipped = owners.skipped_warnings(offer.skipped) if self._settings.gating else ()
                orphans = listed([*owners.warnings(), *skipped], _MOST_MISTAKES, "\n")
                self._places[test] = dataclasses.replace(places, warnings=(*places.warnings, *orphans.splitlines()))
            elif replay.path.parent == case_folder(self._settings.directory, replay.test) and not places.renamed:
                self._places[test] = Places(Home(self._settings.directory, replay.test), body=places.body)

    def _timeout(self, test: Offered) -> float | None:
        """A stored case that hung would hang again, so the limit that caught it holds until another is given."""
        if limit := self._settings.timeout or test.timeout:
            return limit
        places, replay = self._places[test.id], self._settings.replay
        homes = (places.home, *places.others)
        cases = [replay] if replay else [case for home in homes for case in CaseFolder(*home).cases]
        return max((case.timeout for case in cases if case.timeout), default=None)

    def _check(self, workspace: Workspace, test: Offered, plan: Plan | None) -> Check:
        if test.id not in self._checks:
            problem, places = plan.problem if plan else Problem.from_plain(test.problem), self._places[test.id]
            self._checks[test.id] = Check(workspace, self._gate, test.id, problem, self._settings.replay, places)
        return self._checks[test.id]

    def _judge(
        self,
        workspace: Workspace,
        test: Offered,
        plan: Plan | None,
        pool: Pool,
        exit_first: bool,
        progress: LiveProgress,
    ) -> Judgement:
        check, settings = self._check(workspace, test, plan), self._settings
        if plan is None:
            shrink = settings.shrink if settings.replay else None
            return check.replay(pool, settings.seed, progress.watch, shrink or 0)
        quiet = self._config.option.verbose < 0
        on_start = (lambda _: None) if quiet else progress.on_start
        judgement = check.search(plan, pool, exit_first=exit_first, on_start=on_start, watch=progress.watch)
        if advice := idle_advice(plan, judgement.result, pool.pace):
            self.advice.append(advice)
        return judgement

    def _report(self, workspace: Workspace, judgement: Judgement, closed: Closed, pool: Pool) -> Document:
        """Keep the whole report, and return what the items need of it."""
        config, test = self._config, judgement.test
        judgement = judgement.with_late_violations(closed.violations, closed.unrepeatable)
        problems = (*judgement.problems, *(("teardown", problem) for problem in closed.problems))
        judgement = dataclasses.replace(judgement, warnings=(*judgement.warnings, *closed.doubts))
        if pool.exit.reason and judgement.result.stop == "interrupted":
            result = dataclasses.replace(judgement.result, detail=f"pytest.exit() ended the run: {pool.exit.reason}")
            judgement = dataclasses.replace(judgement, result=result)
        document = describe(
            dataclasses.replace(judgement, problems=problems, setup_failed=pool.setup_failed),
            config.rootpath,
            cwd=config.invocation_params.dir,
            replay_arguments=_replay_arguments(config),
            output_of=pool.output_of,
        )
        self.documents.append(document)
        self.warnings += [(test, _warning(*each)) for each in closed.warnings]
        try:
            workspace.save_report(test, document)
        except AdsearchError as error:
            document["warnings"].append(str(error))
        return slim(document, traces=bool(config.getoption("allure_report_dir", None)))


class _Refusing:
    def __init__(self, error: AdsearchError) -> None:
        self._error = error

    def run(self, jobs: Sequence[Any], briefing: Any) -> Any:
        raise self._error


def _unsearched(workspace: Workspace, gate: Gate, test: Offered, error: AdsearchError) -> Judgement:
    """Return the verdict on a test that could not start, such as on a full disk. Earlier tests keep theirs."""
    plain = dataclasses.replace(gate, accept=False, check=False)
    return Check(workspace, plain, test.id, Problem.from_plain(test.problem)).replay(_Refusing(error))


def _with_unselected_accepted(judgement: Judgement, test: Offered) -> Judgement:
    violated = dict.fromkeys(name for entry in judgement.entries for name in entry.finding.pattern)
    if not (judgement.gate.accept and (others := [name for name in violated if name not in test.selected])):
        return judgement
    warning = f"Accepting covers the whole test, so it accepted violations of {', '.join(others)} too. Review the diff."
    return dataclasses.replace(judgement, warnings=(*judgement.warnings, warning))


def _closed(pool: Pool, upcoming: str | None, check_order: bool) -> Closed:
    try:
        return pool.close(upcoming, check_order)
    except (KeyboardInterrupt, AdsearchError):  # The findings matter more than the fixtures.
        return Closed()


def _replay_arguments(config: pytest.Config) -> list[str]:
    given = {"-c": config.option.inifilename, "--rootdir": config.option.rootdir}
    return [word for flag, value in given.items() if value for word in (flag, str(value))]


def _warning(category: str, message: str, file: str, line: int) -> warnings.WarningMessage:
    kind = getattr(builtins, category, None) or type(category, (UserWarning,), {})
    return warnings.WarningMessage(kind(message), kind, file, line)
