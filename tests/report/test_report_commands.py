"""`adsearch report` and `adsearch export`."""

import contextlib
import csv
import io
import itertools
import json
import sqlite3
from xml.etree import ElementTree

import pytest

from pytest_adsearch import Choice, Requirement, Scenario
from pytest_adsearch.cli.main import main
from pytest_adsearch.report.document import describe
from pytest_adsearch.report.outputs import write_html, write_json, write_markdown
from pytest_adsearch.store.runs import journals


def rows(path):
    return list(csv.DictReader(io.StringIO(path.read_text(encoding="utf-8-sig"))))


def test_a_past_run_gives_the_same_files_as_the_run_itself(project, capsys):
    documents, root = [project.describe()], project.root
    assert main(["report", "--html", "a.html", "--json", "a.json", "--markdown", "a.md"]) == 0
    for write, suffix in ((write_html, "html"), (write_json, "json"), (write_markdown, "md")):
        write(documents, root / f"b.{suffix}")
        assert (root / f"a.{suffix}").read_bytes() == (root / f"b.{suffix}").read_bytes()
    assert "3 new patterns in 1 test" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "beginning"), [("a.json", "{"), ("a.md", "## adsearch"), ("a.html", "<!")])
def test_the_suffix_of_the_output_names_its_format(project, name, beginning):
    project.judge(budget=2)
    assert main(["report", "-o", name]) == 0
    assert (project.root / name).read_text(encoding="utf-8").startswith(beginning)


def test_with_no_arguments_it_finds_the_run_from_a_subfolder(project, monkeypatch):
    project.judge(budget=5)
    (project.root / "sub").mkdir()
    monkeypatch.chdir(project.root / "sub")
    assert main(["report"]) == 0
    assert "test_wall.py::test_wall" in (project.root / "sub" / "adsearch-report.html").read_text(encoding="utf-8")


def test_the_cross_table(project, capsys):
    table = project.judge().result.cross_table("slow", "no_crash")
    assert main(["report", "--cross-table", "slow", "no_crash"]) == 0
    assert str(table) in capsys.readouterr().out


def test_an_interrupted_run_reports_what_it_had_found(project, capsys):
    calls = itertools.count()

    def simulate(case):
        if next(calls) == 40:
            raise KeyboardInterrupt
        return project.simulate(case)

    result = project.judge(simulate).result
    assert main(["report", "--json", "r.json", "--html", "r.html"]) == 0
    (search,) = json.loads((project.root / "r.json").read_bytes())["searches"]
    assert (search["simulations"], search["outcome"]) == (result.simulations, "failed")
    assert [tuple(each["violated"]) for each in search["patterns"]] == list(result.patterns) != []
    assert "--adsearch-resume" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("report", "message"), [('{"format": 99}', "Upgrade"), ('{"format": 1}', "damaged"), ("[", "damaged")]
)
def test_a_newer_or_damaged_report_is_refused(project, capsys, report, message):
    project.judge(budget=2)
    with contextlib.closing(sqlite3.connect(journals(project.directory)[0])) as db, db:
        db.execute("UPDATE searches SET report = ?", [report])
    assert main(["report"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["report", "nowhere"], "No run was found in nowhere"),
        (["report", "--test", "test_wal.py::test_wall"], "Did you mean 'test_wall.py::test_wall'?"),
        (["report", "--cross-table", "slow", "nocrash"], "Did you mean 'no_crash'?"),
        (["report", "--html", ".adsearch"], "Cannot write .adsearch"),
        (["export", "--xosc", "a.xosc"], "Give its id or file"),
        (["export", "0123456789"], "No stored case '0123456789'"),
        (["export", "--source", "a.xosc"], "Add --xosc FILE"),
        (["export", "-o", "run.json"], "use .csv, .xosc or .svg"),
    ],
)
def test_bad_arguments(project, capsys, words, message):
    project.judge(budget=2)
    assert main(words) == 2
    assert message in capsys.readouterr().err


