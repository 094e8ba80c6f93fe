"""Run backends and peers on the benchmark set, and keep when each pattern was first found.

A run whose file is there already is not repeated. A peer needs an interpreter that has it installed.
"""

import argparse
import contextlib
import dataclasses
import itertools
import json
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from peers import ALL_MARGINS, ONE_MARGIN, PEERS
from problems import SETS, Benchmark, load
from revision import frontier_at

from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.phases import run_search
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.result import COMPLETE
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.space import Space

RESULTS = Path("build/search-benchmark")
_INFINITE = 1e6


class Spent(BaseException):
    """Stops a peer."""


def run_backend(name: str, problem: Benchmark, budget: int, seed: int) -> list[Pattern]:
    """`frontier@COMMIT` is that backend as it was at the commit."""
    evaluator = Evaluator(problem.simulate, problem.scenario, problem.requirements)
    backend, _, commit = name.partition("@")
    plan = make_plan(evaluator.problem, backend=backend, budget=budget, seed=seed, shrink=0)
    if commit:
        earlier = frontier_at(commit, RESULTS / "revisions")
        plan = dataclasses.replace(plan, backend_class=earlier, backend_options=earlier.Options())
    result = run_search(plan, InProcess(evaluator), confirm=False)
    if result.stop not in COMPLETE or result.errors:
        raise SystemExit(f"{name} did not finish cleanly: {result.detail or result.errors[0].example}")
    return [evaluation.pattern for evaluation in result.evaluations]


def run_peer(name: str, problem: Benchmark, budget: int, seed: int) -> list[Pattern]:
    """A peer that takes one margin spends an equal share on each. Every simulation counts toward every pattern."""
    evaluator, space = Evaluator(problem.simulate, problem.scenario, problem.requirements), Space(problem.scenario)
    names, rng = evaluator.problem.names, np.random.default_rng(seed)
    patterns: list[Pattern] = []

    def margins(places: Sequence[int], end: int, position: Sequence[float]) -> list[float]:
        if len(patterns) >= end or (len(names) == 1 and patterns and patterns[-1]):
            raise Spent
        point = space.repair(np.array([position], dtype=float), rng)[0]
        inputs = Inputs(space.values(point), space.actions(point), int(rng.integers(2**31)))
        outcome = evaluator(Job(inputs, False, None), None)
        patterns.append(tuple(itertools.compress(names, outcome.violated)))
        if outcome.status != "done":
            return [_INFINITE] * len(places)
        found = np.clip(outcome.margins, -_INFINITE, np.where(outcome.violated, -1e-12, _INFINITE))
        return [float(found[place]) for place in places]

    def margin(place: int, end: int, position: Sequence[float]) -> float:
        return margins([place], end, position)[0]

    if name in ALL_MARGINS:
        by_level = sorted(range(len(names)), key=lambda place: -problem.requirements[place].level)
        with contextlib.suppress(Spent):
            ALL_MARGINS[name](partial(margins, by_level, budget), len(names), space.dimension, budget, seed)
    else:
        for place in range(len(names)):
            end, own_seed = budget * (place + 1) // len(names), seed * len(names) + place
            with contextlib.suppress(Spent):
                ONE_MARGIN[name](partial(margin, place, end), space.dimension, end - len(patterns), own_seed)
    return patterns


def discoveries(patterns: Sequence[Pattern]) -> list[Any]:
    first: dict[Pattern, int] = {}
    for index, pattern in enumerate(patterns, 1):
        if pattern:
            first.setdefault(pattern, index)
    return [[index, pattern] for pattern, index in first.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="+", help=f"backends, frontier@COMMIT, or any of {', '.join(PEERS)}")
    parser.add_argument("--problems", nargs="+", required=True, help=f"names, or any of {', '.join(SETS)}")
    parser.add_argument("--budget", type=int, default=2000)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--results", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    problems = [name for given in arguments.problems for name in SETS.get(given, [given])]
    for seed, method, name in itertools.product(range(arguments.seeds), arguments.methods, problems):
        path = arguments.results / method / name / f"{arguments.budget}-{seed}.json"
        if not path.exists():
            run = run_peer if method in PEERS else run_backend
            problem, started = load(name), time.process_time()
            patterns = run(method, problem, arguments.budget, seed)
            found, seconds = discoveries(patterns), time.process_time() - started
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(found))
            cost = f"{len(patterns)} simulations and {seconds:.1f} CPU-seconds"
            print(f"{method} on {name}, seed {seed}: {len(found)} patterns in {cost}", flush=True)


if __name__ == "__main__":
    main()
