import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.spec.evaluation import Inputs


@pytest.mark.parametrize(
    ("writes", "statuses"),
    [
        (lambda x: x != 3, ["done", "done", "done", "error", "done"]),
        (lambda _: True, ["done"] * 5),
        (lambda x: x == 0, ["done"] * 5),
    ],
    ids=["one run writes no log", "the same text each time", "one recording for all"],
)
def test_a_log_that_an_earlier_case_left_is_an_error(tmp_path, writes, statuses):
    log = tmp_path / "drive.csv"

    def body(case):
        if writes(case.x):
            log.write_text("time,gap\n0,1\n1,1\n")
        return log

    evaluator = Evaluator(body, Scenario("s", {"x": Real(0, 9)}), [Requirement("safe", "always(gap > 0)")])
    outcomes = [evaluator(Job(Inputs({"x": x}, (), 0))) for x in range(5)]
    assert [each.status for each in outcomes] == statuses
    assert all(
        each.fault.kind == "BadTrace" and "earlier case" in each.fault.message for each in outcomes if each.fault
    )
