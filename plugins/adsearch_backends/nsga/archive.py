"""Every case with a verdict that a search has heard of: the set P of NSGAII-DT's Algorithm 1."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from pytest_adsearch.analysis.columns import Columns
from pytest_adsearch.analysis.regions import case_key
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points, Space


class Archive:
    """Each case has a row in `points`, in `objectives`, and in `table`, which holds its variables' values."""

    def __init__(self, space: Space, objectives: int) -> None:
        self.space, self.columns = space, Columns(space.scenario)
        self.points, self.objectives = np.empty((0, space.dimension)), np.empty((0, objectives))
        self.table = self.columns.table([])
        self.critical = np.empty(0, dtype=bool)
        self.labels: dict[Hashable, bool] = {}

    def __len__(self) -> int:
        return len(self.points)

    def add(self, evaluations: Sequence[Evaluation], points: Points, objectives: Points) -> None:
        critical = [each.critical for each in evaluations]
        self.points, self.objectives = np.vstack([self.points, points]), np.vstack([self.objectives, objectives])
        self.table = np.vstack([self.table, self.columns.table([each.values for each in evaluations])])
        self.critical = np.concatenate([self.critical, critical])
        self.labels.update(zip((case_key(self.space, point) for point in points), critical, strict=True))

    def critical_share(self, keys: Collection[Hashable]) -> float:
        return float(np.mean([self.labels[key] for key in keys if key in self.labels] or 0))
