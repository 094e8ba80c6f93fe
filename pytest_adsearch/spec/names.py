"""Checks on the names that users give."""

from collections.abc import Iterable

from pytest_adsearch.errors import InputError


def check_name(kind: str, name: object) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"{kind} name {name!r} must be one line of text.")


def check_unique(kind: str, names: Iterable[str]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise InputError(f"Duplicate {kind} name {name!r}. Rename one of the two.")
        seen.add(name)
