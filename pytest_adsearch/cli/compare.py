"""`adsearch compare`: several backends over several seeds, on the user's own tests."""

import argparse
import contextlib
import os
import shlex
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from pytest_adsearch.analysis.comparison import DISTINCT_MARGIN, Comparison, compare_runs
from pytest_adsearch.cli.trials import Finished, Trial, entrant_flags, run_trials
from pytest_adsearch.engine.plan import Budget
from pytest_adsearch.errors import InputError
from pytest_adsearch.files import to_json, write_atomically
from pytest_adsearch.report import comparison as views
from pytest_adsearch.report.wording import counted, one_line, printable
from pytest_adsearch.spec.evaluation import Evaluation

FORMAT = 1
DEFAULT_BACKENDS = ["random", "emood", "nsga2", "frontier"]
DEFAULT_PLOT = Path("adsearch-compare.html")
_INCOMPLETE, _INTERRUPTED = 1, 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Example: adsearch compare test_braking.py --backends random,nsga2-dt --seeds 10 --budget 500"
    add = parser.add_argument
    add("tests", nargs="*", metavar="TEST", help="files, folders or test ids, as for pytest")
    add(
        "-b",
        "--backends",
        action="extend",
        nargs="+",
        metavar="NAME,NAME",
        help=f"each may have options, as in nsga2-dt:preset=paper (default: {','.join(DEFAULT_BACKENDS)})",
    )
    add("--seeds", type=int, default=10, metavar="N", help="runs of each backend, with seeds from 0 (default: 10)")
    add("--budget", metavar="N", help="simulations per run, or a time such as 10m (default: each test's own)")
    add("-n", "-j", "--jobs", type=int, metavar="N", help="runs at a time (default: one for each core)")
    add("-k", dest="keyword", metavar="EXPRESSION", help="select tests, as for pytest")
    add("--sim", metavar="NAME", help="the simulator, as for --adsearch-sim")
    add("--pytest-args", default="", metavar="TEXT", help="more for pytest, as in --pytest-args='-c ci.ini'")
    add(
        "--distinct",
        type=float,
        default=DISTINCT_MARGIN,
        metavar="SHARE",
        help=f"distinct cases differ by more than this share of a number's range (default: {DISTINCT_MARGIN})",
    )
    add("--plot", type=Path, default=DEFAULT_PLOT, metavar="FILE", help=f".html or .svg (default: {DEFAULT_PLOT})")
    add("--json", type=Path, metavar="FILE", help="write every curve and test")


def run(arguments: argparse.Namespace) -> int:
    """Exit with 0 whatever the searches find, and with 1 if one of them broke off."""
    named = (name.strip() for listed in arguments.backends or DEFAULT_BACKENDS for name in listed.split(","))
    entrants = list(dict.fromkeys(filter(None, named)))
    _check(arguments, entrants)
    # Seed by seed, so that a faulty backend shows at once, and an interrupt leaves each backend with as many runs.
    trials = [Trial(entrant, seed) for seed in range(arguments.seeds) for entrant in entrants]
    finished: dict[Trial, Finished] = {}
    status = 0
    try:
        _run_all(trials, arguments, finished)
    except KeyboardInterrupt:
        print(f"Interrupted after {len(finished)} of {len(trials)} runs.", file=sys.stderr)
        status = _INTERRUPTED
    ordered = [finished[trial] for trial in trials if trial in finished]
    remarks, broke = _remarks(ordered)
    comparisons = {test: compare_runs(runs, margin=arguments.distinct) for test, runs in _runs(ordered).items()}
    for test, comparison in comparisons.items():
        print(f"\n{one_line(test)}", *views.table(comparison), sep="\n")
    print("", *[views.LEGEND] * bool(comparisons), *remarks, sep="\n")
    if not comparisons:
        if status:
            return status
        raise InputError(f"No search ran to its end. Name a test with the adsearch marker.\n{_output(ordered[0])}")
    _write(arguments, comparisons, remarks)
    return status or (_INCOMPLETE if broke else 0)


