import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pytest_adsearch import Actions, Choice, InputError, Integer, PerChoice, Real, Scenario
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.space import Space

MIXED = Space(
    Scenario(
        "mixed",
        {
            "road": Choice(["flat", "curved"]),
            "speed": PerChoice("road", {"flat": Real(5, 35), "curved": Real(5, 12)}),
            "lanes": Integer(1, 4),
        },
        ["speed < 10 * lanes"],
        Actions(["wait", "brake", "swerve"], steps=30),
    )
)
points = st.lists(st.floats(0, 1), min_size=MIXED.dimension, max_size=MIXED.dimension).map(np.array)
quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


@quick
@given(points)
def test_encoding_a_case_gives_the_same_case(point):
    values, actions = MIXED.values(point), MIXED.actions(point)
    again = MIXED.encode(Inputs(values, actions))
    assert len(actions) == 30
    assert MIXED.actions(again) == actions
    assert MIXED.values(again) == pytest.approx(values)


@quick
@given(points)
def test_repair_gives_valid_points_and_leaves_valid_ones(point):
    repaired = MIXED.repair(point[None], np.random.default_rng(0))[0]
    values = MIXED.values(repaired)
    assert values["speed"] < 10 * values["lanes"]
    assert values["speed"] <= {"flat": 35, "curved": 12}[values["road"]]
    assert (repaired == point).all() == MIXED.is_valid(point)


def test_samples_are_uniform_within_a_constraint():
    space = Space(Scenario("corner", {"x": Real(0, 1), "y": Real(0, 1)}, ["x + y <= 0.15"]))
    x = space.sample(400, np.random.default_rng(1))[:, 0]
    assert stats.kstest(x, lambda at: 1 - (1 - at / 0.15) ** 2).pvalue > 0.01


def test_a_region_too_small_to_hit_by_chance_is_still_found():
    space = Space(
        Scenario("speck", {name: Real(0, 100) for name in "abc"}, ["abs(a - 3) + abs(b - 70) + abs(c - 9) < 1"])
    )
    sampled = space.sample(20, np.random.default_rng(0))
    assert all(map(space.is_valid, sampled))
    assert len(np.unique(sampled, axis=0)) == 20


@pytest.mark.parametrize(
    ("constraints", "quoted"),
    [(["y > 1", "x > 11"], "constraint 'x > 11'. "), (["x > 8", "y > 1", "x < 2"], "'x > 8' together with 'x < 2'. ")],
)
def test_constraints_that_nothing_meets_are_quoted(constraints, quoted):
    with pytest.raises(InputError, match=quoted):
        Space(Scenario("none", {"x": Real(0, 10), "y": Real(0, 10)}, constraints))


def test_a_forbidden_nominal_case_moves_only_what_it_must():
    nominal = Space(Scenario("s", {"x": Real(0, 10), "y": Real(0, 10)}, ["x > 7"])).nominal
    assert nominal["x"] > 7
    assert nominal["y"] == 5


def test_weights_set_the_odds_of_draws():
    space = Space(Scenario("s", {"c": Choice(["a", "b", "c"], weights=[3, 0, 1])}))
    drawn = [space.values(point)["c"] for point in space.sample(2000, np.random.default_rng(0))]
    assert (drawn.count("a") / 2000, drawn.count("b")) == (pytest.approx(0.75, abs=0.03), 0)
