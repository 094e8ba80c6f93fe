import threading
import time

import numpy as np
import pytest

from pytest_adsearch import Actions, AdsearchWarning, InputError, Real, Requirement, Scenario, Trace, search
from pytest_adsearch.internals.python import BaseExceptionGroup

LINE, SAFE = Scenario("line", {"x": Real(0, 9)}), [Requirement("safe", "always(x < 10)")]
STEPS = Actions(["wait", "brake"], steps=9)


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ({"compare": {"old": 1, "new": 2}}, "never read case.system"),
        ({"budget": "0.01s", "simulate": lambda case: time.sleep(0.05) or case.values}, "time ran out after the nom"),
        ({"scenario": Scenario("acts", {"x": Real(0, 9)}, actions=STEPS)}, r"never called case.act\(\)"),
        ({"requirements": [Requirement("arrives", lambda trace: 1 * (trace["x"][0] < 5))]}, "returned only 0 and 1"),
    ],
)
def test_search_warns_if_it_could_not_have_failed(given, warning):
    usual = {"simulate": lambda case: case.values, "scenario": LINE, "requirements": SAFE, "budget": 20}
    with pytest.warns(AdsearchWarning, match=warning):
        search(backend="random", **usual | given)


def test_a_scenario_of_actions_that_are_never_taken_fails(direct):
    direct.scenario, direct.body = Scenario("acts", {}, actions=STEPS), lambda _: {"x": 1, "y": 1}
    assert [item.outcome for item in direct.search().items] == ["skipped", "skipped", "failed"]


class Clearance:
    def __call__(self, trace):
        return self.dominant(trace)

    def dominant(self, trace):
        return min(trace["hole"])


def drive(case):
    time = np.linspace(0, 10, 101)
    return {"time": time, "x": case.x * time / 9, "far": 20 * time, "hole": np.where(time < 9, 1, np.nan)}


@pytest.mark.parametrize(
    ("check", "body", "warning"),
    [
        ("far < 10", drive, "speaks of the first sample only"),
        ("always x < 20 and far < 10", drive, "speaks of the first sample only"),
        ("historically(far < 10)", drive, "speaks of the first sample only"),
        ("always(x < 20) and (far > 9 -> eventually[0, 1](x > 20))", drive, "speaks of the first sample only"),
        ("always[0, 9](x < 20)", lambda case: drive(case) | {"time": [0, *np.arange(400, 500) / 10]}, "time jumps"),
        ("eventually(time < 20)", lambda _: {"sim_time": 40}, "reads the time, and the trace has none"),
        (lambda trace: 20 - trace.time[-1], lambda _: {"t_sim": [0, 40]}, "reads the time, and the trace has none"),
        (lambda trace: 20 - trace.time[-1], drive, None),
        ("x < 20", drive, None),
        ("far < 10 -> always(x < 20)", drive, None),
        (lambda trace: min(trace["hole"]), drive, "held on a signal with NaN"),
        (Clearance(), drive, "held on a signal with NaN"),
        (Clearance().dominant, drive, "held on a signal with NaN"),
        ("always(state != 'CRASH')", lambda _: {"state": ["ok", "crash"]}, "with other capitals"),
        ("always(state != 'CRASH')", lambda _: {"state": ["ok", "ok"]}, None),
        (lambda trace: np.nanmin(trace["hole"]), drive, None),
        (lambda trace: 20 - max(trace["x"]), drive, None),
        ("always[0, 9](x < 20)", lambda case: drive(case) | {"time": 5 * np.arange(101)}, "are milliseconds"),
        ("always[0, 9](x < 20)", lambda case: drive(case) | {"time": np.arange(101)}, None),
        ("always(x < 20)", lambda case: {"time": [0, 5][: 1 + (case.x < 6)], "x": 1}, "end almost at once"),
    ],
)
def test_a_pass_that_may_rest_on_a_slip_is_pointed_out(recwarn, check, body, warning):
    search(body, LINE, [Requirement("safe", check)], "random", 20)
    assert [bool(warning) and warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_search_warns_of_threads_that_died():
    def body(case):
        (thread := threading.Thread(target=lambda: 1 / 0)).start()
        thread.join()
        return case.values

    with pytest.warns(AdsearchWarning, match="ended 5 threads.*ZeroDivisionError"):
        search(body, LINE, SAFE, "random", 5)


def test_a_masked_margin_is_an_error():
    with pytest.raises(InputError, match="NaN"):
        Requirement("safe", lambda _: np.ma.masked).evaluate(Trace({"x": 1}))


def test_a_rejection_inside_a_group_of_exceptions_is_one():
    def body(case):
        try:
            return case.values if case.x < 6 else case.reject()
        except BaseException as error:
            raise BaseExceptionGroup("tasks", [error]) from None

    result = search(body, LINE, SAFE, "random", 20)
    assert (result.errors, result.rejected > 0) == ((), True)


def test_a_comparison_may_fill_one_array_for_both_systems(direct):
    table = np.array([[0.0, 1], [2, 2], [0, 0]])

    def body(case):
        table[2] = case.system
        return Trace.from_table(table, {"time": 0, "mode": 1, "x": 2})

    direct.requirements = [Requirement("room", "always(mode == 2 -> x < 7)")]
    direct.body, direct.compare = body, {"old": 8, "new": 30}
    assert direct.search(budget=2).result.evaluations[0].outcome.depths == ((-1,), (-23,))


def test_a_body_that_skips_nearly_every_case_does_not_skip_the_test(project):
    project.write("@searched\ndef test_a(case): return trace(case) if case.x > 0.97 else pytest.skip()")
    assert "test_a[error=skip]" in project.search().named("failed")


@pytest.mark.parametrize(
    ("new", "warning"),
    [
        (lambda _: {"time": [0, 0.01], "x": 1}, "under a tenth as long"),
        (lambda case: case.reject() if case.x > 6 else {"time": [0, 9], "x": 1}, "rejected only for the new"),
        (lambda _: {"time": [0, 9], "x": -np.inf}, "infinite only for the new"),
    ],
)
def test_a_new_system_that_was_not_put_to_the_test_is_no_pass(direct, new, warning):
    direct.compare = {"old": lambda case: {"time": [0, 9], "x": case.x / 2}, "new": new}
    direct.requirements, direct.body = SAFE, lambda case: case.system(case)
    with pytest.warns(AdsearchWarning, match=warning):
        search(direct.body, LINE, SAFE, "random", 20, compare=direct.compare)
    assert [kind for kind, _ in direct.search().problems] == ["compare"]


def test_a_stored_failure_does_not_pass_without_its_actions(direct):
    direct.scenario = Scenario("acts", {}, actions=STEPS)
    direct.body = lambda case: {"x": 9 * (case.act({}) == "brake"), "y": 0}
    assert direct.search().failures == 1
    direct.body = lambda _: {"x": 0, "y": 0}
    assert [kind for kind, _ in direct.replay().problems] == ["stored-case"]


def test_a_true_or_false_failure_is_not_called_repeatable_after_one_replay(direct):
    runs = iter(range(99))
    direct.requirements = [Requirement("safe", lambda _: next(runs) > 1)]
    assert not direct.search(budget=1, shrink=0).entries[0].finding.repeatable
