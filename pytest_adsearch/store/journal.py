"""A run's journal: a SQLite file that gains a row with each finished simulation."""

import contextlib
import json
import os
import shutil
import socket
import sqlite3
import tempfile
import uuid
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import psutil

from pytest_adsearch.engine.dispatch import Earlier, Phase
from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Ledger
from pytest_adsearch.files import StorageError, check_format, damaged
from pytest_adsearch.spec.evaluation import Evaluation, Inputs, Outcome
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space

FORMAT = 2
_SCHEMA = f"""
PRAGMA user_version = {FORMAT};
CREATE TABLE run (started TEXT, host TEXT, pid INTEGER, process_started REAL, state TEXT);
CREATE TABLE searches (id INTEGER PRIMARY KEY, test TEXT, problem TEXT, settings TEXT, earlier TEXT, report TEXT);
CREATE TABLE simulations (
    search INTEGER, phase TEXT, number INTEGER, job TEXT, outcome TEXT, seconds REAL, UNIQUE (search, phase, number)
);
"""


class RunJournal:
    def __init__(self, path: Path) -> None:
        """Open an existing journal."""
        self.path = path
        if not path.is_file():
            raise StorageError(f"There is no journal at {path}. Runs are kept in the folder .adsearch/runs.")
        self._while_open = contextlib.ExitStack()
        try:
            with self._guarded():
                self._db = sqlite3.connect(
                    self._usable(path), timeout=30, isolation_level=None, check_same_thread=False
                )
            self._while_open.callback(self._db.close)
            self.version: int = self.query("PRAGMA user_version")[0][0]
            if self.version < 1:
                raise damaged(path, "it is not a journal")
            check_format(path, self.version, FORMAT)
            self.query("PRAGMA synchronous = NORMAL")  # With a write-ahead log, a killed process loses nothing.
        except StorageError:
            self.close()
            raise

    def _usable(self, path: Path) -> Path:
        """SQLite cannot read a write-ahead log without writing beside it, so a read-only journal is copied."""
        if all(os.access(each, os.W_OK) for each in (path, path.parent)):
            return path
        try:
            folder = self._while_open.enter_context(tempfile.TemporaryDirectory())
            with contextlib.suppress(FileNotFoundError):
                shutil.copyfile(f"{path}-wal", Path(folder, f"{path.name}-wal"))
            return shutil.copyfile(path, Path(folder, path.name))
        except OSError as error:
            raise StorageError(f"Cannot read a copy of the read-only journal {path}: {error}.") from None

    @staticmethod
    def create(folder: Path) -> "RunJournal":
        """Names sort by time. The file appears only once it is whole."""
        now = datetime.now(timezone.utc)
        path = folder / f"{now:%Y%m%dT%H%M%S.%f}-{uuid.uuid4().hex[:6]}.sqlite"
        draft = path.with_suffix(".tmp")
        try:
            with contextlib.closing(sqlite3.connect(draft, isolation_level=None)) as db:
                db.executescript(f"PRAGMA synchronous = OFF; {_SCHEMA}")
                owner = (now.isoformat(), socket.gethostname(), os.getpid(), psutil.Process().create_time())
                db.execute("INSERT INTO run VALUES (?, ?, ?, ?, 'running')", owner)
                db.execute("PRAGMA journal_mode = WAL")
            draft.replace(path)
        except (sqlite3.Error, OSError) as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise StorageError(f"Cannot write {path}: {error}. Check the free space and permissions.") from None
        return RunJournal(path)

    def close(self) -> None:
        self._while_open.close()

    def end(self, finished: bool) -> None:
        self.query("UPDATE run SET state = ?", "finished" if finished else "interrupted")

    def state(self) -> str:
        """Return "running", "finished" or "interrupted"."""
        host, pid, started, state = self.query("SELECT host, pid, process_started, state FROM run")[0]
        if state != "running":
            return str(state)
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            same = host == socket.gethostname() and abs(process.create_time() - started) < 2
            if same and process.status() != psutil.STATUS_ZOMBIE:
                return "running"
        return "interrupted"

    def searches(self) -> list["SearchJournal"]:
        rows = self.query("SELECT id, test, problem, settings, earlier FROM searches ORDER BY id")
        return [SearchJournal(self, number, test, *map(self.parse, texts)) for number, test, *texts in rows]

    def begin(
        self,
        test: str,
        problem: Problem,
        settings: dict[str, Any],
        earlier: Sequence[Earlier],
        resume: "SearchJournal | None",
    ) -> "SearchJournal":
        """Add a search. One that is resumed starts with a copy of the old rows, made whole or not at all."""
        rows = resume.rows() if resume else []
        if resume and resume.run.version == 1:
            rows = [(phase, -1 - number if phase == "shrink" else number, *rest) for phase, number, *rest in rows]
        to_replay = resume.with_new_cases(earlier) if resume else earlier
        texts = [json.dumps(each) for each in (problem.to_plain(), settings, to_replay)]
        with self._guarded(), self._db:
            self._db.execute("BEGIN")
            number = self._db.execute("INSERT INTO searches VALUES (NULL, ?, ?, ?, ?, NULL)", (test, *texts)).lastrowid
            self._db.executemany("INSERT INTO simulations VALUES (?, ?, ?, ?, ?, ?)", ((number, *row) for row in rows))
        search = SearchJournal(self, number or 0, test, *map(json.loads, texts))
        search.take_stock(earlier)
        return search

    def query(self, statement: str, *parameters: Any) -> list[Any]:
        with self._guarded():
            return self._db.execute(statement, parameters).fetchall()

    def parse(self, text: str) -> Any:
        try:
            return json.loads(text)
        except (ValueError, TypeError):
            raise damaged(self.path, "a row cannot be read") from None

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise StorageError(
                f"The journal {self.path} cannot be used: {error}. Check the disk's free space and permissions;"
                " --adsearch-resume then goes on from what it holds."
            ) from None
        except sqlite3.Error as error:
            raise damaged(self.path, str(error)) from None


