"""A marked test, as the process that simulates it has it."""

import ast
import hashlib
import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import pytest

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.internals.fixtures import time_limit
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.workers.messages import Identity, Offered


@dataclass(frozen=True, eq=False)
class Declaration:
    """`carrier` is the item that pytest made for the test. It is never reported, and only carries the fixtures."""

    carrier: pytest.Function
    marker: Mapping[str, Any]
    problem: Problem

    @property
    def fresh_fixtures(self) -> bool:
        return bool(self.marker.get("fresh_fixtures"))

    @property
    def cases_per_restart(self) -> int | None:
        """`restart_every` counts runs of the body, and a comparison has two for each case."""
        every = self.marker.get("restart_every")
        return every and max(1, int(every) // (2 if self.marker.get("compare") else 1))

    @property
    def is_debugged(self) -> bool:
        """A case that ran twice would then stop in the debugger twice."""
        return bool(self.carrier.config.getoption("usepdb", False) or self.carrier.config.getoption("trace", False))

    @cached_property
    def identity(self) -> Identity:
        """By this its stored files are found again after a rename."""
        carrier = self.carrier
        try:
            file = os.path.relpath(carrier.path, carrier.config.rootpath)
        except ValueError:  # It is on another drive.
            file = str(carrier.path)
        return carrier.nodeid, file, self.problem.scenario.name, _digest_of_body(carrier.function)

    def evaluator(self, simulate: Callable[[Case], Any]) -> Evaluator:
        return evaluator_of(simulate, self.marker)

    def offered(self, expected_to_fail: bool, selected: tuple[str, ...]) -> Offered:
        marker = self.marker
        budget = None if marker.get("budget") is None else str(marker["budget"])
        options = {str(key).replace("-", "_"): value for key, value in (marker.get("options") or {}).items()}
        problem, backend = self.problem.to_plain(), marker.get("backend")
        # pytest-timeout watches items, not searches, so its limit is applied to each simulation.
        timeout = time_limit(self.carrier)
        workers = marker.get("workers") or (1 if self.carrier.get_closest_marker("xdist_group") else None)
        return Offered(
            self.carrier.nodeid, problem, budget, backend, options, timeout, expected_to_fail, workers, selected
        )


@lru_cache(maxsize=1)  # The sets of parameters of a function come one after another.
def _digest_of_body(function: Callable[..., Any]) -> str:
    """Its name, decorators, comments and layout do not count."""
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError):
        return ""
    text = "\n".join(map(ast.unparse, getattr(definition, "body", [definition])))
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]


def evaluator_of(simulate: Callable[[Case], Any], marker: Mapping[str, Any]) -> Evaluator:
    return Evaluator(
        simulate,
        marker["scenario"],
        marker["requirements"],
        objectives=marker.get("objectives") or (),
        critical=marker.get("critical"),
        compare=marker.get("compare"),
    )
