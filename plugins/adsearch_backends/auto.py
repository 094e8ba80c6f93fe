"""Picks the backend that measured best for each kind of test. The figures are in docs/benchmarks/search.md."""

from pytest_adsearch.engine.backend import Backend
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space


class Auto(Backend):
    @classmethod
    def delegate(cls, problem: Problem, budget: int) -> str:
        if actions := problem.scenario.actions:
            # Only a learner reacts to the state, and some requirements give way to nothing else.
            return "morlot" if actions.state else "frontier"
        size = Space(problem.scenario).size
        return "grid" if size is not None and size <= budget else "frontier"
