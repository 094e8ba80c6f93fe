"""Tests for authors of plugins. Subclass a kit in a test module, name your plugin, and run pytest."""

import pytest

pytest.register_assert_rewrite(f"{__name__}.backends", f"{__name__}.simulators")

from pytest_adsearch.conformance.backends import BackendConformance  # noqa: E402
from pytest_adsearch.conformance.simulators import SimulatorConformance  # noqa: E402

__all__ = ["BackendConformance", "SimulatorConformance"]
