"""Which patterns fail a build."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from pytest_adsearch.gate.known import Accepted, Known, in_force
from pytest_adsearch.spec.problem import Problem

Status: TypeAlias = Literal["new", "worse", "known", "tolerated", "error"]
FAILING: tuple[Status, ...] = ("new", "worse", "error")
_SHALLOWEST_SHARE = 0.25


@dataclass(frozen=True)
class Gate:
    """The settings of a run. Requirements under `fail_level` are tolerated.

    Without a baseline, a known pattern is worse once a margin is below `worse` times the accepted one. With one, the
    average depth must grow by the factor `deeper`. With `check`, the baseline runs even where there is no search. With
    `accept`, today's results become the known ones, in a baseline of `baseline_size` cases if that is given.
    `comparisons` is the number of selected tests with `compare`, which share the chance of a false alarm.
    """

    fail_level: int | None = None
    worse: float = 2.0
    accept: bool = False
    check: bool = False
    baseline_size: int | None = None
    deeper: float = 1.5
    comparisons: int = 0

    def counted(self, problem: Problem) -> list[str]:
        """Return the requirements that can fail."""
        return [each.name for each in problem.requirements if self.fail_level is None or each.level >= self.fail_level]


class Ruling(NamedTuple):
    """`blamed` are the requirements whose items fail with the pattern."""

    status: Status
    reason: str = ""
    blamed: tuple[str, ...] = ()


class Rules:
    """One test's rules for patterns.

    With a baseline, `allowed` has the requirements that it violated. These, and those of known patterns, may then be
    violated in any combination: the baseline judges how often and how deeply.
    """

    def __init__(
        self, gate: Gate, problem: Problem, accepted: Accepted, allowed: Collection[str] | None = None
    ) -> None:
        self._gate, self._counted = gate, gate.counted(problem)
        self._accepted = in_force(accepted)
        self._names = frozenset(problem.names)
        self._former = {names: known for names, known in accepted.items() if known.retired or names - self._names}
        self._allowed = None if allowed is None else set(allowed).union(*self._accepted)

    def judge(self, worst: Mapping[str, float], deepest: Mapping[str, float]) -> Ruling:
        """Take the lowest margin and the lowest depth of each requirement that a pattern violates."""
        counted = tuple(name for name in self._counted if name in worst)
        known = self._accepted.get(frozenset(worst))
        if known is None and not counted:
            return Ruling("tolerated", f"below the fail level {self._gate.fail_level}")
        if known is None and self._allowed is None:
            return Ruling("new", "it had been fixed" * (frozenset(worst) in self._former), counted)
        if self._allowed is not None and (fresh := tuple(name for name in counted if name not in self._allowed)):
            return Ruling("new", f"{', '.join(fresh)} had never been violated", fresh)
        if excesses := self.excesses(worst, deepest):
            return Ruling("worse", next(iter(excesses.values())), counted if self._allowed is None else tuple(excesses))
        if known is None:
            return Ruling("tolerated", "a new combination of requirements that were already violated")
        return Ruling("known", known.reason)

    def excesses(self, worst: Mapping[str, float], deepest: Mapping[str, float]) -> dict[str, str]:
        """Say for each of a pattern's requirements that has passed its limit how it did."""
        known = self._accepted.get(frozenset(worst))
        # An entry that is fixed, or that names a removed requirement, excuses nothing. Its limits still hold.
        former = [each for names, each in self._former.items() if names & self._names == worst.keys()]
        limited = {name: each for each in (*former, known) if each for name in each.limits}
        counted = [name for name in self._counted if name in worst]
        found = {name: self._excess(name, limited.get(name, known), worst[name], deepest[name]) for name in counted}
        return {name: text for name, text in found.items() if text}

    def deepest_accepted(self, name: str) -> float:
        return min((known.deepest(name) for known in self._accepted.values()), default=0.0)

    def _excess(self, name: str, known: Known | None, margin: float, depth: float) -> str:
        """Say how a requirement has passed its limit, if it has."""
        entries = [known] if known else [each for names, each in self._accepted.items() if name in names]
        if any(name in each.limits for each in entries):
            # A new combination is held to the most lenient of the patterns that it could have come from.
            limit = min(each.limits.get(name, self._usual_limit(name, each)) for each in entries)
            by_depth = margin == 0 or all(each.has_depths for each in entries)
        elif known and self._allowed is None:
            limit = self._usual_limit(name, known)
            by_depth = known.has_depths
        else:
            return ""
        reached = depth if by_depth else margin
        if reached >= limit:
            return ""
        accepted = min(each.deepest(name) if by_depth else each.margins.get(name, 0.0) for each in entries)
        return f"{name} reached {reached:.4g}, past its limit {limit:.4g} (accepted at {accepted:.4g})"

    def _usual_limit(self, name: str, known: Known) -> float:
        if math.isinf(self._gate.worse) or name not in known.margins:
            return -math.inf
        # A rare pattern is seen once or twice, at a margin that says little about the next search's.
        depths = [each.deepest(name) for each in self._accepted.values()]
        deepest = min((depth for depth in depths if math.isfinite(depth)), default=0.0)
        return self._gate.worse * min(known.deepest(name), _SHALLOWEST_SHARE * deepest)
