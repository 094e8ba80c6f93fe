"""`morlot-dqn`: one network in place of the tables, with a head per requirement."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adsearch_backends.morlot.episode import LIMIT
from adsearch_backends.morlot.learner import Learner, Lesson, Settings
from adsearch_backends.morlot.network import PHASES
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import MissingExtra
from pytest_adsearch.spec.space import Points


class MorlotDqn(Learner):
    """It sees the state signals as they are, not in bins, and also the time and the static variables."""

    name = "morlot-dqn"
    decisions_wanted = 20

    @dataclass(frozen=True)
    class Options:
        explore: Literal["spans", "steps"] = "spans"
        aim: Literal["turns", "closest"] = "turns"
        hold: int | None = bounded(None, 1)
        epsilon: float = bounded(0.2, 0, 1)
        round: int = bounded(8, 1, 100_000)
        width: int = bounded(64, 1, 1024)
        learning_rate: float = bounded(0.003, 1e-9, 1)
        updates: int = bounded(3, 1, 1000)

    def settle(self, task: Task) -> Settings:
        options = task.options
        return Settings(options.round, options.hold, options.epsilon, options.explore, options.aim)

    def begin(self) -> None:
        try:
            from adsearch_backends.morlot.training import Trainer
        except ImportError as error:
            if (error.name or "torch").partition(".")[0] != "torch":
                raise
            raise MissingExtra("The backend morlot-dqn, which learns with torch,", "torch") from None
        options, signals, heads = self.task.options, len(self.actions.state), len(self.requirements)
        inputs = signals + PHASES + len(self.task.problem.scenario.variables)
        self._sizes = [inputs, options.width, options.width, heads * (len(self.actions.names) + 1)]
        self._trainer = Trainer(self._sizes, signals, heads, options.learning_rate, self.task.rng)
        self._networks: dict[str, list[Any]] = {}
        self.briefing = self._briefing = Briefing("adsearch_backends.morlot.network:NetworkPolicy")
        self._briefing.replace({})

    def advice(self, point: Points, target: int, rehearsal: bool) -> Any:
        return ["earlier" if rehearsal else "learning", self._variables(point)]

    def learn(self, lessons: Sequence[Lesson]) -> None:
        if not lessons:
            return
        for lesson in lessons:
            self._trainer.remember(lesson, self._variables(lesson.point), self.decisions)
        self._trainer.train(self.task.options.updates * len(lessons))
        self._brief("learning", self.dump())

    def form(self) -> dict[str, Any]:
        return super().form() | {"width": self.task.options.width}

    def dump(self) -> Any:
        return [array.tolist() for array in self._trainer.arrays()]

    def restore(self, dumped: Any) -> None:
        arrays = [np.array(each, dtype=float) for each in dumped]
        shapes: list[tuple[int, ...]] = [(len(self.actions.state),)] * 2
        for inputs, outputs in itertools.pairwise(self._sizes):
            shapes += [(inputs, outputs), (outputs,)]
        if [array.shape for array in arrays] != shapes:
            raise ValueError("the network's layers have the wrong sizes")
        if not (all((np.abs(array) <= 2 * LIMIT).all() for array in arrays) and (arrays[1] > 0).all()):
            raise ValueError("the network holds a number that it cannot use")
        self._brief("earlier", [array.tolist() for array in arrays])

    def _brief(self, name: str, arrays: list[Any]) -> None:
        self._networks = self._networks | {name: arrays}
        self._briefing.replace(self._networks)

    def _variables(self, point: Points) -> list[float]:
        centred: list[float] = (2 * point[: len(self.task.problem.scenario.variables)] - 1).tolist()
        return centred
