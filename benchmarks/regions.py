"""How well do the reported regions match a known critical box of 2 % of the space?

    python benchmarks/regions.py [--seeds 5] [--backends random nsga2-dt]

Each seed places the box anew. Precision and coverage are those of all regions together, on fresh uniform samples.
"""

import argparse
import time

import numpy as np

from pytest_adsearch import Choice, Real, Requirement, Scenario, search

# The number of variables, how many of them the box limits, and whether a choice and a constraint take part.
SHAPES = [(2, 2, False), (5, 3, False), (5, 5, False), (10, 4, False), (10, 10, False), (4, 3, True)]
FRESH_SAMPLES = 30_000


def measure(backend, variables, limited, mixed, seed):
    rng = np.random.default_rng([seed, variables, limited])
    names = [f"x{number}" for number in range(variables)]
    width = (0.02 * (3 if mixed else 1)) ** (1 / limited)
    centre = rng.uniform(width / 2, 1 - width / 2, limited)
    ranges = {name: Real(0, 1) for name in names} | ({"road": Choice(["a", "b", "c"])} if mixed else {})
    scenario = Scenario("box", ranges, [f"x0 + {names[-1]} <= 1.5"] if mixed else [])

    def margin(values):
        outside = max(abs(values[name] - middle) for name, middle in zip(names, centre, strict=False)) - width / 2
        return outside if values.get("road", "b") == "b" else abs(outside) + 0.1

    requirement = Requirement("outside", "always(margin >= 0)")
    result = search(lambda case: {"margin": margin(case.values)}, scenario, [requirement], backend, 2000, seed)
    started = time.process_time()
    regions = result.regions
    seconds = time.process_time() - started
    fresh = [result.space.values(point) for point in result.space.sample(FRESH_SAMPLES, rng)]
    truth = np.array([margin(values) < 0 for values in fresh])
    claimed = np.array([any(region.contains(values) for region in regions) for values in fresh])
    hits = (truth & claimed).sum()
    return hits / claimed.sum() if regions else np.nan, hits / truth.sum(), len(regions), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--backends", nargs="+", default=["nsga2-dt", "random", "nsga2", "emood"])
    arguments = parser.parse_args()
    print("| backend | variables (limited) | precision: median, worst | coverage: median, worst | regions | CPU s |")
    print("|---|---|---|---|---|---|")
    for backend in arguments.backends:
        for variables, limited, mixed in SHAPES:
            rows = np.array([measure(backend, variables, limited, mixed, seed) for seed in range(arguments.seeds)])
            middle, worst = np.nanmedian(rows, axis=0), np.nanmin(rows, axis=0)
            shape = f"{variables} ({limited})" + (", a choice, a constraint" if mixed else "")
            figures = f"{middle[0]:.2f}, {worst[0]:.2f} | {middle[1]:.2f}, {worst[1]:.2f} | {middle[2]:g}"
            print(f"| {backend} | {shape} | {figures} | {middle[3]:.3f} |", flush=True)


if __name__ == "__main__":
    main()
