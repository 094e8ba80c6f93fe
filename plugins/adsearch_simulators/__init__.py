"""The simulators that ship with pytest-adsearch."""

from pytest_adsearch import hookimpl


@hookimpl
def pytest_adsearch_simulators() -> dict[str, str]:
    return {
        "builtin": "adsearch_simulators.builtin:Builtin",
        "highway-env": "adsearch_simulators.highway_env:HighwayEnv",
        "metadrive": "adsearch_simulators.metadrive:MetaDrive",
        "sumo": "adsearch_simulators.sumo:Sumo",
    }
