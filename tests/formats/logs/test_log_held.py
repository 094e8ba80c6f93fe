"""Signals that are only logged when they change."""

import random

import numpy as np
import pytest

from pytest_adsearch import Formula
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.signals.formula import depth_of

FAULT = "time [s],fault\n0,true\n9,false\n20,false\n"


@pytest.mark.parametrize(
    ("formula", "holds"),
    [
        ("always[2, 5](not fault)", False),
        ("always[8.9, 12](not fault)", False),
        ("always[2, 2](not fault)", False),
        ("always[0, 0](not fault)", False),
        ("always[9, 12](not fault)", True),
        ("eventually[2, 5](fault)", True),
        ("always(time > 2 and time < 5 -> not fault)", False),
        ("always(time >= 9 -> not fault)", True),
        ("always(rise(fault) -> always[1, 2](not fault))", False),
        ("eventually[1, 2](rise(fault))", False),
        ("always(once[0, 10](fault))", False),
        ("eventually[9, 10](historically[0, 2](not fault))", False),
        ("fault until[2, 5] fault", True),
        ("next(not fault) and eventually[0, 1](fault)", True),
    ],
)
def test_a_held_value_counts_between_samples(check, formula, holds):
    result = check(FAULT, formula, "--hold")
    assert (result.status, result.json["verdicts"][0]["vacuous"]) == (0 if holds else 1, None)


def test_windows_cover_the_whole_log_whatever_the_signal_covers(check, tmp_path):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF() as mdf:
        mdf.append([asammdf.Signal(np.zeros(21), np.arange(21.0), name="Speed")])
        mdf.append([asammdf.Signal(np.array([0.0, 3.0]), np.array([4.0, 9.0]), name="Fault")])
        path = mdf.save(tmp_path / "drive")
    result = check(path, "always[12, 15](Fault < 1)")
    assert (result.margin, result.time) == (-2, 12)
    assert check(path, "eventually[0, 6](Fault > 1)").margin == -1
    assert check(path, "eventually[0, 1](Fault < 1)").status == 2


def test_the_depth_of_a_violation_between_samples(tmp_path):
    path, formula = tmp_path / "drive.csv", Formula("always(mode == 2 -> always[1, 2](room > 0))")
    path.write_text("time,mode,room\n0,2,-7\n9,0,1\n")
    trace = read_trace(path, hold=True)
    assert (formula.evaluate(trace).margin, depth_of(formula, trace, 0.0)) == (0, -7)


def random_formula(rng, depth):
    if not depth:
        return f"({rng.choice('ab')} > 0)"
    start = rng.choice([0, 0, 1, 3])
    window = f"[{start}, {start + rng.choice([1, 2, 5])}]"
    left, right = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    operator = rng.choice(["always", "eventually", "once", "historically"])
    return rng.choice([f"{operator}{window}({left})", f"{operator}{window}({left} -> {right})", f"({left} or {right})"])


@pytest.mark.filterwarnings("ignore:.*has a gap")
def test_a_log_of_changes_has_the_margins_of_the_same_drive_logged_densely(tmp_path):
    rng, path, dense = random.Random(1), tmp_path / "drive.csv", np.arange(241) / 4
    for _ in range(150):
        time = np.array([0, *sorted(rng.sample(range(1, 25), 4)), 60])
        values = {name: np.array([rng.randint(-9, 9) + 0.5 for _ in time]) for name in "ab"}
        path.write_text(
            "time [s],a,b\n" + "".join(f"{t},{a},{b}\n" for t, a, b in zip(time, *values.values(), strict=True))
        )
        formula = Formula(f"{rng.choice(['always', 'eventually'])}[1, 30]({random_formula(rng, 2)})")
        reference = {name: each[time.searchsorted(dense, "right") - 1] for name, each in values.items()}
        margin = formula.evaluate(read_trace(path, hold=True)).margin
        assert margin == formula.evaluate({**reference, "time": dense}).margin, (formula, time, values)
