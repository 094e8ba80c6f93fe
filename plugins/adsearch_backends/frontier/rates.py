"""What each of several ways to make a case has gained lately."""

import numpy as np

from adsearch_backends.frontier.cube import Array

_FIRST_HALF_LIFE = 100  # In cases. It grows with the search, since finds become rarer.
_HALF_LIFE_GROWTH = 0.2


class Rates:
    """Each way starts as if it had gained `prior_gain` in `prior_cases` cases."""

    def __init__(self, ways: int, prior_gain: float, prior_cases: float) -> None:
        self._prior_gain, self._prior_cases = prior_gain, prior_cases
        self._gains, self._cases = np.zeros(ways), np.zeros(ways)
        self._recorded = 0

    def per_case(self) -> Array:
        return (self._gains + self._prior_gain) / (self._cases + self._prior_cases)

    def record(self, ways: Array, gains: Array) -> None:
        self._recorded += len(ways)
        fading = 0.5 ** (len(ways) / (_FIRST_HALF_LIFE + _HALF_LIFE_GROWTH * self._recorded))
        self._gains = fading * self._gains + np.bincount(ways, gains, len(self._gains))
        self._cases = fading * self._cases + np.bincount(ways, minlength=len(self._cases))
