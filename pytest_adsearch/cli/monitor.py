"""`adsearch monitor`: check recorded CSV traces, with no simulator."""

import argparse
import importlib
import io
import json
import math
import runpy
import sys
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.csv_trace import Recording
from pytest_adsearch.signals.formula import Formula, Verdict
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.signals.verdict import CAVEATS
from pytest_adsearch.spec.requirement import Check, Requirement

HOLDS, VIOLATED, BAD_INPUT = 0, 1, 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 if everything holds, 1 if anything is violated, and 2 on bad input."
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a CSV trace")
    add("-f", "--formula", action="append", default=[], metavar="TEXT", help="a formula to check; repeatable")
    add(
        "-r",
        "--requirements",
        action="append",
        default=[],
        metavar="MODULE[:NAME]",
        help="a Python file or module: check all its requirements, or those in its variable NAME; repeatable",
    )
    add("--time", metavar="COLUMN", help="the column that holds time, if it has no usual name")
    add(
        "--time-unit",
        choices=["s", "ms", "us", "ns", "days"],
        help="the unit of time, if the header gives none (default: s)",
    )
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if the file leaves it open")
    add("--encoding", help="such as cp1251; only needed for names and text outside Unicode and Windows-1252")
    add("--json", action="store_true", help="print the verdicts as JSON")


def run(arguments: argparse.Namespace) -> int:
    checks: list[tuple[str, Formula | Requirement]] = [(" ".join(t.split()), Formula(t)) for t in arguments.formula]
    checks += [(each.name, each) for source in arguments.requirements for each in _requirements(source)]
    if not checks:
        raise InputError("there is nothing to check. Pass --formula 'always(gap > 0)' or --requirements FILE.py.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    status, results = HOLDS, []
    for file in arguments.files:
        try:
            verdicts = _check(file, checks, arguments)
        except InputError as error:  # The other files still get their verdicts.
            print(f"adsearch monitor: {error}", file=sys.stderr)
            results.append({"file": file, "error": str(error)})
            status = BAD_INPUT
            continue
        status = max(status, HOLDS if all(verdict.holds for _, verdict in verdicts) else VIOLATED)
        results.append({"file": file, "verdicts": [_plain(name, verdict) for name, verdict in verdicts]})
        if not arguments.json:
            for name, verdict in verdicts:
                print(f"{file}: " * (len(arguments.files) > 1) + _line(name, verdict))
    if arguments.json:
        print(json.dumps({"format": 1, "traces": results}, indent=2))
    return status


class _RecordedTrace(Trace):
    """Refuses a signal with a hole when it is asked for, since a function does not tell which signals it uses."""

    recording: Recording

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.recording.signal(name)


def _check(
    file: str, checks: list[tuple[str, Formula | Requirement]], arguments: argparse.Namespace
) -> list[tuple[str, Verdict]]:
    rules: list[Check] = [check.check if isinstance(check, Requirement) else check for _, check in checks]
    formulas = [rule for rule in rules if isinstance(rule, Formula)]
    signals = [name for formula in formulas for name in formula.signals] if len(formulas) == len(rules) else None
    recording = Recording(file, signals, arguments.time, arguments.time_unit, arguments.decimal, arguments.encoding)
    if not recording.has_time:
        print(f"adsearch monitor: {file} has no time column, so its rows are taken as 1 s apart.", file=sys.stderr)
    trace = _RecordedTrace(recording.trace())
    trace.recording = recording
    verdicts = []
    for name, check in checks:
        with recording.locating_errors():
            try:
                verdicts.append(
                    (name, check.evaluate(trace, warn=False) if isinstance(check, Formula) else check.evaluate(trace))
                )
            except InputError:
                raise
            except Exception as error:  # A crash must not exit with 1, which means a violation.
                raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
    return verdicts


def _requirements(source: str) -> list[Requirement]:
    module, _, variable = source.rpartition(":")
    if not (module and variable.isidentifier()):
        module, variable = source, ""
    contents = _load(module)
    holders = {name: held for name, value in contents.items() if (held := _held_requirements(value))}
    if not holders:
        raise InputError(f"{module} has no Requirement, and no list of them, at its top level.")
    if variable and variable not in holders:
        raise InputError(f"{module} has no requirements in a variable {variable!r}. {nearest(variable, holders)}")
    found = holders[variable] if variable else [each for held in holders.values() for each in held]
    return list({id(each): each for each in found}.values())


def _held_requirements(value: object) -> list[Requirement]:
    items = value if isinstance(value, list | tuple) else value.values() if isinstance(value, dict) else [value]
    return [item for item in items if isinstance(item, Requirement)]


def _load(module: str) -> dict[str, Any]:
    is_file = module.endswith(".py") or Path(module).is_file()
    sys.path.insert(0, str(Path(module).resolve().parent if is_file else Path.cwd()))  # As `python` itself would.
    try:
        return runpy.run_path(module) if is_file else vars(importlib.import_module(module))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # Also sys.exit(0) and pytest's skip, neither of which is a verdict.
        raise InputError(f"cannot load {module}: {type(error).__name__}: {error}") from None


def _line(name: str, verdict: Verdict) -> str:
    line = f"{name}: {'holds' if verdict.holds else 'VIOLATED'}, margin {verdict.margin:.10g}"
    if verdict.vacuous:
        return f"{line}, but only vacuously: {verdict.vacuous}"
    line += f", decided by `{verdict.predicate}` at {verdict.time:.10g} s" if verdict.predicate else ""
    if verdict.by_end:
        return f"{line}, but only because the log ended"
    return f"{line}, but the log ended before a window did" if verdict.cut_short else line


def _plain(name: str, verdict: Verdict) -> dict[str, Any]:
    margin = verdict.margin if math.isfinite(verdict.margin) else str(verdict.margin)
    time = verdict.time if verdict.predicate else None
    caveats = {caveat: getattr(verdict, caveat) for caveat in CAVEATS}
    return {"name": name, **verdict._asdict(), "margin": margin, "time": time, **caveats}
