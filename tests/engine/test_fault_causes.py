"""How errors are told apart, and what they show."""

import pytest

from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.errors import AdsearchWarning
from pytest_adsearch.internals.python import BaseExceptionGroup


def errors(simulate):
    """The nominal case is spared, since a search in which every case errs raises."""
    scenario = Scenario("line", {"x": Real(0, 1)})

    def mostly(case):
        return simulate(case) if case.x != 0.5 else {"x": 0}

    with pytest.warns(AdsearchWarning, match="11 simulations erred"):
        result = search(mostly, scenario, [Requirement("low", "x < 2")], backend="random", budget=12)
    return [finding.example.error for finding in result.errors]


def test_a_wrong_kind_of_trace_is_one_cause_whatever_its_value():
    kept = []

    def generator(case):
        kept.append(x for x in [case.x])
        return kept[-1]

    assert len(errors(generator)) == 1
    assert len(errors(lambda case: ["abc"[: int(4 * case.x)]])) == 1


@pytest.mark.parametrize("kind", ["from", "during", "group", "from None"])
def test_an_error_shows_the_exception_behind_it(kind):
    def simulate(case):
        try:
            return {}["lidar"]
        except KeyError as error:
            if kind == "during":
                raise RuntimeError("no sensor")  # noqa: B904
            if kind == "group":
                raise BaseExceptionGroup("tasks", [error]) from None
            raise RuntimeError("no sensor") from (error if kind == "from" else None)

    (error,) = errors(simulate)
    shown = kind != "from None"
    assert ("caused by KeyError: 'lidar'" in error.traceback, '{}["lidar"]' in error.traceback) == (shown, shown)
