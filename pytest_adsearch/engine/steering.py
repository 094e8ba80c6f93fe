"""How a learning backend chooses actions on a worker, while the simulation runs."""

import pkgutil
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario

News: TypeAlias = tuple[str, int, int, list[Any]]


class Pilot(Protocol):
    """Steers one simulation."""

    def act(self, signals: Mapping[str, Any]) -> str: ...

    def finish(self, trace: Trace) -> Any:
        """Return what the backend reads as `evaluation.outcome.experience`, made of JSON's types."""


class Policy(Protocol):
    """A worker's copy of what has been learned. It is built as `Policy(scenario, requirements)`."""

    def update(self, update: Any) -> None: ...

    def pilot(self, steer: Any) -> Pilot:
        """Start a simulation. Pilots may run on several threads, so they leave the policy as it is."""


@dataclass
class Briefing:
    """The name of a `Policy` class as `"module:name"`, and the updates that bring a new one up to date.

    A worker is sent only the updates that it lacks, so the cost of a round does not grow with what has been learned.
    """

    policy: str
    _first: int = 0
    _updates: list[Any] = field(default_factory=list)

    def append(self, update: Any) -> None:
        """Add an update, made of built-in types."""
        self._updates.append(update)

    def replace(self, update: Any) -> None:
        """Add an update that a new policy could start from, and forget the earlier ones."""
        self._first, self._updates = self.version, [update]

    @property
    def version(self) -> int:
        return self._first + len(self._updates)

    def since(self, version: int) -> News:
        """Return, in built-in types, what a worker at this version lacks."""
        start = max(version, self._first)
        return self.policy, self._first, start, self._updates[start - self._first :]


class Replica:
    """Keeps one policy up to date."""

    def __init__(self) -> None:
        self.policy: Policy | None = None
        self._version = 0
        self._lock = threading.Lock()

    def hear(self, news: News, scenario: Scenario, requirements: Sequence[Requirement]) -> bool:
        """Apply what is new. Return False, and change nothing, if earlier updates are missing."""
        name, first, start, updates = news
        with self._lock:
            if start > max(first, self._version):
                return False
            if self.policy is None:
                self.policy = pkgutil.resolve_name(name)(scenario, requirements)
            for update in updates[max(0, self._version - start) :]:
                self.policy.update(update)
            self._version = max(self._version, start + len(updates))
            return True
