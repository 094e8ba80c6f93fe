"""A summary for a pull request."""

import re
from collections.abc import Iterator, Sequence

from pytest_adsearch.gate.rules import FAILING
from pytest_adsearch.report import rate_wording, wording
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
)

_MOST_CHARACTERS = 60_000  # GitHub refuses a comment of more than 65,536.


def markdown(documents: Sequence[Document]) -> str:
    """Tables are cut shorter until the whole fits in a comment. Failing findings are the last to go."""
    for most_rows in (50, 20, 8, 3, 1, 0):
        text = "\n".join(_lines(documents, most_rows)) + "\n"
        if len(text) <= _MOST_CHARACTERS:
            break
    return text


def _lines(documents: Sequence[Document], most_rows: int) -> Iterator[str]:
    yield f"## adsearch {wording.run_outcome(documents)}: {_text(wording.run_headline(documents))}"
    yield ""
    yield f"{wording.counted(len(documents), 'test')}, {wording.spent(documents)}."
    if any(requirement["rate"] for document in documents for requirement in document["requirements"]):
        yield rate_wording.CAVEAT
    for document in sorted(documents, key=lambda each: wording.outcome(each) != "failed"):
        yield from ("", f"### {_code(document['test'])}: {wording.headline([document])}", "")
        yield f"{_text(wording.effort(document))}."
        if most_rows and document["stop"] != "skipped":
            yield from _requirements(document)
        yield from _table(document, most_rows)
        if remarks := list(_remarks(document) if most_rows else ()):
            yield from ("", *(f"- {remark}" for remark in remarks))


def _requirements(document: Document) -> Iterator[str]:
    yield from ("", "| verdict | requirement | result |", "|---|---|---|")
    for requirement in document["requirements"]:
        word, result = wording.standing(document, requirement), _with_code(rate_wording.result(document, requirement))
        yield _cells([f"**{word}**" if word == "failed" else word, _code(requirement["name"]), result])


def _cells(row: Sequence[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"


def _table(document: Document, most_rows: int) -> Iterator[str]:
    findings = sorted(document["findings"], key=lambda finding: finding["status"] not in FAILING)
    rows = [_row(finding) for finding in findings]
    rows += [["fixed", _code("+".join(pattern)), "", "", "no longer occurs", ""] for pattern in document["fixed"]]
    if rows[:most_rows]:
        yield from ("", "| status | pattern | cases | worst margins | differs from nominal in | replay |")
        yield "|---|---|--:|---|---|---|"
        yield from map(_cells, rows[:most_rows])
    if len(rows) > most_rows:
        yield from ("", f"{len(rows) - most_rows} more are in the JSON and HTML reports.")


def _row(finding: FindingRecord) -> list[str]:
    status = f"**{finding['status']}**" if finding["status"] in FAILING else finding["status"]
    remarks = [_text(each) for each in (finding["reason"], wording.repeatability(finding)) if each]
    margins = ", ".join(wording.number(finding["worst"][name], 3) for name in finding["violated"])
    return [
        "; ".join([status, *remarks]),
        _code(wording.title(finding)),
        f"{finding['count']:,}" if finding["searched"] else f"{finding['in_baseline'] or ''}",
        _code(wording.one_line(finding["error"]["message"], 120)) if finding["error"] else margins,
        _code(wording.one_line(wording.conditions(finding), 200)),
        _code(finding["replay"] or ""),
    ]


def _remarks(document: Document) -> Iterator[str]:
    if document["stop"] == "skipped":
        yield f"Skipped: {_text(document['detail'])}"
    for regression in document["regressions"]:
        case = _code(regression["replay"] or wording.one_line(wording.conditions(regression), 200))
        yield f"**Regression** of {_code(regression['name'])}, clearest case: {case}"
    yield from (f"**Error:** {_code(wording.one_line(problem, 400))}" for problem in document["problems"])
    yield from (f"**Warning:** {_text(warning)}" for warning in document["warnings"])
    yield from map(_text, document["remarks"])
    if document["regions"] and document["critical"]:
        yield f"Critical means {_code(document['critical'])}."
    yield from (f"Critical region: {_code(wording.region(region))}" for region in document["regions"][:3])


def _code(text: str) -> str:
    """Inside a code span nothing is markup, a link or a mention."""
    line = wording.printable(text).replace("\n", " ")
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    pad = " " * (len(fence) > 1)
    return line and f"{fence}{pad}{line}{pad}{fence}"


def _with_code(text: str) -> str:
    """Keep a quoted predicate whole."""
    parts = text.split("`")
    if len(parts) % 2 == 0:
        return _text(text)
    return " ".join(filter(None, (_code(part) if place % 2 else _text(part) for place, part in enumerate(parts))))


def _text(text: str) -> str:
    """Words that could be taken for markup become code."""
    words = wording.one_line(text).split(" ")
    return " ".join(_code(word) if re.search(r"[\\`*_\[\]<>&~@#$]|://", word) else word for word in words)
