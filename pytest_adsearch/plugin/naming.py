"""The names of items. Those of patterns and errors do not exist before a search, yet an id or -k may ask for them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pytest

from pytest_adsearch.internals.selecting import Keywords, arguments_with_brackets

PATTERN, ERROR = "violates=", "error="
_FAULTS = ("BadTrace", "Crash", "Timeout")
_PROBLEMS = ("setup", "teardown", "search", "storage", "stored-case", "baseline", "compare", "skip", "repeat", "log")
_MOST_NAMES_COMBINED = 10


def names_in_arguments(carrier: pytest.Function) -> list[str]:
    """Return the names with brackets that the command line gives for this test's function."""
    classes = [node.name for node in carrier.listchain() if isinstance(node, pytest.Class)]
    return [
        carrier.originalname + brackets
        for path, names, brackets in arguments_with_brackets(carrier.session)
        if path == carrier.path and names == [*classes, carrier.originalname]
    ]


def item_name(test: str, part: str) -> str:
    """`test` is a test's name or id, with its parameters if it has any."""
    return f"{test[:-1]}-{part}]" if test.endswith("]") else f"{test}[{part}]"


def part_of(test: str, name: str) -> str | None:
    """Return the end of an item's name, if its beginning is this test's."""
    beginning = item_name(test, "")[:-1]
    return name[len(beginning) : -1] if name.startswith(beginning) and name.endswith("]") else None


def can_occur(part: str, requirements: Sequence[str], directory: Path) -> bool:
    """An id that no search could produce must not pass as "did not occur"."""
    if part.startswith(ERROR):
        return re.sub(r"-\d+$", "", part.removeprefix(ERROR)) in error_kinds(directory)
    return part == spelled(part, requirements) != PATTERN


def error_kinds(directory: Path) -> list[str]:
    """Return our own kinds, those of stored cases, and every exception that is defined by now."""
    classes: list[type[BaseException]] = [BaseException]
    for each in classes:
        classes += type.__subclasses__(each)
    stored = (path.stem.removeprefix("error_").rpartition("-")[0] for path in directory.glob("cases/*/error_*.json"))
    return list(dict.fromkeys([*_FAULTS, *_PROBLEMS, *stored, *(each.__name__ for each in classes)]))


def spelled(part: str, requirements: Sequence[str]) -> str:
    """Return the pattern of the requirements that `part` names, in declared order."""
    return PATTERN + "+".join(name for name in requirements if name in requirements_in(part))


def requirements_in(part: str) -> list[str]:
    return part.removeprefix(PATTERN).split("+")


def matching_part(carrier: pytest.Function, requirements: Sequence[str], keywords: Keywords) -> str | None:
    """Return a pattern or an error whose item -k would select."""
    for part in _candidates(requirements, re.findall(r"[^\s()+\[\]]+", carrier.config.option.keyword)):
        if keywords.match(carrier, item_name(carrier.name, part)):
            return part
    return None


def _candidates(requirements: Sequence[str], words: Sequence[str]) -> Iterator[str]:
    """Only the requirements that the expression mentions can change its value; one other stands for the rest."""
    lowered = [word.lower() for word in words if word not in ("and", "or", "not")]
    mentioned = [name for name in requirements if any(w in name.lower() or name.lower() in w for w in lowered)]
    chosen = {*mentioned[:_MOST_NAMES_COMBINED], *[name for name in requirements if name not in mentioned][:1]}
    names = [name for name in requirements if name in chosen]
    for size in range(1, len(names) + 1):
        yield from (PATTERN + "+".join(pattern) for pattern in itertools.combinations(names, size))
    yield ERROR
    yield from (ERROR + word for word in words if re.search(r"(Error|Exception|Crash|Timeout|BadTrace)$", word))
