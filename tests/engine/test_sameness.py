import random

import pytest

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.faults import crash
from pytest_adsearch.engine.ledger import Stopped
from pytest_adsearch.engine.sameness import check_sameness
from pytest_adsearch.spec.evaluation import Fault, Inputs, Outcome

ERROR = Outcome("error", fault=Fault("OSError", "here", "no licence"))


def judged(margin):
    return Outcome("done", (margin,), (margin <= 0,))


def check(before, after, cases=200):
    """The systems map a number from 0 to 1 to an outcome."""
    places = random.Random(0).sample(range(cases), cases)
    rows = [(Job(Inputs({"x": place / cases})), before(place / cases)) for place in places]
    ran = []

    def run(jobs):
        ran.extend(jobs)
        return [after(job.inputs.values["x"]) for job in jobs]

    return check_sameness(rows, run), len(ran)


def steady(x):
    return judged(11 - 10 * x)


@pytest.mark.parametrize(("cases", "again"), [(1, 1), (200, 5), (500, 10), (5000, 20)])
def test_an_unchanged_system_costs_a_few_runs(cases, again):
    assert check(steady, steady, cases) == ("same", again)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (steady, lambda x: judged(11.001 - 10 * x)),
        (steady, lambda x: judged(-1) if x > 0.99 else steady(x)),
        (lambda x: ERROR if x < 0.01 else steady(x), steady),
        (lambda x: Outcome("rejected") if x < 0.01 else steady(x), steady),
        (lambda x: crash("Crash", "It died."), steady),
    ],
)
def test_a_change_is_seen_even_in_a_corner_that_matters(before, after):
    assert check(before, after)[0] == "changed"


def test_a_crash_that_does_not_recur_is_no_change():
    assert check(lambda x: crash("Crash", "It died.") if x < 0.1 else steady(x), steady)[0] == "same"


def test_a_simulator_that_is_down_does_not_cost_the_journal():
    with pytest.raises(Stopped, match=r"no licence.*journal is kept"):
        check(steady, lambda x: ERROR)


@pytest.mark.parametrize(("shift", "fewest", "most"), [(0, 95, 100), (0.5, 0, 2)])
def test_noise_is_told_from_a_change(shift, fewest, most):
    noise = random.Random(1)
    verdicts = [
        check(lambda x: judged(5 + x + noise.gauss(0, 0.1)), lambda x: judged(5 + x + shift + noise.gauss(0, 0.1)))[0]
        for _ in range(100)
    ]
    assert fewest <= verdicts.count("noisy") <= most
    assert "same" not in verdicts