def _check(arguments: argparse.Namespace, entrants: list[str]) -> None:
    """Find what is wrong before the first run, not after the last."""
    for entrant in entrants or [""]:
        entrant_flags(entrant)
    for flag in ("seeds", "jobs"):
        if (count := getattr(arguments, flag)) is not None and count < 1:
            raise InputError(f"--{flag} {count} must be 1 or more.")
    if not 0 <= arguments.distinct < 1:
        raise InputError(f"--distinct {arguments.distinct} must be a share from 0 to below 1, such as 0.05.")
    if arguments.budget is not None:
        Budget.parse(arguments.budget)
    if arguments.plot.suffix.lower() not in (".html", ".svg"):
        raise InputError(f"--plot {arguments.plot} must end in .html or .svg.")
    for path in filter(None, (arguments.plot, arguments.json)):
        folder = next(parent for parent in path.resolve().parents if parent.exists())
        if path.is_dir() or not folder.is_dir() or not os.access(path if path.exists() else folder, os.W_OK):
            raise InputError(f"Cannot write {path}. Name a file in a folder that can be written to.")


def _pytest_arguments(arguments: argparse.Namespace) -> list[str]:
    try:
        more = shlex.split(arguments.pytest_args)
    except ValueError as error:
        raise InputError(f"--pytest-args={arguments.pytest_args!r} cannot be split into words: {error}.") from None
    given = {"--adsearch-budget": arguments.budget, "--adsearch-sim": arguments.sim, "-k": arguments.keyword}
    flags = [word for flag, value in given.items() if value is not None for word in (flag, value)]
    return [*arguments.tests, "-m", "adsearch", "--numprocesses=0", *flags, *more]


def _run_all(trials: list[Trial], arguments: argparse.Namespace, finished: dict[Trial, Finished]) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with (
        tempfile.TemporaryDirectory(prefix="adsearch-compare-", ignore_cleanup_errors=True) as scratch,
        contextlib.closing(
            run_trials(trials, _pytest_arguments(arguments), arguments.jobs or cores, Path(scratch))
        ) as endings,
    ):
        for ending in endings:
            entrant, seed = ending.trial
            if not ending.searches and ending.status != pytest.ExitCode.OK and seed == 0:
                raise InputError(f"pytest ran no search with {entrant}.\n{_output(ending)}")
            finished[ending.trial] = ending
            print(f"[{len(finished)}/{len(trials)}] {one_line(entrant)}, seed {seed}", file=sys.stderr, flush=True)


def _runs(endings: list[Finished]) -> dict[str, dict[str, list[list[Evaluation]]]]:
    """Return the complete runs by test and backend."""
    runs: dict[str, dict[str, list[list[Evaluation]]]] = {}
    for ending in endings:
        for search in ending.searches:
            if not search.problem:
                runs.setdefault(search.test, {}).setdefault(ending.trial.entrant, []).append(search.evaluations)
    return runs


def _remarks(endings: list[Finished]) -> tuple[list[str], bool]:
    """Return what keeps the comparison from being whole, and whether any of that is a fault."""
    tests = dict.fromkeys(search.test for ending in endings for search in ending.searches)
    remarks: Counter[str] = Counter()
    broke = False
    for ending in endings:
        searches = {search.test: search for search in ending.searches}
        for test in tests:
            subject, search = f"{ending.trial.entrant} on {test}", searches.get(test)
            if search is None or search.problem:
                remarks[f"left out: {subject}: {search.problem if search else 'pytest did not search it.'}"] += 1
                broke |= not search.skipped if search else ending.status != pytest.ExitCode.OK
            elif error := next((each.error for each in search.evaluations if each.error), None):
                remarks[f"warning: {subject}: some simulations raised {error.kind} at {error.place}"] += 1
    return [f"{one_line(remark, 500)} ({counted(count, 'run')})" for remark, count in remarks.items()], broke


def _output(ending: Finished) -> str:
    return f"pytest ended with status {ending.status}, and said:\n{printable(ending.output)}"


def _write(arguments: argparse.Namespace, comparisons: dict[str, Comparison], remarks: list[str]) -> None:
    if arguments.json:
        tests = [{"test": test, **comparison.to_plain()} for test, comparison in comparisons.items()]
        write_atomically(arguments.json, to_json({"format": FORMAT, "comparisons": tests, "remarks": remarks}))
        print(f"JSON: {arguments.json}")
    draw = views.plot if arguments.plot.suffix.lower() == ".svg" else views.page
    write_atomically(arguments.plot, draw(comparisons))
    print(f"plot: {arguments.plot}")
