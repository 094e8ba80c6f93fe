"""The `.adsearch` directory during one pytest run: its journal, and what backends learned."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.learned import save_learned
from pytest_adsearch.engine.phases import Earlier
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.files import StorageError, write_atomically
from pytest_adsearch.project import NO_JOURNAL_YET
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.store import runs
from pytest_adsearch.store.cases import file_name_of
from pytest_adsearch.store.journal import RunJournal, SearchJournal


class Workspace:
    """Nothing is written until there is something to keep."""

    def __init__(
        self,
        directory: Path,
        simulator: str | None = None,
        resume: bool = False,
        sources: Mapping[str, str] | None = None,
    ) -> None:
        self._sources = dict(sources or {})
        self.directory, self.simulator, self.resume = directory, simulator, resume
        self._run: RunJournal | None = None
        self._searches: dict[str, SearchJournal] = {}
        self._unfinished: set[str] = set()

    def check_resumable(self, plan: Plan) -> None:
        """Raise what `begin` would raise under `resume`, so that all tests can be checked before any is searched."""
        if self.resume:
            with runs.interrupted_search(self.directory, plan.label, searching=True) as old:
                if old:
                    runs.refuse_if_changed(old, plan.problem, self._settings(plan), plan.default_options())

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

    def begin(self, plan: Plan, earlier: list[Earlier]) -> SearchJournal:
        """Return the journal of a test's search, which counts as unfinished until `finish`."""
        return self._begin(plan.label, plan.problem, self._settings(plan), plan.default_options(), earlier)

    def begin_baseline(self, test: str, problem: Problem, seed: int) -> SearchJournal:
        """Do the same for a baseline that runs with no search."""
        settings = {"backend": None, "budget": None, "seed": seed, "options": {"segments": None}}
        return self._begin(test, problem, settings | {"simulator": self.simulator}, [], [])

    def _begin(
        self, test: str, problem: Problem, settings: dict[str, Any], defaults: list[str], earlier: list[Earlier]
    ) -> SearchJournal:
        if test in self._searches:  # Its baseline ran ahead.
            return self._searches[test]
        searching = settings["backend"] is not None
        lookup = runs.interrupted_search(self.directory, test, searching) if self.resume else contextlib.nullcontext()
        with lookup as old:
            if old:
                runs.refuse_if_changed(old, problem, settings, defaults)
            self._run = self._run or RunJournal.create(untracked(self.directory, "runs"))
            with contextlib.suppress(OSError):
                (self.directory / NO_JOURNAL_YET).unlink()
            settings = settings | {"sources": self._sources}
            journal = self._searches[test] = self._run.begin(test, problem, settings, earlier, old)
            before = old.settings.get("sources", {}) if old else {}
        journal.edited = sorted(file for file, digest in self._sources.items() if before.get(file, digest) != digest)
        if journal.edited:  # The verdict must come from today's code.
            journal.forget(("replay", "baseline", "recheck", "confirm"))
        self._unfinished.add(test)
        return journal

    def finish(self, test: str) -> None:
        self._unfinished.discard(test)

    def keep_learned(self, plan: Plan, learned: Any) -> Path:
        chosen = plan.engine_options.save
        path = Path(chosen or untracked(self.directory, "learned") / f"{file_name_of(plan.label)}-{plan.backend}.json")
        save_learned(path, plan.label, plan.problem, plan.backend, learned)
        return path

    def _settings(self, plan: Plan) -> dict[str, Any]:
        return plan.settings() | {"simulator": self.simulator}


def untracked(directory: Path, name: str) -> Path:
    """Return a folder that keeps itself out of git."""
    ignore = directory / name / ".gitignore"
    if not ignore.exists():
        write_atomically(ignore, "*\n")
    return ignore.parent
