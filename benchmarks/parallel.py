"""How well one search uses many workers, and how soon it starts.

python benchmarks/parallel.py start     seconds from the command to the first simulation
python benchmarks/parallel.py busy      a 50 ms body that computes, at -n 0 and -n 2
python benchmarks/parallel.py empty     the plugin's cost per simulation, beside search()
python benchmarks/parallel.py sleeping --workers 8     how busy the workers are, with a body that sleeps
python benchmarks/parallel.py deadline  how long a command with --adsearch-deadline takes
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BACKENDS = ("random", "frontier", "emood")
HEAD = """
import os, random, time
import pytest
from pytest_adsearch import Real, Requirement, Scenario

SCENARIO = Scenario("cube", {name: Real(0, 1) for name in "abcd"})
REQUIREMENTS = [Requirement(name, f"always({name} < 0.9)") for name in "abc"]

def simulate(case, name, work):
    started = time.time()
    work()
    with open(f"{name}.times", "a") as file:
        file.write(f"{started} {time.time()}\\n")
    return case.values

def compute():
    end = time.thread_time() + 0.05
    while time.thread_time() < end:
        pass
"""
TEST = """
@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, budget={budget}, backend="{backend}", options={options})
def test_{name}(case):
    return {body}
"""


def run(tests: dict[str, dict], *arguments: str, shrink: bool = False) -> tuple[float, dict, list[dict]]:
    """Return the wall time, each test's simulations as their start and end since the command, and the reports."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = HEAD + "".join(TEST.format(name=key, **{"options": {}} | test) for key, test in tests.items())
        (folder / "test_it.py").write_text(source)
        flags = ["--adsearch=auto", "--adsearch-json=out.json", *["--adsearch-shrink=0"] * (not shrink), *arguments]
        started = time.time()
        done = subprocess.run([sys.executable, "-m", "pytest", *flags], cwd=folder, capture_output=True, text=True)
        wall = time.time() - started
        if done.returncode not in (0, 1) or "error=" in done.stdout:
            sys.exit(done.stdout + done.stderr)
        spans = {
            path.stem: sorted(
                [float(each) - started for each in line.split()] for line in path.read_text().splitlines()
            )
            for path in folder.glob("*.times")
        }
        return wall, spans, json.loads((folder / "out.json").read_text())["searches"]


def start(_: argparse.Namespace) -> None:
    print("| backend | `-n 0` | `-n 2` |\n|---|---|---|")
    for backend in BACKENDS:
        test = {"t": {"budget": 2, "backend": backend, "body": 'simulate(case, "t", float)'}}
        firsts = [statistics.median(run(test, f"-n{n}")[1]["t"][0][0] for _ in range(3)) for n in (0, 2)]
        print(f"| {backend} | {firsts[0]:.1f} s | {firsts[1]:.1f} s |")


def busy(options: argparse.Namespace) -> None:
    work = "lambda: time.sleep(0.05)" if options.sleep else "compute"
    test = {"t": {"budget": options.budget or 600, "backend": options.backend, "body": f'simulate(case, "t", {work})'}}
    rows = []
    print("| | simulating | whole command |\n|---|---|---|")
    for workers in (0, 2):
        wall, spans, _ = run(test, f"-n{workers}", shrink=True)
        rows.append((max(end for _, end in spans["t"]) - spans["t"][0][0], wall))
        print(f"| `-n {workers}` | {rows[-1][0]:.1f} s | {wall:.1f} s |")
    print(f"| ratio | {rows[0][0] / rows[1][0]:.2f} | {rows[0][1] / rows[1][1]:.2f} |")


def empty(options: argparse.Namespace) -> None:
    budget, names = options.budget or 20_000, {}
    exec(HEAD, names)  # noqa: S102 - the text above, so that both ways search the same problem.
    from pytest_adsearch import search

    result = search(lambda case: case.values, names["SCENARIO"], names["REQUIREMENTS"], backend="random", budget=budget)
    print(f"| how | per simulation |\n|---|---|\n| `search()`, no journal | {1e6 * result.seconds / budget:.0f} µs |")
    test = {"t": {"budget": budget, "backend": "random", "body": "case.values"}}
    for flag in ("--adsearch-isolation=none", "-n0", "-n2"):
        print(f"| `{flag}` | {1e6 * run(test, flag)[2][0]['seconds'] / budget:.0f} µs |")


def sleeping(options: argparse.Namespace) -> None:
    """The figure is the share of the time from the first simulation to the last in which the workers simulate."""
    workers = options.workers
    duration = f"{options.shortest} * 10 ** random.Random(str(case.values)).random()"
    tests = {
        f"{backend}_{batch}": {
            "budget": options.budget or 50 * workers,
            "backend": backend,
            "options": {"batch": batch},
            "body": f'simulate(case, "{backend}_{batch}", lambda: time.sleep({duration}))',
        }
        for backend in options.backends
        for batch in (1, (4 if backend == "emood" else 2) * workers)
    }
    _, spans, _ = run(tests, f"-n{workers}", shrink=True)

    def busy_share(some: list) -> str:
        elapsed = max(end for _, end in some) - some[0][0]
        return f"{100 * sum(end - began for began, end in some) / (workers * elapsed):.0f} %"

    print(f"| {workers} workers | `batch` | search | whole test |\n{'|---' * 4}|")
    for name, test in tests.items():
        shares = busy_share(spans[name][: test["budget"]]), busy_share(spans[name])
        print(f"| `{test['backend']}` | {test['options']['batch']} | {' | '.join(shares)} |")


def deadline(options: argparse.Namespace) -> None:
    bodies = {"empty": "case.values", "sleeps for 0.5 s": 'simulate(case, "t", lambda: time.sleep(0.5))'}
    print("| body | `-n` | deadline | whole command | simulations of each test |\n|---|---|---|---|---|")
    for name, body in bodies.items():
        tests = {each: {"budget": 10**7, "backend": options.backend, "body": body} for each in "abc"}
        for workers in (0, 2):
            flags = (f"-n{workers}", f"--adsearch-deadline={options.seconds}s", "--adsearch-html=out.html")
            wall, _, reports = run(tests, *flags, shrink=True)
            counts = ", ".join(f"{report['simulations']:,}" for report in reports)
            print(f"| {name} | {workers} | {options.seconds} s | {wall:.1f} s | {counts} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, busy, empty, sleeping, deadline)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--budget", type=int)
    parser.add_argument("--shortest", type=float, default=0.2, help="for sleeping: the shortest simulation, in s")
    parser.add_argument("--backends", nargs="+", default=BACKENDS, help="for sleeping")
    parser.add_argument("--seconds", type=int, default=20, help="for deadline")
    parser.add_argument("--backend", default="frontier")
    parser.add_argument("--sleep", action="store_true", help="for busy: sleep instead, which needs no free cores")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as bytecode:
        # As a user has it: the plugins that come with ours, and modules that have been compiled before.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = bytecode
        os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        os.environ["PYTEST_ADDOPTS"] = "-p adsearch -p xdist -p allure_pytest"
        run({each: {"budget": 60, "backend": each, "body": "case.values"} for each in BACKENDS}, "-n1")
        parts[given.part](given)
