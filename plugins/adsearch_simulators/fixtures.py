"""A fixture for tests that need one simulator in particular."""

from collections.abc import Iterator
from typing import Any

import pytest

from pytest_adsearch.errors import InputError, MissingExtra

__all__ = ["simulator_fixture"]


def simulator_fixture(name: str) -> Any:
    """Return a fixture with the simulator of this name, whatever --adsearch-sim says.

    Where the simulator's extra is missing, its tests skip with the install command.
    """

    @pytest.fixture(scope="module")
    def fixture(pytestconfig: pytest.Config) -> Iterator[Any]:
        from pytest_adsearch.engine.registry import Registry

        try:
            built = Registry(pytestconfig.hook).simulator(name)()
        except MissingExtra as missing:
            pytest.skip(str(missing))
        except InputError as error:
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        yield built
        if hasattr(built, "close"):
            built.close()

    return fixture
