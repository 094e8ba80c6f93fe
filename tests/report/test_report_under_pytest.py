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


def test_allure_shows_items_that_never_ran_and_keeps_the_users_title_and_severity(project):
    project.write("""
        import allure

        @pytest.fixture
        def late():
            yield
            raise RuntimeError("teardown")

        @pytest.fixture
        def broken(late): raise RuntimeError("no licence")

        @pytest.mark.skip
        @searched
        def test_skipped(case): ...

        @searched
        def test_broken(case, broken): ...

        @allure.title("Braking")
        @allure.severity("trivial")
        @pytest.mark.parametrize("road", ["dry", "wet"])
        @searched
        def test_titled(case, road): return trace(case)
    """)
    run = project.search("-p", "allure_pytest", "--alluredir=allure", "--adsearch-budget=10")
    results = [json.loads(path.read_bytes()) for path in project.path.glob("allure/*-result.json")]
    assert len({each["historyId"] for each in results}) == len(results) == len(run.items)
    assert {each["name"] for each in results} == {name.replace("test_titled", "Braking ") for name in run.items}
    for each in results:
        severities = [label["value"] for label in each["labels"] if label["name"] == "severity"]
        if each["name"].startswith("Braking"):
            assert severities == ["trivial"]
        if each["name"] == "test_broken[error=setup]":
            assert severities == ["critical"]
