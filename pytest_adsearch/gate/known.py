"""The patterns that a team has accepted, in one small file that people edit."""

import contextlib
import difflib
from collections.abc import Callable, Iterator, Mapping
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock

from pytest_adsearch.files import StorageError, read_versioned, reading, write_atomically
from pytest_adsearch.gate import merging
from pytest_adsearch.store.workspace import untracked

FORMAT = 1
_WRITTEN = ("reason", "margins", "limits")
_OURS = (*_WRITTEN, "depths", "nominal_case", "no_longer_occurs", "simulators", merging.KEY)
NOMINAL, BASELINE, FIXED, COMPARED = FLAGS = ("nominal", "baseline", "fixed", "compared")


@dataclass(frozen=True)
class Known:
    """`margins` are the lowest seen when it was accepted, and `depths` the lower ones that a trigger hid.

    `limits`, written by hand, replace the rule for "worse". `other` keeps the fields that people add. `nominal` says
    whether the nominal case showed this pattern, and is None in the first release's files. A `retired` pattern is
    fixed, and so no longer accepted: its entry only keeps what people wrote.

    `simulators` are those that showed it at an acceptance. Each has `NOMINAL` if its nominal case did, and `BASELINE`
    if it has one. It has `FIXED` once only other simulators show it, and `COMPARED` if a comparison showed it.
    """

    margins: Mapping[str, float]
    reason: str = ""
    limits: Mapping[str, float] = field(default_factory=dict)
    other: Mapping[str, Any] = field(default_factory=dict)
    depths: Mapping[str, float] = field(default_factory=dict)
    nominal: bool | None = None
    retired: bool = False
    simulators: Mapping[str, frozenset[str]] = field(default_factory=dict)

    @property
    def annotated(self) -> bool:
        return bool(self.reason or self.limits or self.other)

    @property
    def has_depths(self) -> bool:
        """The first release recorded none, and its limits were on the margin."""
        return bool(self.depths) or self.nominal is not None

    def deepest(self, name: str) -> float:
        return self.depths.get(name, self.margins.get(name, 0.0))


# By the set of violated names, so that reordering the requirements changes nothing.
Accepted: TypeAlias = dict[frozenset[str], Known]


def in_force(accepted: Accepted) -> Accepted:
    return {names: known for names, known in accepted.items() if not known.retired}


def on_simulator(accepted: Accepted, simulator: str, has_baseline: bool, compares: bool) -> Accepted:
    """For a simulator with a baseline of its own, what only others showed excuses nothing."""

    def here(known: Known) -> Known:
        flags = known.simulators.get(simulator, ())
        is_of_other_kind = simulator in known.simulators and (COMPARED in flags) != compares
        if FIXED in flags or is_of_other_kind or (has_baseline and simulator not in known.simulators):
            return replace(known, retired=True)
        return replace(known, nominal=NOMINAL in flags) if has_baseline and known.nominal is not None else known

    return {names: here(known) if known.simulators else known for names, known in accepted.items()}


def without(accepted: Accepted, requirements: AbstractSet[str]) -> Accepted:
    """Retire the patterns of these requirements, but for those that were written by hand since the acceptance."""
    return {
        names: replace(known, retired=True) if names & requirements and known.has_depths else known
        for names, known in accepted.items()
    }


def had_baseline(accepted: Accepted, simulator: str) -> bool:
    return any(BASELINE in known.simulators.get(simulator, ()) for known in in_force(accepted).values())


def joined_simulators(first: Known, second: Known) -> dict[str, frozenset[str]]:
    """An entry that names no simulator holds for all."""
    names = {**first.simulators, **second.simulators} if first.simulators and second.simulators else {}
    return {name: first.simulators.get(name, frozenset()).union(second.simulators.get(name, ())) for name in names}


def near_misses(accepted: Accepted) -> Iterator[str]:
    """People may add fields, so a misspelt one would otherwise be kept and do nothing."""
    for names, known in accepted.items():
        for key in known.other:
            if close := difflib.get_close_matches(key.casefold().strip(), _WRITTEN, n=1, cutoff=0.75):
                yield f"In known.json, the field {key!r} of {_name(names)!r} does nothing. Did you mean {close[0]!r}?"


