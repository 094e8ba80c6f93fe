"""Simulated annealing with hit-and-run proposals, as S-TaLiRo falsifies a formula.

A fixed number of chains run side by side, each lowering the margin of one requirement. A chain that has cooled, or
whose requirement has just fallen, starts again on the requirement that has had the least attention.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pytest_adsearch.engine.backend import Backend, Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Points

_OPEN_WEIGHT = 4  # A requirement that nothing has violated gets this many times the attention.
_FINAL_SHARE = 0.01  # Of the starting temperature.
_TRIES_FOR_A_VALID_POINT = 8


@dataclass
class _Chain:
    target: int
    point: Points | None = None  # None until a random start has been judged.
    margin: float = math.inf
    steps: int = 0
    reach: float = 0.5  # The share of the chord that one move may cover.
    usual_rise: float = 0.0  # The unit of temperature, since margins come in any unit.


class Annealing(Backend):
    @dataclass(frozen=True)
    class Options:
        chains: int = bounded(4, 1, 10_000)
        steps: int | None = bounded(None, 2)  # Of a chain, from hot to cold. By default it follows the budget.
        temperature: float = bounded(0.3, 0.0)  # At the start, as a share of the usual rise of a worse proposal.

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.count = max(task.options.chains, task.batch)
        requirements = len(task.problem.names)
        affordable = task.budget // max(self.count, 2 * requirements)
        self.steps = task.options.steps or max(10, min(affordable, 40 + 15 * task.space.dimension))
        self.is_choice = np.array([axis.kind == "choice" for axis in task.space.axes], dtype=bool)
        self.violated = np.zeros(requirements, dtype=bool)
        self.attempts = np.zeros(requirements, dtype=int)
        self.closest: dict[int, tuple[float, Points]] = {}
        self.chains: list[_Chain] = []
        self.scouting = max(self.count, min(task.budget // 10, 5 * task.space.dimension))

    def recall(self, evaluations: Sequence[Evaluation]) -> None:
        self._note(evaluations)

    def ask(self) -> Points:
        space, rng = self.task.space, self.task.rng
        if not self.chains:
            return space.sample(self.scouting, rng)
        return np.array(
            [space.sample(1, rng)[0] if c.point is None else self._hit_and_run(c.point, c.reach) for c in self.chains]
        )

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        was_violated = self.violated.copy()
        self._note(evaluations)
        if not self.chains:
            self.chains = [self._new_chain() for _ in range(self.count)]
            return
        for place, (chain, evaluation) in enumerate(zip(self.chains, evaluations, strict=True)):
            self._advance(chain, evaluation)
            has_fallen = self.violated[chain.target] and not was_violated[chain.target]
            if chain.steps >= self.steps or (has_fallen and not self.violated.all()):
                self.chains[place] = self._new_chain()

    def notes(self) -> Mapping[str, Any]:
        return {"chains": self.count, "steps": self.steps}

    def _note(self, evaluations: Sequence[Evaluation]) -> None:
        for evaluation in evaluations:
            if evaluation.judged:
                self.violated |= evaluation.outcome.violated
                for target, margin in enumerate(evaluation.outcome.margins):
                    if target not in self.closest or margin < self.closest[target][0]:
                        self.closest[target] = margin, evaluation.point

    def _new_chain(self) -> _Chain:
        """Attempts on a requirement start in turn from its closest case so far, and from a random one."""
        target = int(np.argmin((self.attempts + 1) * np.where(self.violated, _OPEN_WEIGHT, 1)))
        self.attempts[target] += 1
        if self.attempts[target] % 2 and target in self.closest:
            margin, point = self.closest[target]
            return _Chain(target, point, margin)
        return _Chain(target)

    def _hit_and_run(self, point: Points, reach: float) -> Points:
        """Draw a direction, and then a point on the chord that the line through `point` cuts from the cube."""
        space, rng = self.task.space, self.task.rng
        proposal = point
        for _ in range(_TRIES_FOR_A_VALID_POINT if space.dimension else 0):
            # Near a corner nearly every chord is short, so some directions use only a few axes.
            moving = rng.random(space.dimension) < rng.random() ** 2
            moving[rng.integers(space.dimension)] = True
            direction = rng.standard_normal(space.dimension)[moving]
            walls = np.array([-point[moving], 1 - point[moving]]) / direction
            backwards, forwards = walls.min(axis=0).max(), walls.max(axis=0).min()
            proposal = point.copy()
            proposal[moving] += direction * rng.uniform(backwards, forwards) * reach
            # Choices have no order, so one choice is as near as another.
            redrawn = moving & self.is_choice & (rng.random(space.dimension) < max(reach, 1 / moving.sum()))
            proposal = np.where(
                self.is_choice, np.where(redrawn, rng.random(space.dimension), point), proposal.clip(0, 1)
            )
            if space.is_valid(proposal):
                break
        return proposal

    def _advance(self, chain: _Chain, evaluation: Evaluation) -> None:
        """The Metropolis rule: always take a better point, and a worse one less often as the chain cools."""
        chain.steps += 1
        if not evaluation.judged:
            return
        margin = evaluation.outcome.margins[chain.target]
        rise = 0.0 if margin == chain.margin else margin - chain.margin
        if 0 < rise < math.inf:
            chain.usual_rise += (rise - chain.usual_rise) * (0.2 if chain.usual_rise else 1.0)
        temperature = self.task.options.temperature * chain.usual_rise * _FINAL_SHARE ** (chain.steps / self.steps)
        accepted = rise <= temperature * self.task.rng.exponential()
        if accepted:
            chain.point, chain.margin = evaluation.point, margin
        # The reach settles where about one move in four is taken.
        chain.reach = min(1.0, max(0.002, chain.reach * (1.5 if accepted else 0.87)))
