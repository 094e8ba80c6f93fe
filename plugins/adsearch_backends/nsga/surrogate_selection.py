"""Selection that simulates only where the ranking is in doubt: the inner loop of NSGAII-SM's Figure 5."""

import numpy as np
from numpy.typing import NDArray
from pymoo.operators.survival.rank_and_crowding.metrics import get_crowding_function
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

from pytest_adsearch.spec.space import Points


def best_first(objectives: Points) -> NDArray[np.intp]:
    """Return the rows in NSGA-II's order: by front, and within a front the least crowded first."""
    crowding = get_crowding_function("cd")
    with np.errstate(all="ignore"):
        fronts = NonDominatedSorting().do(objectives)
        return np.concatenate([front[np.argsort(-crowding.do(objectives[front]), kind="stable")] for front in fronts])


class Contest:
    """Parents, which are simulated, and offspring, which at first are only predicted, compete for `places`."""

    def __init__(
        self, parents: Points, parent_values: Points, offspring: Points, predicted: Points, error: Points, places: int
    ) -> None:
        self.points = np.concatenate([parents, offspring])
        self._optimistic = np.concatenate([parent_values, predicted - error])
        self._pessimistic = np.concatenate([parent_values, predicted + error])
        self._predicted = np.arange(len(self.points)) >= len(parents)
        self._in_play = np.ones(len(self.points), dtype=bool)
        self._places = places
        self._admitted: list[int] = []

    def admit(self) -> bool:
        """Lines 10 to 15: simulated cases join the archive until a prediction ranks best. Say whether it is full."""
        for row in self._ranked(self._optimistic, self._in_play).tolist():
            if self._predicted[row] or len(self._admitted) == self._places:
                break
            self._admitted.append(row)
            self._in_play[row] = False
        return len(self._admitted) == self._places or not self._in_play.any()

    def admitted(self) -> tuple[Points, Points]:
        return self.points[self._admitted], self._optimistic[self._admitted]

    def in_doubt(self) -> bool:
        """Whether a prediction, at its most optimistic, would win a place."""
        return bool(self._predicted[self._ranked(self._optimistic, self._in_play)[: self._places]].any())

    def most_promising(self, count: int) -> NDArray[np.intp]:
        """Return the rows of the predicted offspring that rank best at their most pessimistic."""
        ranked = self._ranked(self._pessimistic, self._in_play)
        return ranked[self._predicted[ranked]][:count]

    def settle(self, row: int, point: Points, values: Points) -> None:
        self.points[row], self._optimistic[row], self._pessimistic[row] = point, values, values
        self._predicted[row] = False

    def withdraw(self, row: int) -> None:
        self._in_play[row] = self._predicted[row] = False

    def winners(self) -> tuple[Points, Points]:
        """Return the next parents and their objectives. No prediction is among them, even if doubt remains."""
        field = self._in_play & ~self._predicted if self.in_doubt() else self._in_play
        rows = self._ranked(self._optimistic, field)[: self._places]
        return self.points[rows], self._optimistic[rows]

    @staticmethod
    def _ranked(values: Points, field: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.flatnonzero(field)[best_first(values[field])]
