"""The HTML report of a large search: its size, and the time to write and to open it.

    python benchmarks/report_size.py [--simulations 20000] [--keep FILE]

Needs Playwright, and Chromium on PATH.
"""

import argparse
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from adsearch_controllers.planner import planner
from adsearch_scenarios.turn_right import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.builtin import Builtin
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.gate.check import Check
from pytest_adsearch.gate.judgement import Judgement
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.report.document import describe
from pytest_adsearch.report.outputs import write_html
from pytest_adsearch.store.workspace import Workspace

OPENINGS = 5
PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def search_turn_right(folder: Path, simulations: int) -> Judgement:
    simulator, controller = Builtin(), planner()
    evaluator = Evaluator(lambda case: simulator.run(world(case), controller), SCENARIO, REQUIREMENTS)
    plan = make_plan(evaluator.problem, backend="emood", budget=simulations, shrink=80, label="test_turn_right")
    workspace = Workspace(folder / ".adsearch", "builtin")
    judgement = Check(workspace, Gate(), plan.label, plan.problem).search(plan, InProcess(evaluator))
    workspace.close(finished=True)
    return judgement


def seconds_to_open(browser: Browser, file: Path) -> tuple[float, float]:
    """Return the time until the page is painted with both scatter plots, and then to show another pattern."""
    with browser.new_page(viewport={"width": 1280, "height": 2400}, offline=True) as page:
        start = time.perf_counter()
        page.goto(file.resolve().as_uri())
        page.wait_for_function("[...document.querySelectorAll('canvas')].every(canvas => canvas.width > 300)")
        page.evaluate(PAINTED)
        opened = time.perf_counter()
        page.evaluate(f"document.querySelectorAll('.matrix button')[1].click(), {PAINTED}")
        return opened - start, time.perf_counter() - opened


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=20_000)
    parser.add_argument("--keep", type=Path, help="where to keep the report")
    arguments = parser.parse_args()
    chromium = shutil.which("chromium") or parser.error("Chromium is not on PATH.")
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        folder = Path(name)
        file = arguments.keep or folder / "report.html"
        judgement = search_turn_right(folder, arguments.simulations)
        start = time.process_time()
        document = describe(judgement, folder)
        described = time.process_time()
        write_html([document], file)
        written = time.process_time()
        with playwright.chromium.launch(executable_path=chromium) as browser:
            opening, choosing = zip(*(seconds_to_open(browser, file) for _ in range(OPENINGS)), strict=True)
        print(f"simulations               {judgement.result.simulations:,}")
        print(f"patterns                  {len(judgement.result.findings)}")
        print(f"size                      {file.stat().st_size / 1e6:.1f} MB")
        print(f"analysis, CPU             {described - start:.1f} s")
        print(f"drawing and writing, CPU  {written - described:.1f} s")
        print(f"opening, median of {OPENINGS}      {statistics.median(opening):.2f} s")
        print(f"choosing another pattern  {statistics.median(choosing):.2f} s")


if __name__ == "__main__":
    main()
