"""A backend and a simulator in a package of their own. Each is imported only when chosen."""

from pytest_adsearch import hookimpl


@hookimpl
def pytest_adsearch_backends():
    return {"climb": "adsearch_example.climb:Climb"}


@hookimpl
def pytest_adsearch_simulators():
    return {"euler": "adsearch_example.euler:Euler"}
