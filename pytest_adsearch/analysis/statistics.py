"""Whether one sample of results tends to be greater than another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import mannwhitneyu

SIGNIFICANCE = 0.05
_EFFECTS = ((0.21, "large"), (0.14, "medium"), (0.06, "small"))  # Vargha and Delaney's limits, as distances from 0.5.


@dataclass(frozen=True)
class Contrast:
    """`a12` is the chance that a draw from the first sample is the greater, with ties counted half.

    `p` is from the two-sided Wilcoxon rank-sum test.
    """

    a12: float
    p: float

    @property
    def significant(self) -> bool:
        return self.p < SIGNIFICANCE

    @property
    def effect(self) -> str:
        return next((word for least, word in _EFFECTS if abs(self.a12 - 0.5) >= least - 1e-12), "negligible")


def contrast(first: ArrayLike, second: ArrayLike) -> Contrast:
    """NaNs are left out. Samples that are empty, or all one value, do not differ."""
    ours, theirs = (each[~np.isnan(each)] for each in (np.asarray(first, dtype=float), np.asarray(second, dtype=float)))
    if not len(ours) or not len(theirs) or len(np.union1d(ours, theirs)) == 1:
        return Contrast(0.5, 1.0)
    test = mannwhitneyu(ours, theirs, alternative="two-sided")
    return Contrast(float(test.statistic) / (len(ours) * len(theirs)), float(test.pvalue))
