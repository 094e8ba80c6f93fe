import math

import numpy as np
import pytest

from pytest_adsearch.gate.readings import Reading
from pytest_adsearch.gate.shifts import FALSE_ALARMS, shifts

EVEN = (np.arange(500) + 0.5) / 500


def judge(*requirements, level=FALSE_ALARMS):
    def reading(margin):
        return Reading(float(margin), float(margin) if margin < 0 else None)

    pairs = {
        name: {place: (reading(old), reading(new)) for place, (old, new) in enumerate(zip(*each, strict=True))}
        for name, each in enumerate(requirements)
    }
    return list(shifts(pairs, pairs, level, 1.5).values())


@pytest.mark.parametrize(
    ("before", "now", "rule"),
    [
        (15, 26, "more often"),
        (15, 21, "more often"),
        (15, 20, None),  # Five flips can be chance.
        (100, 115, None),  # Fifteen cannot, but they are under a fifth.
        (100, 120, "more often"),
        (300, 325, "more often"),  # Five points matter at any rate.
        (26, 5, None),
    ],
)
def test_a_rise_must_be_significant_and_matter(before, now, rule):
    (shift,) = judge((np.sign(EVEN - before / 500), np.sign(EVEN - now / 500)))
    assert (shift.before, shift.now, shift.rule) == (before, now, rule)


def test_flips_both_ways_do_not_fail():
    (shift,) = judge((np.sign(EVEN - 0.1), np.sign(0.89 - EVEN)))
    assert (len(shift.newly), len(shift.mended), shift.rule) == (55, 50, None)


@pytest.mark.parametrize(("factor", "rule"), [(1.001, None), (1.3, None), (1.6, "deeper"), (math.inf, "deeper")])
def test_deeper_violations_of_the_same_cases(factor, rule):
    (shift,) = judge((EVEN - 0.05, (EVEN - 0.05) * np.where(EVEN < 0.05, factor, 1)))
    assert (shift.newly, shift.rule) == ((), rule)


def test_one_outlier_is_not_a_deeper_requirement():
    assert judge((EVEN - 0.05, np.where(EVEN < 0.002, -100, EVEN - 0.05)))[0].rule is None


def test_the_clearest_case_held_well_and_fails_badly():
    (shift,) = judge((EVEN - 0.1, EVEN - 0.3))
    assert EVEN[shift.clearest] == pytest.approx(0.2, abs=0.002)


def test_noise_alone_rarely_fails_and_a_real_rise_nearly_always_does():
    """The level is 0.1 here, so that few runs can show it. A rate of 3 % becomes 6 %."""
    rng = np.random.default_rng(0)

    def noisy(rate):
        return EVEN - rate + rng.normal(0, 0.01, 500)

    alarms = [
        any(s.rule for s in judge(*[(noisy(r), noisy(r)) for r in (0.03, 0.1, 0.4)], level=0.1)) for _ in range(40)
    ]
    assert sum(alarms) <= 4
    assert all(judge((noisy(0.03), noisy(0.06)))[0].rule for _ in range(20))
