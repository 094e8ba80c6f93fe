import contextlib
import sqlite3

import pytest

from pytest_adsearch import Actions, AdsearchError, InputError, Real, Requirement, Scenario
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.store import runs
from pytest_adsearch.store.journal import RunJournal


def counted(direct, body, interrupt_at=None):
    calls = []

    def counting(case):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(case.values)
        return body(case)

    direct.body = counting
    return calls


def pushing(case):
    x = 0
    for _ in range(12):
        x += case.act({"x": x, "y": case.y}) == "push"
    return {"x": x, "y": case.y}


@pytest.mark.parametrize("backend", sorted(Registry().backends))
def test_a_resumed_run_repeats_nothing_and_ends_as_an_uninterrupted_one(direct, backend):
    if backend == "morlot-dqn":
        pytest.importorskip("torch")
    direct.scenario = Scenario("steps", {"y": Real(0, 10)}, actions=Actions(["wait", "push"], 12, {"x": 1}))
    whole = counted(direct, pushing)
    expected = direct.search(backend=backend, budget=80).result
    direct.directory = direct.directory.with_name("second")
    before = counted(direct, pushing, interrupt_at=57)
    assert direct.search(backend=backend, budget=80).result.stop == "interrupted"
    after = counted(direct, pushing)
    judgement = direct.search(backend=backend, budget=80, resume=True)
    assert (before + after, judgement.resumed) == (whole, 57)
    assert judgement.result == expected


def test_resuming_twice_and_from_within_shrinking(direct):
    body = direct.body
    whole = counted(direct, body)
    expected = direct.search().result
    direct.directory, calls = direct.directory.with_name("second"), []
    for interrupt_at in (30, 80, None):
        part = counted(direct, body, interrupt_at)
        result = direct.search(resume=True).result
        calls += part
    assert (calls, result) == (whole, expected)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"scenario": Scenario("square", {"x": Real(0, 12, "m", 5), "y": Real(0, 10)})}, {}, "x.high changed from 10"),
        ({"requirements": [Requirement("low_x", "x < 8", 2)]}, {}, "'x < 7' to 'x < 8'.*low_y was removed"),
        ({}, {"seed": 1}, "seed changed from 0 to 1"),
        ({}, {"options": {"batch": 9}}, "options.batch changed"),
    ],
)
def test_resuming_refuses_a_change_and_names_it(direct, change, settings, message):
    body, original = direct.body, dict(vars(direct))
    counted(direct, body, 20)
    direct.search()
    vars(direct).update(change, body=body)
    with pytest.raises(InputError, match=message):
        direct.search(resume=True, **settings)
    vars(direct).update(original)
    assert direct.search(resume=True).resumed == 20


def test_a_finished_run_is_not_taken_up_again(direct):
    direct.search()
    judgement = direct.search(resume=True)
    assert judgement.resumed == 0
    assert "started afresh" in judgement.warnings[0]


def test_a_journal_gives_the_evaluations_back(direct):
    result = direct.search().result
    with contextlib.closing(runs.open_run(direct.directory)) as run:
        assert tuple(run.searches()[0].evaluations()) == result.evaluations


def test_a_damaged_or_newer_journal_is_an_error_and_is_kept(direct):
    direct.search(budget=1)
    (path,) = runs.journals(direct.directory)
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(AdsearchError, match="Upgrade"):
        direct.search(resume=True)
    path.write_bytes(b"not a database" * 99)
    with pytest.raises(AdsearchError, match="damaged"):
        direct.search(resume=True)
    assert path.read_bytes() == b"not a database" * 99


def test_pruning_keeps_the_newest_and_spares_running_and_interrupted_runs(direct):
    body = direct.body
    counted(direct, body, 3)
    direct.search()
    with contextlib.closing(RunJournal.create(direct.directory / "runs")):
        spared = runs.journals(direct.directory)
        direct.body = body
        for _ in range(runs.KEPT_RUNS + 2):
            direct.search(budget=1)
    assert runs.journals(direct.directory)[runs.KEPT_RUNS :] == spared
