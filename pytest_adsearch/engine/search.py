"""A search without pytest."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.case import Case
from pytest_adsearch.engine.caveats import caveat_warnings
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.evidence import (
    ended_early_for_new,
    missing_evidence,
    unfinished_enumeration,
    unmeasured_for_new,
)
from pytest_adsearch.engine.executors import OnExecutor
from pytest_adsearch.engine.learned import save_learned
from pytest_adsearch.engine.phases import run_search
from pytest_adsearch.engine.plan import DEFAULT_BUDGET, Plan, make_plan
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.engine.shared_state import warning_about_threads
from pytest_adsearch.errors import AdsearchError, AdsearchWarning, Unsupported
from pytest_adsearch.spec.requirement import Objective, Requirement
from pytest_adsearch.spec.scenario import Scenario


def search(
    simulate: Callable[[Case], Any],
    scenario: Scenario,
    requirements: Iterable[Requirement],
    backend: str = "auto",
    budget: int | str = DEFAULT_BUDGET,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    executor: Any = None,
    *,
    objectives: Iterable[Objective] = (),
    critical: str | None = None,
    compare: Mapping[str, Any] | None = None,
    shrink: int = 0,
) -> SearchResult:
    """Search for the cases in which `simulate` violates the requirements.

    `budget` is a number of simulations, or a time such as "10m". `shrink` is the number of extra simulations for
    simplifying each pattern's example. `executor` is a `concurrent.futures.Executor` or a Dask client.

    Failed simulations are in the result's `errors`, with a warning. A search that breaks off, or judges no case at
    all, raises `AdsearchError`. That error, and a `KeyboardInterrupt`, carry what was found as their `result`.
    """
    evaluator = Evaluator(simulate, scenario, requirements, objectives=objectives, critical=critical, compare=compare)
    plan = make_plan(evaluator.problem, backend=backend, budget=budget, seed=seed, options=options, shrink=shrink)
    runner = InProcess(evaluator) if executor is None else OnExecutor(evaluator, executor)
    if warning := warning_about_threads(evaluator, executor):
        warnings.warn(warning, AdsearchWarning, 2)
    with _warning_of_dead_threads():
        result = run_search(plan, runner, confirm=False)
    try:
        if plan.engine_options.save and result.learned is not None:
            save_learned(Path(plan.engine_options.save), plan.label, plan.problem, plan.backend, result.learned)
        _raise_unless_complete(result)
    except (AdsearchError, KeyboardInterrupt) as error:
        vars(error)["result"] = result
        raise
    if result.errors:
        count = sum(finding.count for finding in result.errors)
        # Programs filter this warning by its words.
        warnings.warn(f"{count} simulations erred; see result.errors. {_first_error(result)}", AdsearchWarning, 2)
    for name, reason in result.vacuous.items():
        warnings.warn(f"Requirement {name!r} held only vacuously: {reason}.", AdsearchWarning, 2)
    for caveat in (
        *(message for _, message in missing_evidence(result)),
        *caveat_warnings(result),
        *_doubts(plan, result),
    ):
        warnings.warn(caveat, AdsearchWarning, 2)
    return result


def _doubts(plan: Plan, result: SearchResult) -> Iterator[str]:
    """Under pytest, the gate weighs these."""
    yield from unfinished_enumeration(plan, result)
    if result.rejected_by_new:
        yield f"{result.rejected_by_new} cases were rejected only for the new system, so they were not compared."
    if ended := ended_early_for_new(result.judged):
        yield f"In {ended} cases, the new system violates nothing on a trace under a tenth as long as the old one's."
    yield from unmeasured_for_new(result)


@contextlib.contextmanager
def _warning_of_dead_threads() -> Iterator[None]:
    """The program may have threads of its own, so no case is blamed."""
    usual, errors = threading.excepthook, []

    def note(arguments: threading.ExceptHookArgs) -> None:
        if not isinstance(arguments.exc_value, SystemExit) or arguments.exc_value.code:
            errors.append(repr(arguments.exc_value))
        usual(arguments)

    threading.excepthook = note
    try:
        yield
    finally:
        if threading.excepthook is note:
            threading.excepthook = usual
    if errors:
        text = f"An exception ended {len(errors)} threads during the search, which may hide violations: {errors[0]}"
        warnings.warn(text, AdsearchWarning, 4)


def _raise_unless_complete(result: SearchResult) -> None:
    if result.stop == "interrupted":
        raise KeyboardInterrupt
    if result.stop == "skipped":
        raise Unsupported(result.detail)
    if result.stop not in COMPLETE or not any(evaluation.judged for evaluation in result.evaluations):
        raise AdsearchError(f"{result.detail or 'No case was judged.'} {_first_error(result)}".strip())


def _first_error(result: SearchResult) -> str:
    if not result.errors or not (fault := result.errors[0].example.error):
        return ""
    return f"With {result.errors[0].example.values}:\n{fault.traceback}{fault.kind}: {fault.message}"
