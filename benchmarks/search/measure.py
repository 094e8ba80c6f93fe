"""Run backends and peers on the benchmark set, and keep when each pattern was first found.

A run whose file is there already is not repeated. A peer needs an interpreter that has it installed.
"""

import argparse
import contextlib
import itertools
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from peers import PEERS
from problems import SETS, Benchmark, load

from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.search import search
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.space import Space

RESULTS = Path("build/search-benchmark")
_INFINITE = 1e6


class Spent(BaseException):
    """Stops a peer."""


def run_backend(name: str, problem: Benchmark, budget: int, seed: int) -> list[Pattern]:
    result = search(problem.simulate, problem.scenario, problem.requirements, backend=name, budget=budget, seed=seed)
    return [evaluation.pattern for evaluation in result.evaluations]


def run_peer(name: str, problem: Benchmark, budget: int, seed: int) -> list[Pattern]:
    """Give each requirement an equal share of the budget. Every simulation counts toward every pattern."""
    evaluator, space = Evaluator(problem.simulate, problem.scenario, problem.requirements), Space(problem.scenario)
    names, rng = evaluator.problem.names, np.random.default_rng(seed)
    patterns: list[Pattern] = []
    place = end = 0

    def cost(position: Sequence[float]) -> float:
        if len(patterns) >= end or (len(names) == 1 and patterns and patterns[-1]):
            raise Spent
        point = space.repair(np.array([position], dtype=float), rng)[0]
        inputs = Inputs(space.values(point), space.actions(point), int(rng.integers(2**31)))
        outcome = evaluator(Job(inputs, False, None), None)
        patterns.append(tuple(itertools.compress(names, outcome.violated)))
        if outcome.status != "done":
            return _INFINITE
        margin = float(np.clip(outcome.margins[place], -_INFINITE, _INFINITE))
        return min(margin, -1e-12) if outcome.violated[place] else margin

    for place in range(len(names)):
        end = budget * (place + 1) // len(names)
        with contextlib.suppress(Spent):
            PEERS[name](cost, space.dimension, end - len(patterns), seed * len(names) + place)
    return patterns


def discoveries(patterns: Sequence[Pattern]) -> list[Any]:
    first: dict[Pattern, int] = {}
    for index, pattern in enumerate(patterns, 1):
        if pattern:
            first.setdefault(pattern, index)
    return [[index, pattern] for pattern, index in first.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="+", help=f"backends, or any of {', '.join(PEERS)}")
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
            found = discoveries(run(method, load(name), arguments.budget, seed))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(found))
            print(f"{method} on {name}, seed {seed}: {len(found)} patterns", flush=True)


if __name__ == "__main__":
    main()
