"""A test's progress on pytest's terminal."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Iterator
from typing import TextIO

import pytest

from pytest_adsearch.engine.pace import Pace
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.internals.session import is_terminal, is_within_a_line
from pytest_adsearch.report.progress import LiveProgress, Silence

_SILENCE = pytest.StashKey[Silence]()


@contextlib.contextmanager
def shown_progress(config: pytest.Config, test: str, plan: Plan | None, pace: Pace) -> Iterator[LiveProgress]:
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    live = bool(reporter and is_terminal(reporter))
    silence = config.stash.setdefault(_SILENCE, Silence(time.monotonic()))
    width = shutil.get_terminal_size().columns

    def on_its_own_line(text: str) -> str:
        return f"\n{text}" if not live and is_within_a_line(reporter) else text

    def write(text: str) -> None:
        if reporter:
            reporter.write(on_its_own_line(text), flush=True)

    with contextlib.ExitStack() as stack:
        uncaptured = _copy_of_stdout()
        if uncaptured:
            stack.callback(_close_quietly, uncaptured)

        def write_during_a_simulation(text: str) -> None:
            if uncaptured:
                with contextlib.suppress(OSError):
                    print(on_its_own_line(text), end="", file=uncaptured, flush=True)
            else:
                write(text)

        if live and plan:
            write(f"\r{'':{width - 1}}\r")  # Over pytest's "collecting ...", which it writes again afterwards.
        progress = stack.enter_context(
            contextlib.closing(LiveProgress(plan, write, live, width, label=test, pace=pace, silence=silence))
        )
        debugging = config.getoption("usepdb", False) or config.getoption("trace", False)
        if reporter and not debugging and not (live and config.getoption("adsearch_replay")):
            progress.keep_ticking(write_during_a_simulation)
        yield progress


def _copy_of_stdout() -> TextIO | None:
    """While a simulation runs in this process, what goes to the standard output is captured as that case's."""
    try:
        return open(os.dup(sys.stdout.fileno()), "w", encoding=sys.stdout.encoding, errors="replace")
    except (OSError, ValueError, AttributeError):
        return None


def _close_quietly(file: TextIO) -> None:
    with contextlib.suppress(OSError):
        file.close()
