"""What an acceptance makes of a test's known patterns."""

import dataclasses
from collections.abc import Collection, Iterable

from pytest_adsearch.engine.result import Finding
from pytest_adsearch.gate.fixed import Absences
from pytest_adsearch.gate.known import BASELINE, COMPARED, FIXED, NOMINAL, Accepted, Known, in_force
from pytest_adsearch.gate.rules import Rules


def accept(
    before: Accepted,
    findings: Iterable[Finding],
    absent: Absences,
    nominal: Collection[frozenset[str]] | None,
    searched: bool,
    simulator: str,
    has_baseline: bool,
    rules: Rules,
) -> Accepted:
    """What people wrote is kept. Runs vary, so a margin is tightened only if a whole search shows it halved.

    `nominal` has the patterns of the nominal case, if that ran. `rules` are those before this acceptance.
    """
    after = {}
    for names, known in before.items():
        elsewhere = any(name != simulator and FIXED not in flags for name, flags in known.simulators.items())
        if names not in absent.gone:
            after[names] = known
        elif elsewhere:
            after[names] = dataclasses.replace(known, simulators={**known.simulators, simulator: frozenset([FIXED])})
        elif known.annotated:
            after[names] = dataclasses.replace(known, retired=True, simulators={})
    for finding in findings:
        known = after.get(frozenset(finding.pattern), Known({}))
        limits = _inherited_limits(before, absent, finding, rules if has_baseline else None) | dict(known.limits)
        may_tighten = searched and known.simulators.keys() <= {simulator}
        margins, depths = {}, {}
        for name in finding.pattern:
            margin, depth = _rounded_down(finding.worst[name]), _rounded_down(finding.deepest[name])
            if name in known.margins and not known.retired and not (may_tighten and depth > known.deepest(name) / 2):
                margin, depth = min(margin, known.margins[name]), min(depth, known.deepest(name))
            margins[name] = margin
            if depth < margin:
                depths[name] = depth
        flags = known.simulators.get(simulator, frozenset()) - {FIXED, COMPARED}
        simulators = {**known.simulators, simulator: flags | {COMPARED} if finding.example.problem.compares else flags}
        after[frozenset(finding.pattern)] = dataclasses.replace(
            known, margins=margins, depths=depths, limits=limits, retired=False, simulators=simulators
        )
    return {
        names: _flagged(known, simulator, None if nominal is None else names in nominal, has_baseline)
        for names, known in after.items()
    }


def _inherited_limits(before: Accepted, absent: Absences, finding: Finding, rules: Rules | None) -> dict[str, float]:
    """A limit goes with its pattern's cases, as after a requirement is added. Of several, the most lenient does."""
    pattern, limits = frozenset(finding.pattern), {}
    former = [names for names, runs in absent.passing.items() if any(each.pattern == finding.pattern for each in runs)]
    for name in finding.pattern:
        entries = {names: known for names, known in in_force(before).items() if name in names}
        written = {names: known.limits[name] for names, known in entries.items() if name in known.limits}
        inherited = [limit for names, limit in written.items() if names in former]
        if rules and pattern not in before:  # With a baseline, a new combination was held to these already.
            within = [limit for names, limit in written.items() if names < pattern and finding.deepest[name] >= limit]
            is_past = name in rules.excesses(finding.worst, finding.deepest)
            inherited += written.values() if is_past or len(written) == len(entries) else within
        if inherited:
            limits[name] = min(inherited)
    return limits


def _flagged(known: Known, simulator: str, nominal: bool | None, has_baseline: bool) -> Known:
    """`nominal` is None if the nominal case was not judged."""
    simulators = dict(known.simulators)
    if simulator in simulators and FIXED not in simulators[simulator]:
        flags = {NOMINAL: NOMINAL in simulators[simulator] if nominal is None else nominal, BASELINE: has_baseline}
        simulators[simulator] = simulators[simulator].difference(flags).union(filter(flags.get, flags))
    anywhere = known.nominal if nominal is None else nominal or any(NOMINAL in each for each in simulators.values())
    return dataclasses.replace(known, simulators=simulators, nominal=anywhere)


def _rounded_down(margin: float) -> float:
    """Three digits keep the file's diffs quiet."""
    rounded = float(f"{min(margin, 0.0):.3g}")
    return rounded if rounded <= margin or margin >= 0 else float(f"{margin * 1.005:.3g}")
