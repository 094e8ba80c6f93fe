"""The ask/tell loop: budgets, invalid and repeated cases, rejections and errors are dealt with here, once."""

import contextlib
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pytest_adsearch.engine.backend import Backend, Proposal
from pytest_adsearch.engine.dispatch import Dispatcher, OutOfTime
from pytest_adsearch.engine.evaluator import Job
from pytest_adsearch.engine.ledger import Ledger, Stopped
from pytest_adsearch.engine.novelty import Visited, identity
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.space import Points
from pytest_adsearch.spec.variables import Values

ERRORS_BEFORE_STOP = 25
REJECTIONS_PER_SIMULATION = 200
_REJECTIONS_AT_START = 1000
_REPEATS_BEFORE_REPLACING = 50
_MOST_REPEATS = 1_000_000


def case_seed(seed: int, number: int) -> int:
    """Mix a run's seed and a case's number into 31 bits, which every generator accepts (SplitMix64's finalizer)."""
    mixed = (seed * 0xD1342543DE82EF95 + (number + 1) * 0x9E3779B97F4A7C15) % 2**64
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64
    return (mixed ^ mixed >> 31) >> 33


class _Slot(NamedTuple):
    key: Hashable
    point: Points
    job: Job


class Loop:
    def __init__(
        self,
        plan: Plan,
        backend: Backend,
        dispatcher: Dispatcher,
        ledger: Ledger,
        stop_at: Callable[[Evaluation], bool],
    ) -> None:
        self._plan, self._space, self._backend = plan, plan.space, backend
        self._dispatcher, self._ledger, self._stop_at = dispatcher, ledger, stop_at
        self._rng = np.random.default_rng([plan.seed, 1])
        self._visited = Visited(plan.space, self._rng)
        self._pending: list[_Slot] = []
        self._repeats = 0
        self._budget = plan.budget.simulations or np.inf

    def run(self) -> None:
        """Search until something raises `Stopped`."""
        backend, space = self._backend, self._space
        self._dispatcher.start_clock(self._plan.budget.seconds)
        known = list(self._ledger.replayed) if self._plan.engine_options.warm_start else []
        if not backend.exhaustive:
            point = space.encode(Inputs(space.nominal))
            known += self._collect([self._queue(point, space.nominal, space.actions(point), None)])
        backend.recall([evaluation for evaluation in known if evaluation.judged])
        # An exhaustive backend is asked once more, to learn whether it had finished.
        while len(self._ledger.evaluations) < self._budget or backend.exhaustive:
            proposals = backend.ask()
            if len(proposals) == 0:
                raise Stopped("exhausted" if backend.exhaustive else "finished")
            evaluations = self._collect([self._admit(proposal) for proposal in self._checked(proposals)])
            backend.tell(evaluations)
            for evaluation in evaluations:
                if evaluation.outcome.experience is not None:
                    evaluation.outcome = evaluation.outcome._replace(experience=None)
        raise Stopped("budget")

    def _checked(self, batch: Points | Sequence[Points | Proposal]) -> list[Proposal]:
        proposals = [each if isinstance(each, Proposal) else Proposal(each) for each in batch]
        points = np.array([proposal.point for proposal in proposals], dtype=float)
        if points.shape != (len(proposals), self._space.dimension) or np.isnan(points).any():
            raise AdsearchError(
                f"The backend {self._plan.backend} proposed {points[0]!r} and others."
                f" Each point must be {self._space.dimension} numbers from 0 to 1, and none NaN."
            )
        repaired = self._space.repair(points, self._rng)
        return [Proposal(point, *proposal[1:]) for point, proposal in zip(repaired, proposals, strict=True)]

    def _admit(self, proposal: Proposal) -> Hashable:
        """Queue a proposal unless its case has run, and return the key of its evaluation."""
        space = self._space
        point, actions, steer = proposal
        values = space.values(point)
        actions = () if steer is not None else space.actions(point) if actions is None else tuple(actions)
        if steer is not None or (key := identity(values, actions)) not in self._visited.evaluations:
            # One new case among many repeats does not show that the backend has recovered.
            self._repeats = max(0, min(self._repeats, 2 * _REPEATS_BEFORE_REPLACING) - 5)
            return self._queue(point, values, actions, steer)
        self._repeats += 1
        if self._backend.exhaustive and self._repeats > _MOST_REPEATS:
            raise AdsearchError(f"The backend {self._plan.backend} keeps repeating its cases, and never ends.")
        if self._repeats < _REPEATS_BEFORE_REPLACING or self._backend.exhaustive:
            return key
        fresh = self._visited.unvisited()
        if fresh is None:
            self._flush()
            raise Stopped("exhausted")
        return self._queue(fresh, space.values(fresh), space.actions(fresh), None)

    def _queue(self, point: Points, values: Values, actions: tuple[str, ...], steer: object) -> Hashable:
        if len(self._ledger.evaluations) + len(self._pending) >= self._budget:
            self._flush()  # Rejected cases give their share of the budget back.
            if len(self._ledger.evaluations) >= self._budget:
                raise Stopped("budget")
        number = self._dispatcher.issued("search") + len(self._pending)
        key = identity(values, actions) if steer is None else number
        self._visited.evaluations[key] = None
        inputs = Inputs(values, actions, case_seed(self._plan.seed, number))
        self._pending.append(_Slot(key, point, Job(inputs, False, steer)))
        return key

    def _collect(self, keys: list[Hashable]) -> list[Evaluation]:
        self._flush()
        return [evaluation for key in keys if (evaluation := self._visited.evaluations[key])]

    def _flush(self) -> None:
        slots, self._pending = self._pending, []
        arrivals = self._dispatcher.run("search", [slot.job for slot in slots], self._backend.briefing)
        try:
            with contextlib.closing(arrivals):
                for position, outcome in arrivals:
                    key, point, job = slots[position]
                    evaluation = self._visited.evaluations[key] = self._ledger.add("search", job.inputs, outcome, point)
                    self._check(evaluation)
        except OutOfTime:
            raise Stopped("time") from None

    def _check(self, evaluation: Evaluation) -> None:
        ledger = self._ledger
        if self._stop_at(evaluation):
            raise Stopped("first-failure")
        if ledger.search_errors == len(ledger.evaluations) >= ERRORS_BEFORE_STOP:
            raise Stopped("errors", f"Each of the first {ledger.search_errors} simulations erred.")
        if ledger.rejected >= _REJECTIONS_AT_START + REJECTIONS_PER_SIMULATION * len(ledger.evaluations):
            raise Stopped(
                "rejections",
                f"case.reject() was called {ledger.rejected} times, against {len(ledger.evaluations)} cases kept."
                " Narrow the ranges, or state the rule as a constraint.",
            )
