"""The HTML report: one file, with its styles, scripts and drawings inside."""

import urllib.parse
from collections import Counter
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

from pytest_adsearch.gate.rules import FAILING
from pytest_adsearch.report import rate_wording, svg, wording
from pytest_adsearch.report.chart import discoveries, discovery_chart
from pytest_adsearch.report.cloud import ERRED, HELD
from pytest_adsearch.report.figures import Figures, draw
from pytest_adsearch.report.flip_plot import flip_plot
from pytest_adsearch.report.records import (
    Document,
)
from pytest_adsearch.report.wording import Plain

MOST_DRAWN = 120
_ORDER = {"failed": 0, "undecided": 1, "passed": 2}


def page(documents: Sequence[Document]) -> str:
    """Failing tests come first."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: wording.printable(value) if type(value) is str else value,
    )
    environment.filters |= {"thousands": "{:,}".format, "data_url": _data_url}
    tests = [_test(document) for document in sorted(documents, key=lambda each: _ORDER[wording.outcome(each)])]
    return environment.get_template("page.html").render(
        say=wording,
        rates=rate_wording,
        documents=documents,
        tests=tests,
        most_drawn=MOST_DRAWN,
        styles=Markup(svg.palette(":root") + svg.RULES + _asset("page.css")),
        scripts=Markup("\n".join(map(_asset, ("player.js", "scatter.js", "explorer.js", "page.js")))),
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _data_url(text: str) -> str:
    return "data:application/json," + urllib.parse.quote(text, safe=":,", errors="backslashreplace")


def _test(document: Document) -> dict[str, Any]:
    findings = document["findings"]
    failing_first = sorted(range(len(findings)), key=lambda place: findings[place]["status"] not in FAILING)
    drawn = {place: draw(document, findings[place]) for place in failing_first[:MOST_DRAWN]}
    return {
        "document": document,
        "outcome": wording.outcome(document),
        "counts": wording.totals([document]),
        "by_level": sorted(document["requirements"], key=lambda requirement: -requirement["level"]),
        "items": {item["name"]: item for item in document["items"] if item["kind"] == "requirement"},
        "opening": failing_first[0] if findings else None,
        "figures": [drawn.get(place, Figures()) for place in range(len(findings))],
        "regressions": [(each, draw(document, each)) for each in document["regressions"]],
        "flip_plots": {each["requirement"]: flip_plot(each) for each in document["flip_maps"]},
        "discovery": discovery_chart(document) if document["simulations"] else None,
        "outlook": _outlook(document),
        "data": _data(document),
    }


def _outlook(document: Document) -> str:
    """Say whether more budget is likely to help."""
    found = discoveries(document)
    stored, late = found.count(0), sum(first > document["simulations"] / 2 for first in found)
    start = f"{stored} came from stored cases. " * bool(stored)
    if document["stop"] == "exhausted":
        return "Every case has run, so more budget would find nothing more."
    if len(found) == stored:
        return f"{start}The search found {'no other' if stored else 'none'}. That does not prove that there is none."
    if late:
        return f"{start}The search found {late} in its second half, so more budget would probably find more."
    return f"{start}The last came at simulation {found[-1]:,}, and none in the second half. Rarer ones may remain."


def _data(document: Document) -> dict[str, Any]:
    """What the scripts need. Choices become text here, so that both sides name them alike."""
    cloud = document["cloud"]
    return {
        "held": HELD,
        "erred": ERRED,
        "titles": [wording.title(finding) for finding in document["findings"]],
        "tally": document["tally"],
        "cloud": cloud and cloud | {"variables": list(map(_named_choices, cloud["variables"]))},
        "regions": [
            [{"name": name} | _named_choices(condition) for name, condition in region["conditions"].items()]
            for region in document["regions"]
        ],
        "axes": _telling_variables(document, cloud["variables"]) if cloud else [],
        "measures": _telling_measures(document, cloud["measures"]) if cloud else [],
    }


def _named_choices(plain: Plain) -> dict[str, Any]:
    return (
        {**plain, "choices": [wording.number(each, 12) for each in plain["choices"]]}
        if "choices" in plain
        else {**plain}
    )


def _telling_variables(document: Document, variables: Sequence[Plain]) -> list[int]:
    """Return the places of the variables, first those that the regions narrow most."""
    weights: Counter[str] = Counter()
    narrowing = dict.fromkeys((variable["name"] for variable in variables), 0.0)
    for finding in document["findings"]:
        weights.update(each["name"] for each in finding["differs"])
    for rank, region in enumerate(document["regions"], 1):
        for variable in variables:
            if condition := region["conditions"].get(variable["name"]):
                narrowing[variable["name"]] += (1 - _kept_share(variable, condition)) / rank**2
    names = list(narrowing)
    return sorted(range(len(names)), key=lambda place: (-narrowing[names[place]], -weights[names[place]]))[:2]


def _kept_share(variable: Plain, condition: Plain) -> float:
    if "choices" in condition:
        return len(condition["choices"]) / len(variable["choices"])
    low, high = (variable[end] if condition[end] is None else condition[end] for end in ("low", "high"))
    return float((high - low) / ((variable["high"] - variable["low"]) or 1))


def _telling_measures(document: Document, measures: Sequence[Plain]) -> list[int]:
    """Return the places of two objectives, or else of the margins of the gravest requirements that were violated."""
    weights = {each["name"]: (not each["violations"], -each["level"]) for each in document["requirements"]}
    ranks = [(measure["margin"], weights.get(measure["name"], ())) for measure in measures]
    return sorted(range(len(measures)), key=ranks.__getitem__)[:2]
