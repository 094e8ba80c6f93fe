"""The classification tree of NSGAII-DT."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeClassifier

from adsearch_backends.nsga.cell import Cell, as_table
from pytest_adsearch.spec.space import Points, Space


@dataclass(frozen=True)
class Leaf:
    cell: Cell
    cases: int
    critical: int

    @property
    def errors(self) -> int:
        return min(self.critical, self.cases - self.critical)

    @property
    def is_critical(self) -> bool:
        return 2 * self.critical > self.cases


def grow_tree(
    space: Space, points: Points, critical: NDArray[np.bool_], min_split: float, min_gain: float
) -> list[Leaf]:
    """Return the leaves.

    A node is split only if it has `min_split` of all cases. Splits stay only if each saves, on average, `min_gain` of
    the errors that the root alone makes.
    """
    whole, table = Cell.whole(space), as_table(space, points)
    # With its choices in the order of their critical share, a threshold on a column cuts out a set of choices.
    orders = {}
    for column, every in whole.codes.items():
        codes = table[:, column].astype(int)
        shares = np.bincount(codes, critical, len(every)) / np.maximum(np.bincount(codes, minlength=len(every)), 1)
        orders[column] = np.argsort(shares, kind="stable")
        table[:, column] = np.argsort(orders[column])[codes]
    fewest = max(2, round(min_split * len(points)))
    tree: Any = DecisionTreeClassifier(min_samples_split=fewest, max_depth=50, random_state=0)
    nodes, paths = tree.fit(table, critical).tree_, tree.decision_path(table)
    critical_counts = paths.T @ critical.astype(int)
    toll = min_gain * min(critical.sum(), (~critical).sum())

    def leaves(node: int, cell: Cell) -> list[Leaf]:
        unsplit = Leaf(cell, int(nodes.n_node_samples[node]), int(critical_counts[node]))
        if nodes.children_left[node] < 0:
            return [unsplit]
        column, threshold = int(nodes.feature[node]), float(nodes.threshold[node])
        if column in orders:
            cut = int(threshold) + 1
            left, right = (cell.among(column, part.tolist()) for part in np.split(orders[column], [cut]))
        else:
            left, right = cell.between(column, 0, threshold), cell.between(column, threshold, 1)
        split = leaves(nodes.children_left[node], left) + leaves(nodes.children_right[node], right)
        saved = unsplit.errors - sum(leaf.errors for leaf in split)
        return split if saved > 0 and saved >= toll * (len(split) - 1) else [unsplit]

    return leaves(0, whole)


def describe_tree(leaves: list[Leaf]) -> dict[str, float]:
    """Return the paper's RegionSize (the mean over critical leaves), GoodnessOfFit and GoodnessOfFit-crt."""
    regions = [leaf for leaf in leaves if leaf.is_critical]
    cases, critical = sum(leaf.cases for leaf in leaves), sum(leaf.critical for leaf in leaves)
    return {
        "critical_leaves": len(regions),
        "region_size": float(f"{np.mean([leaf.cell.size for leaf in regions] or 0):.3g}"),
        "fit": round(1 - sum(leaf.errors for leaf in leaves) / cases, 3),
        "critical_fit": round(sum(leaf.critical for leaf in regions) / max(critical, 1), 3),
    }
