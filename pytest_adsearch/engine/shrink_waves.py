"""Which patterns are shrunk, with how many simulations each, and side by side."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from pytest_adsearch.engine.dispatch import Dispatcher
from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Group, Ledger
from pytest_adsearch.engine.result import Finding
from pytest_adsearch.engine.shrink_ahead import ShrinkerAhead
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.space import Space

SHARE_OF_BUDGET = 0.25
# With fewer simulations than four a variable, within these limits, a case is hardly any simpler.
_PER_VARIABLE, _LEAST_EACH = 4, (8, 24)
_LEAST_ROUNDS = 6  # Steps ahead may be wasted, so a small allowance takes few of them.
_LEAST_AT_ONCE = 12


@dataclass
class _Turn:
    """One pattern's part in a wave. `numbers` are those that its remaining simulations get in the journal."""

    group: Group
    shrinker: ShrinkerAhead
    numbers: range
    running: int = 0
    results: list[tuple[Inputs, Evaluation]] = field(default_factory=list)


class ShrinkWaves:
    """Within a wave no pattern waits for another, and each has its own allowance, so timing changes no result."""

    def __init__(self, space: Space, dispatcher: Dispatcher, ledger: Ledger) -> None:
        self._space, self._dispatcher, self._ledger = space, dispatcher, ledger
        self._shrinkers: dict[tuple[str, ...], ShrinkerAhead] = {}
        self._numbered = 0
        carried = dispatcher.journal.carried_over() if dispatcher.journal else []
        self._carried = [
            (job.inputs, ledger.add("shrink", job.inputs, outcome, space.encode(job.inputs)))
            for job, outcome in carried
        ]

    def give_each(self, allowance: int, waves: int = 2) -> None:
        """Shrinking meets new patterns, which a further wave shrinks in turn."""
        for _ in range(waves if allowance else 0):
            self._wave([group for group in self._ledger.ranked() if not group.shrunk], allowance, at_once=1)

    def share_out(self, total: int, batch: int, fails: Callable[[Finding], bool]) -> None:
        """Spend at most `total` simulations: on failing patterns first, and among them on the most critical."""
        least = min(max(_PER_VARIABLE * self._space.dimension, _LEAST_EACH[0]), _LEAST_EACH[1])
        while total > 0 and (groups := self._most_urgent(fails)):
            groups = groups[: max(1, total // least)]
            allowance = total // len(groups)
            wanted = math.ceil(max(_LEAST_AT_ONCE, batch) / len(groups))
            total -= self._wave(groups, allowance, at_once=max(1, min(wanted, allowance // _LEAST_ROUNDS)))

    def _most_urgent(self, fails: Callable[[Finding], bool]) -> list[Group]:
        failing, others = [], []
        for group in self._ledger.ranked():
            shrinker = self._shrinkers.get(group.example.pattern)
            if shrinker.finished if shrinker else group.shrunk:
                continue
            if fails(group.finding()):
                failing.append(group)
            elif not group.stored:  # Its file is committed, and nobody is asked to look at it.
                others.append(group)
        return failing or others

    def _wave(self, groups: list[Group], allowance: int, at_once: int) -> int:
        """Return the number of simulations spent."""
        jobs: list[Job] = []
        numbers: list[int] = []
        owners: list[_Turn] = []

        def go_on(turn: _Turn) -> None:
            turn.shrinker.hear(turn.results)
            turn.group.example = turn.shrinker.best
            attempts = turn.shrinker.attempts(min(at_once, len(turn.numbers)))
            jobs.extend(map(Job, attempts))
            numbers.extend(turn.numbers[: len(attempts)])
            owners.extend([turn] * len(attempts))
            turn.numbers, turn.running, turn.results = turn.numbers[len(attempts) :], len(attempts), []

        for group in groups:
            go_on(self._turn(group, allowance))
        met: dict[int, Evaluation] = {}
        try:
            with contextlib.closing(self._dispatcher.run_unordered("shrink", jobs, numbers=numbers)) as arrivals:
                for position, outcome in arrivals:
                    turn, inputs = owners[position], jobs[position].inputs
                    evaluation = self._ledger.count("shrink", inputs, outcome, self._space.encode(inputs))
                    met[numbers[position]] = evaluation
                    turn.group.shrunk = True
                    turn.results.append((inputs, evaluation))
                    if len(turn.results) == turn.running:
                        go_on(turn)
        finally:
            for number in sorted(met):
                self._ledger.file(met[number], fresh=False)
        return len(met)

    def _turn(self, group: Group, allowance: int) -> _Turn:
        example = group.example
        if example.pattern not in self._shrinkers:
            shrinker = self._shrinkers[example.pattern] = ShrinkerAhead(self._space, example)
            shrinker.hear(each for each in self._carried if each[0].seed == example.seed)
            group.shrunk = shrinker.finished
        self._numbered += allowance
        return _Turn(group, self._shrinkers[example.pattern], range(self._numbered - allowance, self._numbered))
