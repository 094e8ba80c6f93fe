"""Any program as the simulator: it is given a case, and writes a log."""

import contextlib
import dataclasses
import json
import os
import shlex
import signal
import string
import subprocess
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path

import psutil

from pytest_adsearch import AdsearchError, Case, InputError, Trace
from pytest_adsearch.errors import nearest
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.formats.logs.options import Options

__all__ = ["Program", "ProgramError"]

_CASE_JSON, _CASE_XOSC, _TRACE_CSV = "case.json", "case.xosc", "trace.csv"
_TRACES = (_TRACE_CSV, "trace.parquet", "trace.mf4", "trace.mdf", "trace.bag", "trace.mcap", "trace.db3", "trace")
_FILES = (_CASE_JSON, _CASE_XOSC, *_TRACES)
_SHOWN_BYTES, _SHOWN_LINES = 1500, 15
_WATCH_SECONDS = 0.2


class ProgramError(AdsearchError):
    """The program failed, ran out of time or gave no readable trace."""


@dataclass(frozen=True)
class Program(Options):
    """A command that is run once for each case, with no shell. Call it with the case to get the trace.

    In `arguments`, `{speed}` stands for the case's value of that name and `{seed}` for its seed. `{case.json}` stands
    for a file that holds both, and `{case.xosc}` for the OpenSCENARIO file `source` with the case's values. The
    program writes its trace to `{trace.csv}`, `{trace.mf4}` or the like, to the ROS 2 bag folder `{trace}` or, if no
    argument names one of those, to standard output. `env` is added to the environment. It also takes the keywords of
    `read_trace`.
    """

    arguments: Sequence[str | os.PathLike[str]]
    _: KW_ONLY
    timeout: float = 600.0
    cwd: str | os.PathLike[str] | None = None
    env: Mapping[str, str] | None = None
    source: str | os.PathLike[str] | None = None
    signals: Sequence[str] | None = None

    def __post_init__(self) -> None:
        given = self.arguments
        if isinstance(given, str) or not isinstance(given, Sequence) or not given:
            raise InputError(f"Program({given!r}): no shell is used, so give a list, such as ['./sim', '{{speed}}'].")
        if isinstance(self.timeout, bool) or not (isinstance(self.timeout, int | float) and self.timeout > 0):
            raise InputError(f"Program: timeout={self.timeout!r} must be seconds above 0, or math.inf for no limit.")
        if _CASE_XOSC in self._placeholders() and self.source is None:
            raise InputError("Program: {case.xosc} needs the OpenSCENARIO file of the scenario. Give it as source=.")
        super().__post_init__()

    def __call__(self, case: Case) -> Trace:
        used = self._placeholders()
        with tempfile.TemporaryDirectory(prefix="adsearch-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            fields = {**{file: folder / file for file in _FILES}, **case.values, "seed": case.seed}
            command = [_fill(argument, fields) for argument in self.arguments]
            if _CASE_JSON in used:
                content = {"format": 1, "seed": case.seed, "values": case.values}
                (folder / _CASE_JSON).write_text(json.dumps(content), encoding="utf-8")
            if _CASE_XOSC in used and self.source is not None:
                from pytest_adsearch.formats.openscenario import export_values

                export_values(self.source, case.values, folder / _CASE_XOSC)
            named = next((file for file in _TRACES if file in used and file not in case.values), None)
            trace, errors = folder / (named or _TRACE_CSV), folder / "stderr"
            output = folder / "stdout" if named else trace
            problem = self._run(command, output, errors)
            if problem is None and not (trace.is_dir() or (trace.is_file() and trace.stat().st_size)):
                place = f"{{{named}}}" if named else "standard output"
                problem = f"exited with status 0, but wrote no trace to {place}."
            if problem is None:
                try:
                    options = {each.name: getattr(self, each.name) for each in dataclasses.fields(Options)}
                    return read_trace(trace, signals=self.signals, **options)
                except InputError as error:
                    problem = f"wrote a trace that cannot be read: {str(error).replace(str(trace), trace.name)}"
            shown = _tail("standard output", output) + _tail("standard error", errors)
            raise ProgramError(f"{Path(command[0]).name} {problem}\nCommand: {shlex.join(command)}{shown}")

    def _placeholders(self) -> set[str]:
        return {field for argument in self.arguments for _, field, _ in _parse(argument) if field is not None}

    def _run(self, command: list[str], output: Path, errors: Path) -> str | None:
        """Return what went wrong, if anything did. Files take the output, so no child can block on a full pipe."""
        environment = {**os.environ, **self.env} if self.env else None
        with output.open("wb") as stdout, errors.open("wb") as stderr:
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    cwd=self.cwd,
                    env=environment,
                    start_new_session=True,
                )
            except OSError as error:
                culprit = str(error.filename or command[0])
                return f"cannot be started: {error.strerror}: {culprit!r}. Check the path and its permissions."
        if not _supervise(process, self.timeout):
            return f"timed out after {self.timeout:g} s, and was ended with its processes."
        if process.returncode < 0:
            return f"was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})."
        return f"exited with status {process.returncode}." if process.returncode else None


