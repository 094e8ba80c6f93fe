"""Every backend and simulator that is registered passes the conformance kit."""

import importlib.util

import pytest

from pytest_adsearch.conformance import BackendConformance, SimulatorConformance
from pytest_adsearch.engine.registry import Registry

NEEDS = {"morlot-dqn": "torch", "highway-env": "highway_env", "metadrive": "metadrive", "sumo": "libsumo"}
CHEAPER = {
    "nsga2-sm": {"budget": 40, "options": {"library": "scikit-learn", "folds": 2, "population": 8, "training": 16}},
    "morlot-dqn": {"budget": 40},
}


def add_kit(kit, name, **settings):
    missing = name in NEEDS and importlib.util.find_spec(NEEDS[name]) is None
    title = "Test" + name.title().replace("-", "")
    globals()[title] = pytest.mark.skipif(missing, reason=f"needs {NEEDS.get(name)}")(type(title, (kit,), settings))


for name in Registry().backends:
    add_kit(BackendConformance, name, backend=name, **CHEAPER.get(name, {"budget": 60}))
for name in Registry().simulators:
    add_kit(SimulatorConformance, name, simulator=name)
