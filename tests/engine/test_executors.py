import concurrent.futures as futures
import importlib
import multiprocessing
import os
import threading

import pytest

from pytest_adsearch import AdsearchError, Real, Requirement, Scenario, search
from pytest_adsearch.engine.steering import Briefing, Replica
from pytest_adsearch.errors import AdsearchWarning

SQUARE = Scenario("square", {"x": Real(0, 10), "y": Real(0, 10)}, ["x + y > 1"])
LIMITS = [Requirement("low_x", "x < 7"), Requirement("low_y", "y < 7")]
BODIES = """
import os

def echo(case):
    return case.values

def crash(case):
    return os._exit(1) if case.x > 9 else case.values

class Log:
    def __init__(self, scenario, requirements):
        self.heard = []

    def update(self, update):
        self.heard.append(update)
"""


@pytest.fixture
def bodies(tmp_path, monkeypatch):
    (tmp_path / "executor_bodies.py").write_text(BODIES)
    monkeypatch.syspath_prepend(tmp_path)
    return importlib.import_module("executor_bodies")


def process_pool():
    return futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("pool", [lambda: futures.ThreadPoolExecutor(3), process_pool])
def test_an_executor_changes_no_result(bodies, pool):
    with pool() as executor:
        spread = search(bodies.echo, SQUARE, LIMITS, "emood", 200, executor=executor, shrink=10)
    assert spread == search(bodies.echo, SQUARE, LIMITS, "emood", 200, shrink=10)


def test_simulations_really_overlap():
    meeting = threading.Barrier(2, timeout=30)

    def body(case):
        if case.x != 5:  # The nominal case runs alone.
            meeting.wait()
        return case.values

    with futures.ThreadPoolExecutor(2) as executor:
        assert not search(body, SQUARE, LIMITS, "random", 5, executor=executor).errors


def test_a_broken_pool_is_an_error_that_keeps_the_results(bodies):
    with process_pool() as executor, pytest.raises(AdsearchError, match="BrokenProcessPool") as caught:
        search(bodies.crash, SQUARE, LIMITS, "random", 200, executor=executor)
    assert caught.value.result.simulations >= 1


def test_a_replica_hears_each_update_once_and_notices_a_gap(bodies):
    briefing, early, late = Briefing("executor_bodies:Log"), Replica(), Replica()
    for update in "ab":
        briefing.append(update)
        assert early.hear(briefing.since(0), SQUARE, LIMITS)
    assert not late.hear(briefing.since(1), SQUARE, LIMITS)
    briefing.replace("c")
    assert late.hear(briefing.since(0), SQUARE, LIMITS)
    assert (early.policy.heard, late.policy.heard) == (["a", "b"], ["c"])


def test_dask_survives_a_killed_worker_and_a_deadly_case(tmp_path):
    distributed = pytest.importorskip("distributed")
    clean = search(lambda case: case.values, SQUARE, LIMITS, "random", 40)
    killed_once, deadly = clean.evaluations[10].values, clean.evaluations[30].values
    marker = tmp_path / "killed"

    def body(case):
        if case.values == deadly or (case.values == killed_once and not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), 9)
        return case.values

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path, "silence_logs": 50}
    settings["scheduler_kwargs"] = {"allowed_failures": 1, "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
        pytest.warns(AdsearchWarning, match="1 simulations erred"),
    ):
        result = search(body, SQUARE, LIMITS, "random", 40, executor=client.get_executor())
    assert marker.exists()
    assert [error.example.values for error in result.errors] == [deadly]
    assert [each for each in result.evaluations if each.judged] == [*clean.evaluations[:30], *clean.evaluations[31:]]
