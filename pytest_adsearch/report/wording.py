"""The numbers and phrases that every form of the report shares."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from pytest_adsearch.report.records import (
    CaseRecord,
    Document,
    FindingRecord,
    HeldAction,
    RequirementRecord,
)

Plain: TypeAlias = Mapping[str, Any]

_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_CONNECTIVES = re.compile(r"->|[&|]|!(?!=)|\b(not|and|or|implies|iff|xor|until|unless|since|release|U|R)\b")
_LONGEST_FORMULA = 70
_TESTS_FAILED = 1
_ENDINGS = {
    "exhausted": "every case has run",
    "finished": "the backend's own rule ended it",
    "first-failure": "stopped at the first failure",
    "skipped": "skipped",
    "errors": "stopped because every case raised an error",
    "rejections": "stopped because nearly every case was rejected",
    "interrupted": "interrupted",
    "failed": "the search broke off",
}


def printable(text: object) -> str:
    """Spell out the characters that would steer a terminal or break XML."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text))


def one_line(text: object, most: int = 10_000) -> str:
    line = " ".join(printable(text).split())
    return line if len(line) <= most else line[: most - 3].rstrip() + "..."


def number(value: Any, digits: int = 4) -> str:
    """Round a float, with no exponent in the everyday range. Other values are shown as they are."""
    if not isinstance(value, float):
        return one_line(value) or repr(value)
    if 1000 <= abs(value) < 1e15:
        digits = max(digits, len(str(round(abs(value)))))
    return f"{value + 0.0:.{digits}g}"


def amount(value: Any, unit: str = "", digits: int = 4) -> str:
    return one_line(f"{number(value, digits)} {unit}")


def apart(value: Any, other: Any, unit: str = "") -> str:
    """Show a value with enough digits to tell it from another."""
    digits = next((digits for digits in range(4, 17) if number(value, digits) != number(other, digits)), 4)
    return amount(value, unit, digits)


def moment(seconds: float) -> str:
    text = f"{seconds:.3f}".rstrip("0")
    return text + "0" * text.endswith(".")


def duration(seconds: float) -> str:
    if seconds < 59.5:
        return f"{seconds:.1f} s" if seconds < 9.95 else f"{seconds:.0f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


def share(fraction: float) -> str:
    """Only all is 100%, and only none is 0%."""
    percent = 100 * fraction
    if 0 < percent < 0.01:
        return "<0.01%"
    return ">99%" if 99.5 <= percent < 100 else f"{percent:.2g}%" if percent < 10 else f"{percent:.0f}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(parts: Iterable[str], most: int = 1000, separator: str = ", ") -> str:
    parts = list(parts)
    return separator.join(parts[:most]) + (f" and {len(parts) - most} more" if len(parts) > most else "")


def title(finding: FindingRecord) -> str:
    return one_line(f"error: {finding['error']['kind']}" if finding["error"] else "+".join(finding["violated"]))


def differences(case: CaseRecord, most: int = 1000) -> str:
    """Return, for example, "lead_speed 6 m/s, red 3.5 s"."""
    parts = (f"{each['name']} {apart(each['value'], each['nominal'], each['unit'])}" for each in case["differs"])
    return listed(parts, most)


def span(step: HeldAction) -> str:
    if step["start"] is not None and step["end"] is not None:
        return f"{moment(step['start'])} to {moment(step['end'])} s"
    first, last = step["first_step"], step["first_step"] + step["steps"] - 1
    return f"step {first}" if first == last else f"steps {first} to {last}"


def timeline(case: CaseRecord) -> list[str]:
    return [f"{span(step)}: {one_line(step['action'])}" for step in case["timeline"]]


def conditions(case: CaseRecord) -> str:
    """Say in one line what sets a case apart from the nominal one."""
    return "; ".join(filter(None, [differences(case), *timeline(case)])) or "the nominal case"


