"""Where an episode departs from what has been learned: lists of (first decision, end, action)."""

import math
from typing import TypeAlias

import numpy as np

Spans: TypeAlias = list[list[int]]


def single_steps(decisions: int, actions: int, epsilon: float, rng: np.random.Generator) -> Spans:
    """The paper's ε-greedy rule. The first action is always random, since no reward has yet picked a table."""
    explored = rng.random(decisions) < epsilon
    explored[0] = True
    drawn = rng.integers(actions, size=decisions).tolist()
    return [[decision, decision + 1, drawn[decision]] for decision in np.flatnonzero(explored).tolist()]


def whole_episode(decisions: int, actions: int, rng: np.random.Generator) -> Spans:
    """Random actions held for random spans, from a few long ones to many short ones."""
    count = _log_uniform(2, max(2, min(decisions, 10)), rng)
    cuts = [0, *np.sort(rng.integers(decisions + 1, size=count - 1)).tolist(), decisions]
    return [
        [cuts[span], cuts[span + 1], action] for span, action in enumerate(rng.integers(actions, size=count).tolist())
    ]


def detours(best: list[int], decisions: int, actions: int, rng: np.random.Generator) -> Spans:
    """One or a few spans that differ from the best episode so far, within the time that it took."""
    spans = []
    for _ in range(rng.geometric(0.6)):
        horizon = len(best) or decisions
        length = _log_uniform(1, max(1, horizon * 2 // 3), rng)
        switches = [place for place in range(1, len(best)) if best[place] != best[place - 1]]
        if switches and rng.random() < 0.5:
            switch = switches[rng.integers(len(switches))]
            later = rng.random() < 0.5
            first, action = (switch, best[switch - 1]) if later else (switch - length, best[switch])
        else:
            first, action = int(rng.integers(1 - length, horizon)), int(rng.integers(actions))
            if best and action == best[max(first, 0)]:
                action = (action + int(rng.integers(1, actions))) % actions
        spans.append([max(first, 0), min(first + length, decisions), action])
    return spans


def shifted(best: list[int], decisions: int, actions: int, rng: np.random.Generator) -> Spans:
    """The best episode with a span put in or cut out, so that the rest of it comes later or sooner."""
    place, length = int(rng.integers(len(best))), _log_uniform(1, max(1, decisions // 2), rng)
    if rng.random() < 0.3:
        moved = best[:place] + best[place + length :]
    else:
        place, length = place * int(rng.integers(2)), int(rng.integers(1, max(1, decisions // 2) + 1))
        moved = best[:place] + [int(rng.integers(actions))] * length + best[place:]
    return [[decision, decision + 1, action] for decision, action in enumerate(moved[:decisions])]


def _log_uniform(low: int, high: int, rng: np.random.Generator) -> int:
    return min(high, int(math.exp(rng.uniform(math.log(low), math.log(high + 1)))))
