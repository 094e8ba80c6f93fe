"""Skips that hide cases, and results that are suspiciously alike."""

import contextlib
import itertools
import time
from collections.abc import Iterator

from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.result import SearchResult
from pytest_adsearch.engine.runner import Runner
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.gate.sample import even_cases
from pytest_adsearch.spec.evaluation import Inputs

_CASES_AT_ONCE, _MOST_CASES_AFTER_A_SKIP, _SECONDS_AFTER_A_SKIP = 9, 200, 5
_MANY_CASES = 20


def skips_only_some_cases(result: SearchResult, runner: Runner, nominal: Inputs, explore: bool) -> bool:
    """Take a run that a skip ended. If that was at its first case, try whether others are skipped too."""
    if result.evaluations or result.replayed or result.baseline or result.rejected:
        return True
    others = itertools.islice(even_cases(result.space, result.seed), _MOST_CASES_AFTER_A_SKIP if explore else 0)
    jobs, give_up_at = map(Job, itertools.chain([nominal], others)), time.monotonic() + _SECONDS_AFTER_A_SKIP
    with contextlib.suppress(AdsearchError):
        while time.monotonic() < give_up_at and (some := list(itertools.islice(jobs, _CASES_AT_ONCE))):
            if any(outcome.status == "done" for _, outcome in list(runner.run(some, None))):
                return True
    return False


def skip_problem(result: SearchResult) -> str:
    return (
        f"One case was skipped ({result.detail or 'no reason given'}), which ended the run although other cases can"
        " be judged. To leave out a single case, call case.reject(). To skip the whole test, skip in a fixture."
        " If only some workers can run it, give the marker workers=N."
    )


def same_margins(result: SearchResult) -> Iterator[str]:
    """That is right if nothing comes near a limit, and wrong if the simulator ignores a misspelt parameter."""
    margins = [each.outcome.margins for each in (*result.evaluations, *result.baseline) if each.judged]
    if len(margins) >= _MANY_CASES and len(set(margins)) == 1 and not (result.findings or result.vacuous):
        yield (
            f"All {len(margins):,} cases gave the same margins. If they should differ, check that the simulator gets"
            " each case's values."
        )


def same_systems(result: SearchResult) -> Iterator[str]:
    """That is right after a refactoring, and wrong if both names lead to one build."""
    pairs = [each.outcome.systems for each in result.judged if each.outcome.systems and not each.outcome.system_unread]
    if pairs and all(old == new for old, new in pairs):
        yield "The old and the new system gave the same margins in every case. If they should differ, check compare=."
