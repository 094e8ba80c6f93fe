"""Flags, markers and the ini file, right and wrong."""

import pytest

PLUGINS = """
from dataclasses import dataclass
from pytest_adsearch import Backend

class Corner(Backend):
    @dataclass(frozen=True)
    class Options:
        at: float = 0.1

    def ask(self):
        return self.task.rng.random((5, 2)) * 0.01 + self.task.options.at

class Toy:
    def run(self, case):
        return {"x": [case.x], "y": [0]}

    def close(self):
        open("closed", "a").write("once")

def pytest_adsearch_backends():
    return {"corner": Corner}

def pytest_adsearch_simulators():
    return {"toy": Toy}
"""
TEST = """
@searched
def test_good(case):
    log("ran")
    return trace(case)

@pytest.mark.adsearch({})
def test_bad(case): ...
"""


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("--adsearch=emod", "Did you mean 'emood'?"),
        ("--adsearch=", "--adsearch is empty"),
        ("--adsearch-budget=0", "The budget '0'"),
        ("--adsearch-seed=-1", "--adsearch-seed=-1 must be a whole number"),
        ("--adsearch-shrink=many", "--adsearch-shrink=many must be"),
        ("--adsearch-timeout=nan", "--adsearch-timeout=nan must be"),
        ("--adsearch-worse=0.5", "1 or more"),
        ("--adsearch-fail-level=high", "a whole number"),
        ("--adsearch-opt=batch", "KEY=VALUE"),
        ("--adsearch-opt=bacth=4", "Did you mean 'batch'?"),
        ("--adsearch-sim=bultin", "Did you mean 'builtin'?"),
        ("--adsearch-isolation=thread", "Choose from: process, none."),
        ("--adsearch-replay=0123", "No stored case '0123'"),
        ("--adsearch-html=test_it.py/report.html", "cannot write"),
        ("--adsearch-html=.", "it is a directory"),
        ("--adsearch-html=out.json", "the same path"),
        ("--adsearch-dir=test_it.py", "Cannot write"),
    ],
)
def test_a_wrong_flag_is_a_short_error(project, argument, message):
    run = project.search(argument)
    assert run.code == 4
    assert message in run.output
    assert "Traceback" not in run.output
    assert project.log() == []


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("PLANE, RULES, budgett=5", "Did you mean 'budget'?"),
        ("PLANE, RULES, 500", "by keyword"),
        ("PLANE", "lacks its requirements"),
        ("RULES, PLANE", "is not a Scenario"),
        ("PLANE, RULES * 2", "Duplicate requirement name 'low'"),
        ("PLANE, RULES, budget=-5", "The budget '-5'"),
        ("PLANE, RULES, backend='nsag2'", "Unknown backend 'nsag2'"),
        ("PLANE, RULES, options=[1]", "must be a mapping"),
        ("PLANE, RULES, options={'batch': len}", "must be a number"),
        ("PLANE, RULES, options={'population': 4}", "Unknown option 'population'"),
        ("PLANE, RULES, compare={'a': 1}", "must be {'old'"),
    ],
)
def test_a_wrong_marker_stops_the_run_before_any_simulation(project, marker, message):
    project.write(TEST.format(marker))
    run = project.search()
    assert run.code == 4
    assert "test_it.py::test_bad: " in run.output
    assert message in run.output
    assert project.log() == []
    assert project.search("-k", "good").code == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("@searched\ndef test_a(): ...", "must take the argument `case`"),
        ("@searched\nasync def test_a(case): ...", "cannot be async"),
        ("import unittest\nclass TestA(unittest.TestCase):\n    @searched\n    def test_a(self): ...", "TestCase"),
    ],
)
def test_a_body_that_cannot_be_searched(project, source, message):
    project.write(source)
    run = project.run()
    assert run.code == 4
    assert message in run.output


