"""Runs that could not have failed. Under pytest each is a failing item, and `search()` warns."""

import math
from collections.abc import Iterator, Sequence

from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.engine.stale_logs import old_logs, stale_logs
from pytest_adsearch.spec.evaluation import Evaluation

_FAR_SHORTER, _MANY_CASES = 0.1, 6


def missing_evidence(result: SearchResult) -> Iterator[tuple[str | None, str]]:
    """Yield an item's name and its message. With no name, the run may still have shown something."""
    explored = bool(result.backend or result.baseline)
    spent = result.stop == "time" and not result.baseline  # A baseline has a rule of its own.
    if spent and sum(each.judged for each in result.evaluations) <= 1:
        yield "search", "The time ran out after the nominal case, so nothing was searched. Give a longer time."
    if result.stop == "budget" and result.simulations == 1 and not result.baseline:
        yield None, "A budget of 1 ran a single case, so nothing was searched. Give a larger one."
    if count := result.uncompared + sum(bool(each.outcome.caveats) for each in result.baseline if not each.judged):
        message = f"The new system violates a requirement in {count:,} cases that the body rejects for the old one."
        yield None, f"{message} They were not compared. Search the new system alone to see them."
    stale: list[tuple[str | None, str]] = [("log", message) for message in stale_logs(result.judged)]
    yield from stale or ((None, message) for message in old_logs(result.judged))
    if result.stop not in COMPLETE or not result.judged:
        return
    if all(each.outcome.system_unread for each in result.judged):
        message = (
            "The body never read case.system, so the old and the new system ran the same code, and no regression"
            " could show. Drive with case.system."
        )
        yield "compare" if explored else None, message  # It may be read in other cases than a few stored ones.
    scenario = result.problem.scenario
    if explored and scenario.actions and not any(each.outcome.actions for each in result.judged):
        message = "The body never called case.act(), so no action of the scenario was tried. Call it at each step."
        yield None if scenario.variables else "search", message


def unfinished_enumeration(plan: Plan, result: SearchResult) -> Iterator[str]:
    if plan.backend_class.exhaustive and result.stop in ("budget", "time"):
        yield f"The budget ended before {plan.backend} had run all its cases. Raise it."


def ended_early_for_new(judged: Sequence[Evaluation]) -> int:
    """Count a comparison's cases that the new system passes on a far shorter trace. A crash may end a drive too."""
    return sum(
        outcome.seconds < _FAR_SHORTER * outcome.old_seconds and all(depth is None for depth in outcome.depths[-1])
        for outcome in (each.outcome for each in judged)
        if outcome.seconds is not None and outcome.old_seconds
    )


def unmeasured_for_new(result: SearchResult) -> Iterator[str]:
    pairs = [each.outcome.systems for each in result.judged if each.outcome.systems]
    for place, name in enumerate(result.problem.names):
        now = [new[place] for old, new in pairs if math.isfinite(old[place])]
        if len(now) >= _MANY_CASES and set(now) == {math.inf}:
            yield f"The margin of {name} is infinite only for the new system. Check the other road users."
