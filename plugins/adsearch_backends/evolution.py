"""pymoo's genetic algorithms on the unit cube, through their ask and tell."""

import warnings
from typing import Any

import numpy as np
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination

from pytest_adsearch.spec.space import Points, Space


class Evolution:
    """Drives one run of an algorithm that minimizes. The first population is the caller's to choose."""

    def __init__(self, algorithm: Any, space: Space, objectives: int, rng: np.random.Generator) -> None:
        self._algorithm, self._space, self._rng = algorithm, space, rng
        self._choices = [column for column, axis in enumerate(space.axes) if axis.kind == "choice"]
        problem = Problem(n_var=space.dimension, n_obj=objectives, xl=0.0, xu=1.0)
        algorithm.setup(problem, termination=NoTermination(), seed=int(rng.integers(2**31)))
        self._asked = False

    def ask(self) -> Points:
        """Return offspring. Call `tell` with the first population before this."""
        points: Points = self._algorithm.ask().get("X")
        # Choices have no neighbours, so they mutate by being drawn afresh.
        for column in self._choices:
            mutated = self._rng.random(len(points)) < 0.5 / self._space.dimension
            points[mutated, column] = self._rng.random(mutated.sum())
        return points

    def tell(self, points: Points, objectives: Points) -> None:
        """`objectives` must be finite: see `Finite`."""
        if not self._asked:
            self._algorithm.ask()  # pymoo starts its run here; the random population that it offers is not needed.
            self._asked = True
        # Flat objectives make pymoo divide by zero, which it handles. NSGA-III also turns all warnings off for good.
        with np.errstate(all="ignore"), warnings.catch_warnings():
            self._algorithm.tell(infills=Population.new(X=points, F=objectives))


class Finite:
    """Puts infinite objectives just beyond the finite ones seen so far, and those with no verdict last of all."""

    def __init__(self, objectives: int) -> None:
        self._reach = np.ones(objectives)

    def __call__(self, objectives: Points) -> Points:
        sizes = np.where(np.isfinite(objectives), np.abs(objectives), 0.0)
        self._reach = np.minimum(np.maximum(self._reach, sizes.max(axis=0)), 1e100)
        return np.where(np.isnan(objectives), 3 * self._reach, np.clip(objectives, -2 * self._reach, 2 * self._reach))
