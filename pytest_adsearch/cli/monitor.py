"""`adsearch monitor`: check recorded drives, with no simulator."""

import argparse
import contextlib
import importlib
import io
import json
import math
import runpy
import sys
from pathlib import Path
from typing import Any

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.files import write_atomically
from pytest_adsearch.formats.logs.judging import Judgement, formula_of, judge
from pytest_adsearch.formats.logs.opening import open_log
from pytest_adsearch.formats.logs.options import NO_ID, Options, parse_size, uses_of
from pytest_adsearch.report.log_listing import listing
from pytest_adsearch.report.log_page import CheckedLog, page, verdict_details, verdict_word
from pytest_adsearch.signals.formula import Formula
from pytest_adsearch.signals.verdict import CAVEATS
from pytest_adsearch.spec.requirement import Requirement

HOLDS, VIOLATED, BAD_INPUT = 0, 1, 2

_Checks = list[tuple[str, Formula | Requirement]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 if everything holds, 1 if anything is violated, and 2 on bad input."
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a log: CSV, Parquet, MDF, or a ROS bag's file or folder")
    add("-f", "--formula", action="append", default=[], metavar="TEXT", help="a formula to check; repeatable")
    add(
        "-r",
        "--requirements",
        action="append",
        default=[],
        metavar="MODULE[:NAME]",
        help="a Python file or module: check all its requirements, or those in its variable NAME; repeatable",
    )
    add("--list", action="store_true", help="show each log's signals, units, rates and vehicles")
    add("--json", action="store_true", help="print JSON")
    add("--html", type=Path, metavar="FILE", help="also write the verdicts with plots")

    add = parser.add_argument_group("vehicles").add_argument
    add("--ego", metavar="ID", help="the id or name of the vehicle to check, in a log of several")
    add("--id-column", metavar="COLUMN", help=f"the column that tells vehicles apart, or '{NO_ID}'")
    add(
        "--size",
        action="append",
        default=[],
        metavar="[ID=]LxW[+AHEAD]",
        help="length and width in metres, as in 4.8x1.8, and how far the centre is ahead of the position; repeatable",
    )

    add = parser.add_argument_group("time").add_argument
    add("--time", metavar="COLUMN", help="the column that holds time, if it has no usual name")
    add("--time-unit", choices=["s", "ms", "us", "ns", "days"], help="the unit of time, if the header gives none")
    add("--rate", type=float, metavar="HZ", help="frames in a second, for a log with frame numbers or no time")
    add("--hold", action="store_true", help="keep each signal's last value where it has none")

    add = parser.add_argument_group("CSV").add_argument
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if the file leaves it open")
    add("--encoding", help="such as cp1251; only needed for names and text outside Unicode and Windows-1252")


def run(arguments: argparse.Namespace) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments.list:
        if arguments.formula or arguments.requirements or arguments.html:
            raise InputError("--list checks nothing. Run it without --formula, --requirements and --html.")
        return _list(arguments.files, _options(arguments), arguments.json)
    if arguments.html:
        _remove_earlier_page(arguments.html)
    options = _options(arguments)
    checks: _Checks = [(" ".join(text.split()), Formula(text)) for text in arguments.formula]
    checks += [(each.name, each) for source in arguments.requirements for each in _requirements(source)]
    if not checks:
        raise InputError(
            "there is nothing to check. Pass --formula 'always(gap > 0)' or --requirements FILE.py, or see the "
            "signals with --list."
        )
    status, results, logs = HOLDS, [], []
    for file in arguments.files:
        log = _check(file, checks, options)
        _show(log, names_file=len(arguments.files) > 1, shows_verdicts=not arguments.json)
        violated = any(not each.verdict.holds for each in log.judgements)
        status = max(status, BAD_INPUT if log.error is not None else VIOLATED if violated else HOLDS)
        results.append(_plain_log(log))
        logs += [log] if arguments.html else []
    if arguments.json:
        print(json.dumps({"format": 1, "traces": results}, indent=2))
    if arguments.html:
        write_atomically(arguments.html, page(logs))
    return status


def _options(arguments: argparse.Namespace) -> Options:
    names = ("time", "time_unit", "decimal", "encoding", "ego", "id_column", "rate", "hold")
    return Options(**{name: getattr(arguments, name) for name in names}, size=dict(map(parse_size, arguments.size)))


def _remove_earlier_page(path: Path) -> None:
    """An old page must not outlive a run that fails. But `--html *.csv` must not overwrite the first log."""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(len("<!doctype html"))
        if start and start.lower() != b"<!doctype html" and path.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--html would overwrite {path}, which is no HTML file. Name another, such as drive.html.")
        path.unlink()


def _list(files: list[str], options: Options, as_json: bool) -> int:
    results: list[dict[str, Any]] = []
    for file in files:
        try:
            with contextlib.redirect_stdout(sys.stderr), open_log(file, options, None, lists=True) as log:
                contents = log.contents()
        except InputError as error:
            print(f"adsearch monitor: {error}", file=sys.stderr)
            results.append({"file": file, "error": str(error)})
            continue
        entries = {part: [each._asdict() for each in getattr(contents, part)] for part in ("signals", "vehicles")}
        results.append({"file": file, **contents._asdict(), **entries})
        if not as_json:
            print("\n".join(listing(file, contents)))
    if as_json:
        print(json.dumps({"format": 1, "traces": results}, indent=2))
    return BAD_INPUT if any("error" in result for result in results) else HOLDS


def _check(file: str, checks: _Checks, options: Options) -> CheckedLog:
    formulas = [formula for _, check in checks if (formula := formula_of(check))]
    expected = uses_of(formulas) if len(formulas) == len(checks) else None
    try:
        # What a library or a requirement prints must not get into the JSON.
        with contextlib.redirect_stdout(sys.stderr), open_log(file, options, expected) as log:
            return CheckedLog(file, [judge(log, name, check) for name, check in checks])
    except InputError as error:  # The other files still get their verdicts.
        return CheckedLog(file, [], str(error))


def _show(log: CheckedLog, *, names_file: bool, shows_verdicts: bool) -> None:
    for note in log.notes:
        print(f"adsearch monitor: warning: {log.file}: {note}", file=sys.stderr)
    if log.error is not None:
        print(f"adsearch monitor: {log.error}", file=sys.stderr)
    for name, _, verdict, _ in log.judgements if shows_verdicts else ():
        print(f"{log.file}: " * names_file + f"{name}: {verdict_word(verdict)}, {verdict_details(verdict)}")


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


def _plain_log(log: CheckedLog) -> dict[str, Any]:
    if log.error is not None:
        return {"file": log.file, "error": log.error}
    return {"file": log.file, "verdicts": list(map(_plain, log.judgements)), "notes": log.notes}


def _plain(judgement: Judgement) -> dict[str, Any]:
    verdict = judgement.verdict
    margin = verdict.margin if math.isfinite(verdict.margin) else str(verdict.margin)
    time = verdict.time if verdict.predicate else None
    caveats = {caveat: getattr(verdict, caveat) for caveat in CAVEATS}
    return {"name": judgement.name, **verdict._asdict(), "margin": margin, "time": time, **caveats}
