"""The document, and the forms of the report that are text."""

import dataclasses
import itertools
import json
import math
import shlex
import subprocess
import sys

import execnet
import pytest

from pytest_adsearch import Actions, Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.errors import Unsupported
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.report import wording
from pytest_adsearch.report.document import describe, slim
from pytest_adsearch.report.markdown import markdown
from pytest_adsearch.report.outputs import write_json
from pytest_adsearch.report.progress import LiveProgress
from pytest_adsearch.report.terminal import summary

LINE = Scenario("line", {"x": Real(0, 10, unit="m", nominal=1), "y": Real(0, 10, unit="s", nominal=2)})


def texts(document):
    return {item["name"]: item["text"] for item in document["items"]}


def terminal(*documents):
    return "\n".join(line.text for line in summary(documents))


def strict_json(documents, path):
    write_json(documents, path)
    return json.loads(path.read_bytes(), parse_constant=pytest.fail)


def test_a_failure_names_margin_moment_case_and_command(project):
    def simulate(case):
        return {"time": [0, 1.5, 3], "gap": [5, -2 if case.x >= 6 else 1, 5]}

    document = project.describe(simulate, LINE, [Requirement("clear", "always(gap > 0)")], shrink=60)
    (finding,) = document["findings"]
    case = [
        "  differs from nominal in: x 6 m",
        "  nominal: y 2 s",
        f"  replay: pytest --adsearch-replay={finding['id']}",
    ]
    assert texts(document)["violates=clear"].splitlines() == [
        f"clear violated (new), in {finding['count']} of 80 simulations, first at {finding['first_at']}",
        "  clear  margin -2 at 1.5 s, decided by `gap > 0`",
        *case,
    ]
    requirement = texts(document)["clear"].splitlines()
    assert requirement[0].endswith("worst margin -2")
    assert requirement[2].endswith("margin -2 at 1.5 s, decided by `gap > 0`")
    assert requirement[3:] == case


@pytest.mark.parametrize("formula", ["always(speed > 2 -> gap > 4)", "always(not speed > 2)"])
def test_a_deciding_predicate_is_not_mistaken_for_the_requirement(project, formula):
    requirements = [Requirement("room", formula)]
    failing = project.describe(lambda case: {"speed": [0, 2.5], "gap": 1}, LINE, requirements, budget=3)
    assert f"room  margin -0.5 at 1.0 s, decided by `speed > 2` in `{formula}`" in texts(failing)["violates=room"]
    holding = project.describe(lambda case: {"speed": [0, 1], "gap": 1}, LINE, requirements, budget=3)
    assert f"closest margin 1 at 1.0 s, decided by `speed > 2` in `{formula}`" in terminal(holding)


def test_notes_read_as_words_and_nested_ones_wait_for_verbose(searched):
    notes = {"warm_up": 35, "r2": {"min_gap": 0.9, "ttc": None}, "fit": [0.5, 1.0], "archive": {"a": {"steps": 2}}}
    document = searched[1] | {"notes": notes}
    expected = "  notes of random: warm up 35; r2 (min_gap 0.9, ttc unknown); fit (0.5, 1)"
    assert expected in terminal(document).splitlines()
    assert f"{expected}; archive (a (steps 2))" in [line.text for line in summary([document], verbose=True)]


@pytest.mark.parametrize(("clock", "expected"), [(True, "2.0 to 3.5 s: brake"), (False, "steps 5 to 7: brake")])
def test_actions_read_as_a_timeline(project, clock, expected):
    def simulate(case):
        actions = [case.act({"time": step / 2} if clock else {}) for step in range(10)]
        return {"safe": actions[4:7] != ["brake"] * 3}

    scenario = Scenario("acts", {}, actions=Actions(["wait", "brake"], steps=10))
    document = project.describe(simulate, scenario, [Requirement("safe", "safe")], shrink=200)
    assert texts(document)["violates=safe"].splitlines()[2:-1] == [f"  {expected}"]


def test_an_error_shows_the_users_line_and_no_framework(project):
    def simulate(case):
        return {"gap": 1 / (case.x < 5)}

    document = project.describe(simulate, LINE, [Requirement("clear", "gap > 0")])
    text = texts(document)["error=ZeroDivisionError"]
    assert text.splitlines()[0] == "ZeroDivisionError: division by zero"
    assert "1 / (case.x < 5)" in text
    assert "pytest_adsearch" not in text
    assert wording.headline([document]) == "1 error"
    assert "undecided  clear: closest margin 1" in terminal(document)


