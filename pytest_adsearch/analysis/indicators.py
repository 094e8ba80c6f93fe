"""How good a set of results is. Rows are cases, and columns are objectives to minimize."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import moocore
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Space

Rows: TypeAlias = NDArray[np.float64]

REFERENCE = 1.1
_MOST_EXACT_OBJECTIVES = 5
_MOST_MOOCORE_OBJECTIVES = 31  # moocore limits the number of columns.
_RAYS = 4096


def pareto_front(rows: Rows) -> Rows:
    """Return the rows that no other dominates, each once. Rows with a NaN are left out."""
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) and 1 < rows.shape[1] <= _MOST_MOOCORE_OBJECTIVES:
        return np.asarray(rows[moocore.is_nondominated(rows)])
    kept = np.ones(len(rows), dtype=bool)
    for place in np.argsort(rows.sum(axis=1), kind="stable"):
        if kept[place]:
            kept &= (rows < rows[place]).any(axis=1)
            kept[place] = True
    return rows[kept]


def hypervolume(front: Rows) -> float:
    """Return the share of the cube from 0 to `REFERENCE` that the front dominates; an estimate past five objectives."""
    room = 1 - front[(front < REFERENCE).all(axis=1)] / REFERENCE
    count, objectives = room.shape
    if count <= 1 or objectives == 1:
        return float(room.prod(axis=1).max(initial=0))
    if objectives <= _MOST_EXACT_OBJECTIVES:
        return float(moocore.hypervolume(-room, ref=np.zeros(objectives)))
    # Rays run from the reference point to the cube's far faces. Each stands for a thin pyramid of equal volume, of
    # which the part up to length t holds t ** objectives.
    rays = np.random.default_rng(0).random((_RAYS, objectives))
    rays /= rays.max(axis=1, keepdims=True)
    reach = np.zeros(_RAYS)
    for row in room:
        reach = np.maximum(reach, (row / rays).min(axis=1))
    return float(np.mean(reach**objectives))


def generational_distance(front: Rows, reference: Rows) -> float:
    """Return the mean distance from the front's rows to the nearest of the reference front."""
    return float(KDTree(reference).query(front)[0].mean()) if len(front) else math.nan


def spread(front: Rows, reference: Rows) -> float:
    """Return Deb's Δ in its form for any number of objectives: 0 for even spacing out to the reference's extremes."""
    if not len(front):
        return math.nan
    tree = KDTree(front)
    short = tree.query(reference[reference.argmax(axis=0)])[0].sum()
    gaps = tree.query(front, k=2)[0][:, 1] if len(front) > 1 else np.zeros(1)
    whole = short + gaps.sum()
    return float((short + np.abs(gaps - gaps.mean()).sum()) / whole) if whole else 0.0


def distinct(space: Space, evaluations: Sequence[Evaluation], margin: float) -> NDArray[np.bool_]:
    """Mark each case that differs from all those marked before it.

    Cases differ in a choice, or in a number by more than `margin` of its range.
    """
    marked = np.zeros(len(evaluations), dtype=bool)
    if not evaluations or not space.dimension:
        marked[:1] = True
        return marked
    stretch = [2.0 * (axis.levels or 1) if axis.kind == "choice" else 1.0 for axis in space.axes]
    points = np.array([space.encode(each.inputs) for each in evaluations]) * stretch
    tree, seen = KDTree(points), marked.copy()
    for place, point in enumerate(points):
        if not seen[place]:
            marked[place] = True
            seen[tree.query_ball_point(point, margin + 1e-12, p=np.inf)] = True
    return marked
