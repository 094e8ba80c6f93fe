"""Exact statistics for two runs of the same cases."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import signal, stats


def sign_flip_p(differences: Iterable[int]) -> float:
    """Return the chance of a sum this high or higher, if each difference were as likely to have the other sign.

    With differences of 1 and -1 this is McNemar's exact test, one-sided.
    """
    nonzero = [int(each) for each in differences if each]
    chances = np.ones(1)  # Of each sum of the positive differences.
    for size, count in Counter(map(abs, nonzero)).items():
        spaced = np.zeros(size * count + 1)
        spaced[::size] = stats.binom.pmf(np.arange(count + 1), count, 0.5)
        chances = signal.convolve(chances, spaced)
    tail = float(chances[sum(each for each in nonzero if each > 0) :].sum())
    return min(max(tail, 0.5 ** len(nonzero)), 1.0)


def corrected_level(sizes: Sequence[int], level: float) -> float:
    """Return the level for each of several sign-flip tests, given how many of each one's differences are not 0.

    This is Bonferroni's correction with Tarone's improvement: a test with too few differences to be significant takes
    no share.
    """
    shares = 1
    while sum(0.5**size <= level / shares for size in sizes) > shares:
        shares += 1
    return level / shares


def exact_interval(count: int, cases: int) -> tuple[float, float]:
    """Return Clopper and Pearson's 95 % interval for a share."""
    low = stats.beta.ppf(0.025, count, cases - count + 1) if count else 0.0
    high = stats.beta.ppf(0.975, count + 1, cases - count) if count < cases else 1.0
    return float(low), float(high)
