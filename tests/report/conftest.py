import math

import numpy as np
import pytest

from pytest_adsearch import Choice, Real, Requirement, Scenario, Trace
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.gate.check import Check
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.report.document import describe
from pytest_adsearch.store.workspace import Workspace


class Project:
    """Searches in one folder, as pytest would, and describes the result.

    In its own test a car brakes evenly before a wall, so every figure has a closed form.
    """

    scenario = Scenario(
        "wall",
        {
            "speed": Real(5, 35, unit="m/s", nominal=10),
            "distance": Real(30, 120, unit="m", nominal=60),
            "colour": Choice(["red", "grey"]),
        },
    )
    requirements = (
        Requirement("no_crash", "always(gap > 0)", level=2),
        Requirement("slow", "always(speed <= 25)"),
        Requirement("forward", "always(speed > -1)"),
    )

    def __init__(self, root):
        self.root, self.directory = root, root / ".adsearch"

    @staticmethod
    def simulate(case):
        braking = case.system or 5.0
        time = np.arange(81) / 10
        moving = np.minimum(time, case.speed / braking)
        y = case.speed * moving - braking * moving**2 / 2
        signals = {"time": time, "speed": case.speed - braking * moving, "gap": case.distance - y, "y": y}
        signals |= {"x": 0.0, "heading": math.pi / 2, "wall_y": case.distance, "light": 2.0 * (time >= 3)}
        car = {"kind": "car", "length": 4.0, "width": 2.0, "x": "x", "heading": "heading"}
        scene = {
            "lanes": [{"centre": [[x, -20], [x, 150]], "width": 3.5} for x in (0, -3.5)],
            "actors": [car | {"name": "ego", "y": "y"}, car | {"name": "wall", "y": "wall_y"}],
            "lights": [{"line": [[-5, 20], [2, 20]], "state": "light"}],
        }
        return Trace(signals, units={"gap": "m", "speed": "m/s"}, scene=scene)

    def judge(self, simulate=None, scenario=None, requirements=None, *, test="test_wall.py::test_wall", **settings):
        declared = {key: settings.pop(key) for key in ("compare", "objectives") if key in settings}
        evaluator = Evaluator(
            simulate or self.simulate, scenario or self.scenario, requirements or self.requirements, **declared
        )
        workspace = Workspace(self.directory, settings.pop("simulator", "builtin"))
        check = Check(workspace, settings.pop("gate", Gate()), test, evaluator.problem)
        if settings.pop("replay", False):
            return check.replay(InProcess(evaluator))
        plan = make_plan(evaluator.problem, label=test, **{"backend": "random", "budget": 80, "shrink": 30} | settings)
        judgement = check.search(plan, InProcess(evaluator))
        if judgement.result.stop != "interrupted":
            workspace.save_report(test, describe(judgement, self.root))
        workspace.close(finished=True)
        return judgement

    def describe(self, *arguments, **settings):
        return describe(self.judge(*arguments, **settings), self.root)


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


@pytest.fixture(scope="session")
def searched(tmp_path_factory):
    """The wall test's judgement and document. Do not change them."""
    project = Project(tmp_path_factory.mktemp("wall"))
    judgement = project.judge()
    return judgement, describe(judgement, project.root)
