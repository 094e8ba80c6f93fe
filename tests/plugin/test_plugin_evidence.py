"""A pass needs evidence, and every form of the report gives the same verdict."""

import json
import random
import re
from xml.etree import ElementTree

import pytest

from pytest_adsearch.cli.main import main

REPORTS = ("--adsearch-json=out.json", "--adsearch-markdown=out.md", "--adsearch-html=out.html", "--junitxml=out.xml")


@pytest.mark.parametrize("skipped", ["0.1 < case.x < 0.3", "case.x == 0.5"])
def test_a_skip_of_some_cases_is_no_pass(project, skipped):
    project.write(f"""
        @searched
        def test_a(case):
            if {skipped}: pytest.skip("not meaningful")
            return {{"x": 0, "y": 0}}

        @searched
        def test_b(case): return {{"x": 0, "y": 0}}
    """)
    run = project.search()
    assert (run.code, "case.reject()" in run.texts["test_a[error=skip]"]) == (1, True)


@pytest.mark.parametrize(("action", "item"), [("case.reject()", "stored-case"), ("pytest.skip()", "skip")])
def test_a_stored_failure_that_no_longer_runs_is_not_dropped(project, action, item):
    project.search()
    project.write(f"@searched\ndef test_a(case): return {action} if max(case.x, case.y) > 0.7 else trace(case)")
    assert f"test_a[error={item}]" in project.run().named("failed")


def test_a_search_that_could_not_have_failed_does_not_pass(project):
    project.write("""
        @searched
        def test_slow(case):
            time.sleep(0.02)
            return trace(case)

        @pytest.mark.adsearch(PLANE, RULES, budget=9, compare={"old": 1, "new": 2})
        def test_blind(case): return trace(case)
    """)
    assert project.search("-k", "slow", "--adsearch-budget=0.01s").named("failed") == {"test_slow[error=search]"}
    assert project.search("-k", "blind").named("failed") == {"test_blind[error=compare]"}


def test_traces_that_end_early_are_counted_and_their_violations_marked(project):
    project.write("""
        RULES = [Requirement("held", "always[0, 4](x < 2)"), Requirement("arrives", "eventually(x > 1)")]

        @pytest.mark.adsearch(PLANE, RULES, budget=40)
        def test_a(case):
            log(case.x, "all" if case.x < 0.5 else "short")
            return {"time": [0, 5], "x": [0, 1.5]} if case.x < 0.5 else {"time": [0, 1], "x": [0, 0.5]}
    """)
    run = project.search()
    short = len(set(project.log("short")))
    assert f"{short} of 40 traces" in run.output
    assert project.searches()[0]["requirements"][0]["cut_short"] == short
    assert "only because the trace ended" in run.texts["test_a[violates=arrives]"]


def test_two_files_cannot_give_one_id(project):
    for folder in "ab":
        (project.path / folder).mkdir()
        (project.path / folder / "pytest.ini").write_text("[pytest]\naddopts = --import-mode=importlib")
        (project.path / folder / "test_it.py").write_text((project.path / "test_it.py").read_text())
    run = project.search("a", "b")
    assert (run.code, "Two tests have the id" in run.output) == (4, True)


def test_a_misspelt_error_is_not_found(project):
    run = project.run("test_it.py::test_a[error=Valuerror]")
    assert (run.code, "Did you mean 'test_a[error=ValueError]'" in run.output) == (4, True)
    assert project.run("test_it.py::test_a[error=ValueError]").code == 0


@pytest.mark.parametrize("fault", ["--adsearch-seed=x", "--no-such-flag", "--adsearch-opt=bacth=1", "missing.py", ""])
def test_no_green_report_survives_a_run_that_failed_to_start(project, fault):
    project.write("@searched\ndef test_a(case): return {'x': 0, 'y': 0}")
    assert project.search(*REPORTS).code == 0
    if not fault:
        project.pytester.makeconftest("import no_such_module")
    assert project.search(*REPORTS, *filter(None, [fault])).code == 4
    left = "".join(path.read_text() for path in project.path.glob("out.*"))
    assert not re.search(r'"outcome": "passed"|adsearch passed|<testcase', left)


def test_a_mistyped_path_of_a_report_costs_no_file(project):
    assert project.search("--adsearch-html=test_it.py", "--adsearch-seed=x").code == 4
    assert (project.path / "test_it.py").exists()


