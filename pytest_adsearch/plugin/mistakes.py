"""Explaining the mistakes that collection meets: in an id, in the names of items, or in a test's module."""

import difflib
import os
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path

import pluggy
import pytest

from pytest_adsearch.errors import AdsearchError, nearest
from pytest_adsearch.plugin import naming
from pytest_adsearch.plugin.items import VerdictItem


def mark_namesakes(items: Sequence[pytest.Item]) -> None:
    """Of two items with one id, --lf and reports would keep only the later, even if the earlier failed."""
    first: dict[str, VerdictItem] = {}
    for item in items:
        if isinstance(item, VerdictItem) and (other := first.setdefault(item.name, item)) is not item:
            item.mistake = other.mistake = (
                f"{item.nodeid} would name both {other.part!r} of {other.carrier.name} and {item.part!r} of"
                f" {item.carrier.name}. Rename a requirement, or give the parameters other ids."
            )


def misspelt(carrier: pytest.Function, name: str, items: Sequence[pytest.Item]) -> VerdictItem:
    """Return an item of this name, which pytest would otherwise call "not found" with no more help."""
    ours = [item for item in items if isinstance(item, VerdictItem)]
    known = [item.name for item in ours]
    for item in ours:
        part = naming.part_of(item.carrier.name, name)
        if item.declaration and part and part.startswith(naming.PATTERN):
            near = _patterns_near(part, item.declaration.problem.names)
            known += [naming.item_name(item.carrier.name, each) for each in near]
    bare = pytest.Function.from_parent(carrier.parent, name=carrier.originalname, fixtureinfo=carrier._fixtureinfo)
    stray = VerdictItem.of(bare, None, name.removeprefix(f"{carrier.originalname}[").removesuffix("]"))
    stray.mistake = f"not found: {stray.nodeid}. {nearest(name, dict.fromkeys(known))}"
    return stray


def _patterns_near(part: str, requirements: Sequence[str]) -> Iterator[str]:
    names = part.removeprefix(naming.PATTERN).split("+")
    close = [match for name in names for match in difflib.get_close_matches(name, requirements, n=1)]
    if close:
        yield naming.spelled("+".join(close), requirements)


def at_the_users_line(error: AdsearchError, folder: Path) -> str:
    packages = tuple(f"{Path(str(file)).parent}{os.sep}" for file in (Path(__file__).parent, pluggy.__file__))
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*packages, "<")) and f"{os.sep}_pytest{os.sep}" not in frame.filename
    ]
    if not frames:
        return str(error)
    path = Path(frames[-1].filename)
    place = f"{path.relative_to(folder) if path.is_relative_to(folder) else path}:{frames[-1].lineno}"
    return f"{error}\n{place}: {frames[-1].line}"
