"""What a plugin may register.

Implement these hooks in a `conftest.py`, or in a module named by an entry point of the group `pytest_adsearch`.
Give a class or function as `"module:name"`, and it is imported only when chosen.
"""

from collections.abc import Callable, Mapping

import pluggy

hookspec = pluggy.HookspecMarker("pytest")
hookimpl = pluggy.HookimplMarker("pytest")


@hookspec
def pytest_adsearch_backends() -> Mapping[str, str | type]:
    """Return search backends by name. Each is a subclass of `pytest_adsearch.Backend`."""
    raise NotImplementedError


@hookspec
def pytest_adsearch_simulators() -> Mapping[str, str | Callable[[], object]]:
    """Return simulators by name. Each is called once per process, with no arguments.

    The result has `run(world, controller)`, which returns a `Trace`. Its `close()`, if any, is called at the end.
    """
    raise NotImplementedError
