import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pytest_adsearch.analysis.paired import corrected_level, exact_interval, sign_flip_p


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(-6, 6), max_size=9))
def test_the_sign_flip_test_agrees_with_listing_every_sign(differences):
    signs = list(itertools.product((-1, 1), repeat=len(differences)))
    sums = [sum(sign * each for sign, each in zip(chosen, differences, strict=True)) for chosen in signs]
    assert sign_flip_p(differences) == pytest.approx(sum(each >= sum(differences) for each in sums) / len(signs))


@pytest.mark.parametrize(("newly", "mended"), [(6, 0), (21, 0), (15, 5), (300, 250), (0, 4)])
def test_with_flips_alone_it_is_mcnemars_exact_test(newly, mended):
    expected = stats.binomtest(newly, newly + mended, alternative="greater").pvalue
    assert sign_flip_p([1] * newly + [-1] * mended) == pytest.approx(expected)


def test_only_tests_that_could_be_significant_share_the_level():
    assert corrected_level([0, 0, 2, 30], 0.05) == 0.05
    assert corrected_level([30, 30, 30, 1], 0.06) == 0.02


@pytest.mark.parametrize("count", [0, 1, 26, 500])
def test_the_interval_is_clopper_and_pearsons(count):
    assert exact_interval(count, 500) == pytest.approx(tuple(stats.binomtest(count, 500).proportion_ci()))