def verdict(case: CaseRecord, requirement: str, formula: str = "") -> str:
    """Return, for example, "margin -1.2 at 3.4 s, decided by `gap > 0`".

    Of several predicates, the deciding one may be a trigger, or negated. So such a `formula` is shown around it.
    """
    text = f"margin {number(case['margins'][requirement])}"
    if systems := case["systems"]:
        text = f"old margin {number(systems['old'][requirement])}, new margin {number(systems['new'][requirement])}"
    if not (cause := case["causes"].get(requirement)):
        return text
    text += f" at {moment(cause['time'])} s" * math.isfinite(cause["time"])
    if predicate := one_line(cause["predicate"]):
        text += f", decided by `{predicate}`"
        if predicate in one_line(formula) and _CONNECTIVES.search(formula):
            text += f" in `{one_line(formula, _LONGEST_FORMULA)}`"
    return text + " (only because the trace ended)" * (requirement in case["by_end"])


def standing(document: Document, requirement: RequirementRecord) -> str:
    """Give a requirement's verdict in a word or two."""
    outcome = next(item["outcome"] for item in document["items"] if item["name"] == requirement["name"])
    violated = requirement["worst"] is not None or any(
        e["name"] == requirement["name"] for e in document["regressions"]
    )
    if outcome in ("failed", "deselected"):
        return outcome
    if violated:
        return "allowed"
    if outcome not in ("passed", "xpassed"):
        return "undecided"
    return "held vacuously" if requirement["vacuous"] else "no regression" if document["compares"] else "held"


def frequency(document: Document, finding: FindingRecord) -> str:
    if finding["in_baseline"] and not finding["searched"]:
        return f"in {finding['in_baseline']:,} of the baseline's {counted(document['baseline'], 'case')}"
    if not document["backend"]:
        return "in a replay"
    if not finding["searched"]:
        return "met while shrinking or replaying" if finding["first_at"] else "in a stored case"
    first = f"first at {finding['first_at']:,}" if finding["first_at"] else "and in a stored case"
    if finding["in_baseline"]:
        first = "and in the baseline"
    return f"in {finding['count']:,} of {counted(document['simulations'], 'simulation')}, {first}"


def repeatability(finding: FindingRecord) -> str:
    if finding["repeatable"]:
        return ""
    return f"not repeatable: it recurred in {finding['recurred']} of {counted(finding['replays'], 'replay')}"


def method(backend: str, requested: str | None, seed: int) -> str:
    return f"{backend}{f' (chosen by {requested})' if requested not in (None, backend) else ''}, seed {seed}"


def effort(document: Document) -> str:
    """Say what ran, counting every simulation."""
    ending = _ENDINGS.get(document["stop"])
    if not document["backend"]:
        ran = _without_search(document["replays"], document["baseline"], document["shrinks"])
        return "; ".join(filter(None, [ran, ending]))
    search = f"{counted(document['simulations'], 'simulation')} in {duration(document['seconds'])}"
    beside = {
        "for the baseline": document["baseline"],
        "to shrink": document["shrinks"],
        "to replay": document["replays"],
        "rejected": document["rejected"],
    }
    extras = [f"{count:,} {words}" for words, count in beside.items() if count]
    parts = [
        f"{method(document['backend'], document['requested'], document['seed'])}, {search}",
        f", plus {', '.join(extras)}" if extras else "",
        f"; {document['resumed']:,} taken from the interrupted run" if document["resumed"] else "",
        f"; {ending} (budget: {document['budget']})" if ending else "",
    ]
    return "".join(parts)


def _without_search(replays: int, baseline: int, shrinks: int) -> str:
    ran = f"{counted(replays, 'case')} replayed"
    if baseline:
        ran = f"{counted(baseline, 'baseline case')} and {counted(replays, 'replay')}"
    return f"{ran}, plus {shrinks:,} to shrink, no search" if shrinks else f"{ran}, no search"


def critical(expression: str | None) -> str:
    return f"critical means {one_line(expression) if expression else 'that any requirement is violated'}"


def region(plain: Plain) -> str:
    """Say whose cases were counted: a search's own are no measure of how often a case there is critical."""
    cases, counted_on = plain["cases"], plain["counted_on"]
    part = f"{share(plain['critical_share'])} of"
    if counted_on == "search":
        count = f"{part} the search's own {counted(cases, 'case')} critical, not checked on fresh ones"
    elif counted_on == "all":
        count = f"{part} its {counted(cases, 'case')} critical"
    else:
        low, high = map(share, plain["interval"])
        count = f"{part} {counted(cases, f'{counted_on} case')} critical, 95% interval {low} to {high}"
    return f"{one_line(plain['text'])} ({share(plain['size'])} of the space; {count})"


