import pytest

from pytest_adsearch import Actions, Choice, Integer, PerChoice, Real, Requirement, Scenario, search
from pytest_adsearch.engine.shrink import roundest

TWELVE = Scenario("twelve", {f"v{number}": Real(0, 100, nominal=20) for number in range(12)})


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("check", ["v3 < 63.7 or v9 > 11.3", lambda t: bool(t["v3"][0] < 63.7 or t["v9"][0] > 11.3)])
def test_only_the_two_causes_stay_and_they_end_near_the_boundary(seed, check):
    allowance = 60
    result = search(lambda case: case.values, TWELVE, [Requirement("r", check)], "random", 300, seed, shrink=allowance)
    (finding,) = result.findings
    changed = {name: value for name, value in finding.example.values.items() if value != 20}
    assert changed.keys() == {"v3", "v9"}
    assert 63.7 < changed["v3"] <= 66
    assert 9 <= changed["v9"] < 11.3
    assert all(value == round(value, 1) for value in changed.values())
    assert finding.original in result.evaluations
    assert (result.simulations, result.shrinks <= allowance) == (300, True)


def test_shrinking_stops_short_of_a_round_boundary():
    result = search(lambda case: case.values, TWELVE, [Requirement("r", "v0 < 70")], "random", 50, shrink=60)
    assert 70 < result.patterns["r",].values["v0"] <= 72


def test_mixed_variables_shrink_within_their_constraints():
    speed = PerChoice("road", {"flat": Real(0, 40), "curved": Real(0, 20)})
    variables = {"road": Choice(["flat", "curved"]), "speed": speed, "n": Integer(0, 20), "load": Integer(0, 100_000)}
    seen = []

    def body(case):
        seen.append(case.values)
        return {"n": case.n, "load": case.load}

    scenario = Scenario("mixed", variables, ["speed >= n"])
    result = search(body, scenario, [Requirement("r", "n < 15 or load < 71234")], "random", 200, shrink=80)
    values = result.patterns["r",].values
    assert values == {"road": "flat", "speed": 20, "n": 15, "load": pytest.approx(72_000, abs=1000)}
    assert values["load"] % 100 == 0
    assert all(scenario.misfit(each) is None for each in seen)


def test_actions_shrink_to_the_one_segment_that_matters():
    def body(case):
        held = longest = 0
        for _ in range(60):
            held = held + 1 if case.act({}) == "brake" else 0
            longest = max(longest, held)
        return {"longest": longest}

    scenario = Scenario("steps", {}, actions=Actions(["wait", "brake", "honk"], steps=60))
    result = search(body, scenario, [Requirement("r", "longest < 12")], "random", 100, shrink=80)
    assert [action for action in result.patterns["r",].actions if action != "wait"] == ["brake"] * 12


def test_a_pattern_met_while_shrinking_is_reported():
    requirements = [Requirement("far", "v0 < 60"), Requirement("edge", "abs(v0 - 60) > 1")]
    result = search(lambda case: case.values, TWELVE, requirements, "random", 8, shrink=40)
    assert not any("edge" in each.pattern for each in result.evaluations)
    assert any("edge" in pattern for pattern in result.patterns)


@pytest.mark.parametrize(
    ("one", "other", "number"), [(6.93, 7.4, 7), (-0.3, 5, 0), (-134, -128, -130), (0.1234, 0.1236, 0.1235)]
)
def test_roundest(one, other, number):
    assert roundest(one, other) == number
