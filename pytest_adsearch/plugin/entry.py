"""The module that pytest loads in every project. Nothing heavy is imported until a test has the marker."""

import dataclasses
import functools
import importlib
import time
from collections.abc import Generator, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pytest

from pytest_adsearch import hookspecs
from pytest_adsearch.errors import InputError, Unsupported
from pytest_adsearch.plugin.collection import Collection, Judge
from pytest_adsearch.plugin.conclusion import Conclusion
from pytest_adsearch.plugin.deadline import Deadline
from pytest_adsearch.plugin.late_tests import LateTests
from pytest_adsearch.plugin.old_reports import remove_old_reports
from pytest_adsearch.plugin.options import Settings, add_options, read_settings
from pytest_adsearch.workers.hosts import hosting
from pytest_adsearch.workers.interrupts import on_interrupt
from pytest_adsearch.workers.leftovers import Leftovers
from pytest_adsearch.workers.messages import Offer, RunResults
from pytest_adsearch.workers.xdist_controller import XdistController
from pytest_adsearch.workers.xdist_worker import XdistWorker

if TYPE_CHECKING:
    from pytest_adsearch.workers.declaration import Declaration
    from pytest_adsearch.workers.pool import Pool

_SETTINGS = pytest.StashKey[Settings]()
_STARTED = pytest.StashKey[float]()
_CONCLUSION = pytest.StashKey[Conclusion]()
_MARKER = (
    "adsearch(scenario, requirements, budget=, backend=, options=, compare=, objectives=, critical=,"
    " fresh_fixtures=, restart_every=, workers=):"
    " run the test once per case of the scenario, and judge the trace that it returns."
)


def pytest_addhooks(pluginmanager: pytest.PytestPluginManager) -> None:
    pluginmanager.add_hookspecs(hookspecs)


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    early_config.stash[_STARTED] = time.monotonic()
    Leftovers.of(early_config)
    remove_old_reports(early_config, early_config.known_args_namespace)


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config: pytest.Config) -> Generator[None, Any, Any]:
    if config.option.adsearch_replay and hasattr(config.option, "numprocesses"):
        config.option.numprocesses = 0  # A replay runs in this process, whatever addopts says.
    return (yield)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", _MARKER)
    config.stash.setdefault(_STARTED, time.monotonic())
    Leftovers.of(config)  # If a conftest.py loaded this plugin, it is the first chance.
    remove_old_reports(config, config.option)
    settings = read_settings(config)
    judge: Judge
    if orders := getattr(config, "workerinput", {}).get("adsearch"):
        settings = dataclasses.replace(settings, simulator=orders["simulator"], isolation=orders["isolation"])
        worker = XdistWorker(config, orders)
        config.pluginmanager.register(worker, "adsearch-worker")
        judge = worker.judge
    else:
        conclusion = config.stash[_CONCLUSION] = Conclusion(config, settings)
        config.pluginmanager.register(conclusion, "adsearch-conclusion")
        judge = _judge_without_xdist
    config.stash[_SETTINGS] = settings
    config.pluginmanager.register(Collection(config, settings, judge), "adsearch-collection")
    if settings.deadline:
        end = orders["tests_end"] if orders else _end_of_tests(config)
        config.pluginmanager.register(LateTests(end), "adsearch-late-tests")
    if settings.replay and config.args_source != pytest.Config.ArgsSource.ARGS:
        file = config.rootpath / settings.replay.test.partition("::")[0]
        config.args = [str(file)] if file.is_file() else config.args


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session: pytest.Session) -> None:
    config = session.config
    if config.pluginmanager.has_plugin("dsession"):
        settings, state = config.stash[_SETTINGS], config.stash[_CONCLUSION].state
        orders = {
            "simulator": settings.simulator,
            "isolation": settings.isolation,
            "searching": settings.gating,
            "tests_end": _end_of_tests(config),
        }

        def warm_up() -> None:
            if settings.gating:
                importlib.import_module("pytest_adsearch.report.document")

        controller = XdistController(config, orders, state, functools.partial(_coordinate, config), warm_up)
        config.pluginmanager.register(controller, "adsearch-controller")


def _end_of_tests(config: pytest.Config) -> float:
    deadline = Deadline(config.stash[_STARTED], config.stash[_SETTINGS].deadline)
    return time.time() + deadline.tests_end - time.monotonic()


def _judge_without_xdist(session: pytest.Session, offer: Offer, tests: "Mapping[str, Declaration]") -> RunResults:
    settings, state = session.config.stash[_SETTINGS], session.config.stash[_CONCLUSION].state
    state.collected = offer.collected
    if offer.needs_coordinator(settings.gating):
        from pytest_adsearch.workers.pool import LocalTransport, Pool

        with hosting(session, tests, settings.isolation) as host:
            pool = Pool(LocalTransport(host), [""], settings.isolation != "none")
            with on_interrupt(pool.interrupt):
                state.results = _coordinate(session.config, offer, pool)
    if state.results.refusal is not None:
        raise pytest.UsageError(state.results.refusal)
    return state.results


def _coordinate(config: pytest.Config, offer: Offer, pool: "Pool") -> RunResults:
    from pytest_adsearch.plugin.coordinator import Coordinator

    coordinator = config.stash[_CONCLUSION].coordinator = Coordinator(
        config, config.stash[_SETTINGS], config.stash[_STARTED]
    )
    return coordinator.run(offer, pool)


@pytest.fixture(scope="session")
def simulator(pytestconfig: pytest.Config) -> Iterator[Any]:
    """The simulator that --adsearch-sim names. `simulator.run(world, controller)` returns a `Trace`."""
    from pytest_adsearch.engine.registry import Registry

    try:
        built = Registry(pytestconfig.hook).simulator(pytestconfig.stash[_SETTINGS].simulator)()
    except Unsupported as reason:
        pytest.skip(str(reason))
    except InputError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
    yield built
    if hasattr(built, "close"):
        built.close()
