"""Random search, the baseline of every paper."""

from collections.abc import Sequence
from dataclasses import dataclass

from pytest_adsearch import Backend, Proposal
from pytest_adsearch.spec.space import Points

_BATCH = 200


class Random(Backend):
    @dataclass(frozen=True)
    class Options:
        hold: bool = True  # False draws an action afresh at each step.

    overlaps = True

    def ask(self) -> Points | Sequence[Proposal]:
        task, actions = self.task, self.task.space.scenario.actions
        points = task.space.sample(max(min(_BATCH, task.budget), task.batch), task.rng)
        if task.options.hold or actions is None:
            return points
        draws = task.rng.integers(len(actions.names), size=(len(points), actions.steps)).tolist()
        return [
            Proposal(point, tuple(actions.names[n] for n in drawn)) for point, drawn in zip(points, draws, strict=True)
        ]
