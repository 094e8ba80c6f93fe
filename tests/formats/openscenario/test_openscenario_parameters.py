import math

import numpy as np
import pytest
from scipy import stats

from pytest_adsearch import Real, Requirement, load_openscenario, search
from pytest_adsearch.spec.space import Space


def only_case(path):
    return Space(load_openscenario(path)).nominal


@pytest.mark.parametrize(
    ("type_", "text", "expected"),
    [
        ("double", "3", 3.0),
        ("double", " -1.5E+2 ", -150.0),
        ("double", "INF", math.inf),
        ("int", "-3", -3),
        ("integer", "4.0", 4),
        ("unsignedInt", "4294967295", 4294967295),
        ("unsignedShort", "007", 7),
        ("boolean", "1", True),
        ("boolean", "false", False),
        ("string", "007", "007"),
        ("string", "it's &quot;so&quot; \\ {x} inf", 'it\'s "so" \\ {x} inf'),
        ("string", "", ""),
        ("string", "$5 a/b", "$5 a/b"),
        ("dateTime", "2021-07-09T10:00:00", "2021-07-09T10:00:00"),
        ("double", "$n", 7.0),
        ("string", "$lane", "-4"),
        ("string", "${$lane + 1}", "-3"),
        ("string", "$on", "true"),
        ("int", "$lane", -4),
        ("double", "${1 + 2 * 3 - 4 / 8}", 6.5),
        ("double", "${10 - 3 - 2}", 5.0),
        ("double", "${$n / 2}", 3.5),
        ("double", "${2--$n}", 9.0),
        ("double", "${-$n % 4}", -3.0),
        ("double", "${2 * $n % 4 * 3}", 6.0),
        ("double", "${pow(-2, 2) + sqrt(9) + abs(-1) + sign(-$n)}", 7.0),
        ("double", "${min($n, 2) * max($n, 2)}", 14.0),
        ("double", "${cos(pi) + acos(1) + atan(0) + sin(0) + tan(0) + asin(0)}", -1.0),
        ("int", "${round(2.5) * 100 + floor(-0.5) * 10 + ceil(0.1)}", 291),
        ("int", "${round(-2.5)}", -3),
        ("int", "${0.1 * 30}", 3),
        ("boolean", "${not $on and false}", False),
        ("boolean", "${$on or $on and not $on}", True),
        ("boolean", "${not($on)}", False),
    ],
)
def test_a_value_has_its_declared_type(files, type_, text, expected):
    others = [("n", "int", 7), ("lane", "string", "-4"), ("on", "boolean", "true")]
    value = only_case(files.scenario(("it", type_, text), *others))["it"]
    assert (value, type(value)) == (expected, type(expected))


def test_names_that_python_or_a_case_would_take_for_something_else(files):
    names = ["lambda", "pi", "min", "$old", "größe", "seed", "values", "system", "act", "reject"]
    total = "${min(" + " + ".join(f"${name.lstrip('$')}" for name in names) + ", 100) + cos(pi)}"
    values = only_case(files.scenario(*((name, "double", 1) for name in names), ("a-b", "double", total)))
    assert values["a-b"] == 9
    assert {"lambda", "old", "seed_", "values_"} < values.keys()


@pytest.mark.parametrize(
    ("type_", "limits", "expected"),
    [
        ("double", (0.1, 0.7, 0.2), [0.1, 0.3, 0.5, 0.7]),
        ("double", (0, 1, 0.4), [0.0, 0.4, 0.8]),
        ("double", (2, 2, 0), [2.0]),
        ("double", (1, 2, 5), [1.0]),
        ("double", ("${2 * 2}", 5, 1), [4.0, 5.0]),
        ("int", (-1, 1, 1), [-1, 0, 1]),
        ("int", (0, 10, 5), [0, 5, 10]),
        ("string", (-5, -3, 1), ["-5", "-4", "-3"]),
    ],
)
def test_a_stepped_range_includes_its_upper_limit(files, grid, type_, limits, expected):
    files.scenario(("x", type_, 1))
    cases = grid(load_openscenario(files.variation(files.range("x", *limits))))
    assert repr(sorted((case["x"] for case in cases), key=float)) == repr(expected)