def test_a_finding_that_does_not_recur_says_so_everywhere(project):
    calls = itertools.count()
    document = project.describe(
        lambda case: {"gap": -1 if next(calls) == 3 else 1}, LINE, [Requirement("clear", "gap > 0")], shrink=0
    )
    assert "not repeatable: it recurred in 0 of 5 replays" in texts(document)["violates=clear"]
    assert all(
        "not repeatable" in text for text in (texts(document)["clear"], terminal(document), markdown([document]))
    )


def test_a_comparison_shows_both_margins(project):
    document = project.describe(
        lambda case: {"gap": case.system}, LINE, [Requirement("clear", "gap > 0")], compare={"old": 3, "new": -2}
    )
    assert "old margin 3, new margin -2" in texts(document)["violates=clear"]


def test_known_worse_and_fixed_patterns(project):
    requirements = [Requirement(name, f"{name} > 0") for name in "abc"]

    def system(depth, mended):
        return lambda case: {
            "a": depth if case.x > 8 else 1,
            "b": -1 if 4 < case.x < 6 else 1,
            "c": mended or case.x - 1,
        }

    project.judge(system(-1, 0), LINE, requirements, gate=Gate(accept=True))
    document = project.describe(system(-5, 1), LINE, requirements)
    assert wording.headline([document]) == "1 worse pattern, 1 known, 1 fixed"
    assert "worse: a reached -5, past its limit -2" in texts(document)["violates=a"]
    assert [line.split()[0] for line in terminal(document).splitlines()[2:9]] == [
        *("failed", "allowed", "held"),
        *("status", "worse", "known", "fixed"),
    ]
    rows = [line for line in markdown([document]).splitlines() if line.startswith("| ")]
    assert [row.split()[1] for row in rows[4:]] == ["status", "**worse**;", "known", "fixed"]


def test_the_summary_has_the_table_closest_calls_and_regions(searched):
    judgement, document = searched
    result, lines = judgement.result, terminal(document).splitlines()
    assert f"plus {result.shrinks} to shrink, {result.replays} to replay" in lines[1]
    assert [line.split()[3] for line in lines[6:9]] == ["no_crash+slow", "no_crash", "slow"]
    assert lines[4].startswith("  held    forward: closest margin 1 at ")
    assert lines[9].startswith(f"  critical region: {result.regions[0]} (")


def test_the_summary_says_what_critical_means_if_the_test_has_its_own_label(searched):
    assert "critical means" not in terminal(searched[1])
    assert "critical means no_crash and speed > 20" in terminal(searched[1] | {"critical": "no_crash and speed > 20"})


def test_vacuity_and_deciding_predicates_are_in_the_summary(project):
    requirements = [Requirement("both", "x < 8 and y < 8"), Requirement("idle", "always(x > 99 -> y < 0)")]
    judgement = project.judge(lambda case: case.values, LINE, requirements)
    text = terminal(describe(judgement, project.root))
    assert "warning: idle held only vacuously" in text
    by_x = sum(each.values["x"] > max(8, each.values["y"]) for each in judgement.result.evaluations)
    assert f"{by_x} decided by `x < 8`" in text


def test_a_run_with_no_verdict_is_not_called_passed(project):
    def simulate(case):
        raise Unsupported("no licence")

    document = project.describe(simulate)
    assert (wording.run_outcome([document]), wording.run_outcome([])) == ("undecided", "undecided")
    assert "no licence" in terminal(document)


def test_json_has_the_promised_fields(searched, tmp_path):
    judgement, document = searched
    report, result = strict_json([document], tmp_path / "r.json"), judgement.result
    (search,) = report["searches"]
    assert report["format"] == 1
    assert [search[key] for key in ("test", "backend", "seed", "simulations")] == [judgement.test, "random", 0, 80]
    for pattern, (violated, example) in zip(search["patterns"], result.patterns.items(), strict=True):
        seen = [each.index for each in result.evaluations if each.pattern == violated]
        assert (pattern["violated"], pattern["count"], pattern["first_at"]) == (list(violated), len(seen), seen[0])
        assert (pattern["values"], pattern["margins"]) == (example.values, example.margins)
    assert search["cross_tables"] == [dataclasses.asdict(result.cross_table("no_crash", "slow"))]
    assert search["regions"][0]["text"] == str(result.regions[0])