def _parse(argument: object) -> list[tuple[str, str | None, str]]:
    """Return each stretch of text with the placeholder that follows it, and that one's format."""
    if isinstance(argument, os.PathLike):
        return [(os.fspath(argument), None, "")]
    if not isinstance(argument, str):
        raise InputError(f"Program: the argument {argument!r} must be text or a path. Write {str(argument)!r}.")
    try:
        return [(text, field, spec or "") for text, field, spec, _ in string.Formatter().parse(argument)]
    except ValueError as error:
        raise InputError(f"Program: in {argument!r}, {error}. Write {{{{ and }}}} for a brace itself.") from None


def _fill(argument: object, fields: Mapping[str, object]) -> str:
    filled = ""
    for text, field, spec in _parse(argument):
        filled += text
        if field is None:
            continue
        if field not in fields:
            hint = nearest(field, fields)
            raise InputError(f"Program: {{{field}}} is unknown. {hint} Write {{{{ and }}}} for a brace itself.")
        value = fields[field]
        try:
            filled += format(json.dumps(value) if isinstance(value, bool | None) and not spec else value, spec)
        except (TypeError, ValueError):
            raise InputError(f"Program: {field} = {value!r} does not fit the format {spec!r}. Change it.") from None
    return filled


def _supervise(process: subprocess.Popen[bytes], timeout: float) -> bool:
    """Wait, and say whether the process finished in time. However the wait ends, nothing that it started lives on."""
    deadline, finished, late = time.monotonic() + timeout, threading.Event(), threading.Event()
    root = psutil.Process(process.pid)

    def watch() -> None:
        # Descendants are noted as they appear: one that has left the group is hard to find once its parent is gone.
        family = {root}
        while not finished.wait(max(0.0, min(_WATCH_SECONDS, deadline - time.monotonic()))):
            family = _with_descendants(family)
            if time.monotonic() >= deadline:
                late.set()
                break
        family = _with_descendants(family)
        if hasattr(os, "killpg"):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        for member in family:
            with contextlib.suppress(psutil.Error):
                member.kill()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        process.wait()
    finally:
        finished.set()
        watcher.join()
        process.wait()
    return not late.is_set()


def _with_descendants(family: set[psutil.Process]) -> set[psutil.Process]:
    living: set[psutil.Process] = set()
    for member in family:
        if member not in living and member.is_running():
            with contextlib.suppress(psutil.Error):
                living.update([member, *member.children(recursive=True)])
    return living


def _tail(title: str, path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SHOWN_BYTES))
        lines = file.read(_SHOWN_BYTES).decode(errors="replace").strip().splitlines()[-_SHOWN_LINES:]
    return f"\nIts last {title}:" + "".join(f"\n    {line}" for line in lines) if lines else ""
