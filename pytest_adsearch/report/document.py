"""One test's result as a document of JSON's types. Every form of the report is rendered from it."""

import json
import os
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, cast

from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.gate.judgement import Entry, Item, Judgement
from pytest_adsearch.report.cases import describe_case
from pytest_adsearch.report.cloud import describe_cloud
from pytest_adsearch.report.failure import failure_text
from pytest_adsearch.report.records import Document, ErrorRecord, FindingRecord, ItemRecord, RequirementRecord
from pytest_adsearch.report.replay import Invocation, case_id
from pytest_adsearch.spec.evaluation import Inputs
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
        "rejected": result.rejected,
        "resumed": judgement.resumed,
        "seconds": result.seconds,
        "notes": optional("notes of the backend", lambda: json.loads(json.dumps(result.notes, default=_plain)), {}),
        "compares": problem.compares,
        "critical": problem.critical,
        "units": {name: variable.unit for name, variable in problem.scenario.variables.items()},
        "requirements": [_requirement(each, result, tally) for each in problem.requirements],
        "findings": [_finding(entry, judgement, invocation, tally, erred, output_of) for entry in judgement.entries],
        "fixed": [list(pattern) for pattern in judgement.fixed],
        "problems": [item.reason for item in judgement.items if item.kind == "problem"],
        "tally": [[list(pattern), count] for pattern, count in tally.items()],
        "regions": optional("critical regions", lambda: _regions(result), []),
        "cloud": optional("plot of the search space", lambda: describe_cloud(result), None),
        "warnings": warnings,
        "items": list(map(item_record, judgement.items)),
        "absent": item_record(judgement.absent("")),
    }
    for item in document["items"]:
        item["text"] = failure_text(document, item)
    return document


def upgraded(stored: dict[str, Any]) -> Document:
    """Give a journal's document the fields that were added since it was written."""
    absent = ItemRecord(name="", kind="pattern", outcome="skipped", reason="", findings=[], text="")
    findings = [finding | {"output": finding.get("output", "")} for finding in stored["findings"]]
    return cast(Document, {"absent": absent, **stored, "findings": findings})


def slim(document: Document, traces: bool = False) -> Document:
    """Leave out what only the HTML report needs, and the traces unless they are wanted."""
    findings: list[FindingRecord] = [each if traces else {**each, "recording": None} for each in document["findings"]]
    return {**document, "cloud": None, "findings": findings}


def _regions(result: SearchResult) -> list[dict[str, Any]]:
    if not (result.evaluations and result.problem.scenario.variables):
        return []
    return [region.to_plain() for region in result.regions]


def _requirement(requirement: RequirementOutline, result: SearchResult, tally: Counter[Pattern]) -> RequirementRecord:
    name = requirement.name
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
    }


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
    shrunk = finding.original.inputs != example.inputs
    return {
        "name": entry.name,
        "violated": list(finding.pattern),
        "status": entry.status,
        "reason": entry.reason,
        "level": None if error else ranking.level(finding.pattern),
        "criticality": None if error else ranking.criticality(finding.pattern),
        "count": finding.count,
        "first_at": finding.first_at,
        "searched": (error.kind, error.place) in erred if error else finding.pattern in tally,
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


def _text_of(case: Path) -> str | None:
    """Reports carry the file itself, since they are often read on another machine."""
    try:
        return case.read_text(encoding="utf-8")
    except (OSError, UnicodeError):
        return None


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
