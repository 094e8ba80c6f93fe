"""The patterns that a team has accepted, in one small file that people edit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock

from pytest_adsearch.files import StorageError, read_versioned, reading, to_json, write_atomically

FORMAT = 1


@dataclass(frozen=True)
class Known:
    """`margins` are the lowest seen when it was accepted. `limits`, written by hand, replace the rule for "worse".

    `other` keeps the fields that people add.
    """

    margins: Mapping[str, float]
    reason: str = ""
    limits: Mapping[str, float] = field(default_factory=dict)
    other: Mapping[str, Any] = field(default_factory=dict)


# By the set of violated names, so that reordering the requirements changes nothing.
Accepted: TypeAlias = dict[frozenset[str], Known]


class KnownFile:
    def __init__(self, path: Path, lock: Path) -> None:
        self.path, self._lock = path, lock

    @staticmethod
    def within(directory: Path) -> "KnownFile":
        return KnownFile(directory / "known.json", directory / "runs" / "known.lock")

    def read(self) -> dict[str, Accepted]:
        return self._parse(self._content())

    def update(self, test: str, change: Callable[[Accepted], Accepted]) -> Accepted:
        """Change one test's entries. Other tests' are left as they are, even if another run writes them meanwhile."""
        try:
            with FileLock(self._lock):
                content = self._content()
                accepted = change(self._parse(content).get(test, {}))
                entries = dict(sorted(("+".join(sorted(names)), _plain(known)) for names, known in accepted.items()))
                tests = {name: each for name, each in (content["tests"] | {test: entries}).items() if each}
                write_atomically(self.path, to_json(content | {"tests": dict(sorted(tests.items()))}))
                return accepted
        except OSError as error:
            raise StorageError(f"Cannot lock {self._lock}: {error.strerror or error}. Check its folder.") from None

    def _content(self) -> dict[str, Any]:
        return read_versioned(self.path, FORMAT) if self.path.exists() else {"format": FORMAT, "tests": {}}

    def _parse(self, content: Mapping[str, Any]) -> dict[str, Accepted]:
        with reading(self.path):
            return {
                test: {frozenset(name.split("+")): _known(name, entry) for name, entry in entries.items()}
                for test, entries in content["tests"].items()
            }


def _known(name: str, entry: Mapping[str, Any]) -> Known:
    other = {key: value for key, value in entry.items() if key not in ("reason", "margins", "limits")}
    margins, limits = (
        {requirement: float(margin) for requirement, margin in entry.get(key, {}).items()}
        for key in ("margins", "limits")
    )
    for requirement, margin in (*margins.items(), *limits.items()):
        if requirement not in name.split("+") or not margin <= 0:
            raise ValueError(f"under {name!r}, {requirement!r}: {margin} must name one of them, with 0 or less")
    return Known(margins, str(entry.get("reason") or ""), limits, other)


def _plain(known: Known) -> dict[str, Any]:
    limits = {"limits": dict(known.limits)} if known.limits else {}
    return {"reason": known.reason, "margins": dict(known.margins), **limits, **known.other}
