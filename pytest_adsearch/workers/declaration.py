"""A marked test, as the process that simulates it has it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pytest

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.internals.fixtures import time_limit
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.workers.messages import Offered


@dataclass(frozen=True, eq=False)
class Declaration:
    """`carrier` is the item that pytest made for the test. It is never reported, and only carries the fixtures."""

    carrier: pytest.Function
    marker: Mapping[str, Any]
    problem: Problem

    def evaluator(self, simulate: Callable[[Case], Any]) -> Evaluator:
        return evaluator_of(simulate, self.marker)

    def offered(self, expected_to_fail: bool) -> Offered:
        marker = self.marker
        budget = None if marker.get("budget") is None else str(marker["budget"])
        options = {str(key).replace("-", "_"): value for key, value in (marker.get("options") or {}).items()}
        problem, backend = self.problem.to_plain(), marker.get("backend")
        # pytest-timeout watches items, not searches, so its limit is applied to each simulation.
        timeout = time_limit(self.carrier)
        return Offered(self.carrier.nodeid, problem, budget, backend, options, timeout, expected_to_fail)


def evaluator_of(simulate: Callable[[Case], Any], marker: Mapping[str, Any]) -> Evaluator:
    return Evaluator(
        simulate,
        marker["scenario"],
        marker["requirements"],
        objectives=marker.get("objectives") or (),
        critical=marker.get("critical"),
        compare=marker.get("compare"),
    )
