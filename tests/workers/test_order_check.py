import itertools
import math

import numpy as np

from pytest_adsearch.workers.order_check import answers_late, find_dependence


def check(margin_after, restart_helps=True):
    """`margin_after` gives the margin after so many runs. Return what is found after 50, and the runs that it took."""
    ages, runs = [50], itertools.count()

    def run_again():
        next(runs)
        ages[0] += 1
        return (1.0, margin_after(ages[0] - 1))

    def restart():
        ages[0] *= not restart_helps

    return find_dependence((1.0, margin_after(0)), True, run_again, restart), next(runs)


def test_a_repeatable_simulation_costs_one_run():
    assert check(lambda _: math.inf) == (None, 1)


def test_state_is_found_whether_or_not_a_restart_clears_it():
    assert check(lambda age: 3.0 + age)[0] == (1, 3.0, 53.0, False)
    assert check(lambda age: 3.0 + age, restart_helps=False)[0] == (1, 3.0, 53.0, True)
    assert check(lambda age: math.inf if age else 3.0)[0] == (1, 3.0, math.inf, False)


def test_noise_is_seldom_taken_for_state_and_does_not_hide_it():
    rng = np.random.default_rng(0)
    false_alarms = sum(check(lambda _: rng.normal())[0] is not None for _ in range(2000))
    found = sum(check(lambda age: rng.normal() + age)[0] is not None for _ in range(2000))
    assert false_alarms < 0.02 * 2000
    assert found > 0.99 * 2000


def is_late(margin_of):
    """`margin_of` takes the cases that have run, the present one last."""
    ran = [0]

    def run(case):
        ran.append(case)
        return (margin_of(ran),)

    return answers_late(lambda: run(1), lambda: run(2))


def test_only_the_answer_to_the_case_before_is_late():
    assert is_late(lambda ran: ran[-2])
    others = [lambda ran: ran[-1], lambda ran: ran[-1] + ran[-2], lambda _: 1, len, lambda ran: len(ran) // 2]
    assert not any(map(is_late, others))
    rng = np.random.default_rng(0)
    assert not any(is_late(lambda _: rng.integers(2)) for _ in range(5000))
