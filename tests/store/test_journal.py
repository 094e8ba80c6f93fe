import contextlib
import itertools
import json
import os
import random
import shutil
import sqlite3
import tempfile
from pathlib import Path

import pytest

from pytest_adsearch import Actions, AdsearchError, InputError, Real, Requirement, Scenario
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.store import runs
from pytest_adsearch.store.journal import RunJournal

CHECKED = 5  # Cases that run again, to see that the system is the same.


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
def test_a_resumed_run_repeats_only_its_check_and_ends_as_an_uninterrupted_one(direct, backend):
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
    assert (before + after[CHECKED:], judgement.resumed) == (whole, 57)
    assert all(values in before for values in after[:CHECKED])
    assert judgement.result == expected


def test_resuming_twice_and_from_within_shrinking(direct):
    body = direct.body
    whole = counted(direct, body)
    expected = direct.search().result
    direct.directory, calls = direct.directory.with_name("second"), []
    for interrupt_at in (30, 85, None):
        part = counted(direct, body, interrupt_at)
        result = direct.search(resume=True).result
        calls += part[CHECKED if calls else 0 :]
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


def test_a_journal_of_a_system_that_has_changed_is_not_trusted(direct):
    counted(direct, lambda case: {"x": 1 + case.x / 10, "y": 1}, 90)
    direct.search()
    direct.body = lambda case: {"x": 8 + case.x / 10, "y": 1}
    judgement = direct.search(resume=True)
    assert judgement.resumed == 0
    assert judgement.result.findings[0].count == 100
    assert [text for text in judgement.warnings if "afresh" in text] == [judgement.result.warnings[0]]
    assert "none of its 90 results was used" in judgement.result.warnings[0]


def test_a_noisy_system_resumes_with_a_warning(direct):
    noise = random.Random(0)

    def body(case):
        return {"x": case.x + noise.gauss(0, 0.1), "y": 1}

    counted(direct, body, 90)
    direct.search()
    direct.body = body
    judgement = direct.search(resume=True)
    assert judgement.resumed == 90
    assert "noisy" in judgement.result.warnings[0]


@pytest.mark.parametrize("when", ["checking", "journalled", "journalled, and no other noise"])
def test_a_violation_that_does_not_recur_outlives_a_resume(direct, when):
    gate, noise, runs = Gate(check=True), random.Random(0), itertools.count(1)
    direct.body = lambda case: {"x": 1, "y": 1}
    direct.replay(Gate(accept=True, baseline_size=60))

    def body(case):
        if next(runs) == (43 if when == "checking" else 20):
            return {"x": 7.1, "y": 1}
        return {"x": noise.uniform(0, 6.9) if when == "journalled" else 1, "y": 1}

    counted(direct, body, 40)
    direct.search(gate)
    shutil.rmtree(direct.directory / "cases", ignore_errors=True)  # After kill -9, none would have been stored.
    direct.body = body
    assert [each.pattern for each in direct.search(gate, resume=True).result.findings] == [("low_x",)]


def test_a_case_stored_since_the_interruption_is_replayed(direct, tmp_path):
    body, home = direct.body, direct.directory
    counted(direct, body, 3)
    direct.search()
    direct.directory, direct.body = tmp_path / "branch", body
    merged = [finding.example.inputs for finding in direct.search(seed=7).result.findings]
    shutil.copytree(direct.directory / "cases", home / "cases", dirs_exist_ok=True)
    direct.directory = home
    replayed = [each.inputs for each in direct.search(resume=True).result.replayed]
    assert len(merged) == 3
    assert all(inputs in replayed for inputs in merged)


def test_a_journal_of_format_1_loses_no_result_although_the_backend_has_changed(direct):
    body = direct.body
    counted(direct, body, 130)
    before = direct.search(backend="emood", seed=1, shrink=40).result
    (path,) = runs.journals(direct.directory)
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.execute("PRAGMA user_version = 1")
        settings = json.loads(db.execute("SELECT settings FROM searches").fetchone()[0]) | {
            "backend": "random",
            "seed": 0,
        }
        db.execute("UPDATE searches SET settings = ?", [json.dumps(settings)])
        db.execute("DELETE FROM simulations WHERE phase = 'search' AND (number = 70 OR number >= 90)")
    after = counted(direct, body)
    result = direct.search(backend="random", resume=True).result
    kept = [number for number in range(100) if result.evaluations[number] == before.evaluations[number]]
    assert kept == [number for number in range(90) if number != 70]
    assert result.shrinks >= before.shrinks == 30
    assert len(after) == CHECKED + 11 + result.shrinks - 30 + result.replays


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
        db.execute("PRAGMA user_version = 3")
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


@pytest.mark.parametrize("killed", [False, True])
def test_a_read_only_run_folder_opens_whole(direct, killed):
    direct.search(budget=30)
    (path,) = runs.journals(direct.directory)
    # Not under tmp_path, which only its owner may enter: root must become another user to be refused.
    with tempfile.TemporaryDirectory() as name, contextlib.closing(RunJournal(path)) as source:
        if killed:
            source.query("DELETE FROM simulations WHERE phase = 'search' AND number >= 20")  # Only in the log so far.
        for each in (path, *path.parent.glob("*-wal")) if killed else (path,):
            Path(shutil.copy(each, name)).chmod(0o444)
        Path(name).chmod(0o555)
        with without_root(), contextlib.closing(RunJournal(Path(name, path.name))) as run:
            assert len(run.searches()[0].evaluations()) == (20 if killed else 30)


@contextlib.contextmanager
def without_root():
    root = os.geteuid() == 0
    if root:
        os.setresuid(65534, 65534, 0)
    try:
        yield
    finally:
        if root:
            os.setresuid(0, 0, 0)
