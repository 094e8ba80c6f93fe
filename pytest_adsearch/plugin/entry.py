"""The module that pytest loads in every project. Nothing heavy is imported until a test has the marker."""

import dataclasses
import os
from collections.abc import Generator, Iterator
from typing import Any

import pytest

from pytest_adsearch import hookspecs
from pytest_adsearch.errors import InputError, Unsupported
from pytest_adsearch.plugin.collection import Collection
from pytest_adsearch.plugin.controller import Controller
from pytest_adsearch.plugin.lead import Lead
from pytest_adsearch.plugin.options import Settings, add_options, read_settings
from pytest_adsearch.plugin.worker import Worker

_SETTINGS = pytest.StashKey[Settings]()
_LEAD = pytest.StashKey[Lead]()
_MARKER = (
    "adsearch(scenario, requirements, budget=, backend=, options=, compare=, objectives=, critical=):"
    " run the test once per case of the scenario, and judge the trace that it returns."
)


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)
    # pytest would recompile the whole framework to rewrite its asserts, on every worker of every fresh CI machine.
    rewritten: set[str] = getattr(pluginmanager.rewrite_hook, "_must_rewrite", set())
    if "pytest_adsearch" in rewritten:
        rewritten.remove("pytest_adsearch")
        rewritten.add("pytest_adsearch.conformance")


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, Any, Any]:
    if config.option.adsearch_replay and hasattr(config.option, "numprocesses"):
        config.option.numprocesses = 0  # A replay runs in this process, whatever addopts says.
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", _MARKER)
    settings = read_settings(config)
    role: Lead | Worker
    if orders := getattr(config, "workerinput", {}).get("adsearch"):
        isolated = orders["isolated"] and hasattr(os, "fork")
        settings = dataclasses.replace(settings, simulator=orders["simulator"], isolated=isolated)
        role = Worker(config, orders | {"isolated": isolated})
    else:
        role = config.stash[_LEAD] = Lead(config, settings)
    config.stash[_SETTINGS] = settings
    config.pluginmanager.register(role, "adsearch-role")
    config.pluginmanager.register(Collection(config, settings, role.judge), "adsearch-collection")
    if settings.replay and config.args_source != pytest.Config.ArgsSource.ARGS:
        file = config.rootpath / settings.replay.test.partition("::")[0]
        config.args = [str(file)] if file.is_file() else config.args


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session: pytest.Session) -> None:
    config = session.config
    if config.pluginmanager.has_plugin("dsession"):
        config.pluginmanager.register(Controller(config.stash[_LEAD]), "adsearch-controller")


@pytest.fixture(scope="session")
def simulator(pytestconfig: pytest.Config) -> Iterator[Any]:
    """The simulator that --adsearch-sim names. `simulator.run(world, controller)` returns a `Trace`."""
    from pytest_adsearch.engine.registry import Registry

    try:
        built = Registry(pytestconfig.hook).simulator(pytestconfig.stash[_SETTINGS].simulator)()
    except Unsupported as reason:
        raise pytest.skip.Exception(str(reason), _use_item_location=True) from None
    except InputError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    yield built
    if hasattr(built, "close"):
        built.close()
