import pytest

from pytest_adsearch import InputError, Integer, Requirement, Scenario, search
from pytest_adsearch.analysis.crosstable import CrossTable, cross_table, violations_by_predicate

INSIDE = Requirement("inside", "always(n >= 2 and n <= 6)")
EVEN = Requirement("even", lambda trace: trace["n"][0] % 2 == 0)


@pytest.fixture(scope="module")
def evaluations():
    def simulate(case):
        if case.n == 4:
            case.reject()
        return {"n": case.n}

    return search(simulate, Scenario("digits", {"n": Integer(0, 9)}), [INSIDE, EVEN], backend="grid").evaluations


def test_each_judged_simulation_is_counted_once(evaluations):
    table = cross_table(evaluations, INSIDE, "even")
    assert table == CrossTable("inside", "even", neither=2, only_first=2, only_second=2, both=3)


def test_the_first_requirement_heads_the_rows():
    assert str(CrossTable("a", "b", neither=1, only_first=2, only_second=3, both=40)).splitlines() == [
        "            b held  b violated",
        "a held           1           3",
        "a violated       2          40",
    ]


def test_violations_by_predicate(evaluations):
    assert list(violations_by_predicate(evaluations, "inside").items()) == [("n <= 6", 3), ("n >= 2", 2)]
    assert violations_by_predicate(evaluations, EVEN) == {"(a function)": 5}


def test_an_unknown_requirement(evaluations):
    with pytest.raises(InputError, match="Did you mean 'inside'"):
        cross_table(evaluations, "insid", "even")
