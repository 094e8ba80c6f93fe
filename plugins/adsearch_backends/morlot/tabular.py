"""`morlot`: a Q-table per requirement."""

import dataclasses
import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from adsearch_backends.morlot.episode import LIMIT
from adsearch_backends.morlot.learner import Learner, Lesson, Settings
from adsearch_backends.morlot.tables import BY_STATE, BY_TIME, EARLIER, Tables, bins
from pytest_adsearch.engine.backend import Task
from pytest_adsearch.engine.options import bounded
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.spec.space import Points

VIOLATION_REWARD = 1_000_000.0
SAVED_PER_REQUIREMENT = 10_000
_LEAD = 0.8


class Morlot(Learner):
    """With `records`, each requirement has a second table: the least margin ever reached after an action at a time.

    One lucky episode is enough for a record, where a Q-table needs many. But only a Q-table can react to a system
    that behaves differently each time. So the kind whose episodes come closer gets to steer most of them.
    """

    name = "morlot"
    decisions_wanted = 30

    @dataclass(frozen=True)
    class Options:
        """None leaves an option to the preset."""

        preset: Literal["default", "paper"] = "default"
        reward: Literal["progress", "inverse"] | None = None
        records: bool | None = None
        explore: Literal["spans", "steps"] | None = None
        aim: Literal["turns", "closest"] | None = None
        hold: int | None = bounded(None, 1)
        epsilon: float | None = bounded(None, 0, 1)
        alpha: float | None = bounded(None, 1e-9, 1)
        gamma: float = bounded(0.9, 0, 1)
        round: int = bounded(8, 1, 100_000)

    def settle(self, task: Task) -> Settings:
        if task.options.preset == "paper":
            preset = self.Options("paper", "inverse", False, "steps", "closest", hold=1, epsilon=0.1, alpha=0.01)
        else:
            preset = self.Options("default", "progress", True, "spans", "turns", epsilon=0.2, alpha=0.2)
        given = {name: value for name, value in dataclasses.asdict(task.options).items() if value is not None}
        options: Any = dataclasses.replace(preset, **given)
        self._options = options
        return Settings(options.round, options.hold, options.epsilon, options.explore, options.aim, watch=True)

    def begin(self) -> None:
        self.tables, self.records = (Tables(name, len(self.actions.names)) for name in (BY_STATE, BY_TIME))
        self.briefing = self._briefing = Briefing("adsearch_backends.morlot.tables:TablePolicy")
        self._briefing.append([])
        self._mean_margin: dict[tuple[str, int], float] = {}

    def advice(self, point: Points, target: int, rehearsal: bool) -> Any:
        if not self._options.records:
            return [BY_STATE]
        records = EARLIER if rehearsal else BY_TIME
        by_state, by_time = (self._mean_margin.get((name, target), math.nan) for name in (BY_STATE, records))
        share = _LEAD if by_state < by_time else 1 - _LEAD
        return [BY_STATE, records] if self.task.rng.random() < share else [records]

    def learn(self, lessons: Sequence[Lesson]) -> None:
        for lesson in lessons:
            self._update_tables(lesson)
            if self._options.records:
                self._update_records(lesson)
                self._credit(lesson)
        self._briefing.append([self.tables.news(), self.records.news()])

    def _update_tables(self, lesson: Lesson) -> None:
        """Every table learns from every step. Going backwards carries a late reward to the start in one episode."""
        alpha, gamma, count = self._options.alpha, self._options.gamma, len(self.requirements)
        states, nothing = [bins(state) for state in lesson.states], [0.0] * count
        steps = list(zip(states, lesson.actions, self._rewards(lesson), [*states[1:], None], strict=True))
        for state, action, rewards, following in steps if self._options.preset == "paper" else reversed(steps):
            futures = nothing if following is None else self.tables.best_values(following, count)
            terms = zip(self.tables.get(state, action) or nothing, rewards, futures, strict=True)
            self.tables.set(state, action, [q + alpha * (reward + gamma * future - q) for q, reward, future in terms])

    def _rewards(self, lesson: Lesson) -> list[list[float]]:
        """A margin is the paper's distance, scaled into [0, 1] by the largest one seen.

        One that could not be watched has no progress from step to step, and is rewarded at the end.
        """
        series = [after or ahead for after, ahead in zip(lesson.after, lesson.ahead.T, strict=True)]
        margins = np.maximum(np.array(series).T, lesson.ahead.min(axis=0))
        distances = (margins / [scale or 1.0 for scale in self.scales]).clip(-1, 1)
        if self._options.reward == "inverse":
            rewards = 1 / distances.clip(1 / VIOLATION_REWARD)
        else:
            watched = np.array([after is not None for after in lesson.after])
            rewards = -np.diff(distances, axis=0, prepend=distances[:1]) * watched
            rewards[-1] += (1 - distances[0]) * ~watched
        found: list[list[float]] = rewards.tolist()
        return found

    def _update_records(self, lesson: Lesson) -> None:
        for decision, (action, reached) in enumerate(zip(lesson.actions, (-lesson.ahead).tolist(), strict=True)):
            before = self.records.get((decision,), action)
            values = reached if before is None else list(map(max, before, reached))
            if values != before:
                self.records.set((decision,), action, values)

    def _credit(self, lesson: Lesson) -> None:
        if lesson.advice is not None:
            key, margin = (lesson.advice[0], lesson.target), float(lesson.ahead[0, lesson.target])
            margin = min(margin, self.scales[lesson.target])
            self._mean_margin[key] = 0.8 * self._mean_margin.get(key, margin) + 0.2 * margin

    def form(self) -> dict[str, Any]:
        return {"reward": self._options.reward} | super().form()

    def dump(self) -> Any:
        return {tables.name: _best_entries(tables) for tables in (self.tables, self.records)}

    def restore(self, dumped: Any) -> None:
        """The Q-tables go on learning. Another system's records may be out of this one's reach, so they only steer."""
        earlier = Tables(EARLIER, len(self.actions.names))
        for tables, name, length in ((self.tables, BY_STATE, len(self.actions.state)), (earlier, BY_TIME, 1)):
            for key, action, values in dumped[name]:
                if not (
                    len(key) == length
                    and all(type(number) is int for number in [*key, action])
                    and 0 <= action < len(self.actions.names)
                    and len(values) == len(self.requirements)
                    and all(type(value) in (int, float) and abs(value) <= LIMIT for value in values)
                ):
                    raise ValueError(f"{[key, action, values]} is no entry of these tables")
                tables.set(tuple(key), action, values)
        self._briefing.append([self.tables.news(), earlier.news()])


def _best_entries(tables: Tables) -> list[list[Any]]:
    """Keep each requirement's most valuable entries, so that a long search does not leave a huge file."""
    entries = [(key, action, values) for key, row in tables.rows.items() for action, values in row.items()]
    kept: set[int] = set()
    for column in zip(*(values for _, _, values in entries), strict=True):
        kept.update(heapq.nlargest(SAVED_PER_REQUIREMENT, range(len(entries)), key=column.__getitem__))
    return [[list(key), action, list(values)] for key, action, values in map(entries.__getitem__, sorted(kept))]
