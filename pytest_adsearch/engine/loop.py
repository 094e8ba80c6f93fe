"""The ask/tell loop: budgets, invalid and repeated cases, rejections and errors are dealt with here, once."""

from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pytest_adsearch.engine.backend import Backend, Proposal, TakesAnyCase
from pytest_adsearch.engine.dispatch import Arrivals, Dispatcher, is_same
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
# While the oldest batch waits for its slowest case, so many later cases keep the other workers busy.
_LEAST_AHEAD, _MOST_AHEAD = 20, 64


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


class _Batch(NamedTuple):
    """The keys of one `ask`'s cases. It is complete once the cases with a number below `end` have their results."""

    keys: list[Hashable]
    end: int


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
        self._untold: deque[_Batch] = deque()
        self._pending: OrderedDict[int, _Slot] = OrderedDict()
        self._queued = 0
        self._jobs: list[Job] = []
        self._arrivals: Arrivals | None = None
        self._nominal: _Batch | None = None
        self._known = list(ledger.replayed) if plan.engine_options.warm_start else []
        self._repeats = 0
        self._budget = plan.budget.simulations or np.inf

    def run(self) -> None:
        """Search until something raises `Stopped` or `OutOfTime`."""
        self._dispatcher.start_clock(self._plan.budget.seconds)
        self._ledger.begin("search")
        try:
            self._search()
        finally:
            if self._arrivals:
                self._arrivals.close()

    def _search(self) -> None:
        backend, space = self._backend, self._space
        keys = []
        if not backend.exhaustive:
            point = space.encode(Inputs(space.nominal))
            keys.append(self._queue(point, space.nominal, space.actions(point), None))
        self._nominal = _Batch(keys, self._queued)
        if self._known or not self._overlaps():
            self._recall()
        # An exhaustive backend is asked once more, to learn whether it had finished.
        while len(self._ledger.evaluations) < self._budget or backend.exhaustive or self._untold:
            if not self._untold:
                if not self._ask():
                    self._recall()
                    self._take_rest_of_journal()
                    raise Stopped("exhausted" if backend.exhaustive else "finished")
            elif not (self._has_room() and self._ask()):
                self._tell()
        raise Stopped("budget")

    def _overlaps(self) -> bool:
        # Which version of a policy steered a case would depend on timing.
        return type(self._backend).overlaps is True and self._backend.briefing is None

    def _takes_any_case(self) -> bool:
        return (self._overlaps() or isinstance(self._backend, TakesAnyCase)) and not self._backend.exhaustive

    def _take_rest_of_journal(self) -> None:
        """An older version of the backend may have gone on where this one finishes. Its results are kept."""
        journal, space = self._dispatcher.journal, self._space
        while journal and self._takes_any_case() and self._queued < journal.searched_cases:
            if (point := self._visited.unvisited()) is None:
                break
            self._queue(point, space.values(point), space.actions(point), None)
        while self._pending:
            self._receive()

    def _has_room(self) -> bool:
        """Say whether to ask again before the oldest batch is told. Counts decide that, and never the clock."""
        if not self._overlaps() or self._is_budget_taken():
            return False
        ahead = sum(len(batch.keys) for batch in self._untold) - len(self._untold[0].keys)
        return ahead < max(_LEAST_AHEAD, min(2 * self._plan.engine_options.batch, _MOST_AHEAD))

    def _is_budget_taken(self) -> bool:
        return len(self._ledger.evaluations) + len(self._pending) >= self._budget

    def _recall(self) -> None:
        if nominal := self._nominal:
            self._nominal = None
            known = self._known + self._collect(nominal)
            self._backend.recall([evaluation for evaluation in known if evaluation.judged])

    def _ask(self) -> bool:
        proposals = self._backend.ask()
        if len(proposals) == 0:
            return False
        try:
            keys = [self._admit(proposal) for proposal in self._checked(proposals)]
        except Stopped as stopped:
            while stopped.stop in ("budget", "exhausted") and self._untold:
                self._tell()
            raise
        self._untold.append(_Batch(keys, self._queued))
        return True

    def _tell(self) -> None:
        self._recall()
        evaluations = self._collect(self._untold.popleft())
        self._backend.tell(evaluations)
        for evaluation in evaluations:
            if evaluation.outcome.experience is not None:
                evaluation.outcome = evaluation.outcome._replace(experience=None)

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
            while self._pending:
                self._receive()
            raise Stopped("exhausted")
        return self._queue(fresh, space.values(fresh), space.actions(fresh), None)

    def _queue(self, point: Points, values: Values, actions: tuple[str, ...], steer: object) -> Hashable:
        while self._is_budget_taken():
            if not self._pending:
                raise Stopped("budget")
            self._receive()  # A rejected case gives its share of the budget back.
        number = self._queued
        job = Job(Inputs(values, actions, case_seed(self._plan.seed, number)), False, steer)
        if journalled := self._journalled_instead(number, job):
            job, point = journalled, self._space.encode(journalled.inputs)
        key = identity(job.inputs.values, job.inputs.actions) if steer is None else number
        self._visited.evaluations.setdefault(key, None)
        self._pending[number] = _Slot(key, point, job)
        self._jobs.append(job)
        self._queued += 1
        return key

    def _journalled_instead(self, number: int, job: Job) -> Job | None:
        """Return the case that the interrupted run simulated in this one's place, if it was another.

        A backend may have taken another course in an older version. It hears those results.
        """
        journal = self._dispatcher.journal
        known = journal and journal.recall("search", number)
        if not known or is_same(known[0], job):
            return None
        if self._takes_any_case():
            return known[0]
        raise AdsearchError(
            f"Cannot resume: the backend's case {number + 1} is not the one in the journal. The backend or a"
            " library has changed. Run without --adsearch-resume."
        )

    def _collect(self, batch: _Batch) -> list[Evaluation]:
        while self._pending and next(iter(self._pending)) < batch.end:
            self._receive()
        return [evaluation for key in batch.keys if (evaluation := self._visited.evaluations[key])]

    def _receive(self) -> None:
        """Take the next result. The runner keeps one stream of jobs for as long as any is pending."""
        self._arrivals = self._arrivals or self._dispatcher.run("search", self._jobs, self._backend.briefing)
        position, outcome = next(self._arrivals)
        key, point, job = self._pending.pop(self._queued - len(self._jobs) + position)
        if not self._pending:
            self._arrivals.close()
            self._jobs, self._arrivals = [], None
        evaluation = self._visited.evaluations[key] = self._ledger.add("search", job.inputs, outcome, point)
        self._check(evaluation)

    def _check(self, evaluation: Evaluation) -> None:
        ledger = self._ledger
        if self._stop_at(evaluation):
            raise Stopped("first-failure")
        if ledger.search_errors == len(ledger.evaluations) >= ERRORS_BEFORE_STOP:
            raise Stopped("errors", f"Each of the first {ledger.search_errors} simulations raised an error.")
        if ledger.rejected >= _REJECTIONS_AT_START + REJECTIONS_PER_SIMULATION * len(ledger.evaluations):
            raise Stopped(
                "rejections",
                f"case.reject() was called {ledger.rejected} times, against {len(ledger.evaluations)} cases kept."
                " Narrow the ranges, or state the rule as a constraint.",
            )
