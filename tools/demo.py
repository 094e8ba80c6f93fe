"""Search every shipped suite with EMOOD. Finding violations is the expected outcome; anything else is a failure."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

OUTPUT = Path("build/demo")


def faults(status: int, results: Path) -> list[str]:
    if status != pytest.ExitCode.TESTS_FAILED:
        return [f"pytest ended with status {status}, where failing tests were expected"]
    if not results.exists():
        return [f"{results} was not written"]
    searches = json.loads(results.read_text(encoding="utf-8"))["searches"]
    found = [
        f"{search['test']} stopped as {search['stop']!r}, with {len(search['errors'] + search['problems'])} errors"
        for search in searches
        if search["stop"] not in ("budget", "exhausted") or search["errors"] or search["problems"]
    ]
    searched = {search["test"].partition("::")[0] for search in searches}
    suites = {suite.as_posix() for suite in Path("test_suites").glob("test_*.py")}
    found += [f"{suite} was not searched" for suite in sorted(suites - searched)]
    return found if any(search["patterns"] for search in searches) else [*found, "no pattern was found"]


def main() -> int:
    shutil.rmtree(OUTPUT, ignore_errors=True)
    results, report = OUTPUT / "results.json", OUTPUT / "report.html"
    # The tables at the end list every pattern, so the hundreds of failures are not printed one by one as well.
    arguments = ["--adsearch=emood", "-n", "auto", "--tb=no", "-rN", f"--adsearch-dir={OUTPUT / 'adsearch'}"]
    arguments += [f"--adsearch-json={results}", f"--adsearch-html={report}"]
    print("pytest", *arguments, flush=True)
    status = subprocess.run([sys.executable, "-m", "pytest", *arguments], check=False).returncode
    if found := faults(status, results) + ([] if report.exists() else [f"{report} was not written"]):
        print("\nThe demo broke:", *found, sep="\n  ", file=sys.stderr)
        return 1
    print(f"\nThe failing tests are the violations that the search found. Open the report: {report.resolve()}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
