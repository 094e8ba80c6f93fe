"""An item's severity, parameters and attachments in Allure."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import allure

from pytest_adsearch.files import to_json
from pytest_adsearch.report import rate_wording, wording
from pytest_adsearch.report.chart import discovery_chart, side_by_side
from pytest_adsearch.report.failure import regression_of
from pytest_adsearch.report.figures import draw
from pytest_adsearch.report.flip_plot import flip_plot
from pytest_adsearch.report.rates import MOST_FLIPS
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
    ItemRecord,
)
from pytest_adsearch.report.results import cross_table
from pytest_adsearch.report.spreadsheet import trace_csv
from pytest_adsearch.report.svg import standalone

_SEVERITIES = ("blocker", "critical", "normal", "minor", "trivial")
_MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "svg": "image/svg+xml", "txt": "text/plain"}
_MOST_CROSS_TABLES = 6


class Attachment(NamedTuple):
    name: str
    extension: str
    body: str


def annotate(document: Document, item: ItemRecord) -> None:
    """Call this while the item runs."""
    for finding in _findings(document, item) if item["kind"] != "requirement" else ():
        allure.dynamic.tag(finding["status"])
        for name, unit in document["units"].items():
            value = finding["values"][name]
            # Values change from run to run, so they stay out of the key that joins an item's history.
            allure.dynamic.parameter(name, wording.amount(value, unit) if unit else value, excluded=True)
    for name, extension, body in attachments(document, item):
        allure.attach(
            body.encode(errors="backslashreplace"), wording.one_line(name), _MEDIA_TYPES[extension], extension
        )


def severity(document: Document, item: ItemRecord) -> str:
    """Each level is one step above the next. A test's only level is "normal", and errors are "critical"."""
    levels = {requirement["name"]: requirement["level"] for requirement in document["requirements"]}
    if item["kind"] in ("error", "problem"):
        return "critical"
    if item["kind"] == "pattern" and not item["findings"]:  # It was asked for by its id, and did not occur.
        return "normal"
    level = levels[item["name"]] if item["kind"] == "requirement" else _findings(document, item)[0]["level"]
    assert level is not None
    ladder = sorted(set(levels.values()), reverse=True)
    return _SEVERITIES[min(max(0, 3 - len(ladder)) + ladder.index(level), len(_SEVERITIES) - 1)]


def attachments(document: Document, item: ItemRecord) -> Iterator[Attachment]:
    if item["kind"] == "requirement":
        yield Attachment("summary", "txt", wording.printable("\n".join(_requirement_lines(document, item["name"]))))
        for flips in (each for each in document["flip_maps"] if each["requirement"] == item["name"]):
            yield Attachment("where the verdict changed", "svg", standalone(flip_plot(flips)))
        if regression := regression_of(document, item):
            yield from _finding_attachments(document, regression)
        if item["findings"] and document["simulations"]:
            yield Attachment("patterns against simulations", "svg", standalone(discovery_chart(document)))
    else:
        for finding in _findings(document, item):
            yield from _finding_attachments(document, finding)
    if document["regions"] and item["findings"] and item["kind"] != "error":
        heading = f"Of the whole test, not only of this item; {wording.critical(document['critical'])}."
        yield Attachment("critical regions", "txt", "\n".join([heading, *map(wording.region, document["regions"])]))


def _findings(document: Document, item: ItemRecord) -> list[FindingRecord]:
    return [document["findings"][place] for place in item["findings"]]


def _finding_attachments(document: Document, finding: FindingRecord) -> Iterator[Attachment]:
    figures = draw(document, finding)
    if figures.views:  # Allure strips animation from HTML, but plays an SVG file of its own.
        yield Attachment("top view", "svg", side_by_side([view.svg for view in figures.views], columns=1))
    yield from (Attachment(f"plot of {title}", "svg", standalone(svg)) for title, svg in figures.plots)
    if figures.context:
        yield Attachment("other signals", "svg", side_by_side([plot.svg for plot in figures.context], columns=1))
    if figures.missing:
        yield Attachment("not drawn", "txt", "\n".join(figures.missing))
    case = {key: finding[key] for key in ("values", "actions", "seed", "margins")}
    yield Attachment("case", "json", finding["case_text"] or to_json(case))
    if recording := finding["recording"]:
        yield Attachment(f"trace{_thinning(recording)}", "csv", trace_csv(recording["trace"]))
        if "old" in recording:
            old = recording["old"]
            yield Attachment(f"trace of the old system{_thinning(old)}", "csv", trace_csv(old["trace"]))


def _thinning(recording: wording.Plain) -> str:
    return f", thinned from {recording['samples']:,} samples" if "samples" in recording else ""


def _requirement_lines(document: Document, name: str) -> Iterator[str]:
    requirement = next(each for each in document["requirements"] if each["name"] == name)
    yield f"{name} (level {requirement['level']}): {requirement['text']}"
    yield wording.effort(document)
    yield from wording.notes(document["notes"])
    if requirement["rate"]:
        yield from ("", f"baseline: {'; '.join(rate_wording.measured(requirement))}", rate_wording.CAVEAT)
        yield from rate_wording.flips(document, requirement, MOST_FLIPS)
    if closest := requirement["closest"]:
        yield from ("", f"closest call: {wording.verdict(closest, name)}", f"in: {wording.conditions(closest)}")
    if requirement["vacuous"]:
        yield f"It held only vacuously: {requirement['vacuous']}."
    if requirement["violations"]:
        yield from ("", "violations by deciding predicate:")
        yield from (f"{count:>8,}  {text}" for text, count in requirement["by_predicate"].items())
        others = (each["name"] for each in document["requirements"] if each["violations"] and each["name"] != name)
        for other in itertools.islice(others, _MOST_CROSS_TABLES):
            yield from ("", str(cross_table(document, name, other)))
