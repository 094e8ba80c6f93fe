"""Critical regions: where in the space the critical cases lie, and how far that can be trusted."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import spatial, stats

from pytest_adsearch.analysis.boxes import Mask, Numbers, fit_boxes
from pytest_adsearch.analysis.columns import Columns
from pytest_adsearch.analysis.conditions import Condition, Conditions, SpaceShares
from pytest_adsearch.analysis.paired import exact_interval
from pytest_adsearch.analysis.tree import Node, Pruning, grow_tree
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points, Space

CountedOn: TypeAlias = Literal["fresh", "baseline", "all", "search"]

FEWEST_CASES = 10
_LEAST_SHARE = 0.5
_LEAST_LEAD = 0.25  # How far a region's share must lie on the way from the overall share to 100 %.
# How unlikely that lead must be by chance. A box that was fitted to the same cases is the best of hundreds.
_CHANCE = {"fresh": 0.025, "baseline": 0.025, "search": 1e-4}
_PROBES = 1000


@dataclass(frozen=True, repr=False)
class Region:
    """`size` is its share of the valid space. Of `cases` in it, `critical_share` were critical.

    `counted_on` says whose cases those are: "fresh" ones, drawn at random once the region was fixed; the "baseline"'s;
    "all" that there are; or the "search"'s own, which flatter it. The first two have a 95 % `interval`.
    """

    conditions: tuple[Condition, ...]
    size: float
    critical_share: float
    cases: int
    counted_on: CountedOn = "search"
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        return " and ".join(map(str, self.conditions)) or "every case"

    def __repr__(self) -> str:
        counts = f"{self.critical_share:.0%} of {self.cases} cases critical, counted on {self.counted_on!r}"
        return f"<Region {self}: size {self.size:.3g}, {counts}>"

    def contains(self, values: Mapping[str, Any]) -> bool:
        """Say whether the values meet the conditions. The scenario's ranges and constraints are not checked."""
        try:
            return all(condition.allows(values[condition.name]) for condition in self.conditions)
        except KeyError as missing:
            raise InputError(f"The region '{self}' needs a value for {missing}, which {values!r} lacks.") from None

    def to_plain(self) -> dict[str, Any]:
        """`conditions` has `low` and `high`, or `choices`, and `unit` for each variable that the region limits."""
        return {
            "text": str(self),
            "size": self.size,
            "critical_share": self.critical_share,
            "cases": self.cases,
            "counted_on": self.counted_on,
            "interval": list(self.interval) if self.interval else None,
            "conditions": {condition.name: condition.to_plain() for condition in self.conditions},
        }


class Draw(NamedTuple):
    """The keys of cases that were drawn from a region at random, and had no part in shaping it."""

    conditions: Conditions
    keys: frozenset[Hashable]


@dataclass(frozen=True)
class RegionWork:
    """What a backend did to map the regions.

    `checks` are its rounds of fresh draws, oldest first. `even` has the keys of cases from all over the space.
    """

    pruning: Pruning
    leaves_are_regions: bool
    checks: tuple[tuple[Draw, ...], ...]
    even: frozenset[Hashable]


def case_key(space: Space, point: Points) -> Hashable:
    """Name a case by what was planned: an evaluation's actions end where its drive did."""
    return tuple(space.values(point).values()), space.actions(point)


def fit_regions(space: Space, table: Numbers, critical: Mask, fewest: int = 4) -> list[Conditions]:
    """Return boxes in which most of these cases are critical, those that explain the most first."""
    if not critical.any():
        return []
    columns = Columns(space.scenario)
    spans = np.array([column.span for column in columns], dtype=float).reshape(len(columns), 2)
    boxes = fit_boxes(table, critical, [not column.choices for column in columns], spans, fewest)
    return list(map(columns.conditions, boxes))


def final_tree(space: Space, evaluations: Sequence[Evaluation], pruning: Pruning) -> Node:
    cases = _Cases(space, evaluations)
    return grow_tree(cases.columns, cases.table, cases.critical, pruning)


