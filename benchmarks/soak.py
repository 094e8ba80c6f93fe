"""A long search in which processes are killed at random must end with the journal of an undisturbed one.

python benchmarks/soak.py [--budget 100000] [--backend random]

The victims are this run's own: xdist workers, their simulating children, and pytest itself, which is then resumed.
"""

import argparse
import contextlib
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

TEST = """
import os
import pytest
from pytest_adsearch import Real, Requirement, Scenario

WORKER = os.getpid()

@pytest.fixture
def calls():
    with open("pids", "a") as pids:
        pids.write(f"worker {WORKER}\\nchild {os.getpid()}\\n")
    with open("calls", "ab", buffering=0) as file:
        yield file

@pytest.mark.adsearch(
    Scenario("cube", {name: Real(0, 1) for name in "abcd"}),
    [Requirement(name, f"always({name} < 0.99)") for name in "abc"],
)
def test_soak(case, calls):
    calls.write(b".")
    return case.values
"""
KILLS = {"child": 60, "worker": 20, "pytest": 3}


def start(folder: Path, options: argparse.Namespace, *arguments: str) -> psutil.Popen:
    (folder / "test_soak.py").write_text(TEST)
    flags = [f"--adsearch={options.backend}", f"--adsearch-budget={options.budget}", "--adsearch-shrink=0", *arguments]
    with (folder / "output").open("a") as output:
        return psutil.Popen(
            [sys.executable, "-m", "pytest", *flags], cwd=folder, stdout=output, stderr=subprocess.STDOUT
        )


def journal(folder: Path) -> list[tuple]:
    with contextlib.closing(sqlite3.connect(max(folder.glob(".adsearch/runs/*.sqlite")))) as db:
        return db.execute("SELECT number, job, outcome FROM simulations WHERE phase = 'search' ORDER BY 1").fetchall()


def calls(folder: Path) -> int:
    return (folder / "calls").stat().st_size if (folder / "calls").exists() else 0


def disturb(folder: Path, options: argparse.Namespace) -> tuple[int, Counter[str], list[psutil.Process]]:
    """Return the last exit code, the kills by kind, and every process that was seen."""
    rng = random.Random(options.seed)
    plan = sorted((rng.uniform(0.01, 0.97) * options.budget, kind) for kind, n in KILLS.items() for _ in range(n))
    pytest, kills, seen = start(folder, options, "-n2"), Counter[str](), set()
    while pytest.poll() is None:
        time.sleep(0.01)
        if not plan or calls(folder) < plan[0][0]:
            continue
        kind = plan[0][1]
        ours = {process.pid: process for process in pytest.children(recursive=True)}
        seen.update(ours.values())
        logged = [line.split() for line in (folder / "pids").read_text().splitlines()]
        victims = [ours[int(pid)] for role, pid in logged if role == kind and int(pid) in ours]
        if kind == "pytest":
            pytest.kill()
            pytest.wait()
            pytest = start(folder, options, "-n2", "--adsearch-resume")
        elif victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                rng.choice(victims).kill()
        else:
            continue
        kills[plan.pop(0)[1]] += 1
    return pytest.returncode, kills, list(seen)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--budget", type=int, default=100_000)
    parser.add_argument("--backend", default="random")
    parser.add_argument("--seed", type=int, default=0, help="decides the moments of the kills")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        calm, rough = Path(first), Path(second)
        expected_code = start(calm, options, "-n0").wait()
        code, kills, seen = disturb(rough, options)
        expected, found = journal(calm), journal(rough)
        left = [each for each in psutil.wait_procs(seen, timeout=5)[1] if each.status() != psutil.STATUS_ZOMBIE]
        cases = [sorted(path.name for path in folder.glob(".adsearch/cases/*/*")) for folder in (calm, rough)]
        faults = {
            "simulations lost": options.budget - len({number for number, *_ in found}),
            "simulations twice in the journal": len(found) - len({job for _, job, _ in found}),
            "rows that differ from the undisturbed run": len(set(expected) ^ set(found)),
            "stored cases that differ": len(set(cases[0]) ^ set(cases[1])),
            "processes left": len(left),
        }
        print(f"killed: {dict(kills)}; run again after a kill: {calls(rough) - calls(calm)}; exit code {code}")
        print("\n".join(f"{name}: {count}" for name, count in faults.items()))
        if any(faults.values()) or code != expected_code:
            sys.exit((rough / "output").read_text()[-5000:])


if __name__ == "__main__":
    main()
