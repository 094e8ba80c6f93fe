from collections import deque

import pytest

from pytest_adsearch import Backend, Integer, Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.phases import run_search
from pytest_adsearch.engine.plan import make_plan

SQUARE = Scenario("square", {"x": Real(0, 10), "y": Real(0, 10)})
LIMITS = [Requirement("low_x", "x < 7"), Requirement("low_y", "y < 7", level=2)]


class Climber(Backend):
    """Each proposal depends on all that has been told, so any change in the schedule changes the cases."""

    overlaps = True

    def __init__(self, task):
        super().__init__(task)
        self.calls, self.asked, self.heard = [], deque(), 0.0

    def recall(self, evaluations):
        self.calls.append("recall")

    def ask(self):
        self.calls.append("ask")
        size = max(4, self.task.batch)
        self.asked.append((self.task.rng.random((size, self.task.space.dimension)) + self.heard) % 1)
        return self.asked[-1]

    def tell(self, evaluations):
        self.calls.append("tell")
        assert len(evaluations) == len(self.asked.popleft())
        self.heard += sum(each.values["x"] for each in evaluations)


class Released(Climber):
    def tell(self, evaluations):
        super().tell(evaluations)


@pytest.fixture
def run(virtual_workers):
    def run(backend, workers, body=lambda case: case.values, scenario=SQUARE, **settings):
        evaluator = Evaluator(body, scenario, LIMITS)
        plan = make_plan(evaluator.problem, **({"backend": "random", "budget": 300, "shrink": 0} | settings))
        object.__setattr__(plan, "backend_class", backend)
        runner, started = virtual_workers(evaluator, workers, seed=workers), []
        result = run_search(plan, runner, confirm=False, on_start=started.append)
        return result, runner, started[0]

    return run


def reject_some(case):
    return case.reject() if case.y < 2 else case.values


@pytest.mark.parametrize("body", [lambda case: case.values, reject_some])
def test_neither_workers_nor_timing_change_the_cases(run, body):
    alone, *others = (run(Climber, workers, body)[0] for workers in (1, 3, 8, 50))
    assert (alone.stop, alone.simulations) == ("budget", 300)
    assert others == [alone] * 3


@pytest.mark.parametrize(("workers", "batch", "least"), [(8, 1, 0.9), (32, 32, 0.85), (32, 64, 0.85)])
def test_workers_do_not_wait_for_the_slowest_case(run, workers, batch, least):
    settings = {"budget": 32 * workers, "options": {"batch": batch}}
    assert run(Climber, workers, **settings)[1].share > least > run(Released, workers, **settings)[1].share


class Listening:
    def tell(self, evaluations):
        super().tell(evaluations)


class Mixed(Listening, Climber):
    pass


class Namesake(Released):
    def __init__(self, task):
        super().__init__(task)
        self.overlaps = ["its own attribute"]


@pytest.mark.parametrize("backend", [Released, Mixed, Namesake])
def test_a_backend_that_has_not_opted_in_is_told_before_it_is_asked_again(run, backend):
    assert run(backend, 8, budget=41)[2].calls == ["recall", *["ask", "tell"] * 10]


def test_an_overlapping_backend_hears_of_every_whole_batch(run):
    calls = run(Climber, 8, budget=43)[2].calls
    assert calls[:8] == [*["ask"] * 6, "recall", "tell"]
    assert (calls.count("ask"), calls.count("tell"), calls.count("recall")) == (11, 10, 1)


def test_a_case_that_is_still_running_is_not_run_again(run):
    result, _, _ = run(Climber, 8, scenario=Scenario("few", {"x": Integer(0, 9), "y": Integer(0, 9)}))
    assert (result.stop, result.simulations) == ("exhausted", 100)
    assert len({tuple(each.values.values()) for each in result.evaluations}) == 100


def test_an_empty_batch_ends_the_search_only_when_all_is_told(run):
    class Waiting(Climber):
        overlaps = True

        def ask(self):
            return [] if self.asked or self.calls.count("tell") == 3 else super().ask()

    result, _, _ = run(Waiting, 8)
    assert (result.stop, result.simulations) == ("finished", 13)
