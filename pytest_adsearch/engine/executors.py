"""Running simulations on a `concurrent.futures.Executor`, Dask's included."""

import concurrent.futures as futures
import contextlib
import time
import uuid
from collections.abc import Generator, Sequence
from typing import Any

from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.faults import crash
from pytest_adsearch.engine.steering import Briefing, News, Replica
from pytest_adsearch.errors import AdsearchError, InputError
from pytest_adsearch.spec.evaluation import Outcome

_CHUNK_SECONDS = 0.02
_FEWEST_CHUNKS = 8
_KEPT_REPLICAS = 16

# An executor's workers keep no state of their own, so each process keeps the policies of its latest searches here.
_replicas: dict[str, Replica] = {}


def _simulate(
    evaluator: Evaluator, search_id: str, news: News | None, jobs: list[Job], _nonce: str
) -> tuple[list[Outcome], float] | None:
    """Return None if this process has missed updates. The nonce keeps Dask from reusing an equal task's result."""
    policy = None
    if news:
        replica = _replicas.setdefault(search_id, Replica())
        for stale in list(_replicas)[:-_KEPT_REPLICAS]:
            _replicas.pop(stale, None)
        if not replica.hear(news, evaluator.problem.scenario, evaluator.requirements):
            return None
        policy = replica.policy
    started = time.perf_counter()
    return [evaluator(job, policy) for job in jobs], time.perf_counter() - started


class OnExecutor:
    def __init__(self, evaluator: Evaluator, executor: Any) -> None:
        self._executor = executor.get_executor() if hasattr(executor, "get_executor") else executor  # A Dask client.
        if not hasattr(self._executor, "submit"):
            raise InputError(f"executor={executor!r} must be a concurrent.futures.Executor, or a Dask client.")
        self._evaluator = evaluator
        self._id = uuid.uuid4().hex
        self._version = 0
        self._seconds_per_job = _CHUNK_SECONDS

    def run(self, jobs: Sequence[Job], briefing: Briefing | None) -> Generator[tuple[int, Outcome], None, None]:
        running: dict[futures.Future[Any], range] = {}

        def submit(chunk: range, since: int) -> None:
            news = briefing.since(since) if briefing else None
            arguments = (self._evaluator, self._id, news, [jobs[position] for position in chunk], uuid.uuid4().hex)
            running[self._executor.submit(_simulate, *arguments)] = chunk

        submitted = 0

        def submit_new() -> None:
            nonlocal submitted
            new = range(submitted, len(jobs))
            size = max(1, min(int(_CHUNK_SECONDS / self._seconds_per_job), len(new) // _FEWEST_CHUNKS))
            for start in range(0, len(new), size):
                submit(new[start : start + size], self._version)
            submitted = len(jobs)

        try:
            submit_new()
            self._version = briefing.version if briefing else self._version
            # Dask also blames the tasks that shared a worker with a deadly one, so each suspect then runs alone.
            suspects: list[int] = []
            alone = False
            while running or suspects or submitted < len(jobs):
                if not (alone and (running or suspects)):
                    alone = False
                    submit_new()
                if not running:
                    alone, position = True, suspects.pop(0)
                    submit(range(position, position + 1), 0)
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    chunk = running.pop(future)
                    if type(future.exception()).__name__ == "KilledWorker":  # Dask has tried it on several workers.
                        if alone:
                            yield chunk[0], crash("Crash", "Each worker that ran this case died.")
                        else:
                            suspects += chunk
                    elif (answer := future.result()) is None:
                        submit(chunk, 0)
                    else:
                        self._seconds_per_job = max(answer[1] / len(chunk), 1e-6)
                        yield from zip(chunk, answer[0], strict=True)
        except Exception as error:
            raise AdsearchError(
                f"The executor failed: {type(error).__name__}: {error}\nFor worker processes, define the simulation"
                " and any requirement's function at the top of a module. To survive their crashes, use Dask or pytest."
            ) from error
        finally:
            for future in running:
                with contextlib.suppress(Exception):
                    future.cancel()
