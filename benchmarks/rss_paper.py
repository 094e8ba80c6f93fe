"""Repeat the experiments of "Search-based Test-Case Generation by Monitoring Responsibility Safety Rules".

    python benchmarks/rss_paper.py [--seeds 5]

1,000 random scenarios, 1,000 of annealing on collisions and 350 of annealing on RSS, each judged by both requirements.
"""

import argparse
import statistics
from collections import Counter
from collections.abc import Sequence

from adsearch_controllers.planner import planner
from adsearch_scenarios.highway import SCENARIO, world
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Case, Evaluation, Integer, Scenario, Trace, search
from pytest_adsearch.analysis.crosstable import cross_table, violations_by_predicate
from pytest_adsearch.driving import collision_avoidance, rss

SIMULATOR, PLANNER = Builtin(), planner()
REQUIREMENTS = [rss("table_iv", preset="paper"), rss("default"), collision_avoidance()]
# The backend, its budget, and the requirement that guides it.
EXPERIMENTS = {
    "random": ("random", 1000, "no_collision"),
    "annealing on collisions": ("annealing", 1000, "no_collision"),
    "annealing on RSS": ("annealing", 350, None),
}


def simulate(case: Case) -> Trace:
    return SIMULATOR.run(world(case), PLANNER)


def run(backend: str, budget: int, guide: str, seed: int) -> Sequence[Evaluation]:
    """Search on one requirement alone. The others only watch, so they are judged afterwards on the same traces."""
    traces = []

    def recorded(case: Case) -> Trace:
        traces.append(simulate(case))
        return traces[-1]

    guiding = [requirement for requirement in REQUIREMENTS if requirement.name == guide]
    search(recorded, SCENARIO, guiding, backend=backend, budget=budget, seed=seed)
    return judge(traces)


def judge(traces: list[Trace]) -> Sequence[Evaluation]:
    recordings = Scenario("recordings", {"number": Integer(0, len(traces) - 1)})
    result = search(lambda case: traces[case.number], recordings, REQUIREMENTS, backend="grid", budget=len(traces))
    return result.evaluations


def main(seeds: int) -> None:
    print("| search | RSS | neither | collision only | RSS only | both |\n|---|---|--:|--:|--:|--:|")
    predicates: dict[str, Counter[str]] = {}
    for title, (backend, budget, guide) in EXPERIMENTS.items():
        shared = [run(backend, budget, guide, seed) for seed in range(seeds)] if guide else None
        for name in ("table_iv", "default"):
            runs = shared or [run(backend, budget, name, seed) for seed in range(seeds)]
            tables = [cross_table(evaluations, name, "no_collision") for evaluations in runs]
            cells = [
                [getattr(table, cell) for table in tables] for cell in ("neither", "only_second", "only_first", "both")
            ]
            shown = " | ".join(f"{statistics.mean(cell):.0f} ({min(cell)}–{max(cell)})" for cell in cells)
            print(f"| {title}, {budget:,} | {name} | {shown} |", flush=True)
            counts = predicates[f"{title}, {name}"] = Counter()
            for evaluations in runs:
                for predicate, count in violations_by_predicate(evaluations, name).items():
                    counts[predicate.partition(": ")[2]] += count  # Without the vehicle's name.
    print(f"\n| deciding predicate | {' | '.join(predicates)} |\n|---|{'--:|' * len(predicates)}")
    for predicate, _ in sum(predicates.values(), Counter()).most_common():
        print(f"| `{predicate}` | {' | '.join(f'{counts[predicate] / seeds:.0f}' for counts in predicates.values())} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=5)
    main(parser.parse_args().seeds)
