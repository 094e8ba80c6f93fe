"""The few lines that a failing item shows. The first also serves as pytest's one-line summary."""

from collections.abc import Iterator, Sequence

from pytest_adsearch.gate.rules import FAILING
from pytest_adsearch.report import rate_wording, wording
from pytest_adsearch.report.records import (
    Document,
    FindingRecord,
    ItemRecord,
    RegressionRecord,
    RequirementRecord,
)

_MOST_NOMINAL_VALUES = 20
_MOST_ACTIONS = 10


def failure_text(document: Document, item: ItemRecord) -> str:
    findings = [document["findings"][place] for place in item["findings"]]
    if regression := regression_of(document, item):
        return wording.printable("\n  ".join(_regression_lines(document, regression)))
    if not findings:
        return wording.printable(item["reason"])
    if item["kind"] == "requirement":
        lines = _requirement_lines(document, item["name"], findings)
    else:
        lines = (_error_lines if item["kind"] == "error" else _pattern_lines)(document, findings[0])
    return wording.printable("\n  ".join(lines))


def regression_of(document: Document, item: ItemRecord) -> RegressionRecord | None:
    regressions = document["regressions"] if item["kind"] == "requirement" else []
    return next((each for each in regressions if each["name"] == item["name"]), None)


def regression_sentence(document: Document, regression: RegressionRecord) -> str:
    name, rule = regression["name"], regression["rule"]
    change = _requirement(document, name)["change"]
    if change and rule == "more often":
        return f"{name}: {rate_wording.change(change)}"
    if change and rule == "deeper":
        return f"{name} is violated more deeply: {rate_wording.depth(change)}"
    if rule == "nominal":
        return f"{name}: the nominal case has started to violate it"
    if regression["before"] is None:
        return f"{name}: this case is far deeper than any that was accepted"
    return f"{name}: this case went from {_before_and_now(regression, 'to')}"


def _requirement(document: Document, name: str) -> RequirementRecord:
    return next(each for each in document["requirements"] if each["name"] == name)


def _before_and_now(regression: RegressionRecord, between: str) -> str:
    return f"{wording.number(regression['before'])} {between} {wording.number(regression['now'])}"


def _regression_lines(document: Document, regression: RegressionRecord) -> Iterator[str]:
    requirement = _requirement(document, name := regression["name"])
    yield regression["reason"]
    yield f"requirement: {wording.one_line(requirement['text'], 200)}"
    if (change := requirement["change"]) and (rate := requirement["rate"]) and change["regression"]:
        against = "the old system" if document["compares"] else "the baseline"
        yield f"violated in {rate_wording.share(rate)} of cases; worse than {against}, {rate_wording.chance(change)}"
        margin = regression["systems"]["new"][name] if regression["systems"] else regression["margins"][name]
        hidden = wording.number(margin) != wording.number(regression["now"])
        yield f"clearest case: margin {_before_and_now(regression, '→')}{' (behind the trigger)' * hidden}"
    yield f"now: {wording.verdict(regression, name, requirement['text'])}"
    yield from _case_lines(document, regression)


def _worst_of(requirement: str, findings: Sequence[FindingRecord]) -> FindingRecord:
    """Return the finding that violates a requirement most deeply, among those that fail the run if there are any."""
    return min(findings, key=lambda finding: (finding["status"] not in FAILING, finding["worst"][requirement]))


def _requirement_lines(document: Document, name: str, findings: Sequence[FindingRecord]) -> Iterator[str]:
    requirement = _requirement(document, name)
    worst = _worst_of(name, findings)
    where = wording.counted(len(findings), "pattern")
    if count := requirement["violations"]:
        where = f"{count:,} of {wording.counted(document['simulations'], 'simulation')} and {where}"
    if (change := requirement["change"]) and change["newly"]:
        yield f"{name}: {rate_wording.change(change)}"
    yield f"{name} is violated in {where}; worst margin {wording.number(requirement['worst'])}"
    yield f"requirement: {wording.one_line(requirement['text'], 200)}"
    yield f"{'shrunk case' if worst['original'] else 'case'} of {worst['name']}: {wording.verdict(worst, name)}"
    yield from _doubts(worst)
    yield from _case_lines(document, worst)


def _pattern_lines(document: Document, finding: FindingRecord) -> Iterator[str]:
    names = finding["violated"]
    only_new = " by the new system only" * document["compares"]
    yield f"{', '.join(names)} violated{only_new} ({finding['status']}), {wording.frequency(document, finding)}"
    formulas = {requirement["name"]: requirement["text"] for requirement in document["requirements"]}
    for name in names:
        worst, shown = (wording.number(margins[name]) for margins in (finding["worst"], finding["margins"]))
        deeper = f" (worst seen {worst})" if worst != shown and not document["compares"] else ""
        yield f"{name:<{max(map(len, names))}}  {wording.verdict(finding, name, formulas[name])}{deeper}"
    yield from _doubts(finding)
    yield from _case_lines(document, finding)


def _error_lines(document: Document, finding: FindingRecord) -> Iterator[str]:
    error = finding["error"]
    assert error is not None
    first, *rest = error["message"].splitlines() or [""]
    yield ": ".join(filter(None, (error["kind"], first)))
    yield from rest
    yield f"no verdict {wording.frequency(document, finding)}"
    yield from (line.removeprefix("  ") for line in error["traceback"].splitlines())
    yield from _case_lines(document, finding)


def _doubts(finding: FindingRecord) -> Iterator[str]:
    if finding["reason"]:
        yield f"{finding['status']}: {wording.one_line(finding['reason'])}"
    if not finding["repeatable"]:
        yield wording.repeatability(finding)


def _case_lines(document: Document, finding: FindingRecord) -> Iterator[str]:
    differing, values = {each["name"] for each in finding["differs"]}, finding["values"]
    nominal = [
        f"{name} {wording.amount(values[name], unit)}"
        for name, unit in document["units"].items()
        if name not in differing
    ]
    if differing:
        yield f"differs from nominal in: {wording.differences(finding)}"
    if nominal:
        label = "nominal" if differing or finding["timeline"] else "the nominal case"
        yield f"{label}: {wording.listed(nominal, _MOST_NOMINAL_VALUES)}"
    actions = wording.timeline(finding)
    yield from actions[:_MOST_ACTIONS]
    if len(actions) > _MOST_ACTIONS:
        yield f"and {wording.counted(len(actions) - _MOST_ACTIONS, 'more action')}, listed in the case's file"
    yield f"replay: {finding['replay']}" if finding["replay"] else f"not stored; its seed is {finding['seed']}"
