"""Checking that what an earlier search learned is whole, and belongs to this test."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.problem import Problem

FORMAT = 1
_REMEDY = "Leave out the option load, and learn afresh."


def signature(problem: Problem) -> dict[str, Any]:
    """Return what must stay the same. A requirement's formula and a variable's range may change between versions."""
    actions = problem.scenario.actions
    assert actions is not None
    return {
        "format": FORMAT,
        "actions": list(actions.names),
        "steps": actions.steps,
        "state": [[name, width] for name, width in actions.state.items()],
        "requirements": list(problem.names),
        "variables": list(problem.scenario.variables),
    }


def check_fit(backend: str, saved: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for key, value in wanted.items():
        if saved[key] != value:
            raise InputError(
                f"What {backend} saved belongs to other {key} than this search has: it was learned with "
                f"{key} {saved[key]!r:.300}, not {value!r:.300}. {_REMEDY}"
            )


@contextlib.contextmanager
def damage_reported(backend: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"the field {error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"What {backend} saved is damaged: {cause:.200}. {_REMEDY}") from None
