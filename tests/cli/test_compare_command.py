"""`adsearch compare` on a user's own test, with real pytest processes."""

import json
from xml.etree import ElementTree

import pytest

from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.analysis.comparison import compare_runs
from pytest_adsearch.cli.main import main
from pytest_adsearch.report.comparison import page, plot, table

USERS_TEST = """
import pytest
from pytest_adsearch import Real, Requirement, Scenario

SCENARIO = Scenario("s", {"x": Real(0, 1), "y": Real(0, 1)})
REQUIREMENTS = [Requirement("a", "always(a > 0)"), Requirement("b", "always(b > 0)")]

@pytest.fixture
def offset():
    return 0.1

@pytest.mark.parametrize("scale", [1, 2])
@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, budget=40)
def test_it(case, offset, scale):
    return {"a": case.x - offset * scale, "b": case.y - offset}

def test_unrelated():
    open("unrelated", "w").close()
"""
BROKEN_BACKEND = """
from pytest_adsearch import Backend

class Broken(Backend):
    def ask(self):
        raise RuntimeError("out of ideas")

def pytest_adsearch_backends():
    return {"broken": Broken}
"""


def direct(backend, seed, scale=2):
    scenario = Scenario("s", {"x": Real(0, 1), "y": Real(0, 1)})
    requirements = [Requirement("a", "always(a > 0)"), Requirement("b", "always(b > 0)")]
    return search(lambda c: {"a": c.x - 0.1 * scale, "b": c.y - 0.1}, scenario, requirements, backend, 40, seed)


@pytest.fixture
def project(tmp_path, monkeypatch):
    (tmp_path / "test_user.py").write_text(USERS_TEST)
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = -x --junitxml=junit.xml\nadsearch_json = mine.json\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return tmp_path


def test_it_gives_what_direct_searches_give_and_leaves_the_project_alone(project, capsys):
    assert main(["compare", "-b", "random,annealing", "--seeds", "2", "-n", "2", "--json", "out.json"]) == 0
    tests = json.loads((project / "out.json").read_text())["comparisons"]
    assert [each.pop("test") for each in tests] == ["test_user.py::test_it[1]", "test_user.py::test_it[2]"]
    runs = {backend: [direct(backend, seed).evaluations for seed in range(2)] for backend in ("random", "annealing")}
    assert tests[1] == compare_runs(runs).to_plain()
    assert "\n".join(table(compare_runs(runs))) in capsys.readouterr().out
    assert {each.name for each in project.iterdir()} == {
        "test_user.py",
        "pytest.ini",
        "out.json",
        "adsearch-compare.html",
    }


def test_a_backend_that_breaks_loses_nothing_of_the_others(project, capsys):
    (project / "conftest.py").write_text(BROKEN_BACKEND)
    assert main(["compare", "test_user.py::test_it[1]", "-b", "broken", "random", "--seeds=1", "--plot=p.svg"]) == 1
    assert "left out: broken on test_user.py::test_it[1]" in capsys.readouterr().out
    assert "random" in "".join(ElementTree.parse(project / "p.svg").getroot().itertext())


def test_an_unknown_backend_stops_it_at_once(project, capsys):
    assert main(["compare", "-b", "radom", "--seeds", "1000", "-n", "1"]) == 2
    assert "Did you mean 'random'?" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--seeds", "0"], "--seeds 0 must be 1 or more"),
        (["--budget", "lots"], "The budget 'lots'"),
        (["-b", "nsga2:paper"], "NAME:KEY=VALUE"),
        (["-b", ","], "NAME:KEY=VALUE"),
        (["--distinct", "nan"], "must be a share"),
        (["--plot", "plot.png"], "must end in .html or .svg"),
        (["--json", "test_user.py/out.json"], "Cannot write"),
        (["--pytest-args", "'open"], "cannot be split"),
    ],
)
def test_bad_input_is_refused_before_any_run(project, capsys, words, message):
    assert main(["compare", *words]) == 2
    assert message in capsys.readouterr().err


def test_names_stay_text_in_the_plots():
    name = "<script>&"
    comparisons = {f"test[{name}]": compare_runs({name: [direct("random", 0).evaluations]})}
    assert "<script>" not in page(comparisons)
    assert name in "".join(ElementTree.fromstring(plot(comparisons)).itertext())
