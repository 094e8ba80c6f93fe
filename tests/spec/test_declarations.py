import itertools
import math
import pickle

import numpy as np
import pytest

from pytest_adsearch import Actions, Choice, InputError, Integer, PerChoice, Real, Requirement, Scenario, Trace
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.patterns import Ranking
from pytest_adsearch.spec.problem import Problem, outline

ROAD = Choice(["flat", "curved"])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Real(35, 5), r"reversed. Write Real\(5, 35\)"),
        (lambda: Real(0, math.inf), "finite"),
        (lambda: Real(math.nan, 1), "finite"),
        (lambda: Real("1", 2), "'1'"),
        (lambda: Real(0, 1, nominal=2), "nominal=2"),
        (lambda: Real(0, 10, 5), "Did you mean nominal=5"),
        (lambda: Real(0, 1, step=0), "step=0"),
        (lambda: Integer(0.5, 3), "whole"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("dry"), "as a list"),
        (lambda: Choice(["a", "a"]), "'a' is listed twice"),
        (lambda: Choice(["dry", "wet"], nominal="wett"), "Did you mean 'wet'"),
        (lambda: Choice([object()]), "cannot be stored"),
        (lambda: Scenario("s", {"x": (0, 1)}), r"must be Real\(low, high\)"),
        (lambda: Scenario("s", {"seed": Integer(0, 1)}), "case.seed"),
        (lambda: Scenario("s", {"speed": Real(0, 1)}, ["sped > 0"]), "Did you mean 'speed'"),
        (lambda: Scenario("s", {"x": Real(0, 1)}, ["x > > 0"]), "column 5"),
        (lambda: Scenario("s", {"road": ROAD}, ["road != 'curvd'"]), "Did you mean 'curved'"),
        (lambda: Scenario("s", {"road": ROAD, "v": PerChoice("road", {"flat": Real(0, 1)})}), "one for each"),
        (lambda: Scenario("s", {"v": PerChoice("road", {"flat": Real(0, 1)}), "road": ROAD}), "listed before"),
        (lambda: Actions(["wait"], steps=3), "at least one more"),
        (lambda: Actions(["a", "a"], steps=3), "Duplicate action"),
        (lambda: Actions(["a", "b"], steps=0), "steps=0"),
        (lambda: Actions(["a", "b"], steps=3, state={"gap": 0}), "bin width of 'gap'"),
        (lambda: Requirement("a+b", "x > 0"), "joins the names"),
        (lambda: Requirement("a", "always(x >"), "Requirement 'a'"),
        (lambda: Requirement("a", 3), "must be a formula"),
        (lambda: outline(Scenario("s", {}), [Requirement("a", "x > 0")] * 2), "Duplicate requirement name 'a'"),
        (lambda: outline(Scenario("s", {}), []), "no requirements"),
        (lambda: outline(Scenario("s", {}), [Requirement("safe", "x > 0")], critical="saef"), "Did you mean 'safe'"),
    ],
)
def test_bad_declarations_name_the_value_and_the_remedy(declare, message):
    with pytest.raises(InputError, match=message):
        declare()


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "(lambda: 1)()", "[n for n in [1]]", "(y := 1)", "f'{x}'"]
)
def test_an_expression_is_never_executed(text):
    with pytest.raises(InputError):
        Expression(text, ["x"])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 < x <= 3", True),
        ("-x ** 2 + 7 // 2 % 2", -8),
        ("road in ['flat', 'hill'] and not x > 3", True),
        ("[-1, 10][x - 2] if road == 'flat' else 0", 10),
        ("max(abs(-x), sqrt(16)) * cos(pi)", -4),
        ("value('x') / 2", 1.5),
    ],
)
def test_expressions_mean_what_they_do_in_python(text, value):
    assert pickle.loads(pickle.dumps(Expression(text, ["x", "road"])))({"x": 3, "road": "flat"}) == value  # noqa: S301


def test_a_constraint_with_no_value_does_not_hold():
    assert not Expression("1 / x > 0", ["x"]).holds({"x": 0})
    assert not Expression("9 ** 9 ** 9 > x", ["x"]).holds({"x": 0})


def test_nominal_defaults():
    assert (Real(10, 120).nominal, Integer(1, 5).nominal, ROAD.nominal) == (65, 3, "flat")
    assert Choice([1, None], nominal=None).nominal is None


def test_bounds_are_included_and_values_are_plain():
    assert [Real(0.1, 0.3).from_unit(end) for end in (0, 1)] == [0.1, 0.3]
    assert [Integer(np.int64(-2), 2).from_unit(end) for end in (0, 1)] == [-2, 2]
    assert [type(choice) for choice in Choice(np.array([1.5, 2.5])).choices] == [float, float]
    stepped = Real(0, 0.3, step=0.1)
    assert [stepped.from_unit((level + 0.5) / 4) for level in range(stepped.levels)] == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("check", "holds"),
    [
        ("always(x > 0)", False),
        ("always(x >= 0)", True),
        (lambda t: t["x"].min(), True),
        (lambda t: t["x"][0] > 5, False),
    ],
)
def test_verdicts_at_zero_and_from_truth_values(check, holds):
    assert Requirement("r", check).evaluate(Trace({"x": [2, 0, 2]})).holds is holds


@pytest.mark.parametrize("levels", [[4, 3, 2, 2, 2, 1, 1], [1, 1, 1], [1, 5, 1, 5, 3]])
def test_ranks_agree_with_sorting_all_patterns(levels):
    named = {f"r{place}": level for place, level in enumerate(levels)}
    patterns = [tuple(itertools.compress(named, mask)) for mask in itertools.product((0, 1), repeat=len(levels))]

    def counts(pattern):
        return [sum(named[name] == level for name in pattern) for level in sorted(set(levels), reverse=True)]

    ranking = Ranking(named)
    for pattern in patterns:
        assert ranking.rank(pattern) == sum(counts(other) > counts(pattern) for other in patterns)
    assert ranking.criticality(tuple(named)) == 1


def test_a_problem_survives_as_plain_data():
    variables = {"road": ROAD, "v": PerChoice("road", {"flat": Real(0, 9, "m/s"), "curved": Real(0, 3, step=1)})}
    scenario = Scenario("s", variables, ["w < 9"], Actions(["a", "b"], 4, {"gap": 2}), derived={"w": "2 * v"})
    problem = outline(scenario, [Requirement("r", lambda trace: 1.0, level=3)], critical="r")
    assert Problem.from_plain(problem.to_plain()) == problem
