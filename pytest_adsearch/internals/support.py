"""Finding out whether this pytest has the private parts that the other modules here use."""

import importlib
import operator

import pytest

OLDEST_PYTEST = (7, 4)
_MODULES = ("capture", "fixtures", "items", "session", "selecting")
_ATTRIBUTES = (
    "_fixtureinfo.argnames",
    "_repr_failure_py",
    "session._initial_parts",
    "session._setupstate.teardown_exact",
)


def why_unsupported(test: pytest.Function) -> str | None:
    """Try the parts on the first marked test, and return the error for users if one fails."""
    advice = "Install another version of pytest (7.4 to 9.2 are tested), or a newer pytest-adsearch."
    try:
        if pytest.version_tuple[:2] < OLDEST_PYTEST:
            raise ImportError("it is too old")
        operator.attrgetter(*_ATTRIBUTES)(test)
        for name in _MODULES:
            importlib.import_module(f"{__package__}.{name}").probe(test)
    except Exception as error:
        return f"pytest-adsearch cannot run this test on pytest {pytest.__version__}: {error}. {advice}"
    return None
