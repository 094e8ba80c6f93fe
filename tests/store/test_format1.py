"""Files in format 1, as that release wrote them, must open for good. Never regenerate them."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from pytest_adsearch import Actions, Real, Requirement, Scenario, search
from pytest_adsearch.cli.main import main

FILES = Path(__file__).parent / "format1"
TEST = "test_a.py::test_a"
SCENARIO = Scenario("push", {"y": Real(0, 10, unit="m")}, actions=Actions(["wait", "push"], 8, {"x": 2}))
REQUIREMENTS = [Requirement("low_x", "always(x < 5)", level=2), Requirement("low_y", "always(y < 7)")]


def body(case):
    x = [0]
    for _ in range(8):
        x.append(x[-1] + (case.act({"x": x[-1], "y": case.y}) == "push"))
    return {"x": x, "y": case.y}


def test_cases_replay_and_are_known(direct):
    shutil.copytree(FILES, direct.directory)
    vars(direct).update(scenario=SCENARIO, requirements=REQUIREMENTS, body=body, test=TEST)
    judgement = direct.replay()
    assert [entry.finding.pattern for entry in judgement.entries] == [("low_x",), ("low_y",)]
    assert {item.outcome for item in judgement.items} == {"xfailed"}


def test_a_journal_gives_its_report_and_its_simulations(tmp_path):
    journal, report, table = (tmp_path / name for name in ("run.sqlite", "report.json", "run.csv"))
    with contextlib.closing(sqlite3.connect(journal)) as db:
        db.executescript((FILES / "journal.sql").read_text())
    assert main(["report", str(journal), "--json", str(report), "--html", str(tmp_path / "report.html")]) == 0
    assert len(json.loads(report.read_text())["searches"][0]["patterns"]) == 2
    assert main(["export", str(journal), "-o", str(table)]) == 0
    assert len(table.read_text().splitlines()) == 1 + 12


@pytest.mark.parametrize("backend", ["morlot", "morlot-dqn", "nsga2-sm"])
def test_what_was_learned_loads_and_steers(backend):
    if backend == "morlot-dqn":
        pytest.importorskip("torch")
    warm, cold = (
        search(body, SCENARIO, REQUIREMENTS, backend, 40, options=options)
        for options in ({"load": FILES / f"{backend}.json"}, {})
    )
    assert warm.simulations == 40
    assert warm.evaluations != cold.evaluations
