"""Finding backends and simulators by name."""

import functools
import pkgutil
from collections.abc import Iterable, Mapping
from typing import Any

import pluggy

from pytest_adsearch import hookspecs
from pytest_adsearch.errors import InputError, nearest


@functools.cache
def _installed() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("pytest")
    manager.add_hookspecs(hookspecs)
    manager.load_setuptools_entrypoints("pytest_adsearch")
    return manager


class Registry:
    """What entry points register, and over that what `hooks` does: under pytest, `config.hook`."""

    def __init__(self, hooks: pluggy.HookRelay | None = None) -> None:
        relays = [_installed().hook, *([hooks] if hooks else [])]
        self.backends = _merge(relay.pytest_adsearch_backends() for relay in relays)
        self.simulators = _merge(relay.pytest_adsearch_simulators() for relay in relays)

    def backend_name(self, name: str) -> str:
        """Return the name as registered, without loading anything."""
        return _find("backend", name, self.backends)

    def simulator_name(self, name: str) -> str:
        return _find("simulator", name, self.simulators)

    def backend(self, name: str) -> Any:
        return _load(self.backends[self.backend_name(name)])

    def simulator(self, name: str) -> Any:
        """Return the function that builds the simulator."""
        return _load(self.simulators[self.simulator_name(name)])


def _merge(answers: Iterable[list[Mapping[str, Any]]]) -> dict[str, Any]:
    # pluggy calls the plugin registered last first, and that one should win.
    return {name: target for answer in answers for each in reversed(answer) for name, target in each.items()}


def _spelling(name: object) -> str:
    return str(name).strip().lower().replace("_", "-").replace("nsga-", "nsga").replace("nsgaii", "nsga2")


def _find(kind: str, name: str, known: Mapping[str, Any]) -> str:
    for registered in known:
        if _spelling(registered) == _spelling(name):
            return registered
    raise InputError(f"Unknown {kind} {name!r}. {nearest(_spelling(name), sorted(known))}")


def _load(target: Any) -> Any:
    if not isinstance(target, str):
        return target
    try:
        return pkgutil.resolve_name(target)
    except (ImportError, AttributeError) as error:
        raise InputError(f"The plugin {target!r} cannot be loaded: {error}. Check that it is installed.") from error
