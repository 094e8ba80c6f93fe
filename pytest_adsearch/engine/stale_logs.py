"""Noticing that a body returns the log of an earlier case, because its simulator ended without writing a new one."""

import os
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pytest_adsearch.spec.evaluation import Evaluation, LogUse

_TICK_NS = 15_000_000  # A file's stamp comes from the kernel's clock, which lags by less than this.
_ON_PURPOSE = "If you reuse the log on purpose, return read_trace(path)."


def use_of(log: "os.PathLike[str]", started_ns: int) -> tuple[LogUse, ...]:
    """Call this after reading the log of a simulation that began at `started_ns`."""
    path, changed = os.path.abspath(log), os.stat(log).st_ctime_ns
    if os.path.isdir(path) or changed % 10_000_000 == 0:  # Its stamp is too coarse to tell.
        return ()
    if (fresh_for := changed + _TICK_NS - time.time_ns()) > 0:  # The next simulation must not take it for its own.
        time.sleep(min(fresh_for, _TICK_NS) / 1e9)
    return (LogUse(path, changed, started_ns - changed),)


def stale_logs(judged: Sequence[Evaluation]) -> Iterator[str]:
    """Only a file that has changed from one case to another is expected to, so a recording may serve many cases."""
    by_path: dict[str, list[tuple[LogUse, Evaluation]]] = defaultdict(list)
    for evaluation in judged:
        for use in evaluation.outcome.logs:
            by_path[use.path].append((use, evaluation))
    for path, uses in by_path.items():
        stale = [evaluation for use, evaluation in uses if use.age_ns >= _TICK_NS]
        if len({use.changed_ns for use, _ in uses}) > 1 and 0 < len(stale) < len(uses):
            yield (
                f"The log {path} was still that of an earlier case after {len(stale)} of {len(uses)} simulations, so"
                f" the simulator wrote none for them. Check how it ends with {stale[0].values}. {_ON_PURPOSE}"
            )
            return
        written = [evaluation for use, evaluation in uses if use.age_ns <= 0]
        if len(written) == 1 and any(each.values != written[0].values for each in stale):
            yield (
                f"One simulation wrote the log {path}, and {len(stale)} others were judged by it. Delete it before"
                f" each run, or let the simulator overwrite it. {_ON_PURPOSE}"
            )
            return


def old_logs(judged: Sequence[Evaluation]) -> Iterator[str]:
    """These may be recordings, or what an earlier run left. So this is only a warning."""
    uses = [use for evaluation in judged for use in evaluation.outcome.logs]
    if old := [use for use in uses if use.age_ns >= _TICK_NS]:
        yield (
            f"{len(old)} of {len(uses)} simulations returned a log that was there before they began, such as"
            f" {old[0].path}. Check that the simulator wrote it. {_ON_PURPOSE}"
        )


def wrote_its_logs(evaluation: Evaluation) -> bool | None:
    """Return None if the body returned no log."""
    return all(use.age_ns < _TICK_NS for use in evaluation.outcome.logs) if evaluation.outcome.logs else None
