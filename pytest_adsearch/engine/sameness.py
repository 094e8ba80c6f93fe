"""Before a journal is trusted: does the system still give the results that it holds?

A few of its cases run again. That shows a change which touches any of them, and cannot show one which touches none.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Stopped
from pytest_adsearch.spec.evaluation import Outcome

Sameness: TypeAlias = Literal["same", "noisy", "changed"]
Row: TypeAlias = tuple[Job, Outcome]

_FEWEST_CASES, _MOST_CASES, _ROWS_PER_CASE = 5, 20, 50
_RUNS_IF_NOISY = 4
_ROUNDING = 1e-9
# In standard deviations of the noise: for one case, and for the mean of those that were not picked by their margins.
_FARTHEST_CASE, _FARTHEST_MEAN = 6.0, 4.0


def check_sameness(rows: Sequence[Row], run: Callable[[list[Job]], list[Outcome]]) -> Sameness:
    """Return "noisy" if the results differ, but no more than the system's own runs do from each other."""
    spread, telling = _choose(rows)
    chosen = [rows[place] for place in (*spread, *telling)]
    if not chosen:
        return "changed"  # Nothing but crashes and time-outs, which are no evidence.
    jobs = [Job(job.inputs._replace(actions=job.inputs.actions or outcome.actions)) for job, outcome in chosen]
    old = [outcome for _, outcome in chosen]
    first = run(jobs)
    if all(map(_agree, old, first)):
        return "same"
    _stop_if_nothing_runs(old, first)
    second = run(jobs)
    if all(map(_agree, first, second)):
        return "changed"
    later = run(jobs * (_RUNS_IF_NOISY - 2))
    runs = [[first[place], second[place], *later[place :: len(jobs)]] for place in range(len(jobs))]
    ever_violated = {place for _, outcome in rows for place in _violated(outcome)}
    if any(_violated(outcome) - ever_violated for each in runs for outcome in each):
        return "changed"
    return "noisy" if _within_noise(old, runs, len(spread)) else "changed"


def may_be_chance(rows: Sequence[Row], again: Sequence[Row]) -> bool:
    """Whether a rare violation explains a change: the new runs differ from each other, or only where one was."""
    firsts: dict[str, Outcome] = {}
    if not all(_agree(firsts.setdefault(_case(job), outcome), outcome) for job, outcome in again):
        return True
    held = [(firsts.get(_case(job)), outcome) for job, outcome in rows if not any(outcome.violated)]
    agreeing = [_agree(now, before) for now, before in held if now]
    return bool(agreeing) and all(agreeing)


def _case(job: Job) -> str:
    return repr((job.inputs.seed, job.inputs.values))


def _choose(rows: Sequence[Row]) -> tuple[list[int], list[int]]:
    """Return places spread over the run, and those where a change would show first."""
    count = max(_FEWEST_CASES, min(len(rows) // _ROWS_PER_CASE, _MOST_CASES))
    judged = [place for place, (_, outcome) in enumerate(rows) if outcome.status == "done"]
    unjudged = {outcome.status: place for place, (_, outcome) in enumerate(rows) if _would_recur(outcome)}
    telling = list(unjudged.values())
    for requirement in range(len(rows[judged[0]][1].margins) if judged else 0):
        telling.append(min(judged, key=lambda place: rows[place][1].margins[requirement]))
    telling = list(dict.fromkeys(telling))[: count // 2]
    others = [place for place in judged if place not in telling]
    steps = np.linspace(0, len(others) - 1, min(len(others), count - len(telling)))
    return [others[round(step)] for step in steps], telling


def _would_recur(outcome: Outcome) -> bool:
    return outcome.status != "done" and not (outcome.fault and outcome.fault.kind in ("Crash", "Timeout"))


def _stop_if_nothing_runs(old: Sequence[Outcome], new: Sequence[Outcome]) -> None:
    """A simulator that is down for the moment must not cost the journal."""
    again = [now for before, now in zip(old, new, strict=True) if before.status == "done"]
    if again and all(outcome.status in ("error", "skipped") for outcome in again):
        reason = f"{again[0].fault.kind}: {again[0].fault.message}" if again[0].fault else "skipped"
        raise Stopped(
            "failed",
            f"Cannot resume: {len(again)} cases that ran before now give no result ({reason}). The journal is kept."
            " Fix that and resume again, or run without --adsearch-resume.",
        )


def _numbers(outcome: Outcome) -> list[float]:
    return [*outcome.margins, *outcome.objectives, *(margin for system in outcome.systems for margin in system)]


def _violated(outcome: Outcome) -> set[int]:
    return {place for place, violated in enumerate(outcome.violated) if violated}


def _agree(one: Outcome, other: Outcome) -> bool:
    pairs = zip(_numbers(one), _numbers(other), strict=False)
    return (one.status, one.violated) == (other.status, other.violated) and all(
        math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=_ROUNDING) for a, b in pairs
    )


def _within_noise(old: Sequence[Outcome], runs: Sequence[Sequence[Outcome]], spread: int) -> bool:
    """Hold each journalled margin against the new runs of its case. The first `spread` cases are a fair sample."""
    gaps: dict[int, dict[int, float]] = {}
    variances: dict[int, list[float]] = {}
    for case, (before, again) in enumerate(zip(old, runs, strict=True)):
        alike = [_numbers(outcome) for outcome in again if outcome.status == before.status]
        if not alike:
            return False
        for column, (was, *now) in enumerate(zip(_numbers(before), *alike, strict=False)):
            finite = [value for value in now if math.isfinite(value)]
            if math.isfinite(was) and len(finite) > 1:
                gaps.setdefault(column, {})[case] = was - float(np.mean(finite))
                variances.setdefault(column, []).append(float(np.var(finite, ddof=1)))
            elif was not in now and not (math.isfinite(was) and finite):
                return False
    for column, by_case in gaps.items():
        noise = math.sqrt(np.mean(variances[column]) * (1 + 1 / _RUNS_IF_NOISY)) + _ROUNDING
        fair = [gap for case, gap in by_case.items() if case < spread]
        if max(map(abs, by_case.values())) > _FARTHEST_CASE * noise:
            return False
        if abs(sum(fair)) > _FARTHEST_MEAN * noise * math.sqrt(len(fair)):
            return False
    return True
