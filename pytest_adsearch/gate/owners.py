"""Which stored files belong to which test, after tests were renamed or moved, or pytest got another root directory."""

import contextlib
import functools
import os
import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pytest_adsearch.files import StorageError
from pytest_adsearch.gate.baseline_file import baseline_paths, read_baseline
from pytest_adsearch.gate.known import KnownFile
from pytest_adsearch.project import directory_of
from pytest_adsearch.store.cases import case_folder, file_name_of, read_case


class Collected(NamedTuple):
    """A marked test that exists, selected or not. `file` is relative to the root, and `body` is a digest."""

    id: str
    file: str
    scenario: str
    body: str


class Home(NamedTuple):
    """A directory, and the id under which it keeps a test's files."""

    directory: Path
    test: str


@dataclass(frozen=True)
class Places:
    """A test reads and writes at its `home`. The cases of `others` are replayed too.

    If it is `renamed`, its home still has its former id. A `stray_baseline` is the id of a test that is gone, whose
    baseline may be this test's.
    """

    home: Home
    others: tuple[Home, ...] = ()
    renamed: bool = False
    body: str = ""
    warnings: tuple[str, ...] = ()
    stray_baseline: str | None = None


@dataclass
class Orphan:
    """What is stored under an id that no test has. An `heir` is certain to be the same test."""

    test: str
    scenarios: set[str] = field(default_factory=set)
    bodies: set[str] = field(default_factory=set)
    heir: str | None = None


