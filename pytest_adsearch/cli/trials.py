"""Running pytest once for each backend and seed, several at a time, and reading the journals."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pytest_adsearch.engine.result import COMPLETE
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.store.journal import RunJournal, SearchJournal
from pytest_adsearch.store.runs import journals

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SHOWN_LINES = 30
_GRACE_SECONDS = 10


class Trial(NamedTuple):
    """`entrant` is a backend with its options, as in "nsga2-dt:preset=paper:population=20"."""

    entrant: str
    seed: int


@dataclass(frozen=True)
class Search:
    """One test in one trial. It has a `problem` if it did not run to its end; if `skipped`, that is no fault."""

    test: str
    evaluations: list[Evaluation]
    problem: str | None = None
    skipped: bool = False


@dataclass(frozen=True)
class Finished:
    """`output` is the end of what pytest printed."""

    trial: Trial
    status: int
    searches: list[Search]
    output: str


def entrant_flags(entrant: str) -> list[str]:
    backend, *options = entrant.split(":")
    if not backend or not all("=" in option[1:] for option in options):
        raise InputError(f"Write the backend {entrant!r} as NAME or NAME:KEY=VALUE, such as nsga2-dt:preset=paper.")
    return [f"--adsearch={backend}", *(f"--adsearch-opt={option}" for option in options)]


def run_trials(
    trials: Sequence[Trial], arguments: list[str], jobs: int, scratch: Path
) -> Generator[Finished, None, None]:
    """Yield each trial as it ends. Closing the generator ends the processes that still run."""
    waiting = list(enumerate(trials))
    running: dict[subprocess.Popen[bytes], tuple[Trial, Path]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                number, trial = waiting.pop(0)
                running[_start(trial, arguments, scratch / str(number))] = trial, scratch / str(number)
            for process in [each for each in running if each.poll() is not None]:
                yield _read(*running.pop(process), process.returncode)
            time.sleep(0.02)
    finally:
        for process in running:  # An interrupt lets pytest tear its fixtures down, and so stop any simulator.
            process.send_signal(signal.SIGTERM if sys.platform == "win32" else signal.SIGINT)
        for process in running:
            try:
                process.wait(_GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def _start(trial: Trial, arguments: list[str], folder: Path) -> "subprocess.Popen[bytes]":
    """Everything that a run writes goes to its own folder, so the user's cases, reports and cache stay as they are."""
    folder.mkdir()
    flags = [
        "--adsearch-opt=save=none",
        *entrant_flags(trial.entrant),
        f"--adsearch-seed={trial.seed}",
        "--adsearch-shrink=0",
        f"--adsearch-dir={folder / 'adsearch'}",
        f"--basetemp={folder / 'tmp'}",
        f"--override-ini=cache_dir={folder / 'cache'}",
        *(f"--adsearch-{kind}={folder / kind}" for kind in ("json", "markdown", "html")),
        "--junitxml=",
        "--alluredir=",
        "--maxfail=0",
        "-pno:randomly",  # It would list the tests in another order each time.
        "--color=no",
        "--tb=short",
    ]
    with (folder / "output").open("wb") as output:
        return subprocess.Popen(
            [sys.executable, "-m", "pytest", *arguments, *flags],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=_ONE_THREAD | dict(os.environ),
        )


def _read(trial: Trial, folder: Path, status: int) -> Finished:
    searches: list[Search] = []
    for path in journals(folder / "adsearch"):
        with contextlib.closing(RunJournal(path)) as journal:
            searches += map(_search, journal.searches())
    lines = (folder / "output").read_text(errors="replace").strip().splitlines()
    return Finished(trial, status, searches, "\n".join(lines[-_SHOWN_LINES:]))


def _search(journal: SearchJournal) -> Search:
    report, evaluations = journal.report(), journal.evaluations()
    if not report:
        return Search(journal.test, [], "pytest ended before the search did.")
    if report["stop"] not in COMPLETE:
        return Search(journal.test, [], report["detail"] or report["stop"], report["stop"] == "skipped")
    if not any(each.judged for each in evaluations):
        return Search(journal.test, [], "No case was judged.")
    return Search(journal.test, evaluations)
