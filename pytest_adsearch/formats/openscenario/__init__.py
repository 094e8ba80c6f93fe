"""ASAM OpenSCENARIO XML 1.0 to 1.3: a file's parameters as a `Scenario`, and a found case as a file."""

from pytest_adsearch.formats.openscenario.concrete import export_values
from pytest_adsearch.formats.openscenario.loader import load_openscenario
from pytest_adsearch.formats.openscenario.trajectories import export_trace

__all__ = ["export_trace", "export_values", "load_openscenario"]