@dataclass
class SearchJournal:
    """One test's part of a journal. `resumed` is the number of rows that it took over from an interrupted run.

    With `ran_ahead`, this run has already simulated the test's stored cases and baseline. `edited` are the source
    files that have changed since the interrupted run.
    """

    run: RunJournal
    id: int
    test: str
    plain_problem: dict[str, Any]
    settings: dict[str, Any]
    earlier: list[Any]
    resumed: int = 0
    searched_seconds: float = 0.0
    searched_cases: int = 0
    interrupted_run_found: bool = False
    set_aside: list[tuple[Job, Outcome]] | None = None
    ran_ahead: bool = False
    edited: Sequence[str] = ()
    _stored_now: Sequence[Earlier] = field(default=(), repr=False)

    @property
    def problem(self) -> Problem:
        return Problem.from_plain(self.plain_problem)

    @property
    def searching(self) -> bool:
        """False for a baseline that ran with no search."""
        return self.settings["backend"] is not None

    def take_stock(self, stored_now: Sequence[Earlier]) -> None:
        """Note what was taken over. `stored_now` are the cases to replay if none of that can be trusted."""
        self._stored_now = stored_now
        self._count_rows()
        self.interrupted_run_found = self.resumed > 0

    def stored_cases(self) -> list[Earlier]:
        return [Earlier(_inputs(case), original and _inputs(original)) for case, original in self.earlier]

    def with_new_cases(self, stored_now: Sequence[Earlier]) -> list[Earlier]:
        """Return its stored cases, and those that have come from elsewhere since, as by a merge."""
        stored = self.stored_cases()
        ran = [Job.from_plain(self.run.parse(job)).inputs for _, _, job, *_ in self.rows()]
        known = {_without_actions(inputs) for inputs in (*ran, *(each.inputs for each in stored))}
        return stored + [each for each in stored_now if _without_actions(each.inputs) not in known]

    def results(self) -> list[tuple[Job, Outcome]]:
        return [self._parsed(job, outcome) for _, _, job, outcome, _ in self.rows()]

    def carried_over(self) -> list[tuple[Job, Outcome]]:
        where = "search = ? AND phase = 'shrink' AND number < 0"
        rows = self.run.query(f"SELECT job, outcome FROM simulations WHERE {where} ORDER BY number DESC", self.id)
        return [self._parsed(*row) for row in rows]

    def forget(self, phases: Collection[Phase] | None = None) -> None:
        if phases is None:
            self.run.query("DELETE FROM simulations WHERE search = ?", self.id)
            text = json.dumps(self._stored_now)
            self.run.query("UPDATE searches SET earlier = ? WHERE id = ?", text, self.id)
            self.earlier = json.loads(text)
        for phase in phases or ():
            self.run.query("DELETE FROM simulations WHERE search = ? AND phase = ?", self.id, phase)
        self._count_rows()

    def _count_rows(self) -> None:
        self.resumed = self.run.query("SELECT count(*) FROM simulations WHERE search = ?", self.id)[0][0]
        reach = "SELECT max(seconds), max(number) + 1 FROM simulations WHERE search = ? AND phase = 'search'"
        seconds, cases = self.run.query(reach, self.id)[0]
        self.searched_seconds, self.searched_cases = seconds or 0.0, cases or 0

    def recall(self, phase: Phase, number: int) -> tuple[Job, Outcome] | None:
        if not (self.resumed or (self.ran_ahead and phase in ("replay", "baseline"))):
            return None
        where = "search = ? AND phase = ? AND number = ?"
        rows = self.run.query(f"SELECT job, outcome FROM simulations WHERE {where}", self.id, phase, number)
        return self._parsed(*rows[0]) if rows else None

    def _parsed(self, job: str, outcome: str) -> tuple[Job, Outcome]:
        return Job.from_plain(self.run.parse(job)), Outcome.from_plain(self.run.parse(outcome))

    def append(self, phase: Phase, number: int, job: Job, outcome: Outcome, seconds: float) -> None:
        row = (self.id, phase, number, json.dumps(job.to_plain()), json.dumps(outcome.to_plain()), seconds)
        self.run.query("INSERT OR REPLACE INTO simulations VALUES (?, ?, ?, ?, ?, ?)", *row)

    def rows(self) -> list[Any]:
        columns = "phase, number, job, outcome, seconds"
        return self.run.query(f"SELECT {columns} FROM simulations WHERE search = ? ORDER BY phase, number", self.id)

    def evaluations(self) -> list[Evaluation]:
        """Return the search's simulations in order, as far as they got. With no search, the baseline's."""
        problem = self.problem
        space, ledger = Space(problem.scenario, self.settings["options"]["segments"]), Ledger(problem)
        wanted = "search" if self.searching else "baseline"
        for phase, _, job, text, _ in self.rows():
            if phase == wanted and (outcome := Outcome.from_plain(self.run.parse(text))).status != "skipped":
                inputs = Job.from_plain(self.run.parse(job)).inputs
                point = space.encode(inputs._replace(actions=inputs.actions or outcome.actions))
                ledger.add("search", inputs, outcome._replace(experience=None), point)
        return ledger.evaluations

    def save_report(self, report: Any) -> None:
        self.run.query("UPDATE searches SET report = ? WHERE id = ?", json.dumps(report), self.id)

    def report(self) -> Any:
        """Return what `save_report` was given, or None if the search never got that far."""
        text = self.run.query("SELECT report FROM searches WHERE id = ?", self.id)[0][0]
        return text and self.run.parse(text)


def _inputs(plain: list[Any]) -> Inputs:
    values, actions, seed = plain
    return Inputs(values, tuple(actions), seed)


def _without_actions(inputs: Inputs) -> str:
    """A stored case holds the actions that were taken, and a job those that were planned."""
    return json.dumps([inputs.seed, inputs.values], sort_keys=True)