class Owners:
    """With `elsewhere`, the directories of other root directories are looked at too."""

    def __init__(self, root: Path, directory: Path, collected: Sequence[Collected], elsewhere: bool = True) -> None:
        self._root, self._directory, self._elsewhere = root, directory, elsewhere
        self._collected = {each.id: each for each in collected}
        self._known = functools.cache(lambda directory: KnownFile(directory).read())
        self._directory_of = functools.cache(directory_of)
        self._prefixes = {prefix for test in self._collected for prefix in _prefixes(test)}
        self._uncollected = self._unclaimed()
        self.orphans = [orphan for orphan in self._uncollected if self._is_gone(orphan.test)]
        self._find_heirs()

    def places(self, test: str) -> Places:
        own, collected = Home(self._directory, test), self._collected.get(test) or Collected(test, "", "", "")
        if former := next((orphan.test for orphan in self.orphans if orphan.heir == test), None):
            warning = (
                f"It uses what is stored for {former}, its former id. Make that final: {move_command(former, test)}"
            )
            return Places(Home(self._directory, former), (), True, collected.body, (warning,))
        homes = sorted(self._homes(collected), key=lambda home: not self._has_accepted(home))
        home, *others = homes or [own]
        warnings = [
            f"{other.directory} also has files for this test, from runs with another root directory. Their cases ran,"
            f" but only what {home.directory} accepts is known. Keep one of the two."
            for other in others
        ]
        if not homes:
            others = [
                Home(self._directory, each.test) for each in self._strays() if collected.scenario in each.scenarios
            ]
        stray = None if baseline_paths(*home) else self._stray_baseline(collected)
        return Places(home, tuple(others), False, collected.body, tuple(warnings), stray)

    def warnings(self) -> Iterator[str]:
        for orphan in self._strays():
            likely = [each.id for each in self._collected.values() if self._could_inherit(each, orphan)]
            yield (
                f"No test has the id {orphan.test}, for which cases, known patterns or a baseline are stored. If it was"
                f" renamed: {move_command(orphan.test, likely[0] if len(likely) == 1 else 'NEW_ID')}"
                " If it was deleted: adsearch prune"
            )

    def skipped_warnings(self, skipped: Sequence[str]) -> Iterator[str]:
        """Take the ids of tests, files and folders that pytest skips, and so never offers."""
        inside = tuple(each + separator for each in skipped for separator in ("::", "/"))
        tests = [each for each in skipped if each in self._collected and self._homes(self._collected[each])]
        for test in (*tests, *(each.test for each in self._uncollected if each.test.startswith(inside))):
            yield f"{test} was skipped, so its stored cases and any baseline did not judge this build."

    def _strays(self) -> list[Orphan]:
        return [orphan for orphan in self.orphans if not orphan.heir]

    def _stray_baseline(self, test: Collected) -> str | None:
        """If its former file was not collected, as in a shard, only the same name or body suggests a move."""
        alike = [each.test for each in self._strays() if test.scenario in each.scenarios or test.body in each.bodies]
        alike += [
            each.test
            for each in self._uncollected
            if not each.heir and test.scenario in each.scenarios and _is_same_test(test, each)
        ]
        return next((each for each in alike if baseline_paths(self._directory, each)), None)

    def _homes(self, test: Collected) -> list[Home]:
        """Return every place that has files for a test under its present name."""
        homes = [Home(self._directory, test.id)]
        if self._elsewhere and test.file:
            file, names = Path(os.path.abspath(self._root / test.file)), test.id.partition("::")[2]
            homes += [
                Home(self._directory_of(folder), f"{file.relative_to(folder).as_posix()}::{names}")
                for folder in file.parents
                if folder != self._root
            ]
        return [home for home in dict.fromkeys(homes) if self._has_accepted(home) or _has_cases(home)]

    def _has_accepted(self, home: Home) -> bool:
        return bool(self._known(home.directory).get(home.test) or baseline_paths(*home))

    def _unclaimed(self) -> list[Orphan]:
        """A damaged file says nothing of its test here. It is reported where it is needed."""
        scenarios: dict[str, set[str]] = defaultdict(set, {test: set() for test in self._known(self._directory)})
        bodies: dict[str, set[str]] = defaultdict(set)
        claimed = set(map(file_name_of, self._collected))
        for path in sorted((self._directory / "cases").glob("*/*.json")):
            with contextlib.suppress(StorageError):
                if path.parent.name not in claimed and path.parent.name == file_name_of((case := read_case(path)).test):
                    scenarios[case.test].add(case.scenario)
                    bodies[case.test].add(case.body)
        for path in baseline_paths(self._directory):
            with contextlib.suppress(StorageError):
                if path.name.partition(".")[0] not in claimed:
                    baseline = read_baseline(path)
                    scenarios[baseline.test].add(baseline.scenario.name)
                    bodies[baseline.test].add(baseline.body)
        homes = {home for each in self._collected.values() for home in self._homes(each)} if scenarios else set()
        return [
            Orphan(test, names, bodies[test] - {""})
            for test, names in sorted(scenarios.items())
            if Home(self._directory, test) not in homes
        ]

    def _is_gone(self, test: str) -> bool:
        """A run may collect only some files and classes, so for the rest the file's text is asked."""
        file, *names = _function_of(test).split("::")
        collected = sum(prefix in self._prefixes for prefix in _prefixes(test))
        if collected >= len(names):
            return True
        try:
            text = (self._root / file).read_text(encoding="utf-8", errors="replace")
        except (OSError, ValueError):
            return True
        return not re.search(rf"\b{re.escape(names[max(collected - 1, 0)])}\b|\bimport\s+\*", text)

    def _find_heirs(self) -> None:
        """A wrong heir would be excused another test's failures, so the match must be the only one, both ways."""
        pairs = [
            (orphan, test.id)
            for orphan in self.orphans
            for test in self._collected.values()
            if self._could_inherit(test, orphan) and _is_same_test(test, orphan)
        ]
        same_name = [(old, new) for old, new in pairs if _last_name(old.test) == _last_name(new)]
        for candidates in (same_name, pairs):
            taken = {orphan.heir for orphan in self.orphans}
            left = [(old, new) for old, new in candidates if not old.heir and new not in taken]
            for orphan, test in left:
                if sum(other is orphan or heir == test for other, heir in left) == 1:
                    orphan.heir = test

    def _could_inherit(self, test: Collected, orphan: Orphan) -> bool:
        return test.scenario in orphan.scenarios and not self._homes(test)


def _is_same_test(test: Collected, orphan: Orphan) -> bool:
    """Its parameters are the same, and so is its name or its body. The first release stored no digest of a body."""
    if test.id.removeprefix(_function_of(test.id)) != orphan.test.removeprefix(_function_of(orphan.test)):
        return False
    return _last_name(test.id) == _last_name(orphan.test) or not orphan.bodies or test.body in orphan.bodies


def _has_cases(home: Home) -> bool:
    return any(case_folder(*home).glob("*.json"))


def _function_of(test: str) -> str:
    """Return an id without its parameters."""
    file, separator, names = test.partition("::")
    return file + separator + names.partition("[")[0]


def _last_name(test: str) -> str:
    return _function_of(test).rpartition("::")[2]


def _prefixes(test: str) -> list[str]:
    """Return the ids of a test's file and classes."""
    parts = _function_of(test).split("::")
    return ["::".join(parts[:count]) for count in range(1, len(parts))]


def move_command(old: str, new: str) -> str:
    return shlex.join(["adsearch", "move", old, new])