def test_a_run_as_csv_has_every_simulation_exactly(project, capsys):
    result = project.judge().result
    assert main(["export", "--csv", "run.csv"]) == 0
    table = rows(project.root / "run.csv")
    assert [(float(row["speed"]), float(row["margin.no_crash"]), row["pattern"]) for row in table] == [
        (each.values["speed"], each.margins["no_crash"], "+".join(each.pattern)) for each in result.evaluations
    ]
    capsys.readouterr()
    assert main(["export"]) == 0
    assert list(csv.DictReader(io.StringIO(capsys.readouterr().out))) == table


def test_no_cell_starts_a_formula(project):
    choices = ["=1+1", "+x", "-x", "@x", "\t=x", " =x", "a;=x", "Köln, nass", -3]
    scenario = Scenario("s", {"=name": Choice(choices), "test": Choice(["mine"])})
    project.judge(lambda case: {"x": 1}, scenario, [Requirement("r", "x > 0")], backend="grid", test="=t.py::test")
    assert main(["export", "-o", "run.csv"]) == 0
    table = rows(project.root / "run.csv")
    cells = {row["'=name"] for row in table}
    assert cells == {"'=1+1", "'+x", "'-x", "'@x", "'\t'=x", "' =x", "a;'=x", "Köln, nass", "-3"}
    assert (table[0]["test"], table[0]["test_"]) == ("mine", "'=t.py::test")


def test_a_case_as_its_trace_as_openscenario_and_as_a_picture(project):
    finding = describe(project.judge(), project.root)["findings"][0]
    project.judge(test="test_other.py::test", budget=1)
    assert main(["export", finding["id"], "--csv", "trace.csv", "--xosc", "case.xosc", "-o", "case.svg"]) == 0
    texts = set(ElementTree.parse(project.root / "case.svg").getroot().itertext())
    assert {"ego", "wall", "no_crash: gap > 0"} <= texts
    assert min(float(row["gap [m]"]) for row in rows(project.root / "trace.csv")) == finding["margins"]["no_crash"]
    actors = ElementTree.parse(project.root / "case.xosc").iter("ScenarioObject")
    assert [actor.get("name") for actor in actors] == ["ego", "wall"]
    assert (project.root / "case.xodr").is_file()


def test_a_case_with_no_scene_or_no_journal_says_what_to_do(project, capsys):
    finding = project.describe(lambda case: {"gap": -1, "speed": 0}, budget=1)["findings"][0]
    assert main(["export", finding["case"], "-o", "case.xosc"]) == 2
    assert "add --source FILE" in capsys.readouterr().err
    journals(project.directory)[0].unlink()
    assert main(["export", finding["id"]]) == 2
    assert "--adsearch-budget=1" in capsys.readouterr().err
    project.judge(lambda case: {"gap": -1, "speed": 0}, budget=1)
    assert main(["export", finding["id"]]) == 0


def test_a_case_as_the_values_of_its_openscenario_file(project):
    (project.root / "source.xosc").write_text(
        '<OpenSCENARIO><FileHeader revMajor="1" revMinor="2"/><ParameterDeclarations>'
        + "".join(
            f'<ParameterDeclaration name="{name}" parameterType="{kind}" value="0"/>'
            for name, kind in (("speed", "double"), ("distance", "double"), ("colour", "string"))
        )
        + "</ParameterDeclarations><Storyboard/></OpenSCENARIO>"
    )
    finding = project.describe()["findings"][0]
    assert main(["export", finding["id"], "--xosc", "case.xosc", "--source", "source.xosc"]) == 0
    declared = ElementTree.parse(project.root / "case.xosc").iter("ParameterDeclaration")
    values = {each.get("name"): each.get("value") for each in declared}
    assert (float(values["speed"]), values["colour"]) == (finding["values"]["speed"], finding["values"]["colour"])
