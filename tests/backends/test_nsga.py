"""What nsga2, nsga2-dt and nsga2-sm share, and the decision trees."""

import itertools
import math
import warnings

import numpy as np
import pytest

from adsearch_backends.nsga.breeding import Operators
from adsearch_backends.nsga.start import diverse_sample
from pytest_adsearch import Actions, Choice, Integer, Objective, PerChoice, Real, Requirement, Scenario, search
from pytest_adsearch.analysis.comparison import compare_runs
from pytest_adsearch.analysis.conditions import Interval, OneOf
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.space import Space

SAFE = [Requirement("safe", "always(margin >= 0)")]
CUBE = Scenario("cube", {name: Real(0, 1) for name in "wxyz"})
MIXED = Scenario(
    "mixed",
    {"road": Choice(["a", "b", "c"]), "lanes": Integer(1, 4), "x": Real(0, 1), "y": Real(0, 1)},
    ["x + y <= 0.5", "road != 'a' or lanes > 1"],
)
every_variant = pytest.mark.parametrize("backend", ["nsga2", "nsga2-dt", "nsga2-sm"])


def ball(case):
    return {"margin": math.dist(case.values.values(), (0.8, 0.3, 0.6, 0.2)) - 0.2}


def awkward(case):
    if case.x < 0.05:
        case.reject()
    if case.lanes == 4 and case.y > 0.4:
        raise RuntimeError("the simulator fell over")
    return {"margin": math.inf if case.road == "a" else -math.inf if case.x > 0.45 else case.y - 0.05}


def steering(case):
    return {"margin": 5.5 - sum(case.act({"gap": 1.0}) == "brake" for _ in range(8))}


@every_variant
@pytest.mark.parametrize(
    ("simulate", "scenario", "budget", "spent"),
    [
        (awkward, MIXED, 120, 120),
        (lambda _: {"margin": 1.0}, CUBE, 150, 150),
        (ball, CUBE, 2, 2),
        (lambda _: {"margin": -1.0}, Scenario("none", {}), 50, 1),
        (lambda case: {"margin": case.a - case.b}, Scenario("few", {"a": Integer(1, 6), "b": Integer(1, 7)}), 99, 42),
        (steering, Scenario("acts", {}, actions=Actions(["wait", "brake"], steps=8)), 60, 60),
    ],
    ids=["awkward", "flat", "tiny", "no-variables", "discrete", "actions"],
)
@pytest.mark.parametrize("options", [{}, {"preset": "paper", "population": 16}], ids=["default", "paper"])
def test_it_spends_the_budget_or_the_space(backend, simulate, scenario, budget, spent, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.filterwarnings("ignore", ".* simulations erred")
        result = search(simulate, scenario, SAFE, backend, budget, options=options)
    assert result.simulations == spent or (options and result.stop == "finished")
    assert all(scenario.misfit(each.values) is None for each in result.evaluations)


@every_variant
def test_thirty_requirements(backend):
    requirements = [Requirement(f"r{n}", f"always(abs(x - {n / 30}) > y / 20)") for n in range(30)]
    assert len(search(lambda case: case.values, CUBE, requirements, backend, 80).patterns) > 10


@every_variant
@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper", "population": 10, "mutation": 1}], ids=["default", "paper"]
)
def test_a_seed_decides_the_search(backend, options):
    first, again, other = (search(ball, CUBE, SAFE, backend, 35, seed, options).evaluations for seed in (1, 1, 2))
    assert [each.values for each in first] == [each.values for each in again] != [each.values for each in other]


@every_variant
def test_every_batch_is_as_large_as_the_user_asks(backend, monkeypatch):
    kind = make_plan(search(ball, CUBE, SAFE, "random", 1).problem, backend=backend).backend_class
    sizes, tell = [], kind.tell
    monkeypatch.setattr(kind, "tell", lambda self, results: (sizes.append(len(results)), tell(self, results)))
    search(ball, CUBE, SAFE, backend, 300, options={"batch": 40})
    assert len(sizes) >= 3
    assert min(sizes) >= 40


@every_variant
def test_objectives_guide_it_to_a_yes_or_no_failure(backend):
    def simulate(case):
        nearness = -ball(case)["margin"] - 0.2
        return {"margin": -1.0 if nearness > -0.07 else 1.0, "nearness": nearness}  # 1 case in 8,000 fails.

    objectives = [Objective("nearness", "always(nearness)", maximize=True)]
    assert search(simulate, CUBE, SAFE, backend, 500, objectives=objectives).patterns


def test_the_first_population_covers_every_valid_pair_of_static_values():
    static = {name: Choice(list("abcd")) for name in "pqrst"}
    space = Space(Scenario("s", static | {"x": Real(0, 1)}, ["p != 'a' or q == 'a'"]))
    cases = [space.values(point) for point in diverse_sample(space, 28, np.random.default_rng(0))]
    pairs = {(m, case[m], n, case[n]) for case in cases for m, n in itertools.combinations(static, 2)}
    assert len(pairs) == 10 * 16 - 3
    assert all(map(space.scenario.allows, cases))


def test_the_first_population_is_spread_more_evenly_than_at_random():
    def least_distance(points):
        return min(itertools.starmap(math.dist, itertools.combinations(points, 2)))

    rng = np.random.default_rng(0)
    chance = np.median([least_distance(rng.random((40, 4))) for _ in range(9)])
    assert least_distance(diverse_sample(Space(CUBE), 40, rng)) > 1.5 * chance


