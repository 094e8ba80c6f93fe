"""One test's result as a document of JSON's types. Every form of the report is rendered from it."""

import json
import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from pytest_adsearch.engine.caveats import count_caveats
from pytest_adsearch.engine.result import Finding, SearchResult
from pytest_adsearch.gate.judgement import Entry, Item, Judgement, Regression
from pytest_adsearch.gate.readings import readings_of
from pytest_adsearch.report import rates
from pytest_adsearch.report.cases import describe_case
from pytest_adsearch.report.cloud import describe_cloud
from pytest_adsearch.report.failure import failure_text, regression_sentence
from pytest_adsearch.report.records import (
    Document,
    ErrorRecord,
    FindingRecord,
    ItemRecord,
    RegressionRecord,
    RequirementRecord,
)
from pytest_adsearch.report.replay import Invocation, case_id
from pytest_adsearch.report.tree import describe_tree
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.problem import RequirementOutline

FORMAT = 1


def describe(
    judgement: Judgement,
    root: Path,
    *,
    cwd: Path | None = None,
    replay_arguments: Sequence[str] = (),
    output_of: Callable[[Inputs], str] = lambda _: "",
) -> Document:
    """`root` is pytest's root directory. Paths and commands are written for use in `cwd`, by default the root."""
    result, problem = judgement.result, judgement.result.problem
    invocation = Invocation(Path(os.path.abspath(root)), Path(os.path.abspath(cwd or root)), replay_arguments)
    warnings = list(judgement.warnings)

    def optional(what: str, analyse: Callable[[], Any], otherwise: Any) -> Any:
        try:
            return analyse()
        except Exception as error:  # No analysis is worth the findings.
            warnings.append(f"The report has no {what}: {type(error).__name__}: {error}")
            return otherwise

    tally = Counter(each.pattern for each in result.evaluations if each.judged)
    erred = {(each.error.kind, each.error.place) for each in result.evaluations if each.error}
    places = {entry.name: place for place, entry in enumerate(judgement.entries)}

    def item_record(item: Item) -> ItemRecord:
        findings = [places[entry.name] for entry in item.entries]
        return ItemRecord(
            name=item.name, kind=item.kind, outcome=item.outcome, reason=item.reason, findings=findings, text=""
        )

    def finding_record(entry: Entry) -> FindingRecord:
        return _finding(entry, judgement, invocation, tally, erred, output_of)

    caveats = count_caveats(result)
    remarks = list(judgement.remarks)
    if judgement.baseline and (recorded := judgement.baseline.recorded):
        remarks.append(f"The baseline is recorded in {invocation.shown(recorded.absolute())}. Commit it.")
    document: Document = {
        "format": FORMAT,
        "test": judgement.test,
        "scenario": problem.scenario.name,
        "backend": result.backend,
        "requested": judgement.requested,
        "seed": result.seed,
        "simulator": judgement.simulator,
        "budget": judgement.budget,
        "stop": result.stop,
        "detail": result.detail,
        "simulations": result.simulations,
        "replays": result.replays,
        "shrinks": result.shrinks,
        "baseline": len(result.baseline),
        "rejected": result.rejected,
        "resumed": judgement.resumed,
        "seconds": result.seconds,
        "notes": optional("notes of the backend", lambda: json.loads(json.dumps(result.notes, default=_plain)), {}),
        "compares": problem.compares,
        "critical": problem.critical,
        "units": {name: variable.unit for name, variable in problem.scenario.variables.items()},
        "requirements": [_requirement(each, judgement, tally, caveats) for each in problem.requirements],
        "findings": list(map(finding_record, judgement.entries)),
        "regressions": [_regression(each, finding_record) for each in judgement.regressions],
        "flip_maps": optional("plot of flips", lambda: list(rates.flip_maps(judgement.baseline, problem.scenario)), []),
        "fixed": [list(pattern) for pattern in judgement.fixed],
        "problems": [item.reason for item in judgement.items if item.kind == "problem"],
        "tally": [[list(pattern), count] for pattern, count in tally.items()],
        "regions": optional("critical regions", lambda: _regions(result), []),
        "tree": optional("decision tree", lambda: describe_tree(result), None),
        "cloud": optional("plot of the search space", lambda: describe_cloud(result), None),
        "warnings": warnings,
        "remarks": remarks,
        "items": list(map(item_record, judgement.items)),
        "absent": item_record(judgement.absent("")),
        "ending": None,
    }
    for regression in document["regressions"]:
        regression["reason"] = regression_sentence(document, regression)
    for item in document["items"]:
        item["text"] = failure_text(document, item)
    return document


