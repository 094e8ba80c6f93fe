"""The documents of a past run, from its journal."""

from pathlib import Path

from pytest_adsearch.engine.ledger import Ledger
from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.files import check_format, reading
from pytest_adsearch.gate.baseline_file import baseline_path
from pytest_adsearch.gate.judgement import Entry, Judgement
from pytest_adsearch.gate.known import Accepted, KnownFile
from pytest_adsearch.gate.rules import Gate, Rules
from pytest_adsearch.report.document import FORMAT, describe, upgraded
from pytest_adsearch.report.records import Document
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.journal import RunJournal, SearchJournal


def searches(run: RunJournal, test: str | None) -> list[SearchJournal]:
    """Return the search of the test with this id, or else those whose ids contain the text."""
    every = run.searches()
    chosen = [each for each in every if each.test == test] or [each for each in every if (test or "") in each.test]
    if not chosen:
        raise InputError(f"{run.path} has no test like {test or ''!r}. {nearest(test, (each.test for each in every))}")
    return chosen


def stored_document(search: SearchJournal) -> Document | None:
    document = search.report()
    if document is None:
        return None
    with reading(search.run.path):
        check_format(search.run.path, document["format"], FORMAT)
    return upgraded(document)


def document_of(search: SearchJournal) -> Document:
    """A search that was cut off, or still runs, is described from its simulations so far."""
    with reading(search.run.path):
        return stored_document(search) or describe(_unfinished(search), Path.cwd())


def _accepted(search: SearchJournal) -> tuple[Accepted, set[str] | None]:
    """Return the known patterns, and with a baseline an empty set: its violations are all among those patterns."""
    directory = search.run.path.absolute().parent.parent
    has_baseline = baseline_path(directory, search.test, search.settings["simulator"]).exists()
    return KnownFile(directory).read().get(search.test, {}), set() if has_baseline else None


def _unfinished(search: SearchJournal) -> Judgement:
    problem, settings, gate = search.problem, search.settings, Gate()
    ledger = Ledger(problem)
    for each in search.evaluations():
        ledger.add("search", each.inputs, each.outcome, each.point)
    by_pattern = {group.example.pattern: group.finding() for group in ledger.patterns.values()}
    findings = tuple(by_pattern[pattern] for pattern in problem.ranking.most_critical_first(by_pattern))
    errors = tuple(group.finding() for group in ledger.errors.values())
    rules = Rules(gate, problem, *_accepted(search))
    entries = [Entry.of_pattern(each, rules.judge(each.worst, each.deepest), None) for each in findings]
    entries += Entry.of_errors(errors, [None] * len(errors))
    detail = "The search was cut off. Repeat its pytest command with --adsearch-resume to finish it."
    if search.run.state() == "running":
        detail = "The search is still running."
    result = SearchResult(
        problem,
        Space(problem.scenario, settings["options"]["segments"]),
        settings["backend"],
        settings["seed"],
        tuple(ledger.evaluations),
        (),
        findings,
        errors,
        "interrupted",
        f"{detail} What it has found is not yet shrunk, confirmed or stored.",
        ledger.rejected,
        seconds=max((seconds for phase, *_, seconds in search.rows() if phase == "search"), default=0.0),
    )
    return Judgement(search.test, result, gate, settings["simulator"], None, settings["budget"], tuple(entries))
