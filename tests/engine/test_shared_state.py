import functools
import math
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pytest_adsearch import AdsearchWarning, Real, Requirement, Scenario, search

LIMIT, GAINS, LOCAL = 3.0, (1, 2), threading.local()
THIS_MODULE = type(sys)("planner")


class Controller:
    def __call__(self, case):
        self.last = case.x
        return {"x": self.last}

    def drive(self, case):
        return self(case)


SHARED = THIS_MODULE.instance = Controller()


class Holder:
    controller = SHARED


def drive(case, controller=SHARED):
    return controller(case)


def with_closure():
    controller = Controller()
    return lambda case: controller(case)


@functools.cache
def cached():
    return Controller()


def warned(simulate, threads=2, **more):
    with ThreadPoolExecutor(threads) as executor, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AdsearchWarning)
        scenario, rules = Scenario("s", {"x": Real(0, 1)}), [Requirement("low", "x < 5")]
        search(simulate, scenario, rules, "random", 3, executor=executor, **more)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("simulate", "name"),
    [
        (lambda case: SHARED(case), "SHARED"),
        (lambda case: drive(case), "controller"),
        (lambda case: THIS_MODULE.instance(case), "THIS_MODULE.instance"),
        (lambda case: Holder.controller(case), "Holder.controller"),
        (lambda case: cached()(case), "cached"),
        (with_closure(), "controller"),
        (functools.partial(drive, controller=Controller()), "controller"),
        (SHARED, "simulate"),
        (SHARED.drive, "the object of drive"),
    ],
)
def test_a_shared_controller_is_named(simulate, name):
    assert f"2 threads share `{name}`" in warned(simulate)
    assert not warned(simulate, threads=1)


def test_the_systems_of_a_comparison_are_shared_too():
    assert "compare['old']" in warned(lambda case: case.system(case), compare={"old": SHARED, "new": Controller()})


def test_a_controller_for_each_case_or_thread_gets_no_warning():
    def simulate(case):
        LOCAL.controller = Controller()
        return {"x": np.minimum(LOCAL.controller.drive(case)["x"] * GAINS[0], math.sqrt(LIMIT))}

    assert not warned(simulate)
