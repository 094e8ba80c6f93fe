"""The JSON report, for other programs."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

from pytest_adsearch.analysis.crosstable import CrossTable
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.report import wording
from pytest_adsearch.report.records import (
    Document,
)
from pytest_adsearch.report.wording import Plain

FORMAT = 1
_INTERNAL = ("format", "findings", "tally", "cloud", "items", "absent", "flip_maps", "ending")
_BULKY = ("recording", "case_text")
_STATUSES = ("new", "worse", "known", "tolerated", "fixed", "error", "regressed")


def results(documents: Sequence[Document]) -> dict[str, Any]:
    counts = wording.totals(documents)
    return {
        "format": FORMAT,
        "outcome": wording.run_outcome(documents),
        "exit_code": next((each["exit_code"] for document in documents if (each := document["ending"])), None),
        "totals": {key: counts[key] for key in (*_STATUSES, "simulations")},
        "searches": [_search(document) for document in documents],
    }


def cross_table(document: Document, first: str, second: str) -> CrossTable:
    names = [requirement["name"] for requirement in document["requirements"]]
    for name in (first, second):
        if name not in names:
            raise InputError(f"{document['test']} has no requirement {name!r}. {nearest(name, names)}")
    counts = [0, 0, 0, 0]
    for pattern, count in document["tally"]:
        counts[(first in pattern) + 2 * (second in pattern)] += count
    return CrossTable(first, second, *counts)


def _without(plain: Plain, keys: Sequence[str]) -> dict[str, Any]:
    return {key: value for key, value in plain.items() if key not in keys}


def _search(document: Document) -> dict[str, Any]:
    findings = [_without(finding, _BULKY) for finding in document["findings"]]
    violated = [requirement["name"] for requirement in document["requirements"] if requirement["violations"]]
    pairs = itertools.combinations(violated, 2)
    return {
        **_without(document, _INTERNAL),
        "outcome": wording.outcome(document),
        "regressions": [_without(each, _BULKY) for each in document["regressions"]],
        "patterns": [finding for finding in findings if not finding["error"]],
        "errors": [finding for finding in findings if finding["error"]],
        "cross_tables": [dataclasses.asdict(cross_table(document, *pair)) for pair in pairs],
        "items": [_without(item, ("findings", "text")) for item in document["items"]],
    }