BODIES = {
    "holds": "return {'x': 0, 'y': 0}",
    "violates": "return trace(case)",
    "errs": "return 1 / (case.x < 0.8) and {'x': 0, 'y': 0}",
    "skips": "pytest.skip('no licence')",
    "xfails": "pytest.xfail('later')",
    "interrupted": "return trace(case) if case.x < 0.8 else signal.raise_signal(signal.SIGINT)",
}
MARKS = ["", "", "@pytest.mark.xfail", "@pytest.mark.xfail(strict=True)", "@pytest.mark.skip"]
SELECTIONS = [(), (), ("-k", "calm"), ("-k", "violates"), ("-x",), ("--runxfail",), ("--adsearch-accept",)]


@pytest.mark.parametrize("seed", range(24))
def test_every_form_has_the_same_outcome(project, seed):
    pytest.importorskip("allure_pytest")
    rng = random.Random(seed)
    bodies = rng.choices(list(BODIES), weights=[4, 4, 2, 1, 1, 1], k=2)
    tests = [f"{rng.choice(MARKS)}\n@searched\ndef test_{n}(case): {BODIES[body]}" for n, body in enumerate(bodies)]
    project.write("\n".join([*tests, f"def test_other_calm(): assert {rng.random() > 0.15}"]))
    flags = ["--adsearch-budget=15", "--adsearch-isolation=none", "-p", "allure_pytest", "--alluredir=allure"]
    run = project.search(*REPORTS, *flags, *rng.choice(SELECTIONS))
    report = json.loads((project.path / "out.json").read_text())
    outcome = report["outcome"]
    assert (
        outcome in {0: ("passed", "undecided"), 1: ("failed",), 2: ("failed", "undecided"), 5: ("undecided",)}[run.code]
        or not report["searches"]
    )
    assert (project.path / "out.md").read_text().startswith(f"## adsearch {outcome}:")
    assert f"<title>adsearch {outcome}:" in (project.path / "out.html").read_text()
    ours = {
        f"{search['test'].partition('::')[2]}[{item['name']}]": item["outcome"]
        for search in report["searches"]
        for item in search["items"]
    }
    assert all(
        ours[name] == reported.replace("error", "failed") for name, reported in run.items.items() if name in ours
    )
    if run.code == 0:
        assert {name for name, each in ours.items() if each != "deselected"} <= run.items.keys()
    failed = run.named("failed") | run.named("error")
    cases = ElementTree.parse(project.path / "out.xml").iter("testcase")
    assert {case.get("name") for case in cases if {"failure", "error"} & {each.tag for each in case}} == failed
    results = [json.loads(path.read_text()) for path in project.path.glob("allure/*-result.json")]
    assert {each["name"] for each in results if each.get("status") in ("failed", "broken")} == failed
    if report["searches"]:
        assert main(["report", "--json", "again.json"]) == 0
        assert json.loads((project.path / "again.json").read_text()) == report


def test_the_command_reads_the_ini_file(project, monkeypatch):
    project.pytester.makepyprojecttoml('[tool.pytest.ini_options]\nadsearch_dir = "kept"')
    project.search()
    monkeypatch.chdir(project.pytester.mkdir("below"))
    assert main(["report", "--json", "again.json"]) == 0


def test_a_second_marker_is_refused_and_a_method_may_replace_that_of_its_class(project):
    calm = "pytest.mark.adsearch(PLANE, RULES[2:], budget=5)"
    project.write(f"@searched\n@{calm}\ndef test_a(case):\n    return trace(case)")
    run = project.search()
    assert (run.code, "2 adsearch markers" in run.output) == (4, True)
    project.write(f"@searched\nclass TestIt:\n    @{calm}\n    def test_a(self, case):\n        return trace(case)")
    assert project.search().code == 0


def test_an_ordinary_test_that_exits_with_0_hides_no_failure(project):
    project.write("""
        def test_first():
            pytest.exit("enough", returncode=0)

        @searched
        def test_a(case):
            return trace(case)
    """)
    assert (project.search().code, project.searches()[0]["outcome"]) == (2, "failed")


def test_reports_follow_a_hook_that_fails_the_run(project):
    project.pytester.makeconftest("def pytest_sessionfinish(session):\n    session.exitstatus = 1")
    assert project.search("--adsearch-accept").code == 1
    assert '"exit_code": 1' in (project.path / "out.json").read_text()


def test_a_skip_on_one_worker_does_not_skip_the_test(project):
    project.write("""
        @pytest.fixture
        def licence(worker_id):
            if worker_id == "gw0":
                pytest.skip("no seat")
            time.sleep(1)

        @searched
        def test_a(case, licence):
            return trace(case)
    """)
    assert "test_a[error=skip]" in project.search("-n2").named("failed")