def note(value: Any) -> str:
    """Show the value of one of a backend's notes, whatever its shape."""
    if isinstance(value, Mapping):
        return ", ".join(f"{one_line(key)} {_inner_note(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_inner_note, value))
    return "unknown" if value is None else number(value, 3)


def _inner_note(value: Any) -> str:
    return f"({note(value)})" if isinstance(value, Mapping | list | tuple) else note(value)


def note_name(name: str) -> str:
    return one_line(name.replace("_", " "))


def notes(named: Plain) -> list[str]:
    """Return, for example, "population 28" and "r2 (gap 0.98, speed 0.9)"."""
    return [f"{note_name(name)} {_inner_note(value)}" for name, value in named.items()]


def spent(documents: Sequence[Document]) -> str:
    """Return, for example, "500 simulations, plus 47 to shrink and replay"."""
    counts = totals(documents)
    if not counts["simulations"]:
        shrinks = sum(document["shrinks"] for document in documents)
        return _without_search(counts["extra"] - shrinks, counts["baseline"], shrinks)
    beside = {"for baselines": counts["baseline"], "to shrink and replay": counts["extra"]}
    extra = " and ".join(f"{count:,} {words}" for words, count in beside.items() if count)
    return counted(counts["simulations"], "simulation") + (f", plus {extra}" if extra else "")


def totals(documents: Sequence[Document]) -> Counter[str]:
    """Count patterns by status, and everything that kept a test from a verdict as "error"."""
    counts: Counter[str] = Counter(finding["status"] for document in documents for finding in document["findings"])
    for document in documents:
        counts["fixed"] += len(document["fixed"])
        counts["regressed"] += len(document["regressions"])
        counts["baseline"] += document["baseline"]
        counts["error"] += len(document["problems"])
        counts["simulations"] += document["simulations"]
        counts["extra"] += document["replays"] + document["shrinks"]
    return counts


def outcome(document: Document) -> str:
    """Return "failed", "passed", or "undecided" where nothing failed but a requirement has no verdict."""
    outcomes = {item["outcome"] for item in document["items"]}
    if "failed" in outcomes or document["problems"]:
        return "failed"
    return "undecided" if "skipped" in outcomes or document["stop"] == "skipped" else "passed"


def run_outcome(documents: Sequence[Document]) -> str:
    """A run has "passed" only if pytest's exit code was 0, and has always "failed" if it was 1."""
    outcomes, codes = set(map(outcome, documents)), {e["exit_code"] for d in documents if (e := d["ending"])}
    if "failed" in outcomes or _TESTS_FAILED in codes:
        return "failed"
    return "passed" if outcomes == {"passed"} and not any(codes) else "undecided"


def headline(documents: Sequence[Document]) -> str:
    """Return, for example, "3 new patterns, 2 known, 1 error"."""
    counts, outcomes = totals(documents), set(map(outcome, documents))
    present = [status for status in ("new", "worse", "known", "tolerated", "fixed") if counts[status]]
    parts = [f"{counts[status]:,} {status}" for status in present]
    parts[:1] = [counted(counts[status], f"{status} pattern") for status in present[:1]]
    if counts["regressed"]:
        parts.insert(0, counted(counts["regressed"], "regressed requirement"))
    if counts["error"]:
        parts.append(counted(counts["error"], "error"))
    if "failed" not in outcomes and any(counts[each] for each in ("new", "worse", "error", "regressed")):
        parts.append("all marked xfail or not selected")
    decided = outcomes and "undecided" not in outcomes
    return ", ".join(parts) or ("no violation found" if decided else "no verdict")


def run_headline(documents: Sequence[Document]) -> str:
    reasons = {each["reason"] for document in documents if (each := document["ending"])}
    return "; ".join([headline(documents), *filter(None, reasons)])
