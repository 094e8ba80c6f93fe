"""The tables and charts of `adsearch compare`."""

import math
from collections.abc import Iterator, Mapping

from pytest_adsearch.analysis.comparison import MEASURES, Comparison
from pytest_adsearch.analysis.statistics import SIGNIFICANCE
from pytest_adsearch.report.chart import Line, line_chart, side_by_side
from pytest_adsearch.report.svg import escape, palette, tag
from pytest_adsearch.report.wording import number, one_line

LEGEND = (
    "Figures are medians over the seeds. Each backend is tested against the first of its group: A12 is the chance that"
    f" its value is the greater, p is from the Wilcoxon rank-sum test, and * marks p < {SIGNIFICANCE}."
)
_FEWEST_RUNS = 4  # With three runs each, no rank test can reach significance.
_STYLE = (
    "body{background:var(--paper);color:var(--ink);font:15px system-ui,sans-serif;max-width:1260px;margin:2em auto;"
    "padding:0 1em}svg{max-width:100%;height:auto}pre{overflow-x:auto}h2{overflow-wrap:anywhere}"
)


def table(comparison: Comparison) -> list[str]:
    """Return the lines of one test's table, with the backends best first under each measure."""
    counts = comparison.simulations
    shown = sorted({math.ceil(len(counts) * share) - 1 for share in (0.25, 0.5, 1)})
    header = ["", *(f"at {counts[place]:,}" for place in shown), "quartiles", "A12", "p", "effect"]
    groups = {measure: list(_rows(comparison, measure, shown)) for measure in comparison.curves}
    widths = [
        max(map(len, cells)) for cells in zip(header, *(r for rows in groups.values() for r in rows), strict=True)
    ]

    def aligned(row: list[str]) -> str:
        figures = (cell.rjust(width) for cell, width in zip(row[1:-1], widths[1:-1], strict=True))
        return "  ".join([row[0].ljust(widths[0]), *figures, row[-1]]).rstrip()

    lines = [aligned(header)]
    for measure, rows in groups.items():
        title, higher_is_better = MEASURES[measure]
        lines += [title + " (lower is better)" * (not higher_is_better), *map(aligned, rows)]
    if min(len(runs) for curves in comparison.curves.values() for runs in curves.values()) < _FEWEST_RUNS:
        lines.append(f"With fewer than {_FEWEST_RUNS} seeds, a difference can hardly be significant.")
    return lines


def plot(comparisons: Mapping[str, Comparison]) -> str:
    """Return one SVG file with a chart for each measure of each test: the medians, and bands between the quartiles."""
    charts = [
        _chart(comparison, measure, one_line(test.rpartition("::")[2], 55))
        for test, comparison in comparisons.items()
        for measure in comparison.curves
    ]
    return side_by_side(charts, columns=3)


def page(comparisons: Mapping[str, Comparison]) -> str:
    """Return one HTML file with the charts and the tables."""
    parts = [tag("h1", "Comparison of backends"), tag("p", escape(f"{LEGEND} Bands lie between the quartiles."))]
    for test, comparison in comparisons.items():
        parts += [tag("h2", escape(test)), plot({"": comparison}), tag("pre", escape("\n".join(table(comparison))))]
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>adsearch compare</title>'
    styles = tag("style", palette(":root") + _STYLE)
    return "<!doctype html>\n" + tag("html", [tag("head", head + styles), tag("body", parts)], lang="en") + "\n"


def _rows(comparison: Comparison, measure: str, shown: list[int]) -> Iterator[list[str]]:
    best = (ranking := comparison.ranking(measure))[0]
    for backend in ranking:
        low, median, high = (comparison.quantile(measure, backend, share).tolist() for share in (0.25, 0.5, 0.75))
        row = [f"  {one_line(backend)}", *(_figure(median[place]) for place in shown)]
        row.append(f"{_figure(low[-1])} to {_figure(high[-1])}")
        test = comparison.contrast(measure, backend, best)
        verdict = [f"{test.a12:.2f}", f"{test.p:.2g}", test.effect + " *" * test.significant]
        yield row + ([""] * len(verdict) if backend == best else verdict)


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else number(value, 3)


def _chart(comparison: Comparison, measure: str, subject: str) -> str:
    lines = []
    for backend in comparison.curves[measure]:
        low, median, high = (comparison.quantile(measure, backend, share) for share in (0.25, 0.5, 0.75))
        lines.append(Line(backend, comparison.simulations, median, band=(low, high)))
    title, higher_is_better = MEASURES[measure]
    title += " (lower is better)" * (not higher_is_better)
    return line_chart(lines, title=title, x_label="simulations", y_label=subject, width=420, height=280)
