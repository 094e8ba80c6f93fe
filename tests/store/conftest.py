import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.store.gate import Gate
from pytest_adsearch.store.workspace import Workspace


class Project:
    """One test and its directory, run as the plugin runs it."""

    def __init__(self, directory):
        self.directory = directory
        self.scenario = Scenario("square", {"x": Real(0, 10, "m"), "y": Real(0, 10)})
        self.requirements = [Requirement("low_x", "x < 7", level=2), Requirement("low_y", "y < 7")]
        self.body = lambda case: case.values
        self.test = "test_a.py::test_a"

    def search(self, gate=None, resume=False, exit_first=False, **settings):
        workspace, evaluator = self._open(gate, resume)
        plan = make_plan(evaluator.problem, label=self.test, **({"backend": "random", "budget": 100} | settings))
        try:
            return workspace.search(plan, InProcess(evaluator), exit_first=exit_first)
        finally:
            workspace.close(finished=True)

    def replay(self, gate=None, **arguments):
        workspace, evaluator = self._open(gate, False)
        return workspace.replay(self.test, evaluator.problem, InProcess(evaluator), **arguments)

    def cases(self):
        return {path: path.read_bytes() for path in sorted(self.directory.glob("cases/*/*.json"))}

    def _open(self, gate, resume):
        workspace = Workspace(self.directory, gate or Gate(), "builtin", resume)
        return workspace, Evaluator(self.body, self.scenario, self.requirements)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / ".adsearch")
