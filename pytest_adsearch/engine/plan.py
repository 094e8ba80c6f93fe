"""Everything that decides a search, checked before the first simulation."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pytest_adsearch.durations import seconds_in
from pytest_adsearch.engine.backend import Backend, Task
from pytest_adsearch.engine.learned import load_learned
from pytest_adsearch.engine.options import EngineOptions, parse_options
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.space import Space
from pytest_adsearch.spec.variables import is_integer

DEFAULT_BUDGET = 2000


@dataclass(frozen=True)
class Budget:
    """A number of simulations, or a time."""

    simulations: int | None = None
    seconds: float | None = None

    def __str__(self) -> str:
        return f"{self.seconds:g} s" if self.seconds else f"{self.simulations} simulations"

    @staticmethod
    def parse(given: object) -> "Budget":
        text = str(given).strip().lower()
        if re.fullmatch(r"\d[\d_]{0,17}(\.0)?", text) and (count := int(text.removesuffix(".0").replace("_", ""))):
            return Budget(simulations=count)
        if seconds := seconds_in(text):
            return Budget(seconds=seconds)
        raise InputError(f"The budget {given!r} must be 1 or more simulations, such as 500, or a time, such as 10m.")


@dataclass(frozen=True)
class Plan:
    """`requested` is the backend as asked for, such as "auto".

    `shrink` is per pattern, or None for a share of the budget.
    """

    label: str
    problem: Problem
    space: Space
    requested: str
    backend: str
    backend_class: type[Backend]
    budget: Budget
    seed: int
    engine_options: EngineOptions
    backend_options: Any
    shrink: int | None
    learned: Any

    def start_backend(self) -> Backend:
        """Return a new backend. Raises `Unsupported` if it does not fit the test."""
        budget = self.budget.simulations or DEFAULT_BUDGET
        rng = np.random.default_rng([self.seed, 0])
        batch = self.engine_options.batch
        return self.backend_class(
            Task(self.problem, self.space, budget, batch, self.backend_options, rng, self.learned)
        )

    def default_options(self) -> list[str]:
        """Return the names of the backend's options that are at their default."""
        fields = dataclasses.fields(self.backend_options)
        return [field.name for field in fields if getattr(self.backend_options, field.name) == field.default]

    def settings(self) -> dict[str, Any]:
        """Return what, beside the problem, must stay the same for a run to be resumed."""
        options = dataclasses.asdict(self.backend_options) | dataclasses.asdict(self.engine_options)
        if self.learned is not None:
            options["load"] = hashlib.sha256(json.dumps(self.learned).encode()).hexdigest()[:12]
        del options["save"]
        return {"backend": self.backend, "budget": str(self.budget), "seed": self.seed, "options": options}


def make_plan(
    problem: Problem,
    *,
    backend: str,
    budget: object = DEFAULT_BUDGET,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    shrink: int | None = None,
    label: str | None = None,
    registry: Registry | None = None,
) -> Plan:
    """Raise `InputError` for anything that is wrong. `label` names the search in files: under pytest, its id."""
    registry, limit = registry or Registry(), Budget.parse(budget)
    check_count("seed", seed)
    if shrink is not None:
        check_count("shrink", shrink)
    requested = registry.backend_name(backend)
    name = _backend_class(registry, requested).delegate(problem, limit.simulations or DEFAULT_BUDGET) or requested
    backend_class = _backend_class(registry, name)
    engine_options, backend_options = parse_options(name, backend_class.Options, {} if options is None else options)
    if engine_options.critical is not None:
        problem = dataclasses.replace(problem, critical=engine_options.critical)
    label = label or problem.scenario.name
    learned = load_learned(Path(engine_options.load), label, problem, name) if engine_options.load else None
    space = Space(problem.scenario, engine_options.segments)
    return Plan(
        label,
        problem,
        space,
        requested,
        name,
        backend_class,
        limit,
        int(seed),
        engine_options,
        backend_options,
        shrink,
        learned,
    )


def check_count(name: str, value: int) -> None:
    if not is_integer(value) or value < 0:
        raise InputError(f"{name}={value!r} must be a whole number of 0 or more.")


def _backend_class(registry: Registry, name: str) -> type[Backend]:
    found = registry.backend(name)
    if not (isinstance(found, type) and issubclass(found, Backend)):
        raise InputError(f"The backend {name!r} is {found!r}. Register a subclass of pytest_adsearch.Backend.")
    return found
