"""The tables that end a run."""

import shutil
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from pytest_adsearch.gate.rules import FAILING
from pytest_adsearch.report import rate_wording, wording
from pytest_adsearch.report.rates import MOST_FLIPS
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
)

_COLOURS = {"new": "red", "worse": "red", "error": "red", "known": "yellow", "tolerated": "yellow", "fixed": "green"}
_OUTCOME_COLOURS = {"failed": "red", "undecided": "yellow", "passed": "green"}
_STANDING_COLOURS = {"failed": "red", "allowed": "yellow", "undecided": "yellow"}
_MOST_PATTERNS = 10
_MOST_FLIPS = 5
_MOST_REGIONS = 3
_LEAST_ROOM = 40
_LONGEST_NOTE = 240


class Line(NamedTuple):
    text: str
    style: str | None = None


class Reporter(Protocol):
    """The part of pytest's terminal reporter that is used."""

    def write_sep(self, sep: str, title: str) -> None: ...

    def write_line(self, line: str, **markup: Any) -> None: ...


def write_summary(reporter: Reporter, documents: Sequence[Document], verbose: bool) -> None:
    """Replays with nothing to tell are left out, unless `verbose`."""
    if any(verbose or _has_news(document) for document in documents):
        reporter.write_sep("=", "adsearch")
        for text, style in summary(documents, verbose):
            reporter.write_line(text, **({style: True} if style else {}))


def summary(documents: Sequence[Document], verbose: bool = False) -> Iterator[Line]:
    """Unless `verbose`, long lists are cut short."""
    width = 100_000 if verbose else shutil.get_terminal_size((120, 24)).columns
    for document in documents:
        if verbose or _has_news(document):
            yield Line(wording.one_line(document["test"]), "bold")
            for text, style in _test_lines(document, width, verbose):
                yield Line(f"  {wording.printable(text)}".rstrip(), style)
            yield Line("")
    tests = wording.counted(len(documents), "test")
    text = f"adsearch: {wording.headline(documents)} in {tests} ({wording.spent(documents)})"
    if any(requirement["rate"] for document in documents for requirement in document["requirements"]):
        yield Line(rate_wording.CAVEAT)
    yield Line(text, _OUTCOME_COLOURS[wording.run_outcome(documents)])


def _has_news(document: Document) -> bool:
    return any(
        document[key]
        for key in ("backend", "baseline", "findings", "regressions", "fixed", "problems", "warnings", "remarks")
    )


def _test_lines(document: Document, width: int, verbose: bool) -> Iterator[Line]:
    yield Line(wording.effort(document))
    if document["stop"] == "skipped":
        yield Line(wording.one_line(document["detail"]), "yellow")
    else:
        yield from _requirement_rows(document, width, verbose)
    yield from _table(document, width, verbose)
    for requirement in document["requirements"]:
        name, decided = requirement["name"], requirement["by_predicate"]
        if len(decided) > 1:
            counts = (f"{count:,} decided by `{wording.one_line(text)}`" for text, count in decided.items())
            yield Line(f"violations of {name}: {wording.listed(counts, 1000 if verbose else 3, '; ')}")
    regions = document["regions"]
    if regions and document["critical"]:
        yield Line(wording.critical(document["critical"]))
    for region in regions if verbose else regions[:_MOST_REGIONS]:
        yield Line(f"critical region: {wording.region(region)}")
    if not verbose and len(regions) > _MOST_REGIONS:
        yield Line(f"and {wording.counted(len(regions) - _MOST_REGIONS, 'more region')}, shown with -v")
    notes = wording.notes({name: value for name, value in document["notes"].items() if verbose or _is_flat(value)})
    if shown := [note for note in notes if verbose or len(note) <= _LONGEST_NOTE]:
        yield Line(f"notes of {document['backend']}: {'; '.join(shown)}")
    for problem in document["problems"]:
        yield Line(f"error: {wording.one_line(problem, 300)}", "red")
    for warning in document["warnings"]:
        yield Line(f"warning: {wording.one_line(warning)}", "yellow")
    yield from (Line(wording.one_line(remark)) for remark in document["remarks"])


def _requirement_rows(document: Document, width: int, verbose: bool) -> Iterator[Line]:
    requirements = document["requirements"]
    words = [wording.standing(document, requirement) for requirement in requirements]
    for word, requirement in zip(words, requirements, strict=True):
        start = f"{word:<{max(map(len, words))}}  "
        text = f"{start}{requirement['name']}: {rate_wording.result(document, requirement)}"
        yield Line(text, _STANDING_COLOURS.get(word))
        # A failure names its clearest case, so only flips that fail nothing are listed.
        shown = MOST_FLIPS if verbose else 0 if word == "failed" else _MOST_FLIPS
        for flip in rate_wording.flips(document, requirement, shown) if shown else ():
            yield Line(" " * len(start) + "  " + wording.one_line(flip, max(width - len(start) - 5, _LEAST_ROOM)))


def _is_flat(note: Any) -> bool:
    parts = note.values() if isinstance(note, dict) else note if isinstance(note, list) else ()
    return not any(isinstance(part, dict | list) for part in parts)


def _table(document: Document, width: int, verbose: bool) -> Iterator[Line]:
    """Failing patterns are the last to be left out, and errors never are."""
    patterns = [finding for finding in document["findings"] if not finding["error"]]
    failing_first = sorted(patterns, key=lambda finding: finding["status"] not in FAILING)
    left_out = set() if verbose else {finding["name"] for finding in failing_first[_MOST_PATTERNS:]}
    rows = [_row(finding, document) for finding in document["findings"] if finding["name"] not in left_out]
    rows += [("fixed", "", "", "+".join(pattern), "no longer occurs") for pattern in document["fixed"]]
    if not rows:
        return
    rows.insert(0, ("status", "cases", "first", "pattern", "differs from nominal in"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for status, cases, first, pattern, rest in rows:
        counts = f"{cases:>{widths[1]}}  {first:>{widths[2]}}  " if document["backend"] else ""
        counts = counts or f"{cases:>{widths[1]}}  " * bool(document["baseline"])
        start = f"{status:<{widths[0]}}  {counts}{pattern:<{widths[3]}}  "
        yield Line(start + wording.one_line(rest, max(width - len(start) - 3, _LEAST_ROOM)), _COLOURS.get(status))
    if left_out:
        yield Line(f"and {wording.counted(len(left_out), 'more pattern')}, shown with -v")


def _row(finding: FindingRecord, document: Document) -> tuple[str, str, str, str, str]:
    rest = "(not repeatable) " * (not finding["repeatable"]) + wording.conditions(finding)
    cases = f"{finding['count']:,}" if finding["searched"] else "-"
    first = "stored" if not finding["first_at"] else f"{finding['first_at']:,}" if finding["searched"] else "shrink"
    if finding["in_baseline"]:
        first = "baseline"
        cases = cases if document["backend"] else f"{finding['in_baseline']:,}"
    return finding["status"], cases, first, wording.title(finding), rest
