"""The deadline is far enough off for a loaded machine, and bodies that should meet it sleep for good."""

import json
import re
import signal

import pytest

from pytest_adsearch.engine.pace import Pace
from pytest_adsearch.plugin.deadline import Deadline

ACCEPT = ("--adsearch-accept", "--adsearch-baseline=20")
ONLY_A = "test_it.py::test_it[a]"
TWO = """
@pytest.mark.parametrize("name", "ab")
@pytest.mark.adsearch(PLANE, RULES[2:], budget=10**6)
def test_it(case, name):
    count = log(name)
    hangs = count > int(os.environ.get("HANG_AFTER", 10**9)) and not os.path.exists("repaired")
    time.sleep(600 if hangs else float(os.environ.get("PAUSE", 0)))
    return trace(case)
"""


def test_tests_share_what_is_left(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 180.0)
    Deadline(started=0, seconds=1200).share(pace := Pace(), tests_left=3)
    assert (pace.deadline, pace.share_end) == (1080, 480)


@pytest.mark.parametrize("given", ["20", "soon", "0s", "-5m"])
def test_a_deadline_must_be_a_time(project, given):
    run = project.run(f"--adsearch-deadline={given}")
    assert run.code == 4
    assert f"--adsearch-deadline={given} must be a time, such as 20m" in run.output


def test_every_baseline_runs_before_any_search_and_each_search_gets_a_share(project, monkeypatch):
    project.write(TWO)
    project.run(*ACCEPT)
    (project.path / "log").unlink()
    monkeypatch.setenv("PAUSE", "0.01")
    run = project.search("--adsearch-deadline=10s")
    assert run.code == 0
    assert project.log()[:40] == ["b"] * 20 + ["a"] * 20
    for search in project.searches():
        assert 1 < search["simulations"] < 600
        assert f"The deadline ended the search after {search['simulations']} simulations" in search["warnings"][0]
    # The baseline does not run twice. A case may be cut off, and one checks the order.
    assert project.log().count("b") - project.searches()[1]["simulations"] in (20, 21, 22)


def test_a_baseline_that_is_cut_short_gives_no_pass_and_can_be_resumed(project, monkeypatch):
    project.write(TWO)
    project.run(*ACCEPT, ONLY_A)
    (project.path / "log").unlink()
    monkeypatch.setenv("HANG_AFTER", "12")
    run = project.run("--adsearch-check", "--adsearch-deadline=4s", ONLY_A)
    assert run.code == 1
    assert not run.named("passed")
    assert "The deadline came before the end of the baseline (11 of 20 ran)" in run.output
    (project.path / "repaired").touch()
    assert project.run("--adsearch-check", "--adsearch-resume", "--adsearch-json=out.json", ONLY_A).code == 0
    assert project.searches()[0]["resumed"] == 12


@pytest.fixture(params=[signal.default_int_handler, signal.SIG_IGN], ids=["foreground", "background"])
def _job(request):
    before = signal.signal(signal.SIGINT, request.param)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_job")
@pytest.mark.parametrize("isolation", ["process", "none"])
def test_a_fixture_that_hangs_is_stopped(project, isolation):
    project.write("""
        @pytest.fixture
        def rig():
            time.sleep(60)
            open("woke", "w").close()

        @pytest.mark.parametrize("name", "ab")
        @searched
        def test_it(case, rig, name):
            return trace(case)
    """)
    run = project.run("--adsearch-deadline=1s", f"--adsearch-isolation={isolation}")
    assert (run.code, (project.path / "woke").exists()) == (1, False)
    assert {"test_it[a-error=search]", "test_it[b-error=search]"} <= run.named("failed")


def test_a_teardown_that_hangs_is_stopped_with_a_warning(project):
    project.write("""
        @pytest.fixture
        def rig():
            yield
            time.sleep(600)

        @searched
        def test_it(case, rig):
            return trace(case)
    """)
    assert "Tearing down the fixtures took too long" in project.run("--adsearch-deadline=4s").output