ROADS = Space(
    Scenario(
        "roads",
        {
            "road": Choice(["flat", "curved"]),
            "fog": Choice(["none", "thin", "thick"]),
            "sight": Real(10, 300, step=10),
            "rain": Choice([0, 1, 2]),
            "ahead": PerChoice("road", {"flat": Real(30, 85), "curved": Real(32, 50)}),
            "speed": Real(0, 90),
        },
        ["fog != 'none' or sight == 300", "fog != 'thick' or sight <= 100", "road == 'flat' or mps <= 15"],
        derived={"mps": "speed / 3.6"},
    )
)
FLAT = {"road": "flat", "fog": "thin", "sight": 200, "rain": 0, "ahead": 80, "speed": 80}
CURVED = {"road": "curved", "fog": "none", "sight": 300, "rain": 1, "ahead": 48, "speed": 53}


def offspring(parents, crossover, mutation, region=None):
    operators = Operators(ROADS, region or {}, crossover, mutation, np.random.default_rng(0))
    children = operators.breed(np.array([ROADS.encode(Inputs(each)) for each in parents]), 400)
    return list(map(ROADS.values, children))


def test_crossover_leaves_static_variables_alone_and_pairs_like_roads():
    parents = [FLAT, CURVED, FLAT | {"speed": 76, "ahead": 76}, CURVED | {"speed": 10}]
    children = offspring(parents, crossover=1, mutation=0)
    statics = {(each["road"], each["fog"], each["sight"], each["rain"]) for each in children}
    assert statics == {("flat", "thin", 200, 0), ("curved", "none", 300, 1)}
    flat = [each["speed"] for each in children if each["road"] == "flat"]
    assert len(set(flat)) > 20
    assert sum(speed < 70 for speed in flat) <= 1  # One parent may be left with a mate from the other road.


def test_mutation_is_closed_and_never_changes_the_road():
    children = offspring([CURVED], crossover=0, mutation=0.5)
    assert all(ROADS.scenario.misfit(each) is None for each in children)
    assert {each["road"] for each in children} == {"curved"}
    assert {each["rain"] for each in children} == {0, 1, 2}
    assert len({each["sight"] for each in children if each["fog"] == "thick"}) >= 8
    assert max(each["ahead"] for each in children) == pytest.approx(50)
    assert max(each["speed"] for each in children) == pytest.approx(54, abs=0.1)


def test_offspring_stay_in_their_region():
    region = {"fog": OneOf("fog", ("none", "thin"), ""), "ahead": Interval("ahead", 47, 81, "", False)}
    children = offspring([FLAT, CURVED], crossover=1, mutation=0.5, region=region)
    assert all(each.allows(child[name]) for child in children for name, each in region.items())
    assert {each["fog"] for each in children} == {"none", "thin"}


def test_region_size_counts_the_constraints():
    half = Scenario("half", {"x": Real(0, 1), "y": Real(0, 1)}, ["y <= x"])
    result = search(lambda case: {"margin": 0.7 - case.x}, half, SAFE, "nsga2-dt", 700, options={"preset": "paper"})
    assert result.notes["region_size"] == [pytest.approx(1 - 0.7**2, abs=0.04)]


@every_variant
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_journal_of_another_course_is_resumed_with_all_its_results(direct, backend, preset, monkeypatch):
    """It is longer than the 61 cases after which the paper's nsga2-dt finishes here."""
    calls, options = [], {"preset": preset, "population": 10}

    def body(case):
        if len(calls) == 90:
            calls.append(None)
            raise KeyboardInterrupt
        calls.append(case.values)
        return {"x": case.x, "y": 0}

    direct.body = body
    with monkeypatch.context() as older:
        kind = make_plan(search(ball, CUBE, SAFE, "random", 1).problem, backend=backend).backend_class
        older.setattr(kind, "ask", lambda self: self.rng.random((7, 2)))
        older.setattr(kind, "tell", lambda *_: None)
        assert direct.search(backend=backend, budget=120, options=options).result.stop == "interrupted"
    result = direct.search(backend=backend, budget=120, options=options, resume=True).result
    assert result.stop in ("budget", "finished")
    assert [each.values for each in result.evaluations[:90]] == calls[:90]


def test_the_paper_preset_stops_when_every_critical_leaf_is_pure():
    def wall(case):
        return {"margin": 0.7 - case.x}

    paper = search(wall, CUBE, SAFE, "nsga2-dt", 1000, options={"preset": "paper"})
    assert (paper.stop, paper.notes["fit"]) == ("finished", [1])
    assert paper.notes["region_size"] == [pytest.approx(0.3, abs=0.03)]
    assert search(wall, CUBE, SAFE, "nsga2-dt", 1000).stop == "budget"


def test_trees_find_more_distinct_critical_cases_than_nsga2():
    runs = {
        name: [search(ball, CUBE, SAFE, name, 600, s).evaluations for s in range(3)] for name in ("nsga2", "nsga2-dt")
    }
    comparison = compare_runs(runs, measures=["critical_cases"])
    assert comparison.final("critical_cases", "nsga2-dt").min() > comparison.final("critical_cases", "nsga2").max()
