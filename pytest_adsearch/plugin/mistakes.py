"""Explaining the mistakes that collection meets: in an id, or in the names of items."""

import difflib
from collections.abc import Iterator, Sequence

import pytest

from pytest_adsearch.errors import nearest
from pytest_adsearch.internals.items import without_parameters
from pytest_adsearch.plugin import naming
from pytest_adsearch.plugin.items import ResultItem


def mark_namesakes(items: Sequence[pytest.Item]) -> None:
    """Of two items with one id, --lf and reports would keep only the later, even if the earlier failed."""
    first: dict[str, ResultItem] = {}
    for item in items:
        if isinstance(item, ResultItem) and (other := first.setdefault(item.name, item)) is not item:
            item.mistake = other.mistake = (
                f"{item.nodeid} would name both {other.part!r} of {other.carrier.name} and {item.part!r} of"
                f" {item.carrier.name}. Rename a requirement, or give the parameters other ids."
            )


def misspelt(carrier: pytest.Function, name: str, items: Sequence[pytest.Item]) -> ResultItem:
    """Return an item of this name, which pytest would otherwise call "not found" with no more help."""
    ours = [item for item in items if isinstance(item, ResultItem)]
    known = [item.name for item in ours]
    for item in ours:
        part = naming.part_of(item.carrier.name, name)
        if item.declaration and part and part.startswith(naming.PATTERN):
            near = _patterns_near(part, item.declaration.problem.names)
            known += [naming.item_name(item.carrier.name, each) for each in near]
    bare = without_parameters(carrier)
    stray = ResultItem.of(bare, None, name.removeprefix(f"{carrier.originalname}[").removesuffix("]"))
    stray.mistake = f"not found: {stray.nodeid}. {nearest(name, dict.fromkeys(known))}"
    return stray


def _patterns_near(part: str, requirements: Sequence[str]) -> Iterator[str]:
    names = part.removeprefix(naming.PATTERN).split("+")
    close = [match for name in names for match in difflib.get_close_matches(name, requirements, n=1)]
    if close:
        yield naming.spelled("+".join(close), requirements)
