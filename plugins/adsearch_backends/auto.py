"""Picks the backend that measured best for each kind of test. The figures are in docs/benchmarks/search.md."""

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space


class Auto(Backend):
    @classmethod
    def delegate(cls, problem: Problem, budget: int) -> str:
        """`grid` where the budget covers every case, since it then misses nothing. Otherwise `frontier`."""
        if problem.scenario.actions is None:
            size = Space(problem.scenario).size
            if size is not None and size <= budget:
                return "grid"
        return "frontier"
