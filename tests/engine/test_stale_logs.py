import time

import pytest

from pytest_adsearch import AdsearchWarning, Real, Requirement, Scenario, search

LINE, SAFE = Scenario("s", {"x": Real(0, 9)}), [Requirement("safe", "always(gap > 0)")]
SKIPS_A_LOG = """
import pathlib

@pytest.mark.adsearch(PLANE, RULES[2:], budget=12, {marker})
def test_a(case):
    path = pathlib.Path(ROOT, "drive.csv")
    if case.x < 0.7 or os.path.exists("sound"):
        path.write_text(f"time,x\\n0,0\\n1,{{case.x * 7}}\\n")
    return path
"""


def run(log, writes):
    def body(case):
        if writes(case):
            time.sleep(0.02)
            log.write_text("time,gap\n0,1\n1,1\n")
        return log

    return search(body, LINE, SAFE, "random", 8)


def test_a_log_that_an_earlier_case_left_is_noticed(tmp_path):
    with pytest.warns(AdsearchWarning, match="still that of an earlier case"):
        run(tmp_path / "drive.csv", lambda case: case.x < 6)


def test_a_log_that_is_never_overwritten_is_noticed(tmp_path):
    log = tmp_path / "drive.csv"
    with pytest.warns(AdsearchWarning, match="7 others were judged by it"):
        run(log, lambda _: not log.exists())


@pytest.mark.filterwarnings("error")
def test_a_log_with_the_same_text_each_time_is_not_stale(tmp_path):
    assert run(tmp_path / "drive.csv", lambda _: True).simulations == 8


def test_a_log_from_before_the_run_may_be_a_recording(direct, tmp_path):
    (log := tmp_path / "drive.csv").write_text("time,x,y\n0,1,1\n1,1,1\n")
    direct.body = lambda _: log
    judgement = direct.search(budget=5)
    assert (judgement.failures, "was there before they began" in judgement.warnings[0]) == (0, True)


@pytest.mark.parametrize("marker", ["", "fresh_fixtures=True", "restart_every=1"])
def test_a_stale_log_fails_whatever_is_restarted(project, marker):
    project.write(SKIPS_A_LOG.format(marker=marker))
    assert project.search().items == {"test_a[calm]": "skipped", "test_a[error=log]": "failed"}


def test_a_stored_failure_does_not_pass_on_a_stale_log(project):
    project.write(SKIPS_A_LOG.format(marker=""))
    (project.path / "sound").touch()
    assert project.search().code == 1
    (project.path / "sound").unlink()
    project.run("--adsearch-dir=elsewhere")
    assert project.run().named("failed") == {"test_a[error=log]", "test_a[error=stored-case]"}
    project.write(SKIPS_A_LOG.format(marker="").replace("case.x < 0.7", "False"))
    assert project.run().named("failed") == {"test_a[error=stored-case]"}
