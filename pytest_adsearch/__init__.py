"""Search for the situations in which an automated driving system breaks its requirements.

pytest imports this package in every project, so each name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING

_HOMES = {
    "Actions": "spec.actions",
    "AdsearchError": "errors",
    "AdsearchWarning": "errors",
    "Backend": "engine.backend",
    "Case": "engine.case",
    "Choice": "spec.variables",
    "Evaluation": "spec.evaluation",
    "Formula": "signals.formula",
    "InputError": "errors",
    "Integer": "spec.variables",
    "Objective": "spec.requirement",
    "PerChoice": "spec.variables",
    "Proposal": "engine.backend",
    "Real": "spec.variables",
    "Requirement": "spec.requirement",
    "Scenario": "spec.scenario",
    "SearchResult": "engine.result",
    "Trace": "signals.trace",
    "Unsupported": "errors",
    "hookimpl": "hookspecs",
    "load_openscenario": "formats.openscenario",
    "search": "engine.search",
}

if TYPE_CHECKING:
    from pytest_adsearch.engine.backend import Backend as Backend
    from pytest_adsearch.engine.backend import Proposal as Proposal
    from pytest_adsearch.engine.case import Case as Case
    from pytest_adsearch.engine.result import SearchResult as SearchResult
    from pytest_adsearch.engine.search import search as search
    from pytest_adsearch.errors import AdsearchError as AdsearchError
    from pytest_adsearch.errors import AdsearchWarning as AdsearchWarning
    from pytest_adsearch.errors import InputError as InputError
    from pytest_adsearch.errors import Unsupported as Unsupported
    from pytest_adsearch.formats.openscenario import load_openscenario as load_openscenario
    from pytest_adsearch.hookspecs import hookimpl as hookimpl
    from pytest_adsearch.signals.formula import Formula as Formula
    from pytest_adsearch.signals.trace import Trace as Trace
    from pytest_adsearch.spec.actions import Actions as Actions
    from pytest_adsearch.spec.evaluation import Evaluation as Evaluation
    from pytest_adsearch.spec.requirement import Objective as Objective
    from pytest_adsearch.spec.requirement import Requirement as Requirement
    from pytest_adsearch.spec.scenario import Scenario as Scenario
    from pytest_adsearch.spec.variables import Choice as Choice
    from pytest_adsearch.spec.variables import Integer as Integer
    from pytest_adsearch.spec.variables import PerChoice as PerChoice
    from pytest_adsearch.spec.variables import Real as Real
else:
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return list(_HOMES)
