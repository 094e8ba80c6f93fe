"""Knowing which cases have run, and finding one that has not."""

from collections.abc import Hashable, Iterator

import numpy as np

from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points, Space
from pytest_adsearch.spec.variables import Values

_MOST_LISTED = 2_000_000


def identity(values: Values, actions: tuple[str, ...]) -> Hashable:
    return tuple(values.values()), actions


class Visited:
    """Maps the identity of each case that was sent off to its evaluation, or to None while it runs."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self.evaluations: dict[Hashable, Evaluation | None] = {}
        self._space, self._rng = space, rng
        listable = not space.scenario.actions and space.size and space.size <= _MOST_LISTED
        self._listed: Iterator[Points] | None = filter(space.is_valid, space.combinations()) if listable else None

    def unvisited(self) -> Points | None:
        """Return a valid point whose case has not run, or None if the space is used up."""
        for _ in range(20 if self._listed else 2000):
            point: Points = self._space.sample(1, self._rng)[0]
            if self._is_new(point):
                return point
        return next(filter(self._is_new, self._listed or ()), None)

    def _is_new(self, point: Points) -> bool:
        return identity(self._space.values(point), self._space.actions(point)) not in self.evaluations
