import json
import re
import shlex

import pytest

from pytest_adsearch.cli.main import main

SOURCE = """
@pytest.mark.adsearch(PLANE, [Requirement("safe", "always(x <= 0.9)"), Requirement("calm", "always(y < 5)")], budget=30)
def test_a(case):
    log(case.seed)
    return {"x": [0, case.x + float(os.environ.get("SHIFT", 0))], "y": case.y}
"""
RECORD = ("--adsearch-accept", "--adsearch-baseline=500")


@pytest.fixture
def accepted(project):
    project.write(SOURCE)
    run = project.run(*RECORD)
    assert (run.code, "The baseline is recorded in .adsearch/baselines/test_a-" in run.output) == (0, True)
    (project.path / "log").unlink()
    return project


def test_a_regression_fails_with_its_counts_and_a_command_that_shows_it(accepted, monkeypatch):
    monkeypatch.setenv("SHIFT", "0.07")
    run = accepted.run("--adsearch-check", "--adsearch-json=out.json", "--adsearch-markdown=out.md")
    assert (run.code, run.named("failed")) == (1, {"test_a[safe]"})
    text = run.texts["test_a[safe]"]
    before, now, newly = map(
        int, re.match(r"safe: (\d+) → (\d+) of 500 cases \((\d+) newly fail, 0 mended\)", text).groups()
    )
    assert (before, now, newly) == pytest.approx((50, 85, 35), abs=2)
    assert re.search(r"clearest case: margin 0\.03\d+ → -0\.03\d+", text)
    assert "calm: 0 of 500, so under 0.7 %" in run.output
    assert "not over real traffic" in run.output
    assert f"`safe` | {before} → {now} of 500" in (accepted.path / "out.md").read_text()
    safe, calm = accepted.searches()[0]["requirements"]
    assert calm["rate"] == {"cases": 500, "violations": 0, "low": 0, "high": pytest.approx(1 - 0.025 ** (1 / 500))}
    assert (safe["rate"]["violations"], len(safe["change"]["flips"])) == (now, newly)
    replay = shlex.split(re.search(r"replay: pytest (.*)", text)[1])
    assert accepted.run(*replay).named("failed") == {"test_a[safe]"}
    again = accepted.run("--adsearch-accept")
    assert (again.code, f"safe: {before} → {now} of 500 cases" in again.output) == (0, True)
    assert accepted.run("--adsearch-check").code == accepted.run(*replay).code == 0


def test_flips_too_few_to_fail_are_listed(accepted, monkeypatch):
    monkeypatch.setenv("SHIFT", "0.006")
    run = accepted.run("--adsearch-check")
    assert run.code == 0
    assert len(re.findall(r"newly fails, \S+ → \S+: x 0\.89", run.output)) in (2, 3, 4)


def test_only_a_check_or_a_search_runs_the_baseline(accepted):
    def simulations(*arguments):
        (accepted.path / "log").write_text("")
        assert accepted.run(*arguments).code == 0
        return len(accepted.log())

    accepted.pytester.makeini("[pytest]\nadsearch_baseline = 500")
    assert simulations() == 2
    assert simulations("--adsearch-check", "--adsearch=random") > 530
    assert simulations("--adsearch=random", "--adsearch-shrink=0") > 530


def test_workers_give_the_same_baseline(accepted):
    (path,) = accepted.path.glob(".adsearch/baselines/*.json")
    before = path.read_bytes()
    path.unlink()
    assert accepted.run(*RECORD, "-n2").code == 0
    assert (path.read_bytes(), json.loads(before)["format"]) == (before, 1)


def test_without_a_baseline_accepting_says_so_and_a_check_is_no_pass(project):
    assert "cannot see a known failure become more common" in project.search("--adsearch-accept").output
    run = project.run("--adsearch-check")
    assert (run.code, "no selected test has a baseline" in run.output) == (5, True)


def test_the_summary_leads_with_requirements_and_keeps_to_ten_patterns(project):
    project.write("""
        RULES = [Requirement(f"r{bit}", f"b{bit} < 1") for bit in range(4)]

        @pytest.mark.adsearch(PLANE, RULES, budget=200)
        def test_a(case):
            return {f"b{bit}": int(case.x * 15.99) >> bit & 1 for bit in range(4)}
    """)
    short, long = (project.search(flag).output.rpartition("= adsearch =")[2] for flag in ("-rN", "-vrN"))
    assert [line.split()[1] for line in short.splitlines()[3:7]] == ["r0:", "r1:", "r2:", "r3:"]
    assert (short.count("\n  new "), long.count("\n  new "), "5 more patterns" in short) == (10, 15, True)


@pytest.mark.parametrize("selection", [["-k", "violates"], ["test_it.py::test_a[violates=safe]"], ["--lf"]])
def test_a_regression_fails_where_its_requirement_is_not_named(accepted, monkeypatch, selection):
    cache = accepted.path / ".pytest_cache/v/cache/lastfailed"
    cache.parent.mkdir(parents=True, exist_ok=True)
    monkeypatch.setenv("SHIFT", "0.07")
    for more, failed in (([], {"test_a[safe]"}), (["--deselect=test_it.py::test_a[safe]"], set())):
        cache.write_text('{"test_it.py::test_a[calm]": true}')
        run = accepted.run("--adsearch-check", *selection, *more)
        assert (run.code, run.named("failed")) == (len(failed), failed)


