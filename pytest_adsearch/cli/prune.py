"""`adsearch prune`: remove the stored files that no test can use."""

import argparse
import contextlib
import io
import os
from pathlib import Path

import pytest

from pytest_adsearch.errors import InputError
from pytest_adsearch.gate.owners import Collected, Owners
from pytest_adsearch.gate.pruning import back_up, plan_pruning
from pytest_adsearch.project import default_directory, nearest_root
from pytest_adsearch.spec.problem import Problem

_SHOWN_LINES = 30


class _Collector:
    """A pytest plugin. It sees each test before any option can deselect it."""

    def __init__(self) -> None:
        self.root = Path.cwd()
        self.tests: dict[Collected, Problem] = {}
        self.mistakes: list[str] = []

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self.root = item.config.rootpath
        if declaration := getattr(item, "declaration", None):
            self.tests[Collected(*declaration.identity)] = declaration.problem
        elif mistake := getattr(item, "mistake", None):
            self.mistakes.append(mistake)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It collects the project's tests, and simulates nothing. Deal with renames first: adsearch move."
    parser.add_argument("paths", nargs="*", metavar="PATH", help="what pytest collects (default: the whole project)")
    parser.add_argument("-n", "--dry-run", action="store_true", help="only list what would change")
    parser.add_argument("--dir", type=Path, help="the directory of stored files (default: pytest's)")


def run(arguments: argparse.Namespace) -> int:
    directory = (arguments.dir or default_directory()).absolute()
    if not directory.is_dir():
        raise InputError(f"Nothing is stored in {directory}. Run this in the project, or give --dir.")
    collector = _collect([os.path.abspath(path) for path in arguments.paths], directory)
    owners = Owners(collector.root, directory, list(collector.tests))
    steps = plan_pruning(directory, owners, {test.id: problem for test, problem in collector.tests.items()})
    if not steps:
        print("Nothing to prune.")
    elif arguments.dry_run:
        print(*(f"would {step.text}" for step in steps), sep="\n")
    else:
        copy = back_up(directory)
        for step in steps:
            step.do()
            print(step.text)
        print(f"The files as they were are in {copy}")
    return 0


def _collect(paths: list[str], directory: Path) -> _Collector:
    """A test that cannot be collected would look as if it were gone."""
    collector, output, start = _Collector(), io.StringIO(), Path.cwd()
    os.chdir(collector.root if paths else nearest_root(start))
    collector.root = Path.cwd()
    flags = ["--collect-only", "-q", "--adsearch=off", f"--adsearch-dir={directory}", "--color=no"]
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            status = pytest.main([*paths, *flags], plugins=[collector])
    finally:
        os.chdir(start)
    if collector.mistakes or status not in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED):
        shown = collector.mistakes or output.getvalue().strip().splitlines()[-_SHOWN_LINES:]
        raise InputError("\n".join(["pytest could not collect the tests, so nothing was pruned:", *shown]))
    return collector
