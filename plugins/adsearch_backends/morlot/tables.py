"""The tables, and a worker's copy of them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from adsearch_backends.morlot.episode import LIMIT, Episode, State, Steer
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario

Key: TypeAlias = tuple[int, ...]
Entry: TypeAlias = tuple[Sequence[int], int, Sequence[float]]

BY_STATE, BY_TIME, EARLIER = "by_state", "by_time", "earlier"
"""The Q-tables, the records by time, and the records of an earlier search."""


def bins(state: State) -> Key:
    return tuple(map(math.floor, state))


class Tables:
    """One table per requirement. All see the same steps, so an entry holds a key and action's value in each.

    An action that was never taken is worth `untried`.
    """

    def __init__(self, name: str, actions: int) -> None:
        self.name = name
        self.rows: dict[Key, dict[int, Sequence[float]]] = {}
        self._actions, self._untried = actions, 0.0 if name == BY_STATE else -2 * LIMIT
        self._changed: dict[tuple[Key, int], Sequence[float]] = {}

    def get(self, key: Key, action: int) -> Sequence[float] | None:
        row = self.rows.get(key)
        return row.get(action) if row else None

    def set(self, key: Key, action: int, values: Sequence[float]) -> None:
        self.rows.setdefault(key, {})[action] = self._changed[key, action] = values

    def news(self) -> tuple[str, list[Entry]]:
        """Return what was set since the last call, as an update for `TablePolicy`."""
        changed, self._changed = self._changed, {}
        return self.name, [(key, action, values) for (key, action), values in changed.items()]

    def hear(self, entries: Iterable[Entry]) -> None:
        for key, action, values in entries:
            self.rows.setdefault(tuple(key), {})[action] = values

    def best_values(self, key: Key, requirements: int) -> list[float]:
        known = list(self.rows.get(key, {}).values())
        if len(known) < self._actions:
            known.append([self._untried] * requirements)
        return list(map(max, zip(*known, strict=True)))

    def best_actions(self, key: Key, requirement: int) -> list[int]:
        """Return all that tie, or none for a key never met."""
        row = self.rows.get(key)
        if row is None:
            return []
        values = [row[action][requirement] if action in row else self._untried for action in range(self._actions)]
        best = max(values)
        return [action for action, value in enumerate(values) if value == best]


class TablePolicy:
    """An episode's advice names the tables to consult, in order."""

    def __init__(self, scenario: Scenario, requirements: Sequence[Requirement]) -> None:
        assert scenario.actions is not None
        self._actions, self._requirements = scenario.actions, requirements
        self._tables = {name: Tables(name, len(scenario.actions.names)) for name in (BY_STATE, BY_TIME, EARLIER)}

    def update(self, update: Any) -> None:
        for name, entries in update:
            self._tables[name].hear(entries)

    def pilot(self, steer: Steer) -> Episode:
        consulted = [self._tables[name] for name in steer["advice"]]

        def advise(decision: int, state: State, requirement: int) -> list[int]:
            for tables in consulted:
                if best := tables.best_actions(bins(state) if tables.name == BY_STATE else (decision,), requirement):
                    return best
            return []

        return Episode(self._actions, self._requirements, steer, advise)
