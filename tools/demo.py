"""Search the shipped suites, then let the gate judge a harmless change and a regression.

Finding violations is the expected outcome, and so is the gate's red. Anything else is a failure of the demo.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

OUTPUT = Path("build/demo")
# Those that need no extra and no download.
SUITES = ("emergency_braking", "highway", "ncap_rear_end", "overtake", "pedestrian_warning", "r157_cut_in")
SUITES += ("street", "turn_right", "versions")
GATED = Path(__file__).with_name("test_demo_gate.py")


def run_pytest(*arguments: str, **environment: str) -> int:
    # The tables at the end list the patterns, so the failures are not printed one by one as well.
    arguments += ("-rN", "-q", "--disable-warnings")
    print("\n$", *(f"{name}={value}" for name, value in environment.items()), "pytest", *arguments, flush=True)
    command = [sys.executable, "-m", "pytest", *arguments]
    return subprocess.run(command, check=False, env=os.environ | environment).returncode


def search_suites() -> list[str]:
    results, files = OUTPUT / "results.json", [f"test_suites/test_{name}.py" for name in SUITES]
    flags = ["--adsearch=auto", "--adsearch-budget=500", "-n", "auto", "--tb=no", f"--adsearch-dir={OUTPUT / 'search'}"]
    status = run_pytest(*files, *flags, f"--adsearch-json={results}", f"--adsearch-html={OUTPUT / 'report.html'}")
    if status != pytest.ExitCode.TESTS_FAILED:
        return [f"the search ended with status {status}, where failing tests were expected"]
    searches = json.loads(results.read_text(encoding="utf-8"))["searches"]
    faults = [
        f"{search['test']} stopped as {search['stop']!r}, with {len(search['errors'] + search['problems'])} errors"
        for search in searches
        if search["stop"] not in ("budget", "exhausted") or search["errors"] or search["problems"]
    ]
    searched = {search["test"].partition("::")[0] for search in searches}
    faults += [f"{file} was not searched" for file in files if file not in searched]
    return faults if any(search["patterns"] for search in searches) else [*faults, "no pattern was found"]


def gate() -> list[str]:
    test = [os.path.relpath(GATED), f"--adsearch-dir={OUTPUT / 'gate'}"]
    results = OUTPUT / "gate.json"
    reports = [f"--adsearch-json={results}", f"--adsearch-html={OUTPUT / 'gate.html'}"]
    statuses = [
        run_pytest(*test, "--adsearch-accept", "--adsearch-baseline=500", SENSOR_DELAY="0.3"),
        run_pytest(*test, "--adsearch-check", SENSOR_DELAY="0.3003"),
        run_pytest(*test, "--adsearch-check", *reports, SENSOR_DELAY="0.4"),
    ]
    if statuses != [0, 0, 1] or not json.loads(results.read_text(encoding="utf-8"))["totals"]["regressed"]:
        return [f"the gate ended with {statuses}, where green, green and a regression were expected"]
    return []


def main() -> int:
    shutil.rmtree(OUTPUT, ignore_errors=True)
    if faults := search_suites() + gate():
        print("\nThe demo broke:", *faults, sep="\n  ", file=sys.stderr)
        return 1
    print(f"\nThe first run's failures are what the search found: {(OUTPUT / 'report.html').resolve()}")
    print(f"The gate passed a change of 0.1 %, and caught a slower sensor: {(OUTPUT / 'gate.html').resolve()}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
