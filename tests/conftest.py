"""A small project for each test, run by a real pytest."""

import contextlib
import importlib
import json
import sqlite3
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass

import psutil
import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.gate.check import Check
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.store.workspace import Workspace

# pytester forgets the modules that a run imports, and compiled ones cannot be imported twice.
for name in (
    "adsearch_backends.emood",
    "adsearch_backends.morlot.tabular",
    "pytest_adsearch.analysis.regions",
    "pytest_adsearch.plugin.coordinator",
    "pytest_adsearch.plugin.marked_tests",
    "pytest_adsearch.workers.child_process",
    "pytest_adsearch.report.allure",
    "pytest_adsearch.report.outputs",
    "sklearn.tree",
    "xdist.dsession",
):
    importlib.import_module(name)

# `low` is violated where x > 0.7, `narrow` where y > 0.7, and `calm` nowhere.
PREAMBLE = """
import ctypes, os, signal, subprocess, sys, time
import pytest
from pytest_adsearch import Actions, Choice, Real, Requirement, Scenario

PLANE = Scenario("plane", {"x": Real(0, 1), "y": Real(0, 1)})
RULES = [
    Requirement("low", "always(x <= 0.7)", level=2),
    Requirement("narrow", "always(y <= 0.7)"),
    Requirement("calm", "always(x < 5)"),
]
searched = pytest.mark.adsearch(PLANE, RULES, budget=60)

def trace(case):
    return {"x": [0, case.x], "y": [0, case.y]}

def log(text, name="log"):
    with open(os.path.join(ROOT, name), "a+b", buffering=0) as file:
        file.write(f"{text}\\n".encode()); end = file.tell()
        file.seek(0)  # Another worker may have added a line since, so count only up to this one.
        return file.read(end).count(b"\\n")
"""
PLAIN = """
@searched
def test_a(case):
    log(case.seed)
    return trace(case)
"""


@dataclass
class Run:
    """`items` maps each item's name to its outcome, and `texts` to what it showed."""

    code: int
    output: str
    items: dict
    texts: dict

    def named(self, outcome):
        return {name for name, each in self.items.items() if each == outcome}


class Project:
    def __init__(self, pytester):
        self.pytester, self.path = pytester, pytester.path
        self.started = []

    def write(self, source=PLAIN, name="test_it"):
        self.pytester.makepyfile(**{name: f"ROOT = {str(self.path)!r}{PREAMBLE}{textwrap.dedent(source)}"})

    def run(self, *arguments):
        result = self.pytester.runpytest_inprocess(*arguments)
        items, texts = {}, {}
        for report in result.reprec.getreports("pytest_runtest_logreport") if hasattr(result.reprec, "calls") else ():
            if report.when == "call" or not report.passed:
                name = report.nodeid.partition("::")[2]
                outcome = "error" if report.failed and report.when != "call" else report.outcome
                items[name] = f"x{'failed' if report.skipped else 'passed'}" if hasattr(report, "wasxfail") else outcome
                texts[name] = report.longreprtext + report.capstdout
        output = f"{result.stdout}\n{result.stderr}"
        assert "INTERNALERROR" not in output
        return Run(result.ret, output, items, texts)

    def search(self, *arguments):
        return self.run("--adsearch=random", "--adsearch-shrink=0", "--adsearch-json=out.json", *arguments)

    def start(self, *arguments, module="pytest", cwd=None):
        """Start a process that leads a group of its own, as a shell would."""
        output = (self.path / f"output{len(self.started)}").open("w")
        with output:
            process = subprocess.Popen(
                [sys.executable, "-u", "-m", module, *arguments],
                cwd=cwd or self.path,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.output = (self.path / f"output{len(self.started)}").read_text
        self.started.append(process)
        return process

    def searches(self):
        return json.loads((self.path / "out.json").read_text())["searches"]

    def log(self, name="log"):
        """Return the lines that bodies and fixtures have logged."""
        path = self.path / name
        return path.read_text().splitlines() if path.exists() else []

    def journal(self, directory=".adsearch"):
        """Return the newest run's simulations, each as its number, its case and its outcome."""
        with contextlib.closing(sqlite3.connect(max((self.path / directory / "runs").glob("*.sqlite")))) as db:
            rows = db.execute("SELECT number, job, outcome FROM simulations WHERE phase = 'search' ORDER BY search, 1")
            return [(number, json.loads(job)[0], json.loads(outcome)) for number, job, outcome in rows]

    @staticmethod
    def wait_for(condition):
        deadline = time.monotonic() + 180
        while not (met := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return met

    @staticmethod
    def alive(pids):
        found = []
        for pid in map(int, pids):
            with contextlib.suppress(psutil.NoSuchProcess):
                found += [pid] * (psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        return found


@pytest.fixture
def project(pytester, monkeypatch):
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p adsearch -p xdist")
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    monkeypatch.setenv("COLUMNS", "200")
    project = Project(pytester)
    project.write()
    yield project
    for process in project.started:
        if process.poll() is None:
            for each in (*psutil.Process(process.pid).children(recursive=True), process):
                with contextlib.suppress(psutil.Error):
                    each.kill()
        process.wait()


class Direct:
    """One test and its directory, run as the plugin runs it, but without pytest."""

    def __init__(self, directory):
        self.directory = directory
        self.scenario = Scenario("square", {"x": Real(0, 10, "m"), "y": Real(0, 10)})
        self.requirements = [Requirement("low_x", "x < 7", level=2), Requirement("low_y", "y < 7")]
        self.body = lambda case: case.values
        self.test = "test_a.py::test_a"
        self.compare, self.simulator = None, "builtin"

    def search(self, gate=None, resume=False, exit_first=False, **settings):
        workspace, check, evaluator = self._open(gate, resume)
        plan = make_plan(evaluator.problem, label=self.test, **({"backend": "random", "budget": 100} | settings))
        try:
            return check.search(plan, InProcess(evaluator), exit_first=exit_first)
        finally:
            workspace.close(finished=True)

    def replay(self, gate=None, only=None):
        _, check, evaluator = self._open(gate, False, only)
        return check.replay(InProcess(evaluator))

    def cases(self):
        return {path: path.read_bytes() for path in sorted(self.directory.glob("cases/*/*.json"))}

    def _open(self, gate, resume, only=None):
        workspace = Workspace(self.directory, self.simulator, resume)
        evaluator = Evaluator(self.body, self.scenario, self.requirements, compare=self.compare)
        return workspace, Check(workspace, gate or Gate(), self.test, evaluator.problem, only), evaluator


@pytest.fixture
def direct(tmp_path):
    return Direct(tmp_path / ".adsearch")
