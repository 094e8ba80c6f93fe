"""One episode, on a worker: observe, choose an action, and report afterwards what came of it."""

import base64
import math
import random
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypedDict

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.errors import InputError
from pytest_adsearch.signals.formula import Formula
from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.requirement import Requirement

GREEDY = -1
LIMIT = 2.0**100
"""Stands for infinity, which JSON cannot hold."""

State: TypeAlias = list[float]
Advisor: TypeAlias = Callable[[int, State, int], Sequence[int]]
"""From the decision's number, the state and a requirement to the best actions for violating it; none if unknown."""


class Steer(TypedDict):
    """The orders for one episode.

    A decision is made every `hold` steps. `explore` lists (first decision, end, action) to take whatever was learned.
    Of the `targets`, the requirement whose margin is least against its `scale` chooses the other actions; `usual` is
    the margin to assume for one that cannot be watched. With `watch`, every margin is reported at every decision.
    """

    seed: int
    hold: int
    explore: list[list[int]]
    targets: list[int]
    scales: list[float]
    usual: list[float]
    watch: bool
    advice: Any


class Experience(TypedDict):
    """One entry per decision in `states`, `actions`, and each requirement's series. Numbers are `pack`ed.

    `ahead` is the margin of the rest of the episode. `after` is the margin at the next decision, where it was watched.
    `violated_after` is the number of steps that it took to violate each requirement, or all steps. `advised` tells
    whether what was learned chose most of the actions.
    """

    states: str
    actions: list[int]
    ahead: str
    after: list[str | None]
    violated_after: list[int]
    advised: bool


class Episode:
    """The `Pilot` of both learners. A step costs the same however many came before it."""

    def __init__(self, actions: Actions, requirements: Sequence[Requirement], steer: Steer, advisor: Advisor) -> None:
        self._names, self._widths = actions.names, actions.state
        self._requirements, self._steer, self._advisor = requirements, steer, advisor
        self._random = random.Random(steer["seed"])
        self._plan = [GREEDY] * math.ceil(actions.steps / steer["hold"])
        for first, end, action in steer["explore"]:
            self._plan[first:end] = [action] * (end - first)
        self._targets = list(steer["targets"])
        self._watched = {
            number: each.check
            for number, each in enumerate(requirements)
            if isinstance(each.check, Formula) and each.check.invariant
        }
        self._margins: dict[int, list[float]] = {number: [] for number in self._watched}
        self._violated_after: dict[int, int] = {}
        self._states: list[State] = []
        self._taken: list[int] = []
        self._times: list[Any] = []
        self._steps = 0

    def act(self, signals: Mapping[str, Any]) -> str:
        if self._steps % self._steer["hold"] == 0:
            state = [_in_bins(signals[name], width) for name, width in self._widths.items()]
            self._watch(signals)
            self._taken.append(self._choose(len(self._states), state))
            self._states.append(state)
            self._times.append(signals.get("time"))
        self._steps += 1
        return self._names[self._taken[-1]]

    def finish(self, trace: Trace) -> Experience:
        samples = self._samples_after_decisions(trace)
        ahead = [_margins_ahead(requirement, trace, samples) for requirement in self._requirements]
        after: list[str | None] = [None] * len(ahead)
        if self._steer["watch"]:
            for number in self._watched:
                after[number] = pack(self._margins[number][1:] + ahead[number][-1:])
        violated_after = [self._violated_after.get(number, self._steps) for number in range(len(ahead))]
        advised = 2 * self._plan[: len(self._taken)].count(GREEDY) > len(self._taken)
        return Experience(
            states=pack(self._states),
            actions=self._taken,
            ahead=pack(ahead),
            after=after,
            violated_after=violated_after,
            advised=advised,
        )

    def _watch(self, signals: Mapping[str, Any]) -> None:
        for number, formula in list(self._watched.items()):
            try:
                margin = formula.instant(signals)
            except InputError:  # Its signals are only in the trace, which is also where a bad one is reported.
                del self._watched[number]
                continue
            self._margins[number].append(clamp(margin))
            if margin < 0 and number not in self._violated_after:
                self._violated_after[number] = self._steps
                if number in self._targets and len(self._targets) > 1:
                    self._targets.remove(number)

    def _choose(self, decision: int, state: State) -> int:
        if self._plan[decision] != GREEDY:
            return self._plan[decision]
        target = self._targets[0] if len(self._targets) == 1 else min(self._targets, key=self._distance)
        best = self._advisor(decision, state, target)
        if len(best) == 1:
            return best[0]
        return self._random.choice(best or range(len(self._names)))

    def _distance(self, number: int) -> float:
        margin = self._margins[number][-1] if number in self._watched else self._steer["usual"][number]
        return margin / self._steer["scales"][number]

    def _samples_after_decisions(self, trace: Trace) -> list[int]:
        """Return the first sample that each decision can have changed."""
        last = len(trace.time) - 1
        times = np.array([_as_number(time) for time in self._times])
        on_the_clock = len(times) > 1 and trace.time[0] <= times[1] and times[0] < times[-1] <= trace.time[-1]
        # A trace with no time of its own counts its samples, and that is not the clock that `act` saw.
        if on_the_clock and not np.array_equal(trace.time, np.arange(last + 1)):
            samples = np.searchsorted(trace.time, times, side="right")
        else:
            samples = np.arange(len(times)) * self._steer["hold"] * last // max(self._steps, 1) + 1
        found: list[int] = np.minimum(samples, last).tolist()
        return found


def pack(numbers: Sequence[Any]) -> str:
    """A quarter of the size that JSON's numbers take, in the journal and on the way from a worker."""
    return base64.b64encode(np.array(numbers, dtype="<f4").tobytes()).decode()


def unpack(text: str) -> NDArray[np.float64]:
    return np.frombuffer(base64.b64decode(text), dtype="<f4").astype(float)


def clamp(number: float) -> float:
    return max(-LIMIT, min(LIMIT, number))


def _margins_ahead(requirement: Requirement, trace: Trace, samples: list[int]) -> list[float]:
    """A function of the whole trace says nothing of its parts, so the learner falls back on the final margin."""
    if not isinstance(requirement.check, Formula):
        return [-LIMIT] * len(samples)
    try:
        margins = requirement.check.signal(trace)
    except InputError:
        return [-LIMIT] * len(samples)
    least = np.minimum.accumulate(margins[::-1])[::-1]
    found: list[float] = least[samples].clip(-LIMIT, LIMIT).tolist()
    return found


def _in_bins(value: Any, width: float) -> float:
    """A text has a bin of its own, and so has a signal with no value."""
    if isinstance(value, str):
        return float(zlib.crc32(value.encode(errors="replace")))
    bins = _as_number(value) / width
    return -LIMIT if math.isnan(bins) else clamp(bins)


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
