"""What the environment can do while a simulation runs."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.names import check_name, check_unique
from pytest_adsearch.spec.variables import is_integer, is_number

MOST_STEPS = 1_000_000


@dataclass(frozen=True, init=False)
class Actions:
    """The names that `case.act` may return; the first is the idle one.

    `steps` is the most calls in one simulation. `state` maps the signals that a learner sees to their bin widths.
    """

    names: tuple[str, ...]
    steps: int
    state: Mapping[str, float]

    def __init__(self, names: Iterable[str], steps: int, state: Mapping[str, float] | None = None) -> None:
        listed = () if isinstance(names, str) or not isinstance(names, Iterable) else tuple(names)
        if len(listed) < 2:
            raise InputError(f"Actions({names!r}): list the idle action and at least one more.")
        for name in listed:
            check_name("Action", name)
        check_unique("action", listed)
        if not is_integer(steps) or not 1 <= steps <= MOST_STEPS:
            raise InputError(f"Actions: steps={steps!r} must be a whole number from 1 to {MOST_STEPS:,}.")
        if not isinstance(state, Mapping | None):
            raise InputError(f"Actions: state={state!r} must map signals to bin widths, such as {{'gap': 5.0}}.")
        for signal, width in (state or {}).items():
            if not (is_number(width) and 0 < width < math.inf):
                raise InputError(f"Actions: the bin width of {signal!r} is {width!r}. Give a number above 0.")
        widths = {signal: float(width) for signal, width in (state or {}).items()}
        vars(self).update(names=tuple(map(str, listed)), steps=int(steps), state=widths)

    @property
    def idle(self) -> str:
        return self.names[0]


def to_segments(actions: Sequence[str]) -> list[tuple[str, int]]:
    """Return each held action with its number of steps."""
    return [(action, len(list(held))) for action, held in itertools.groupby(actions)]


def from_segments(segments: Iterable[tuple[str, int]]) -> tuple[str, ...]:
    actions: list[str] = []
    for action, steps in segments:
        if type(action) is not str or type(steps) is not int or not 0 < steps <= MOST_STEPS - len(actions):
            raise ValueError(f"{[action, steps]} must be an action's name and its number of steps")
        actions += [action] * steps
    return tuple(actions)
