"""`adsearch report`: the reports of a past run."""

import argparse
import contextlib
import shlex
from collections.abc import Sequence
from pathlib import Path

from pytest_adsearch.errors import InputError
from pytest_adsearch.files import reading
from pytest_adsearch.project import NO_JOURNAL_YET, default_directory
from pytest_adsearch.report import outputs, past
from pytest_adsearch.report.records import (
    Document,
)
from pytest_adsearch.report.results import cross_table
from pytest_adsearch.report.terminal import summary
from pytest_adsearch.report.wording import one_line
from pytest_adsearch.store.runs import journals, open_run

DEFAULT_HTML = Path("adsearch-report.html")
_FORMATS = {".json": "json", ".md": "markdown"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"With no output named, it writes {DEFAULT_HTML}."
    parser.add_argument(
        "place",
        nargs="?",
        type=Path,
        metavar="RUN",
        help="a journal's file, or an .adsearch directory for its newest run (default: pytest's directory)",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write in the format that the suffix names")
    parser.add_argument("--html", type=Path, metavar="FILE", help="write the HTML report")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write the JSON report")
    parser.add_argument("--markdown", type=Path, metavar="FILE", help="write the summary for a pull request")
    parser.add_argument("--test", metavar="TEXT", help="only the tests whose ids contain this")
    parser.add_argument("--cross-table", nargs=2, metavar="REQUIREMENT", help="print how two requirements agree")
    parser.add_argument("-v", "--verbose", action="store_true", help="cut nothing short in the summary")


def run(arguments: argparse.Namespace) -> int:
    """Exit with 0 whatever the run found: the gate is pytest's."""
    if arguments.output:
        setattr(arguments, _FORMATS.get(arguments.output.suffix.lower(), "html"), arguments.output)
    place = arguments.place or default_directory()
    if (place / NO_JOURNAL_YET).exists() and (earlier := journals(place)):
        raise InputError(
            "The latest run has simulated nothing, as when it failed to start. For the run before it, name its"
            f" journal: {shlex.join(['adsearch', 'report', str(earlier[0])])}"
        )
    with contextlib.closing(open_run(place)) as journal:
        documents = [past.document_of(search) for search in past.searches(journal, arguments.test)]
        state = journal.state()
    named = arguments.html or arguments.json or arguments.markdown or arguments.cross_table
    files = [
        ("HTML", outputs.write_html, arguments.html if named else DEFAULT_HTML),
        ("JSON", outputs.write_json, arguments.json),
        ("Markdown", outputs.write_markdown, arguments.markdown),
    ]
    if arguments.cross_table:
        lines = _cross_tables(documents, *arguments.cross_table)
    else:
        with reading(journal.path):
            lines = [line.text for line in summary(documents, arguments.verbose)]
    if state != "finished":
        lines.append(f"This run is {state}: any test that it had not reached is missing.")
    for kind, write, path in files:
        if path:
            write(documents, path)
            lines.append(f"{kind} report: {path}")
    print(f"run: {journal.path}", *lines, sep="\n")
    return 0


def _cross_tables(documents: Sequence[Document], first: str, second: str) -> list[str]:
    fitting = [each for each in documents if {first, second} <= {r["name"] for r in each["requirements"]}]
    return [f"\n{one_line(each['test'])}\n{cross_table(each, first, second)}" for each in fitting or documents[:1]]
