"""The `esmini` fixture. pytest loads this module in every project, so it imports nothing heavy."""

from typing import TYPE_CHECKING

import pytest

from pytest_adsearch.errors import InputError, Unsupported

if TYPE_CHECKING:
    from adsearch_simulators.esmini import Esmini


@pytest.fixture(scope="session")
def esmini() -> "Esmini":
    """The OpenSCENARIO player. `esmini.run(case, controller)` returns a `Trace`."""
    from adsearch_simulators.esmini import Esmini

    try:
        return Esmini()
    except Unsupported as reason:
        raise pytest.skip.Exception(str(reason), _use_item_location=True) from None
    except InputError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
