"""allure-pytest's record of the item that is running."""

import pytest


def shown_name(config: pytest.Config) -> str | None:
    """Return the item's name in Allure, which is its title if it has one. Call this once the item is set up."""
    listener = config.pluginmanager.get_plugin("allure_listener")
    result = listener.allure_logger.get_test(None) if listener else None
    return None if result is None else str(result.name)
