"""Simplifying a case toward the nominal one, while its pattern stays exactly the same.

A shrinker is a generator: it yields a case to try, and is sent the evaluation, or None to count it as a miss. So the
shrinkers of all patterns can take their steps side by side, on the workers.
"""

import math
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

from pytest_adsearch.engine.novelty import identity
from pytest_adsearch.spec.actions import to_segments
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.space import Space
from pytest_adsearch.spec.variables import Choice

T = TypeVar("T")
Steps: TypeAlias = Generator[Inputs, Evaluation | None, T]

# A step may not bring a margin below this share of what it was: the case must still fail on another machine.
_CLEARANCE = 1e-4
_PRECISION = 0.01  # Of a variable's range.


class Shrinker:
    """`best` is the simplest case so far, so the steps can be dropped at any moment."""

    def __init__(self, space: Space, found: Evaluation) -> None:
        self.best = found
        self._space, self._scenario = space, space.scenario
        self._idle = space.scenario.actions.idle if space.scenario.actions else ""
        self._floors = [max(1e-9, _CLEARANCE * abs(m)) if math.isfinite(m) else 0.0 for m in found.outcome.margins]
        self._failed: set[Hashable] = set()
        self._approached: set[str] = set()

    def steps(self) -> Steps[None]:
        before = None
        while before is not self.best:
            before = self.best
            yield from _in_groups(self._differing(), self._reset)
            yield from _in_groups(self._active_segments(), self._silence)
            # Each gets a step in turn, so that a small allowance is shared.
            narrowing = [self._approach(name) for name in self._differing()]
            narrowing += [self._shorten(span) for span in self._active_segments()]
            while narrowing:
                for moves in list(narrowing):
                    if move := next(moves, None):
                        yield from move()
                    else:
                        narrowing.remove(moves)

    def _differing(self) -> list[str]:
        values = self.best.values
        return [name for name in self._scenario.variables if values[name] != self._space.nominal_of(name, values)]

    def _active_segments(self) -> list[range]:
        spans, start = [], 0
        for action, steps in to_segments(self.best.actions):
            if action != self._idle:
                spans.append(range(start, start + steps))
            start += steps
        return spans

    def _reset(self, names: Sequence[str]) -> Steps[bool]:
        values = dict(self.best.values)
        at_nominal = set(self._scenario.variables) - set(self._differing())
        for name in self._scenario.variables:  # In order, so that a dependent range follows its choice.
            if name in names or name in at_nominal:
                values[name] = self._space.nominal_of(name, values)
        return (yield from self._attempt(values, self.best.actions))

    def _silence(self, spans: Sequence[range]) -> Steps[bool]:
        steps = {step for span in spans for step in span}
        actions = tuple(self._idle if step in steps else action for step, action in enumerate(self.best.actions))
        return (yield from self._attempt(self.best.values, actions))

    def _approach(self, name: str) -> Iterator[Callable[[], Steps[bool]]]:
        """Bisect between the failing value and the nominal one, on the roundest numbers."""
        allowed = self._scenario.range_of(name, self.best.values)
        if isinstance(allowed, Choice) or name in self._approached:
            return
        self._approached.add(name)
        start, passing = self.best.values[name], self._space.nominal_of(name, self.best.values)
        precision = _PRECISION * (allowed.high - allowed.low)
        continuous = allowed.levels is None or allowed.levels > 3 / _PRECISION

        def snap(value: float) -> float:
            return value if allowed.levels is None else allowed.from_unit(allowed.to_unit(value))

        while not continuous or abs(self.best.values[name] - passing) > precision:
            failing = self.best.values[name]
            if continuous:
                middle = snap(roundest(failing + 0.3 * (passing - failing), failing + 0.7 * (passing - failing)))
            else:
                middle = allowed.from_unit((allowed.to_unit(failing) + allowed.to_unit(passing)) / 2)
                if middle in (failing, passing):
                    return
            yield partial(self._set, name, middle, allowed.levels is None)
            if self.best.values[name] != middle:
                passing = middle
        # Rounding away from nominal keeps the failure, most likely.
        for reach in (precision, precision / 10, precision / 1000):
            failing = self.best.values[name]
            farther = min(max(failing + math.copysign(reach, start - passing), allowed.low), allowed.high)
            rounded = snap(roundest(failing, farther))
            if rounded == failing:
                return
            yield partial(self._set, name, rounded, True)

    def _set(self, name: str, value: float, cautious: bool) -> Steps[bool]:
        return (yield from self._attempt(self.best.values | {name: value}, self.best.actions, cautious))

    def _shorten(self, span: range) -> Iterator[Callable[[], Steps[bool]]]:
        """Cut ever smaller pieces from a segment's end, then from its start."""
        for from_end in (True, False):
            cut = len(span) // 2
            while cut:
                piece, rest = (span[-cut:], span[:-cut]) if from_end else (span[:cut], span[cut:])
                yield partial(self._silence, [piece])
                if all(action == self._idle for action in self.best.actions[piece.start : piece.stop]):
                    span, cut = rest, min(cut, len(rest) // 2)
                else:
                    cut //= 2

    def _attempt(self, values: dict[str, Any], actions: tuple[str, ...], cautious: bool = False) -> Steps[bool]:
        if self._scenario.misfit(values):
            return False
        values = self._scenario.complete(values)
        key = identity(values, actions)
        if key in self._failed or key == identity(self.best.values, self.best.actions):
            return False
        tried = yield Inputs(values, actions, self.best.seed)
        if tried is None:
            self._failed.add(key)
            return False
        same = tried.judged and tried.outcome.violated == self.best.outcome.violated
        if same and cautious:
            margins = zip(tried.outcome.margins, self.best.outcome.margins, self._floors, strict=True)
            same = all(abs(now) >= min(abs(before), floor) for now, before, floor in margins)
        if same:
            self.best = tried
        else:
            self._failed.add(key)
        return same


def _in_groups(parts: Sequence[T], remove: Callable[[Sequence[T]], Steps[bool]], whole: bool = True) -> Steps[None]:
    """Try to remove all the parts at once, and failing that each half in the same way."""
    if not parts or (whole and (yield from remove(parts))) or len(parts) == 1:
        return
    first, second = parts[: len(parts) // 2], parts[len(parts) // 2 :]
    if (yield from remove(first)):
        yield from _in_groups(second, remove, whole=False)  # The cause must lie in it.
    else:
        yield from _in_groups(first, remove, whole=False)
        yield from _in_groups(second, remove)


def roundest(one: float, other: float) -> float:
    """Return the number with the fewest digits from one bound to the other, and of those the most central."""
    low, high = sorted((one, other))
    if low <= 0 <= high:
        return 0.0
    coarsest = -math.floor(math.log10(max(abs(low), abs(high))))
    rounded = (round((low + high) / 2, digits) for digits in range(coarsest, coarsest + 17))
    return next((number for number in rounded if low <= number <= high), one)
