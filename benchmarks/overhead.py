"""The framework's own CPU time per simulation, with an empty body, beside Psy-TaLiRo's uniform sampler.

Psy-TaLiRo needs an environment of its own: name its interpreter with --peer.
"""

import argparse
import resource
import subprocess
import time

import numpy as np

from pytest_adsearch import Real, Requirement, Scenario, search

VARIABLES = 6
SCENARIO = Scenario("empty", {f"v{number}": Real(0, 1) for number in range(VARIABLES)})

# A plain cost function: the peer does not even build a trace or evaluate a formula.
PEER = f"""
import sys, time
import staliro
from staliro import optimizers

@staliro.costfunc
def cost(sample):
    return sample.static["v0"] + 1.0

count = int(sys.argv[1])
options = staliro.TestOptions(runs=1, iterations=count, static_inputs={{f"v{{n}}": (0, 1) for n in range({VARIABLES})}})
started = time.process_time()
staliro.test(cost, optimizers.UniformRandom(), options)
print((time.process_time() - started) / count * 1e6)
"""


def microseconds(backend: str, requirements: int, budget: int, samples: int = 1) -> float:
    checks = [
        Requirement(f"r{n}", f"always(v{n % VARIABLES} + v{(n + 1) % VARIABLES} < {1.7 + n / 50})")
        for n in range(requirements)
    ]
    wave = np.zeros(samples)

    def body(case):
        return case.values if samples == 1 else case.values | {"wave": wave}

    search(body, SCENARIO, checks, backend, 300)  # Imports and compilation are not part of the cost.
    started = time.process_time()
    search(body, SCENARIO, checks, backend, budget)
    return (time.process_time() - started) / budget * 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", help="a Python interpreter that has psy-taliro")
    arguments = parser.parse_args()
    peer = None
    if arguments.peer:
        ran = subprocess.run([arguments.peer, "-c", PEER, "20000"], check=True, capture_output=True, text=True)
        peer = float(ran.stdout)
        print(f"Psy-TaLiRo, uniform: {peer:.0f} µs")
    for backend in ("random", "emood", "frontier"):
        one, seven = (microseconds(backend, count, 20_000) for count in (1, 7))
        early = microseconds(backend, 7, 2000)
        ratio = f" ({one / peer:.2f} × the peer)" if peer else ""
        print(f"{backend}: {one:.0f} µs with one requirement{ratio}")
        print(f"{backend}: {seven:.0f} µs with seven, and {early:.0f} µs at a budget of 2,000")
    for backend in ("random", "frontier"):
        short, long = (microseconds(backend, 3, budget, samples=2000) for budget in (20_000, 200_000))
        print(f"{backend}: 200,000 simulations take {10 * long / short:.1f} times as long as 20,000")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"Peak memory: {peak:.0f} MB; the traces of one search come to {200_000 * 2000 * 8 / 2**20:.0f} MB or more")


if __name__ == "__main__":
    main()