@pytest.mark.parametrize("workers", ["-n0", "-n1"])
def test_a_mistake_at_import_shows_only_the_users_line(project, workers):
    project.write("WRONG = Scenario('s', {'v': Real(5, 1)})", "test_wrong")
    run = project.search(workers)
    assert run.code in (1, 2)
    assert "WRONG = Scenario('s', {'v': Real(5, 1)})" in run.output
    assert "pytest_adsearch" not in run.output
    assert project.log() == []


def test_mistakes_read_the_same_under_xdist(project):
    project.write(TEST.format("PLANE, RULES, budgett=5"))
    run = project.search("-n2")
    assert (run.code, run.items, project.log()) == (4, {}, [])
    assert run.output.count("Did you mean 'budget'?") == 1


def test_precedence(project):
    project.pytester.makeconftest(PLUGINS)
    project.pytester.makeini("[pytest]\nadsearch = random\nadsearch_budget = 7\nadsearch_seed = 3")
    project.write("""
        @pytest.mark.adsearch(PLANE, RULES, budget=9, backend="corner", options={"at": 0.9, "batch": 2})
        def test_marked(case): return trace(case)

        @pytest.mark.adsearch(PLANE, RULES)
        def test_bare(case): return trace(case)
    """)

    def chosen(*arguments):
        run = project.run("--adsearch-json=out.json", "--adsearch-shrink=0", *arguments)
        assert run.code in (0, 1), run.output
        return [(each["backend"], each["simulations"], each["seed"]) for each in project.searches()]

    assert chosen() == [("corner", 9, 3), ("random", 7, 3)]
    assert all(0.9 <= values["x"] <= 0.91 for _, values, _ in project.journal()[1:9])
    assert chosen("--adsearch=RANDOM", "--adsearch-budget=4", "--adsearch-seed=0") == [("random", 4, 0)] * 2
    assert chosen("--adsearch=auto", "--adsearch-opt", "at=0.2", "-k", "marked") == [("corner", 9, 3)]
    assert all(0.2 <= values["x"] <= 0.21 for _, values, _ in project.journal()[1:])
    assert chosen("--adsearch=off") == [(None, 0, 3)] * 2


@pytest.mark.parametrize("table", ["tool.pytest.ini_options", *["tool.pytest"] * (pytest.version_tuple >= (9, 2))])
def test_numbers_in_pyproject(project, table):
    project.pytester.makepyprojecttoml(f"[{table}]\nadsearch_seed = 4\nadsearch_timeout = 60.5")
    assert project.search().code == 1
    assert project.searches()[0]["seed"] == 4


def test_a_time_budget(project):
    project.write("@searched\ndef test_a(case):\n    time.sleep(0.01)\n    return trace(case)")
    project.search("--adsearch-budget=0.3s")
    assert 1 <= project.searches()[0]["simulations"] <= 35


@pytest.mark.parametrize("workers", ["-n0", "-n1"])
def test_hooks_in_a_nested_conftest(project, workers):
    project.pytester.makepyfile(**{"deep/er/conftest": PLUGINS})
    project.write(
        """
        @searched
        @pytest.mark.parametrize("n", [1, 2])
        def test_a(case, simulator, n): return simulator.run(case)
        """,
        "deep/er/test_deep",
    )
    run = project.search(workers, "--adsearch=corner", "--adsearch-sim=toy", "--adsearch-opt=at=0.8", "-k", "deep")
    assert run.named("failed") == {f"test_a[{n}-{part}]" for n in (1, 2) for part in ("low", "violates=low")}
    assert project.log("closed") == ["once"]


@pytest.mark.parametrize("content", ["{", '{"format": 99}'])
def test_a_damaged_file_of_known_patterns_is_left_alone(project, content):
    (project.path / ".adsearch").mkdir()
    (known := project.path / ".adsearch" / "known.json").write_text(content)
    run = project.search("--adsearch-accept")
    assert (run.code, known.read_text()) == (4, content)
    assert "known.json" in run.output
