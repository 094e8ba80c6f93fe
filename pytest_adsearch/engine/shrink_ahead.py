"""Taking several steps of one shrinker at once, so that a few patterns can keep many workers busy."""

from collections.abc import Hashable, Iterable
from itertools import zip_longest

from pytest_adsearch.engine.novelty import identity
from pytest_adsearch.engine.shrink import Shrinker, Steps
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.space import Space


class ShrinkerAhead:
    """The steps ahead are those that the shrinker would take if each before them missed.

    When one hits instead, the later ones started from an outdated case. A change that lost the pattern there is taken
    to lose it from the simpler case too. That guess can only leave a case less simple: `best` was always simulated.
    """

    def __init__(self, space: Space, found: Evaluation) -> None:
        self._space, self._found = space, found
        self._shrinker = Shrinker(space, found)
        self._steps = self._shrinker.steps()
        self._next = next(self._steps, None)
        self._answers: list[Evaluation | None] = []
        self._unused: dict[Hashable, Evaluation] = {}
        self._missed: set[Hashable] = set()

    @property
    def best(self) -> Evaluation:
        return self._shrinker.best

    @property
    def finished(self) -> bool:
        return self._next is None

    def attempts(self, most: int) -> list[Inputs]:
        """Return the cases to simulate next, or none if the shrinker has finished."""
        if self._next is None or most < 1:
            return []
        attempts = [self._next]
        if most > 1:
            steps = Shrinker(self._space, self._found).steps()  # A generator cannot be copied, so it is run again.
            for answer in (None, *self._answers):
                steps.send(answer)
            while len(attempts) < most and (attempt := _after(steps, None)):
                if self._change(attempt) not in self._missed:
                    attempts.append(attempt)
        return attempts

    def hear(self, results: Iterable[tuple[Inputs, Evaluation]]) -> None:
        """Take the results of one call of `attempts`, or of some of them."""
        for attempt, evaluation in results:
            self._unused[identity(attempt.values, attempt.actions)] = evaluation
            if evaluation.outcome.violated != self._found.outcome.violated:
                self._missed.add(self._change(attempt))
        while self._next:
            answer = self._unused.pop(identity(self._next.values, self._next.actions), None)
            change = self._change(self._next)
            if answer is None and change not in self._missed:
                return
            self._missed.discard(change)
            self._answers.append(answer)
            self._next = _after(self._steps, answer)

    def _change(self, attempt: Inputs) -> Hashable:
        best = self.best
        variables = self._space.scenario.variables
        values = tuple((name, attempt.values[name]) for name in variables if attempt.values[name] != best.values[name])
        actions = enumerate(zip_longest(attempt.actions, best.actions))
        return values, tuple(step for step, (new, old) in actions if new != old)


def _after(steps: Steps[None], answer: Evaluation | None) -> Inputs | None:
    try:
        return steps.send(answer)
    except StopIteration:
        return None