def test_infinite_margins_leave_the_json_strict(project):
    document = project.describe(lambda case: {"x": 0}, LINE, [Requirement("never", lambda trace: -math.inf)])
    assert strict_json([document], project.root / "r.json")["searches"][0]["patterns"][0]["margins"] == {
        "never": "-inf"
    }


def test_the_document_survives_a_journal_and_a_channel(searched):
    _, document = searched
    assert json.loads(json.dumps(document)) == document
    assert execnet.loads(execnet.dumps(slim(document, traces=True)))["findings"] == document["findings"]
    assert len(json.dumps(slim(document))) < len(json.dumps(document)) / 3


def test_a_broken_analysis_loses_no_finding(project, monkeypatch):
    monkeypatch.setattr("pytest_adsearch.analysis.regions.find_regions", lambda *_: 1 / 0)
    document = project.describe()
    assert len(document["findings"]) == 3
    assert "no critical regions: ZeroDivisionError" in terminal(document)


def test_describing_imports_nothing_heavy():
    modules = ", ".join(f"pytest_adsearch.report.{name}" for name in ("document", "terminal", "outputs", "progress"))
    code = f"import sys, {modules}; print(sorted({{'jinja2', 'sklearn', 'scipy', 'allure'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


def test_the_command_names_what_is_not_the_default(project):
    project.directory = project.root / "my cases"
    (project.root / "my tests").mkdir()
    (project.root / "my tests" / "test_a.py").touch()
    judgement = project.judge(test="my tests/test_a.py::test_b[$x]", simulator="sumo")
    finding = describe(judgement, project.root)["findings"][0]
    start = ["pytest", f"--adsearch-replay={finding['id']}"]
    assert shlex.split(finding["replay"]) == [
        *start,
        "--adsearch-dir=my cases",
        "--adsearch-sim=sumo",
        "my tests/test_a.py",
    ]
    inside = describe(judgement, project.root, cwd=project.root / "my tests")["findings"][0]
    assert shlex.split(inside["replay"])[2::2] == [f"--adsearch-dir={project.directory}", "test_a.py"]


def test_markdown_keeps_names_as_text_and_fits_a_comment(project):
    name = "a|b` <b>@team"
    document = project.describe(lambda case: {"x": 0}, LINE, [Requirement(name, "x > 1")])
    assert "| `` a\\|b` <b>@team `` |" in markdown([document])
    crowded = markdown([document | {"findings": document["findings"] * 60}] * 40)
    assert len(crowded) < 65_536
    assert crowded.count("more are in the JSON and HTML reports") == 40


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (wording.number(123456.7), "123457"),
        (wording.number(-0.0), "0"),
        (wording.number(-1.23456e-7), "-1.235e-07"),
        (wording.number(""), "''"),
        (wording.apart(20.00001, 20.0, "m"), "20.00001 m"),
        (wording.share(0.999), ">99%"),
        (wording.share(0.021), "2.1%"),
        (wording.duration(3725), "1 h 2 min"),
        (wording.one_line("a\x1b[2J\nb"), "a\\x1b[2J b"),
    ],
)
def test_wording(shown, expected):
    assert shown == expected


def progress_of(project, live, seconds, **settings):
    """Return what is written during a search that runs two simulations a second."""
    problem = Evaluator(project.simulate, project.scenario, project.requirements).problem
    plan, written, now = make_plan(problem, label="t.py::test", **settings), [], [0]
    progress = LiveProgress(plan, written.append, live, clock=lambda: now[0])
    progress.on_start(plan.start_backend())
    for now[0] in range(1, seconds + 1):
        progress.watch(Progress("search", 2 * now[0], 0, 3, 0))
    progress.close()
    return written


def test_a_terminal_gets_one_line_that_is_wiped_at_the_end(project):
    header, *_, last, wipe = progress_of(project, True, 10, backend="auto", budget=100)
    assert "(chosen by auto), seed 0, 100 simulations" in header
    assert last.rstrip() == "\r  20/100 simulations, 2/s, 40 s left, 3 patterns"
    assert wipe == f"\r{' ' * len(last.strip(chr(13)).rstrip())}\r"


def test_a_log_gets_few_plain_lines(project):
    lines = progress_of(project, False, 600, backend="random", budget="10m")
    assert lines[1] == "  20 simulations, 2/s, 9 min 50 s left, 3 patterns\n"
    assert 10 < len(lines) < 20
    assert not any("\r" in line for line in lines)
