"""The classification tree of NSGAII-DT: CART on the variables' values, with sets of choices as conditions.

scikit-learn's tree cannot split on a set of choices, and prunes by impurity where the paper's prunes by errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pytest_adsearch.analysis.boxes import Mask, Numbers, Side
from pytest_adsearch.analysis.columns import Column, Columns
from pytest_adsearch.analysis.conditions import Condition, Conditions, narrowed

_DEEPEST = 30


class Pruning(NamedTuple):
    """A node is split only if it has `min_split` of all cases.

    Splits stay only if each saves, on average, `min_gain` of the errors that the root alone makes.
    """

    min_split: float
    min_gain: float


@dataclass(frozen=True)
class Node:
    """`branch` is the condition that leads here from the parent, and `conditions` are all those from the root."""

    branch: Condition | None
    conditions: Conditions
    cases: int
    critical: int
    children: tuple["Node", ...] = ()

    @property
    def errors(self) -> int:
        return sum(min(leaf.critical, leaf.cases - leaf.critical) for leaf in self.leaves())

    def leaves(self) -> Iterator["Node"]:
        for child in self.children:
            yield from child.leaves()
        if not self.children:
            yield self

    def critical_leaves(self) -> list["Node"]:
        """Return the leaves in which most cases are critical, first the one that has the most."""
        return sorted(
            (leaf for leaf in self.leaves() if 2 * leaf.critical > leaf.cases), key=lambda leaf: -leaf.critical
        )


def grow_tree(columns: Columns, table: Numbers, critical: Mask, pruning: Pruning) -> Node:
    fewest = max(2, round(pruning.min_split * len(table)))
    toll = pruning.min_gain * min(critical.sum(), (~critical).sum())

    def grow(rows: Any, branch: Condition | None, conditions: Conditions, depth: int) -> Node:
        leaf = Node(branch, conditions, len(rows), int(critical[rows].sum()))
        if leaf.cases < fewest or not leaf.errors or depth == _DEEPEST:
            return leaf
        splits = [_best_split(column, table[rows, place], critical[rows]) for place, column in enumerate(columns)]
        if not any(splits):
            return leaf
        best = min(filter(None, splits), key=lambda split: split.impurity)
        children = tuple(
            grow(rows[side], each, narrowed(conditions, each), depth + 1)
            for side, each in zip((best.left, ~best.left), best.branches, strict=True)
        )
        node = Node(branch, conditions, leaf.cases, leaf.critical, children)
        saved = leaf.errors - node.errors
        return node if saved > 0 and saved >= toll * (len(list(node.leaves())) - 1) else leaf

    return grow(np.arange(len(table)), None, {}, 0)


class _Split(NamedTuple):
    impurity: float
    left: Mask
    branches: tuple[Condition, Condition]


def _best_split(column: Column, numbers: Numbers, critical: Mask) -> _Split | None:
    """Return the split with the least Gini impurity."""
    values, ranks, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return None
    hits = np.bincount(ranks, critical)
    # With the choices in the order of their critical share, the best set of them is a run from one end.
    order = np.argsort(hits / counts, kind="stable") if column.choices else np.arange(len(values))
    cases, found = np.cumsum(counts[order])[:-1], np.cumsum(hits[order])[:-1]
    other_cases, other_found = len(numbers) - cases, hits.sum() - found
    impurities = found * (1 - found / cases) + other_found * (1 - other_found / other_cases)
    cut = int(impurities.argmin()) + 1
    branches: tuple[Condition, Condition]
    if column.choices:
        # Choices that no case here has go with the less critical ones.
        worse = set(values[order[cut:]].astype(int).tolist())
        branches = column.among(set(column.choices.values()) - worse), column.among(worse)
    else:
        below, above = values[cut - 1 : cut + 1].tolist()
        limit = column.bound(Side(below, above))
        branches = column.between(None, limit), column.between(above if column.discrete else limit, None)
    return _Split(float(impurities[cut - 1]), np.isin(ranks, order[:cut]), branches)