def upgraded(stored: dict[str, Any]) -> Document:
    """Give a journal's document the fields that were added since it was written."""
    absent = ItemRecord(name="", kind="pattern", outcome="skipped", reason="", findings=[], text="")
    added = {"absent": absent, "baseline": 0, "regressions": [], "flip_maps": [], "remarks": [], "ending": None}
    findings = [_filled(each, {"output": "", "in_baseline": 0, "by_end": []}) for each in stored["findings"]]
    unmeasured = {"cut_short": 0, **dict.fromkeys(("rate", "change", "accepted", "first_accepted"))}
    requirements = [
        _filled(each, unmeasured) | {"closest": each["closest"] and _filled(each["closest"], {"by_end": []})}
        for each in stored["requirements"]
    ]
    regions = [_filled(each, {"counted_on": "search", "interval": None}) for each in stored["regions"]]
    parts = {"findings": findings, "requirements": requirements, "regions": regions}
    return cast(Document, _filled(stored, added | {"tree": None}) | parts)


def _filled(stored: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return stored | {key: value for key, value in defaults.items() if key not in stored}


def slim(document: Document, traces: bool = False) -> Document:
    """Leave out what only the HTML report needs, and the traces unless they are wanted."""
    if traces:
        return {**document, "cloud": None}
    findings: list[FindingRecord] = [{**each, "recording": None} for each in document["findings"]]
    regressions: list[RegressionRecord] = [{**each, "recording": None} for each in document["regressions"]]
    return {**document, "cloud": None, "flip_maps": [], "findings": findings, "regressions": regressions}


def _regions(result: SearchResult) -> list[dict[str, Any]]:
    if not (result.evaluations and result.problem.scenario.variables):
        return []
    return [region.to_plain() for region in result.regions]


def _requirement(
    requirement: RequirementOutline, judgement: Judgement, tally: Counter[Pattern], caveats: Counter[tuple[str, str]]
) -> RequirementRecord:
    name, result, baseline = requirement.name, judgement.result, judgement.baseline
    violations = sum(count for pattern, count in tally.items() if name in pattern)
    closest = result.closest.get(name)
    return {
        "name": name,
        "text": requirement.text,
        "level": requirement.level,
        "violations": violations,
        "worst": min((finding.worst[name] for finding in result.findings if name in finding.worst), default=None),
        "by_predicate": result.violations_by_predicate(name) if violations else {},
        "closest": {"margin": closest.margins[name], **describe_case(closest, result.space)} if closest else None,
        "vacuous": result.vacuous.get(name),
        "cut_short": caveats["cut_short", name],
        "rate": rates.describe_rate(baseline, name),
        "change": rates.describe_change(baseline, name),
        "accepted": rates.describe_count(baseline.earlier.get(name) if baseline else None),
        "first_accepted": rates.describe_count(baseline.first.get(name) if baseline else None),
    }


def _regression(regression: Regression, finding_record: Callable[[Entry], FindingRecord]) -> RegressionRecord:
    name, example = regression.requirement, regression.example
    finding = Finding(example, example, 1, 0, {each: example.margins[each] for each in example.pattern})
    record = finding_record(Entry(name, finding, "worse", "", (name,), regression.case))
    now = readings_of(example)[name].value
    return {**record, "violated": [name], "rule": regression.rule, "before": regression.before, "now": now}


def _finding(
    entry: Entry,
    judgement: Judgement,
    invocation: Invocation,
    tally: Counter[Pattern],
    erred: set[tuple[str, str]],
    output_of: Callable[[Inputs], str],
) -> FindingRecord:
    finding, space, ranking = entry.finding, judgement.result.space, judgement.result.problem.ranking
    example, error, case = finding.example, finding.example.error, entry.case
    ranked = bool(finding.pattern)
    in_baseline = sum(_has_same_result(each, example) for each in judgement.result.baseline)
    shrunk = finding.original.inputs != example.inputs
    return {
        "name": entry.name,
        "violated": list(finding.pattern),
        "status": entry.status,
        "reason": entry.reason,
        "level": ranking.level(finding.pattern) if ranked else None,
        "criticality": ranking.criticality(finding.pattern) if ranked else None,
        "count": max(finding.count - in_baseline, 1),
        "first_at": finding.first_at,
        "searched": (error.kind, error.place) in erred if error else finding.pattern in tally,
        "in_baseline": in_baseline,
        **describe_case(example, space),
        "worst": dict(finding.worst),
        "original": describe_case(finding.original, space) if shrunk else None,
        "repeatable": finding.repeatable,
        "replays": finding.replays,
        "recurred": finding.recurred,
        "error": cast(ErrorRecord, error._asdict()) if error else None,
        "id": case_id(case) if case else None,
        "case": invocation.shown(case.absolute()) if case else None,
        "replay": invocation.replay_command(judgement.test, case.absolute(), judgement.simulator) if case else None,
        "case_text": _text_of(case) if case else None,
        "recording": example.outcome.recording,
        "output": output_of(example.inputs),
    }


def _has_same_result(one: Evaluation, other: Evaluation) -> bool:
    if one.error and other.error:
        return (one.error.kind, one.error.place) == (other.error.kind, other.error.place)
    return one.judged and other.judged and one.outcome.violated == other.outcome.violated


def _text_of(case: Path) -> str | None:
    """Reports carry the file itself, since they are often read on another machine."""
    try:
        return case.read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
