"""The reports of real pytest runs."""

import json
import re
import shlex

WALL = """
import pytest
from pytest_adsearch import Real, Requirement, Scenario

@pytest.mark.adsearch(
    Scenario("wall", {"speed": Real(0, 30, unit="m/s", nominal=5)}),
    [Requirement("no crash", "always(gap > 0)", level=2), Requirement("calm", "always(gap > 5)")],
    budget=30,
)
def test_wall(case):
    return {"gap": [20, 20 - case.speed]}
"""


def test_the_replay_command_works_as_printed(pytester):
    pytester.makeini("[pytest]\ntestpaths = elsewhere")
    pytester.makepyfile(**{"elsewhere/test_other": "def test_other(): pass", "my tests/test_wall": WALL})
    found = pytester.runpytest_subprocess(
        "my tests", "--adsearch=random", "--adsearch-dir=my cases", "-x", "-pno:randomly"
    )
    program, *words = shlex.split(re.search(r"replay: (.*)", found.stdout.str())[1])
    again = pytester.runpytest_subprocess(*words)
    assert (program, again.ret) == ("pytest", 1)
    differences = [re.search(r"differs from nominal in: .*", each.stdout.str())[0] for each in (found, again)]
    assert differences[0] == differences[1]


def test_allure_keeps_each_item_apart_and_its_history_together(pytester):
    pytester.makepyfile(test_wall=WALL)

    def results(folder, *words):
        pytester.runpytest_subprocess(f"--alluredir={folder}", f"--adsearch-dir={folder}.cases", *words)
        found = (json.loads(path.read_bytes()) for path in (pytester.path / folder).glob("*-result.json"))
        return {each["name"]: each for each in found}

    first = results("first", "--adsearch=random", "--adsearch-shrink=0")
    worst = first["test_wall[violates=no crash+calm]"]
    assert len({each["historyId"] for each in first.values()}) == len(first) == 4
    assert {"name": "severity", "value": "critical"} in worst["labels"]
    assert "speed" in [parameter["name"] for parameter in worst["parameters"]]
    assert {each["type"] for each in worst["attachments"]} >= {"image/svg+xml", "application/json", "text/csv"}

    mended = results("second", f"test_wall.py::{worst['name']}")[worst["name"]]
    assert (mended["status"], mended["historyId"]) == ("passed", worst["historyId"])
