"""`adsearch export`: a run as CSV, or a stored case as CSV, OpenSCENARIO or a picture."""

import argparse
import contextlib
import sys
from pathlib import Path

from pytest_adsearch.analysis.table import tabulate
from pytest_adsearch.errors import InputError
from pytest_adsearch.files import StorageError, reading, write_atomically
from pytest_adsearch.project import default_directory
from pytest_adsearch.report import past
from pytest_adsearch.report.figures import draw, picture
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
)
from pytest_adsearch.report.spreadsheet import encoded, to_csv, trace_csv
from pytest_adsearch.report.wording import Plain
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.store.cases import StoredCase, find_case
from pytest_adsearch.store.journal import RunJournal
from pytest_adsearch.store.runs import journals, open_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no output named, the CSV goes to standard output."
    parser.add_argument(
        "what",
        nargs="?",
        metavar="RUN_OR_CASE",
        help="a journal's file or an .adsearch directory (default: the newest run); or a stored case's id or file",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write in the format that the suffix names")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write a run's simulations, or a case's trace")
    parser.add_argument("--xosc", type=Path, metavar="FILE", help="write a case as OpenSCENARIO")
    parser.add_argument("--svg", type=Path, metavar="FILE", help="write a case as an animated picture")
    parser.add_argument("--source", type=Path, metavar="FILE", help="the OpenSCENARIO file that the case's test loads")
    parser.add_argument("--test", metavar="TEXT", help="of a run, only the tests whose ids contain this")
    parser.add_argument(
        "--dir", type=Path, metavar="DIR", help="where cases and runs are (default: the nearest .adsearch)"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.output:
        kind = arguments.output.suffix.lower().removeprefix(".") or "csv"
        if kind not in ("csv", "xosc", "svg"):
            raise InputError(f"-o {arguments.output}: use .csv, .xosc or .svg, or name the format, as in --csv FILE.")
        setattr(arguments, kind, arguments.output)
    if arguments.source and not arguments.xosc:
        raise InputError("--source is for OpenSCENARIO. Add --xosc FILE.")
    directory = arguments.dir or default_directory()
    place = Path(arguments.what or directory)
    if not arguments.what or place.is_dir() or place.suffix == ".sqlite":
        if arguments.xosc or arguments.svg:
            raise InputError("That format holds one case. Give its id or file: adsearch export CASE -o FILE")
        _write(_run_csv(place, arguments.test), arguments.csv)
        return 0
    case = find_case(directory, arguments.what)
    if not arguments.dir and case.path.absolute().parent.parent.name == "cases":
        directory = case.path.absolute().parents[2]
    if arguments.xosc:
        _write_openscenario(case, directory, arguments.source, arguments.xosc)
    if arguments.svg:
        figures = draw(*_recorded(case, directory))
        write_atomically(arguments.svg, picture(figures))
        print(*figures.missing, f"picture: {arguments.svg}", sep="\n")
    if arguments.csv or not (arguments.xosc or arguments.svg):
        _write(trace_csv(_recorded_trace(case, directory)), arguments.csv)
    return 0


def _run_csv(place: Path, test: str | None) -> str:
    """Several tests share one table, in which a column that a test lacks is empty."""
    with contextlib.closing(open_run(place)) as journal, reading(journal.path):
        tables = [(each.test, *tabulate(each.problem, each.evaluations())) for each in past.searches(journal, test)]
        if (state := journal.state()) != "finished":
            print(f"This run is {state}, so these are its simulations so far.", file=sys.stderr)
    columns = list(dict.fromkeys(name for _, header, _ in tables for name in header))
    label = "test"
    while label in columns:
        label += "_"
    rows = (
        [*map(dict(zip(header, row, strict=True)).get, columns), name] for name, header, rows in tables for row in rows
    )
    return to_csv([*columns, label], rows)


def _write(text: str, path: Path | None) -> None:
    if path:
        write_atomically(path, encoded(text))
        print(f"CSV: {path}")
        return
    with contextlib.suppress(BrokenPipeError):  # As under `| head`.
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
        sys.stdout.buffer.flush()


def _write_openscenario(case: StoredCase, directory: Path, source: Path | None, path: Path) -> None:
    from pytest_adsearch.formats.openscenario import export_trace, export_values

    if source:
        export_values(source, case.inputs.values, path)
        print(f"OpenSCENARIO: {path}")
        return
    trace = Trace.from_plain(_recorded_trace(case, directory))
    if not trace.scene:
        raise InputError(f"The trace of {case.id} has no road or actors. If its test loads a file, add --source FILE.")
    road = export_trace(trace, path, description=f"{case.test}, case {case.id}", values=case.inputs.values)
    print(f"OpenSCENARIO: {path}\nOpenDRIVE: {road}")


def _recorded_trace(case: StoredCase, directory: Path) -> Plain:
    recording = _recorded(case, directory)[1]["recording"]
    assert recording is not None
    if "samples" in recording:
        kept = len(recording["trace"]["signals"]["time"])
        print(f"The trace was thinned: {kept:,} of its {recording['samples']:,} samples are stored.", file=sys.stderr)
    return dict(recording["trace"])


def _recorded(case: StoredCase, directory: Path) -> tuple[Document, FindingRecord]:
    """Return the newest document that has the case's trace, and its finding. Damaged journals are passed over."""
    for path in journals(directory):
        with contextlib.suppress(StorageError), contextlib.closing(RunJournal(path)) as journal, reading(path):
            documents = (past.stored_document(each) for each in journal.searches() if each.test == case.test)
            for document in filter(None, documents):
                for finding in document["findings"]:
                    if finding["id"] == case.id and finding["recording"]:
                        return document, finding
    raise InputError(
        f"No run in {directory} has the trace of {case.id}. A search records the trace of each pattern's case; run"
        f" {case.test} with --adsearch=random --adsearch-budget=1. A case with an error has no trace."
    )
