"""What should `auto` pick for a test with actions? Requirements violated and patterns found in 500 episodes."""

import argparse
import statistics

from steering_problems import PROBLEMS

from pytest_adsearch import search

BACKENDS = ("morlot", "frontier")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    titles = [f"`{backend}`: {measure}" for backend in BACKENDS for measure in ("violated", "patterns")]
    print(f"| problem | {' | '.join(titles)} |\n|---{'|--:' * len(titles)}|")
    for name, (simulate, scenario, requirements) in PROBLEMS.items():
        cells = []
        for backend in BACKENDS:
            runs = [search(simulate, scenario, requirements, backend, 500, seed).patterns for seed in seeds]
            violated = statistics.mean(len(set().union(*patterns)) for patterns in runs)
            cells += [f"{violated:.1f} of {len(requirements)}", f"{statistics.mean(map(len, runs)):.1f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
