"""Where simulations run."""

from collections.abc import Generator, Sequence
from typing import Protocol

from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.steering import Briefing, Replica
from pytest_adsearch.spec.evaluation import Outcome


class Runner(Protocol):
    def run(self, jobs: Sequence[Job], briefing: Briefing | None) -> Generator[tuple[int, Outcome], None, None]:
        """Yield each job's position and outcome, once, as soon as it is done.

        The caller may add to `jobs` between two results, and those run too.
        Closing the generator abandons the rest, and `run` may be called again afterwards. Raising `KeyboardInterrupt`
        or an `AdsearchError` ends the search with what it has found.
        """


class InProcess:
    """Runs one job after another, in this process."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._replica = Replica()
        self._version = 0

    def run(self, jobs: Sequence[Job], briefing: Briefing | None) -> Generator[tuple[int, Outcome], None, None]:
        evaluator = self._evaluator
        if briefing:
            self._replica.hear(briefing.since(self._version), evaluator.problem.scenario, evaluator.requirements)
            self._version = briefing.version
        for position, job in enumerate(jobs):
            yield position, evaluator(job, self._replica.policy)
