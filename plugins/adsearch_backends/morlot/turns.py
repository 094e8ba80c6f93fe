"""Which requirement an episode aims at, when one resists. This is not in the paper."""

import math
from collections.abc import Sequence

import numpy as np

PROGRESS = 0.05
"""The share by which a margin must fall to count as progress."""
_FULL_TURNS = 25  # Episodes aimed at a requirement, with no progress, until it starts to give up turns.
_LEAST_SHARE = 0.2  # Of its turns, however long it resists: it may yet give way.


class Turns:
    def __init__(self, requirements: int) -> None:
        self._in_vain = [0] * requirements
        self._marks = [math.inf] * requirements  # Small gains add up, since a mark moves only with progress.

    def hear(self, target: int, margins: Sequence[float]) -> None:
        """Note an episode's result. It may bring progress on requirements that it did not aim at."""
        self._in_vain[target] += 1
        for number, margin in enumerate(margins):
            if margin < self._marks[number] - PROGRESS * abs(margin):
                self._in_vain[number], self._marks[number] = 0, margin

    def targets(self, due: int, uncovered: Sequence[int], rng: np.random.Generator) -> list[int]:
        """A turn that `due` gives up goes to a requirement that comes closer, or else to a pair of violated ones."""
        in_vain = self._in_vain
        if in_vain[due] <= _FULL_TURNS or rng.random() < max(_LEAST_SHARE, _FULL_TURNS / in_vain[due]):
            return [due]
        if nearing := [number for number in uncovered if in_vain[number] <= _FULL_TURNS]:
            return [int(rng.choice(nearing))]
        violated = [number for number in range(len(in_vain)) if number not in uncovered]
        pair: list[int] = rng.permutation(violated)[:2].tolist()
        return pair or [due]
