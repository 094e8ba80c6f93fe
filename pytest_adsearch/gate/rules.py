"""Which findings fail a build."""

import dataclasses
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from pytest_adsearch.engine.result import Finding
from pytest_adsearch.gate.known import Accepted, Known
from pytest_adsearch.spec.problem import Problem

Status: TypeAlias = Literal["new", "worse", "known", "tolerated", "error"]
FAILING: tuple[Status, ...] = ("new", "worse", "error")
_SHALLOWEST_SHARE = 0.25


@dataclass(frozen=True)
class Gate:
    """A known pattern is worse once a margin is below `worse` times the accepted one.

    Requirements under `fail_level` are tolerated. With `accept`, today's patterns become the known ones.
    """

    fail_level: int | None = None
    worse: float = 2.0
    accept: bool = False

    def counts(self, level: int) -> bool:
        return self.fail_level is None or level >= self.fail_level

    def judge(self, problem: Problem, worst: Mapping[str, float], accepted: Accepted) -> tuple[Status, str]:
        """Return a pattern's status and the reason. `worst` is the lowest margin of each requirement it violates."""
        counted = [each.name for each in problem.requirements if each.name in worst and self.counts(each.level)]
        known = accepted.get(frozenset(worst))
        if known is None:
            return ("new", "") if counted else ("tolerated", f"below the fail level {self.fail_level}")
        for name in counted:
            before = known.margins.get(name, -math.inf)
            limit = known.limits.get(name, self._limit(name, before, accepted))
            if worst[name] < limit:
                return (
                    "worse",
                    f"{name} reached {worst[name]:.4g}, past its limit {limit:.4g} (accepted at {before:.4g})",
                )
        return "known", known.reason

    def _limit(self, name: str, before: float, accepted: Accepted) -> float:
        # A rare pattern is seen once or twice, at a margin that says little about the next search's.
        margins = [known.margins.get(name, 0.0) for known in accepted.values()]
        deepest = min((margin for margin in margins if math.isfinite(margin)), default=0.0)
        return -math.inf if math.isinf(self.worse) else self.worse * min(before, _SHALLOWEST_SHARE * deepest)


def accept(before: Accepted, findings: Iterable[Finding], gone: Collection[frozenset[str]], searched: bool) -> Accepted:
    """Reasons and limits are kept. Runs vary, so a margin is tightened only if a whole search shows it halved."""
    after = {names: known for names, known in before.items() if names not in gone}
    for finding in findings:
        known = after.get(frozenset(finding.pattern), Known({}))
        margins = {name: _rounded_down(margin) for name, margin in finding.worst.items()}
        for name, accepted in known.margins.items():
            if not (searched and margins[name] > accepted / 2):
                margins[name] = min(margins[name], accepted)
        after[frozenset(finding.pattern)] = dataclasses.replace(known, margins=margins)
    return after


def _rounded_down(margin: float) -> float:
    """Three digits keep the file's diffs quiet."""
    rounded = float(f"{min(margin, 0.0):.3g}")
    return rounded if rounded <= margin or margin >= 0 else float(f"{margin * 1.005:.3g}")
