"""Explaining the mistakes that collection meets: in an id, or in the names of items."""

import difflib
from collections.abc import Iterator, Sequence
from pathlib import Path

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


def shared_ids(carriers: Sequence[pytest.Function]) -> Iterator[str]:
    """Files outside the root directory can get the same id. Their results and stored files would be mixed up."""
    first: dict[str, pytest.Function] = {}
    for carrier in carriers:
        if (other := first.setdefault(carrier.nodeid, carrier)).path != carrier.path:
            yield (
                f"Two tests have the id {carrier.nodeid}: one in {other.path}, and one in {carrier.path}."
                " Run them one at a time, or give --rootdir a folder that holds both."
            )
        elif other.function is not carrier.function or _parameters(other) != _parameters(carrier):
            yield f"Two tests have the id {carrier.nodeid}. Rename one, or give their parameters other ids."


def _parameters(carrier: pytest.Function) -> object:
    return getattr(getattr(carrier, "callspec", None), "indices", None)


def misspelt(carrier: pytest.Function, name: str, items: Sequence[pytest.Item], directory: Path) -> ResultItem:
    """Return an item of this name, which pytest would otherwise call "not found" with no more help."""
    ours = [item for item in items if isinstance(item, ResultItem)]
    known = [item.name for item in ours]
    for item in ours:
        part = naming.part_of(item.carrier.name, name)
        if item.declaration and part and part.startswith(naming.PATTERN):
            near = _patterns_near(part, item.declaration.problem.names)
            known += [naming.item_name(item.carrier.name, each) for each in near]
        elif part and part.startswith(naming.ERROR):
            kinds = difflib.get_close_matches(part.removeprefix(naming.ERROR), naming.error_kinds(directory), n=1)
            known += [naming.item_name(item.carrier.name, naming.ERROR + kind) for kind in kinds]
    bare = without_parameters(carrier)
    stray = ResultItem.of(bare, None, name.removeprefix(f"{carrier.originalname}[").removesuffix("]"))
    stray.mistake = f"not found: {stray.nodeid}. {nearest(name, dict.fromkeys(known))}"
    return stray


def _patterns_near(part: str, requirements: Sequence[str]) -> Iterator[str]:
    names = part.removeprefix(naming.PATTERN).split("+")
    close = [match for name in names for match in difflib.get_close_matches(name, requirements, n=1)]
    if close:
        yield naming.spelled("+".join(close), requirements)
