import contextlib
import sqlite3

import pytest

from pytest_adsearch import Actions, AdsearchError, InputError, Real, Requirement, Scenario
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.store import runs
from pytest_adsearch.store.journal import RunJournal


def counted(project, body, interrupt_at=None):
    calls = []

    def counting(case):
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        calls.append(case.values)
        return body(case)

    project.body = counting
    return calls


def pushing(case):
    x = 0
    for _ in range(12):
        x += case.act({"x": x, "y": case.y}) == "push"
    return {"x": x, "y": case.y}


@pytest.mark.parametrize("backend", sorted(Registry().backends))
def test_a_resumed_run_repeats_nothing_and_ends_as_an_uninterrupted_one(project, backend):
    if backend == "morlot-dqn":
        pytest.importorskip("torch")
    project.scenario = Scenario("steps", {"y": Real(0, 10)}, actions=Actions(["wait", "push"], 12, {"x": 1}))
    whole = counted(project, pushing)
    expected = project.search(backend=backend, budget=80).result
    project.directory = project.directory.with_name("second")
    before = counted(project, pushing, interrupt_at=57)
    assert project.search(backend=backend, budget=80).result.stop == "interrupted"
    after = counted(project, pushing)
    judgement = project.search(backend=backend, budget=80, resume=True)
    assert (before + after, judgement.resumed) == (whole, 57)
    assert judgement.result == expected


def test_resuming_twice_and_from_within_shrinking(project):
    body = project.body
    whole = counted(project, body)
    expected = project.search().result
    project.directory, calls = project.directory.with_name("second"), []
    for interrupt_at in (30, 80, None):
        part = counted(project, body, interrupt_at)
        result = project.search(resume=True).result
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
def test_resuming_refuses_a_change_and_names_it(project, change, settings, message):
    body, original = project.body, dict(vars(project))
    counted(project, body, 20)
    project.search()
    vars(project).update(change, body=body)
    with pytest.raises(InputError, match=message):
        project.search(resume=True, **settings)
    vars(project).update(original)
    assert project.search(resume=True).resumed == 20


def test_a_finished_run_is_not_taken_up_again(project):
    project.search()
    judgement = project.search(resume=True)
    assert judgement.resumed == 0
    assert "started afresh" in judgement.warnings[0]


def test_a_journal_gives_the_evaluations_back(project):
    result = project.search().result
    with contextlib.closing(runs.open_run(project.directory)) as run:
        assert tuple(run.searches()[0].evaluations()) == result.evaluations


def test_a_damaged_or_newer_journal_is_an_error_and_is_kept(project):
    project.search(budget=1)
    (path,) = runs.journals(project.directory)
    with contextlib.closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(AdsearchError, match="Upgrade"):
        project.search(resume=True)
    path.write_bytes(b"not a database" * 99)
    with pytest.raises(AdsearchError, match="damaged"):
        project.search(resume=True)
    assert path.read_bytes() == b"not a database" * 99


def test_pruning_keeps_the_newest_and_spares_running_and_interrupted_runs(project):
    body = project.body
    counted(project, body, 3)
    project.search()
    with contextlib.closing(RunJournal.create(project.directory / "runs")):
        spared = runs.journals(project.directory)
        project.body = body
        for _ in range(runs.KEPT_RUNS + 2):
            project.search(budget=1)
    assert runs.journals(project.directory)[runs.KEPT_RUNS :] == spared
