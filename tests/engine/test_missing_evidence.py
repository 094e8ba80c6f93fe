import time

import pytest

from pytest_adsearch import Actions, AdsearchWarning, Real, Requirement, Scenario, search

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