def test_groups_are_joined_by_or_and_their_rules_by_and(files, grid):
    groups = [("greaterThan", 1), ("lessThan", "$limit"), ("notEqualTo", 3)], [("greaterOrEqual", "${$limit + 3.5}")]
    files.scenario(("x", "int", 2, *groups), ("limit", "double", 5))
    cases = grid(load_openscenario(files.variation(files.range("x", 0, 10, 1))))
    assert sorted(case["x"] for case in cases) == [2, 4, 9, 10]


def test_constraints_on_text_truth_values_and_derived_values(files, grid):
    files.scenario(
        ("model", "string", "car", [("notEqualTo", "bus"), ("notEqualTo", "never listed")]),
        ("lane", "string", "-4", [("lessOrEqual", "-4")]),
        ("wet", "boolean", "true", [("equalTo", "${not $dry}")]),
        ("dry", "boolean", "false"),
        ("twice", "double", "${2 * $lane}", [("greaterThan", -21)]),
    )
    axes = files.set("model", "car", "bus"), files.set("lane", -3, -10, -11), files.set("wet", "true", "false")
    cases = grid(load_openscenario(files.variation(*axes)))
    assert cases == [{"model": "car", "lane": "-10", "wet": True, "dry": False, "twice": -20}]


def test_a_value_set_is_one_axis_and_omitted_parameters_keep_their_default(files, grid):
    files.scenario(("a", "double", 1), ("b", "string", "usual"), ("c", "double", "${$a * 2}"), ("d", "int", 0))
    rows = files.value_sets({"a": -1, "b": "x", "c": 9}, {"a": 2}, {"a": 2}, {"a": 3, "b": "x"})
    cases = grid(load_openscenario(files.variation(rows, files.set("d", 5, 6, 5))))
    assert all(case.keys() == set("abcd") for case in cases)
    rows = [(-1, "x", 9), (2, "usual", 4), (3, "x", 6)]
    assert sorted(tuple(case[name] for name in "abcd") for case in cases) == [(*r, d) for r in rows for d in (5, 6)]


def test_rows_that_no_single_parameter_tells_apart_get_a_label(files, grid):
    files.scenario(("a", "double", 2), ("b", "int", -1))
    rows = [{"a": 1, "b": 1}, {"a": 1, "b": -1}, {"a": 2, "b": -1}]
    scenario = load_openscenario(files.variation(files.value_sets(*rows)))
    assert [{"a": case["a"], "b": case["b"]} for case in grid(scenario)] == rows
    assert Space(scenario).nominal == {"(a, b)": "2.0, -1", "a": 2, "b": -1}


def test_a_set_may_hold_expressions_and_overrides_a_default_expression(files, grid):
    files.scenario(("a", "double", "${$b + 1}"), ("b", "double", "${$a + 1}"), ("c", "double", ""))
    variation = files.variation(files.set("a", 1, "${$c * 10}"), files.set("c", 2, 3))
    assert sorted((case["a"], case["b"]) for case in grid(load_openscenario(variation))) == [
        *[(1, 2), (1, 2)],
        *[(20, 21), (30, 31)],
    ]


def test_the_nominal_case_is_the_scenario_files_where_the_variation_has_it(files):
    files.scenario(("a", "double", 20), ("b", "string", "y"), ("c", "double", 99))
    variation = files.variation(files.range("a", 10, 50, 5), files.set("b", "x", "y"), files.range("c", 0, 2, 1))
    assert only_case(variation) == {"a": 20, "b": "y", "c": 1}


def test_continuous_finds_a_failure_between_the_catalogues_points(files):
    files.scenario(("speed", "double", 10), ("lanes", "int", 2))
    path = files.variation(files.range("speed", 10, 50, 10), files.set("lanes", 2, 4))
    requirements = [Requirement("outside_the_hole", "always(abs(speed - 35) > 3)")]

    def patterns(scenario):
        return search(lambda case: case.values, scenario, requirements, backend="random", budget=80).patterns

    assert not patterns(load_openscenario(path))
    opened = load_openscenario(path, continuous=True)
    assert patterns(opened)
    assert opened.variables["speed"] == Real(10, 50, nominal=10)
    assert opened.variables["lanes"].choices == (2, 4)


def test_cases_in_which_an_expression_has_no_value_are_not_left_out_silently(files, grid):
    files.scenario(("x", "double", 1), ("inverse", "double", "${1 / $x}"))
    with pytest.warns(UserWarning, match=r'name="inverse">: it has no value where x = 0.0'):
        assert len(grid(load_openscenario(files.variation(files.set("x", 0, 1, 2))))) == 2


