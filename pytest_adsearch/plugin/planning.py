"""Each test's search, from the command line, its marker and the ini file, in that order of precedence."""

from collections.abc import Mapping
from typing import Any

from pytest_adsearch.engine.options import ENGINE_OPTIONS
from pytest_adsearch.engine.plan import DEFAULT_BUDGET, Budget, Plan, make_plan
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.workers.messages import Offered


def check_flags(settings: Settings, registry: Registry) -> None:
    for name in (settings.backend.flag, settings.backend.ini):
        if name and name.lower() != "off":
            registry.backend_name(name)
    for budget in filter(None, (settings.budget.flag, settings.budget.ini)):
        Budget.parse(budget)


def plan_for(test: Offered, settings: Settings, registry: Registry) -> Plan | None:
    """Return None where stored cases are only replayed. The marker is checked even then."""
    marked = None if test.backend is None else registry.backend_name(test.backend)
    if test.budget is not None:
        Budget.parse(test.budget)
    if not settings.searching:
        return None
    flag, ini = (
        registry.backend_name(name) if name and name.lower() != "off" else None
        for name in (settings.backend.flag, settings.backend.ini)
    )
    backend = flag if flag not in (None, "auto") else marked or flag or ini
    assert backend is not None
    return make_plan(
        Problem.from_plain(test.problem),
        backend=backend,
        budget=settings.budget.flag or test.budget or settings.budget.ini or DEFAULT_BUDGET,
        seed=settings.seed,
        options={
            **_kept(settings.options.ini, ini, backend),
            **_kept(test.options, marked, backend),
            **settings.options.flag,
        },
        shrink=settings.shrink,
        label=test.id,
        registry=registry,
    )


def _kept(options: Mapping[str, Any], written_for: str | None, backend: str) -> Mapping[str, Any]:
    """Options that were written beside another backend's name are that backend's, but for the engine's own."""
    if written_for in (None, backend):
        return options
    return {key: value for key, value in options.items() if key in ENGINE_OPTIONS}