class KnownFile:
    def __init__(self, directory: Path) -> None:
        self.path, self._directory = directory / "known.json", directory

    def read(self) -> dict[str, Accepted]:
        return self._parse(self._content())

    def update(self, test: str, change: Callable[[Accepted], Accepted]) -> Accepted:
        """Change one test's entries. Other tests' are left as they are, even if another run writes them meanwhile."""
        with self.editing() as tests:
            tests[test] = change(tests.get(test, {}))
        return tests[test]

    @contextlib.contextmanager
    def editing(self) -> Iterator[dict[str, Accepted]]:
        """Yield all tests' entries, and write them back. Those of a test that was not changed stay as written."""
        lock = untracked(self._directory, "runs") / "known.lock"
        try:
            with FileLock(lock):
                content = self._content()
                tests = self._parse(content)
                yield tests
                before = self._parse(content)
                plain = {
                    test: content["tests"][test] if accepted == before.get(test) else _entries(test, accepted)
                    for test, accepted in tests.items()
                    if accepted
                }
                text = merging.laid_out(content | {"tests": plain}, content["tests"])
                merging.let_git_merge(self._directory)
                write_atomically(self.path, text.encode(errors="backslashreplace"))
        except OSError as error:
            raise StorageError(f"Cannot lock {lock}: {error.strerror or error}. Check its folder.") from None

    def _content(self) -> dict[str, Any]:
        if not self.path.exists():
            return {"format": FORMAT, "tests": {}}
        with reading(self.path):
            return read_versioned(self.path, FORMAT, otherwise=merging.read_merged)

    def _parse(self, content: Mapping[str, Any]) -> dict[str, Accepted]:
        with reading(self.path):
            return {test: _accepted(entries) for test, entries in content["tests"].items()}


def _accepted(entries: Mapping[str, Any]) -> Accepted:
    accepted: Accepted = {}
    for name, entry in entries.items():
        if (names := frozenset(name.split("+"))) in accepted:
            raise ValueError(f"the pattern {name!r} stands twice, in two orders")
        accepted[names] = _known(name, entry)
    return accepted


def _known(name: str, entry: Mapping[str, Any]) -> Known:
    # Before a field was ours, people were free to use its name.
    ours = _OURS if merging.KEY in entry else _WRITTEN
    other = {key: value for key, value in entry.items() if key not in ours}
    fields = {key: value for key, value in entry.items() if key in ours}
    if not isinstance(limits_given := fields.get("limits", {}), Mapping):
        raise ValueError(f'under {name!r}, "limits": {limits_given} must be like {{"NAME": -5}}')
    margins, limits, depths = (
        {requirement: float(margin) for requirement, margin in fields.get(key, {}).items()}
        for key in ("margins", "limits", "depths")
    )
    for requirement, margin in (*margins.items(), *limits.items(), *depths.items()):
        if requirement not in name.split("+") or not margin <= 0:
            raise ValueError(f"under {name!r}, {requirement!r}: {margin} must name one of them, with 0 or less")
    nominal, retired = fields.get("nominal_case"), bool(fields.get("no_longer_occurs"))
    other = {f"{key}_" if key in _OURS else key: value for key, value in other.items()}
    simulators = {simulator: frozenset(flags) for simulator, flags in fields.get("simulators", {}).items()}
    if odd := frozenset().union(*simulators.values()) - {*FLAGS}:
        raise ValueError(f"under {name!r}, {odd} must be among {FLAGS}")
    return Known(margins, str(entry.get("reason") or ""), limits, other, depths, nominal, retired, simulators)


def _entries(test: str, accepted: Accepted) -> dict[str, Any]:
    return {_name(names): _plain(known) | {merging.KEY: merging.key_of(test)} for names, known in accepted.items()}


def _plain(known: Known) -> dict[str, Any]:
    plain: dict[str, Any] = {"reason": known.reason, "margins": dict(known.margins)}
    optional = {"depths": dict(known.depths), "limits": dict(known.limits), "no_longer_occurs": known.retired}
    plain |= {key: value for key, value in optional.items() if value}
    if known.nominal is not None:
        plain["nominal_case"] = known.nominal
    if known.simulators:
        plain["simulators"] = {simulator: sorted(flags) for simulator, flags in sorted(known.simulators.items())}
    return plain | dict(known.other)


def _name(names: frozenset[str]) -> str:
    return "+".join(sorted(names))
