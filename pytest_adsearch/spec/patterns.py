"""Violation patterns and their criticality ranking, as in "Targeting Requirements Violations of Autonomous Driving
Systems by Dynamic Evolutionary Search".
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypeAlias

Pattern: TypeAlias = tuple[str, ...]


class Ranking:
    """Patterns are compared by their number of violations at each level, from the highest level down."""

    def __init__(self, levels: Mapping[str, int]) -> None:
        self._levels = dict(levels)
        self._places = {name: place for place, name in enumerate(levels)}
        self._sizes = dict(sorted(Counter(levels.values()).items(), reverse=True))

    def rank(self, pattern: Pattern) -> int:
        """Return how many of all 2ⁿ patterns are more critical. They are counted, not listed."""
        violated = Counter(self._levels[name] for name in pattern)
        ahead, tied, below = 0, 1, len(self._levels)
        for level, size in self._sizes.items():
            below -= size
            more = sum(math.comb(size, count) for count in range(violated[level] + 1, size + 1))
            ahead += (tied * more) << below
            tied *= math.comb(size, violated[level])
        return ahead

    def criticality(self, pattern: Pattern) -> float:
        """Return the paper's measure: 1 where everything is violated, and near 0 where nothing is."""
        return 1 - self.rank(pattern) / (1 << len(self._levels))

    def level(self, pattern: Pattern) -> int:
        return max(self._levels[name] for name in pattern)

    def most_critical_first(self, patterns: Iterable[Pattern]) -> list[Pattern]:
        return sorted(patterns, key=lambda pattern: (self.rank(pattern), [self._places[name] for name in pattern]))