def test_a_check_in_addopts_gives_way_to_a_search(accepted):
    accepted.pytester.makeini("[pytest]\naddopts = --adsearch-check")
    accepted.search()
    assert accepted.searches()[0]["simulations"] == 30


def test_a_baseline_size_that_does_nothing_is_reported(project):
    assert "It has no baseline, so only the search judged it" in project.search("--adsearch-baseline=50").output


def test_a_fail_level_above_the_selected_items_is_refused(project):
    run = project.search("--adsearch-fail-level=2", "test_it.py::test_a[narrow]")
    assert (run.code, "above every selected requirement" in run.output) == (4, True)
    assert project.search("--adsearch-fail-level=2", "test_it.py::test_a[violates=low+narrow]").code == 1


def test_a_resumed_check_runs_its_baseline_again_after_an_edit(project):
    source = """
        @pytest.mark.adsearch(PLANE, RULES[:1])
        def test_a(case):
            if log(case.seed) == 1000:
                raise KeyboardInterrupt
            return {{"x": 0.71 if {} else case.x}}
    """
    project.write(source.format("False"))
    project.run(*RECORD)
    assert project.run("--adsearch-check").code == 2
    project.write(source.format("0.3 < case.x < 0.36"))
    run = project.run("--adsearch-check", "--adsearch-resume")
    assert (run.named("failed"), "interrupted run: test_it.py" in run.output) == ({"test_a[low]"}, True)


def test_the_regression_that_ends_a_run_early_is_shown_whatever_is_selected(accepted, monkeypatch):
    monkeypatch.setenv("SHIFT", "0.07")
    run = accepted.run("--adsearch-check", "-x", "-k", "calm")
    assert (run.code, run.named("failed")) == (1, {"test_a[safe]"})


def test_stepwise_does_not_step_over_a_regression(accepted, monkeypatch):
    accepted.write(SOURCE.replace('"y": case.y}', '"y": 9 * bool(os.environ.get("LOUD"))}'))
    monkeypatch.setenv("LOUD", "1")
    assert accepted.run("--adsearch-check", "--sw").code != 0
    monkeypatch.setenv("LOUD", "")
    monkeypatch.setenv("SHIFT", "0.07")
    assert accepted.run("--adsearch-check", "--sw").named("failed") == {"test_a[safe]"}


def test_accepting_one_item_says_what_else_it_accepted(accepted):
    assert "it accepted violations of safe too" in accepted.run("--adsearch-accept", "test_it.py::test_a[calm]").output


def test_the_command_does_not_report_an_earlier_run_for_one_that_failed_to_start(accepted, capsys):
    assert accepted.run("--adsearch-check", "--adsearch-seed=none").code == 4
    assert main(["report"]) == 2
    assert main(shlex.split(capsys.readouterr().err.partition("journal: adsearch ")[2])) == 0
    assert accepted.run("--adsearch-check").code == main(["report"]) == 0


def test_a_test_that_a_skipped_file_imports_is_not_gone(accepted):
    (accepted.path / "test_it.py").rename(accepted.path / "suite.py")
    accepted.pytester.makepyfile(test_it="import pytest; pytest.importorskip('absent')\nfrom suite import *")
    accepted.write(name="test_other")
    assert "No test has the id" not in accepted.run().output


def test_a_moved_test_is_not_checked_without_its_baseline_in_a_shard(accepted):
    accepted.write(SOURCE, name="test_moved")
    accepted.pytester.makepyfile(test_it="from os import *")
    assert accepted.run("--adsearch-check", "test_moved.py").named("failed") >= {"test_a[error=baseline]"}


def test_accepting_patterns_does_not_replace_a_lost_baseline(accepted):
    accepted.write('@pytest.mark.parametrize("n", [1])' + SOURCE.replace("(case)", "(case, n)"))
    accepted.run("--adsearch-accept")
    assert accepted.run("--adsearch-check").named("failed") == {"test_a[1-error=baseline]"}


def test_a_typed_check_does_not_give_way_to_accepting_in_the_ini_file(accepted, monkeypatch):
    monkeypatch.setenv("SHIFT", "0.07")
    assert accepted.run("--adsearch-check", "-o", "adsearch_accept=true").named("failed") == {"test_a[safe]"}


def test_a_pattern_named_beside_another_item_shows_its_regression(accepted, monkeypatch):
    monkeypatch.setenv("SHIFT", "0.07")
    ids = ("test_it.py::test_a[violates=safe]", "test_it.py::test_a[calm]")
    run = accepted.run("--adsearch-check", "--adsearch-baseline=900", *ids)
    assert (run.named("failed"), "Its accepted 500 cases ran, not 900" in run.output) == ({"test_a[safe]"}, True)