@pytest.mark.parametrize("unused", ["USUAL", "LONGEST"])
def test_a_case_that_hangs_until_the_deadline_is_a_time_out(project, monkeypatch, unused):
    project.write(TWO)
    monkeypatch.setattr(f"pytest_adsearch.workers.pool._HANGS_AFTER_TIMES_{unused}", 10**9)
    monkeypatch.setenv("HANG_AFTER", "10")
    run = project.search("--adsearch-deadline=12s", ONLY_A)
    assert "test_it[a-error=Timeout]" in run.named("failed")


def test_a_slow_case_that_the_deadline_stops_is_named(project, monkeypatch):
    project.write(TWO)
    monkeypatch.setattr("pytest_adsearch.workers.pool._HANGS_AFTER_SECONDS", 10**9)
    monkeypatch.setenv("HANG_AFTER", "10")
    monkeypatch.setenv("PAUSE", "0.02")
    project.search("--adsearch-deadline=6s", ONLY_A)
    assert any("The deadline stopped the case {'x': 0." in text for text in project.searches()[0]["warnings"])


def test_ordinary_tests_fail_rather_than_outlast_the_deadline(project):
    project.write("""
        def test_quick():
            pass

        def test_hangs():
            time.sleep(600)

        def test_late():
            log("ran")

        @pytest.mark.adsearch(PLANE, RULES)
        def test_it(case):
            return trace(case)
    """)
    run = project.run("--adsearch-deadline=4s", "-p", "no:timeout")
    assert run.code == 1
    assert run.named("passed") == {"test_quick", "test_it[low]", "test_it[narrow]", "test_it[calm]"}
    assert "The deadline stopped this test" in run.texts["test_hangs"]
    assert "The deadline came before this test could run" in run.texts["test_late"]
    assert not project.log()


def test_a_check_shows_progress_during_a_long_simulation_and_a_long_teardown(project, monkeypatch):
    project.write("""
        def pause():
            time.sleep(float(os.environ.get("PAUSE", 0)))

        @pytest.fixture
        def rig():
            yield
            pause()

        @searched
        def test_it(case, rig):
            if log("") == 10:
                pause()
            return trace(case)
    """)
    project.run(*ACCEPT)
    (project.path / "log").unlink()
    monkeypatch.setenv("PAUSE", "0.7")
    for name in ("_FIRST_PAUSE", "_LONGEST_PAUSE", "_SECONDS_BETWEEN_TICKS"):
        monkeypatch.setattr(f"pytest_adsearch.report.progress.{name}", 0.05)
    output = project.run("--adsearch-check").output
    assert output.count("test_it: running the baseline: up to") >= 3
    assert output.count("test_it: checking and tearing down the fixtures") >= 2


def test_a_stored_case_is_shrunk_later(project):
    project.search()
    (path,) = project.path.glob(".adsearch/cases/*/low-*.json")
    before = set(path.parent.iterdir())
    run = project.run(f"--adsearch-replay={path.stem}", "--adsearch-shrink=30")
    assert run.code == 1
    of_the_test, in_all = re.findall(r"(\d+) cases? replayed, plus (\d+) to shrink, no search", run.output)
    assert of_the_test == in_all
    (new,) = set(path.parent.iterdir()) - before
    case = json.loads(new.read_text())
    assert case["values"] == {"x": pytest.approx(0.71, abs=0.01), "y": 0.5}
    assert case["original"]["values"] == json.loads(path.read_text())["values"]


def test_a_deadline_does_not_drop_the_check_of_order_in_silence(project):
    project.write("""
        RUNS = []

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=10**6)
        def test_a(case):
            time.sleep(0.02)
            RUNS.append(1)
            return {"x": -len(RUNS)}
    """)
    project.search("--adsearch-deadline=6s")
    assert any("depend on what ran before" in text for text in project.searches()[0]["warnings"])