def find_regions(
    space: Space,
    evaluations: Sequence[Evaluation],
    baseline: Sequence[Evaluation] = (),
    work: RegionWork | None = None,
    exhausted: bool = False,
) -> list[Region]:
    """Return the regions that are worth showing, each counted on the fairest cases that there are. They may overlap."""
    own, even = _Cases(space, evaluations), _Cases(space, baseline)
    exact = exhausted and space.size is not None and not space.segments
    if not own.critical.any():
        return []
    if work and not exact and (checked := _checked(space, evaluations, even, work)) is not None:
        counted = checked
    else:
        overall = _share(own.critical) if exact else own.share_of_space(space)
        if work and work.leaves_are_regions:
            root = grow_tree(own.columns, own.table, own.critical, work.pruning)
            boxes = [leaf.conditions for leaf in root.critical_leaves()]
        else:
            boxes = fit_regions(space, own.table, own.critical, 1 if exact else 4)
            overall = max(overall, _share(own.critical))  # A box must also stand out from the cases that shaped it.
        counted = [own.count(box, "all", overall) if exact else _fairest(box, own, even, overall) for box in boxes]
    shares = SpaceShares(space)
    regions = [each.region(shares) for each in counted if each and each.is_worth_showing()]
    if any(region.counted_on == "fresh" for region in regions):
        regions.sort(key=lambda region: -region.size * region.critical_share)
    return regions


class _Count(NamedTuple):
    """`overall` is the critical share of like cases in the whole space."""

    conditions: Conditions
    critical: Mask
    counted_on: CountedOn
    overall: float

    def is_worth_showing(self) -> bool:
        cases, found = len(self.critical), int(self.critical.sum())
        if not (self.conditions and cases) or self.overall == 1:
            return False
        if found / cases < max(_LEAST_SHARE, self.overall + _LEAST_LEAD * (1 - self.overall)):
            return False
        by_chance = stats.binom.sf(found - 1, cases, self.overall)
        return self.counted_on == "all" or (cases >= FEWEST_CASES and by_chance < _CHANCE[self.counted_on])

    def region(self, shares: SpaceShares) -> Region:
        cases, found = len(self.critical), int(self.critical.sum())
        plain = shares.plainest(self.conditions)
        interval = exact_interval(found, cases) if self.counted_on in ("fresh", "baseline") else None
        return Region(tuple(plain.values()), shares.share(plain), found / cases, cases, self.counted_on, interval)


class _Cases:
    def __init__(self, space: Space, evaluations: Sequence[Evaluation]) -> None:
        judged = [each for each in evaluations if each.judged]
        self.columns = Columns(space.scenario)
        self.table = self.columns.table([each.values for each in judged])
        self.critical = np.array([each.critical for each in judged], dtype=bool)

    def count(self, conditions: Conditions, counted_on: CountedOn, overall: float) -> _Count:
        inside = self.columns.inside(conditions, self.table)
        return _Count(conditions, self.critical[inside], counted_on, overall)

    def share_of_space(self, space: Space) -> float:
        """Estimate the critical share of the whole space, in which each random probe takes its nearest case's label.

        The cases' own share will not do: a search may crowd them where they are critical, or where they are not.
        """
        if not self.columns:
            return _share(self.critical)
        probes = self.columns.table([space.values(each) for each in space.sample(_PROBES, np.random.default_rng(0))])
        widths = np.array([column.span[1] - column.span[0] or 1 for column in self.columns])
        _, nearest = spatial.KDTree(self.table / widths).query(probes / widths)
        return _share(self.critical[nearest])


def _fairest(conditions: Conditions, own: _Cases, baseline: _Cases, overall: float) -> _Count | None:
    """A baseline with too few cases in a region cannot measure it, but can still speak against it."""
    count = baseline.count(conditions, "baseline", _share(baseline.critical))
    if len(count.critical) >= FEWEST_CASES:
        return count
    if len(count.critical) and _share(count.critical) < _LEAST_SHARE:
        return None
    return own.count(conditions, "search", overall)


def _checked(
    space: Space, evaluations: Sequence[Evaluation], baseline: _Cases, work: RegionWork
) -> Sequence[_Count | None] | None:
    """Count the last round of which at least half has a verdict, or return None if there is no such round."""
    if not work.checks:
        return None
    labels = {case_key(space, each.point): each.critical for each in evaluations if each.judged}

    def critical(keys: frozenset[Hashable]) -> Mask:
        return np.array([labels[key] for key in keys if key in labels], dtype=bool)

    overall = _share(np.concatenate([critical(work.even), baseline.critical]))
    for draws in reversed(work.checks):
        counts = [_Count(draw.conditions, critical(draw.keys), "fresh", overall) for draw in draws]
        if 2 * sum(len(each.critical) for each in counts) >= sum(len(draw.keys) for draw in draws):
            return counts
    return None


def _share(critical: Mask) -> float:
    return float(critical.mean()) if len(critical) else 0.0