@pytest.mark.filterwarnings("error")
def test_a_constraint_that_excludes_those_cases_ends_the_warning(files, grid):
    files.scenario(("x", "double", 1, [("notEqualTo", 0)]), ("inverse", "double", "${1 / $x}"))
    assert len(grid(load_openscenario(files.variation(files.set("x", 0, 1, 2))))) == 2


def draws(files, type_, distribution):
    files.scenario(("x", type_, 1))
    space = Space(load_openscenario(files.variation(files.stochastic("x", distribution))))
    return [space.values(point)["x"] for point in space.sample(4000, np.random.default_rng(0))]


def histogram(files, *bins):
    inner = "".join(f'<Bin weight="{weight}">{files.limits(low, high)}</Bin>' for low, high, weight in bins)
    return f"<Histogram>{inner}</Histogram>"


@pytest.mark.parametrize(
    ("tag", "attributes", "limits", "truth"),
    [
        ("Uniform", "", (2, 6), stats.uniform(2, 4)),
        ("Normal", 'expectedValue="20" variance="9"', None, stats.norm(20, 3)),
        ("Normal", 'expectedValue="20" variance="9"', (17, 80), stats.truncnorm(-1, 20, 20, 3)),
        ("Normal", 'expectedValue="0" variance="1"', (50, 50.2), stats.truncnorm(50, 50.2)),
        ("LogNormal", 'expectedValue="1" variance="0.25"', None, stats.lognorm(0.5, scale=math.e)),
        ("LogNormal", 'expectedValue="-2" variance="1"', None, stats.lognorm(1, scale=math.exp(-2))),
        ("LogNormal", 'expectedValue="0" variance="0.04"', (0.001, 1e9), stats.lognorm(0.2)),
    ],
)  # fmt: skip
def test_random_draws_follow_the_distribution(files, tag, attributes, limits, truth):
    inner = files.limits(*limits) if limits else ""
    sample = draws(files, "double", f"<{tag}Distribution {attributes}>{inner}</{tag}Distribution>")
    assert stats.kstest(sample, truth.cdf).statistic < 0.03


def test_a_limit_that_stands_for_none_does_not_blur_the_distribution(files):
    wide = files.limits(0, 1e9)
    normal = draws(files, "double", f'<NormalDistribution expectedValue="9" variance="4">{wide}</NormalDistribution>')
    assert stats.kstest(normal, stats.norm(9, 2).cdf).statistic < 0.03
    counts = draws(files, "int", f'<PoissonDistribution expectedValue="3">{wide}</PoissonDistribution>')
    assert np.mean(counts) == pytest.approx(3, abs=0.15)


def test_a_histogram_with_uneven_bins_and_a_gap(files):
    sample = draws(files, "double", histogram(files, (0, 1, 2), (1, 4, 1), (4, 5, 0), (6, 6.5, 1)))
    shares = np.histogram(sample, [0, 1, 4, 6, 6.5])[0] / len(sample)
    assert shares == pytest.approx([0.5, 0.25, 0, 0.25], abs=0.03)
    assert not any(4 < value < 6 for value in sample)


def test_distributions_of_whole_numbers_and_text(files):
    def shares(type_, distribution):
        sample = draws(files, type_, distribution)
        assert {type(value) for value in sample} == {int if type_ == "int" else str}
        return {value: sample.count(value) / len(sample) for value in set(sample)}

    poisson = shares("int", '<PoissonDistribution expectedValue="2"/>')
    assert poisson == pytest.approx({count: stats.poisson(2).pmf(count) for count in poisson}, abs=0.03)
    uniform = shares("int", f"<UniformDistribution>{files.limits(0.5, 2.5)}</UniformDistribution>")
    assert uniform == pytest.approx({1: 0.5, 2: 0.5}, abs=0.03)
    binned = shares("int", histogram(files, (0, 2, 4), (2, 3, 1)))
    assert binned == pytest.approx({0: 0.4, 1: 0.4, 2: 0.1, 3: 0.1}, abs=0.03)
    elements = "".join(f'<Element value="{v}" weight="{w}"/>' for v, w in [("a", 1), ("b", 2), ("c", 0), ("b", 1)])
    weighted = shares("string", f"<ProbabilityDistributionSet>{elements}</ProbabilityDistributionSet>")
    assert weighted == pytest.approx({"a": 0.25, "b": 0.75}, abs=0.03)
