"""The EMOOD paper's comparison: four methods on Overtake and Turn Right, in patterns found and their criticality.

Each run's first hits are kept in a folder, so the benchmark can be stopped and taken up again.
"""

import argparse
import importlib
import json
import multiprocessing
import resource
import statistics
import time
from pathlib import Path

from pytest_adsearch import search
from pytest_adsearch.analysis.statistics import contrast

METHODS = {
    "random": ("random", {}),
    "emoo": ("emoo", {}),
    "emoo-ip": ("emoo-ip", {}),
    "emood": ("emood", {}),
    "emood+paper": ("emood", {"preset": "paper"}),
    "emood+saturate": ("emood", {"saturate": True}),
}
SCENARIOS = ("overtake", "turn_right")


def run(scenario: str, method: str, seed: int, budget: int, folder: Path) -> dict:
    path = folder / f"{scenario}-{method}-{budget}-{seed}.json"
    if not path.exists():
        from adsearch_controllers.planner import planner
        from adsearch_simulators.builtin import Builtin

        suite = importlib.import_module(f"adsearch_scenarios.{scenario}")
        simulator, controller, started = Builtin(), planner(), time.process_time()
        result = search(
            lambda case: simulator.run(suite.world(case), controller),
            suite.SCENARIO,
            suite.REQUIREMENTS,
            backend=METHODS[method][0],
            options=METHODS[method][1],
            budget=budget,
            seed=seed,
        )
        ranking = result.problem.ranking
        record = {
            "first_at": [finding.first_at for finding in result.findings],
            "criticality": [ranking.criticality(finding.pattern) for finding in result.findings],
            "notes": dict(result.notes),
            "cpu_seconds": time.process_time() - started,
            "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
        path.write_text(json.dumps(record))
    return json.loads(path.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=int, default=20_000)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--folder", type=Path, default=Path("build/emood_paper"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    keys = [
        (name, method, seed) for seed in range(arguments.seeds) for name in SCENARIOS for method in arguments.methods
    ]
    with multiprocessing.Pool(arguments.jobs, maxtasksperchild=1) as pool:  # A process each, for its peak memory.
        work = [(*key, arguments.budget, arguments.folder) for key in keys]
        runs = dict(zip(keys, pool.starmap(run, work, chunksize=1), strict=True))

    print(
        "| scenario | method | patterns | × random | criticality sum | Â12 of EMOOD over it | p |\n" + "|---" * 7 + "|"
    )
    for name in SCENARIOS:
        of = {method: [runs[name, method, seed] for seed in range(arguments.seeds)] for method in arguments.methods}
        patterns = {method: [len(each["first_at"]) for each in records] for method, records in of.items()}
        for method, records in of.items():
            mean, versus = statistics.mean(patterns[method]), contrast(patterns["emood"], patterns[method])
            criticality = statistics.mean(sum(each["criticality"]) for each in records)
            ratio = mean / statistics.mean(patterns["random"])
            test = "| |" if method == "emood" else f"{versus.a12:.2f} | {versus.p:.2g} |"
            print(f"| {name} | {method} | {mean:.1f} | {ratio:.2f} | {criticality:.1f} | {test}")
    seconds = [each["cpu_seconds"] for each in runs.values()]
    print(f"\nOne search: {statistics.median(seconds):.0f} CPU-seconds in the median, {max(seconds):.0f} at most.")
    print(f"Peak memory of a process: {max(each['peak_mb'] for each in runs.values()):.0f} MB.")


if __name__ == "__main__":
    main()
