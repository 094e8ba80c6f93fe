import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pytest_adsearch import Formula, InputError

RTAMT_CASES = Path(__file__).parents[3] / "shared/data/stl/rtamt_cases.json"
INF = math.inf


@pytest.mark.skipif(not RTAMT_CASES.exists(), reason="rtamt's test data is not in ../shared/data/stl")
def test_rtamts_own_cases():
    cases = json.loads(RTAMT_CASES.read_text())["cases"]
    assert len(cases) > 40
    for case in cases:
        expected = [float(margin) for margin in case["margins"]]
        assert Formula(case["formula"]).signal(case["signals"]).tolist() == pytest.approx(expected), case["formula"]


@pytest.mark.parametrize(
    ("text", "trace", "margin", "holds"),
    [
        ("eventually[0,2](a > 0)", {"time": [0, 2], "a": [-1, 1]}, 1, True),
        ("always(a > 0)", {"time": [1, 2, 3], "a": [100, 90, 800]}, 90, True),
        ("always(a > 0)", {"a": [3]}, 3, True),
        ("always(a > 0)", {"a": [2, 0, 2]}, 0, False),
        ("always(a >= 0)", {"a": [2, 0, 2]}, 0, True),
        ("not eventually(a < 0)", {"a": [2, 0, 2]}, 0, True),
        ("always(not hit)", {"hit": [0, 0]}, 0, True),
        ("always(ok)", {"ok": [1, 0]}, 0, False),
        ("always(ok)", {"ok": [True, False]}, -1, False),
        ("always(ok == true)", {"ok": [True, True]}, 0, True),
        ("always(ok < 0.5)", {"ok": [False]}, 0.5, True),
        ("false or true", {"a": 1}, INF, True),
        ("always(ttc > 2)", {"ttc": [INF, INF]}, INF, True),
        ("a >= b", {"a": INF, "b": INF}, 0, True),
        ("a / b > 2", {"a": 1, "b": 0}, INF, True),
        ("always(mode == 'auto' -> a < 3)", {"mode": ["off", "auto"], "a": [9, 3.5]}, -0.5, False),
        ("always(1 < a <= 4)", {"a": [3, 5]}, -1, False),
        ("(a > 0) iff (b > 0)", {"a": 1, "b": 5}, 1, True),
        ("(a > 0) xor (b > 0)", {"a": 1, "b": 5}, -1, False),
        ("(a > 0) != (b > 0)", {"a": 1, "b": 5}, -1, False),
        ("(a > 0) == on", {"a": 3, "on": True}, 1, True),
        ("(a > 0) != true", {"a": 3}, -3, False),
        ("a + always b > 1_000", {"a": 1, "b": [1005, 1002]}, 3, True),
        ("high = a > 1\nalways(high) // 2 lines", {"a": [4, 3]}, 2, True),
        ("a - 2 + 1", {"a": 5}, 4, True),
        ("a / 2 * 4 - 2 ** 3 ** 0 - -a ^ 2", {"a": 3}, 13, True),
        ("min(a, 7, 2) + max(a, 1) + log(8, 2) + ln(exp(a)) + log(1)", {"a": 3}, 11, True),
        ("always a > 0 and b > 0", {"a": [3, 2], "b": [5, -1]}, 2, True),
        ("a -> b -> c", {"a": -1, "b": 1, "c": -3}, -1, False),
        ("G(X > 0 && F >= -1 || `odd name` > lead.x)", {"X": 2, "F": 0, "odd name": 0, "lead.x": 1}, 1, True),
        ("F -1 < X - 1", {"X": [1, 2]}, 2, True),
        ("X X > 0", {"X": [1, 2]}, 2, True),
        ("F[100:500ms] a", {"time": [0, 0.1, 0.5, 0.6], "a": [9, 1, 2, 9]}, 2, True),
        ("F[0, 0.3] a", {"time": np.cumsum([0, 0.1, 0.1, 0.1, 0.1]), "a": [0, 0, 0, 1, 2]}, 1, True),
        ("F[0, 0.3] a", {"time": np.arange(5, dtype="f4") / 10, "a": [0, 0, 0, 1, 2]}, 1, True),
        ("F[0, 1] a", {"time": [0, 1.00001], "a": [1, 2]}, 1, True),
        ("limit = 2 * 2; safe = a < limit  # A comment.\n; always[0, limit] safe", {"a": [1, 3]}, 1, True),
        ("input float a\nconst float T = 1\nhigh = a > 1\nout = F[0:T s] high", {"a": [0, 3, 9]}, 2, True),
    ],
)
def test_margin_and_truth(text, trace, margin, holds):
    verdict = Formula(text).evaluate(trace)
    assert (verdict.margin, verdict.holds) == (pytest.approx(margin), holds)


@pytest.mark.parametrize(
    ("text", "trace", "cause"),
    [
        ("always(a > 0)", {"a": [2, math.nan, 2]}, "'a' is NaN at 1 s"),
        ("eventually(b > 0 or a > 0)", {"a": [2, None], "b": 1}, "'a' is NaN at 1 s"),
        ("always(a > 0)", {"a": []}, "no samples"),
        ("always(gap > 0)", {"gaps": [1]}, "Did you mean 'gaps'"),
        ("always(a > 0)", {"a": ["1", "far"]}, "sample 1 is 'far'"),
        ("always(a > 0)", {"a": [1, "2"]}, "sample 1 is '2'"),
        ("always(a > 0)", {"a": [[1, 2], [3, 4]]}, "one number per sample"),
        ("always(a / b > 0)", {"a": [1, 0], "b": [1, 0]}, "`a / b` is NaN at 1 s, where a is 0 and b is 0"),
        ("always(sqrt(a) >= 0)", {"a": [-1]}, r"`sqrt\(a\)` is NaN"),
        ("a == 'on'", {"a": [1]}, "does not hold text"),
        ("always(a != 'off')", {"a": ["on", math.nan]}, "'a' is nan at 1 s"),
        ("always(a != 'off')", {"a": np.ma.array(["on", "on"], mask=[0, 1])}, "'a' is None at 1 s"),
        ("always(a)", {"a": np.ma.array([True, True], mask=[0, 1])}, "'a' is NaN at 1 s"),
        ("eventually[0, 1](a > 0)", {"a": [0, 0, 1], "time": 30}, "'time' is one value"),
        ("a > 8 // 2", {"a": 1}, "column 7: '//' is no division"),
        ("a//2 > 5", {"a": 1}, "column 2: '//' is no division"),
    ],
)
def test_a_signal_that_cannot_be_judged_is_an_error(text, trace, cause):
    with pytest.raises(InputError, match=cause):
        Formula(text).evaluate(trace)


@pytest.mark.parametrize("time", [(1000 + np.arange(50) / 10).astype("f4"), np.cumsum([1.7e9] + [0.1] * 49)])
def test_the_rounding_of_late_stamps_moves_no_bound(time):
    trace = {"time": time, "a": np.arange(50)}
    assert Formula("F[0, 3] a").signal(trace)[:20].tolist() == list(range(30, 50))
    assert Formula("F[0, 2.9) a").signal(trace)[:20].tolist() == list(range(28, 48))


@pytest.mark.parametrize(
    ("text", "predicate", "time"),
    [
        ("always(a > 0 and (b + 1) * 2 < 9)", "(b + 1) * 2 < 9", 1.5),
        ("always(a >= 1 and b > -1)", "a >= 1", 1.0),
        ("always(a >= 1 and b < 6)", "b < 6", 1.5),
        ("a > 2 until b > 5", "a > 2", 1.0),
        ("a > -9 until b > 5", "b > 5", 1.5),
        ("eventually[5, 6](b > 0)", "b > 0", 0.0),
    ],
)
def test_the_verdict_names_what_decided_it(text, predicate, time):
    verdict = Formula(text).evaluate({"time": [0, 0.5, 1, 1.5], "a": [4, 3, 1, 2], "b": [0, 1, 2, 6]})
    assert (verdict.predicate, verdict.time) == (predicate, time)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("always(a > 5 -> b > 0)", "its trigger `a > 5` never fired"),
        ("always(a > 3 -> b > 0)", "its trigger `a > 3` never fired"),
        ("always(not a > 5 or b > 0)", "its trigger `a > 5` never fired"),
        ("always(rise(a > 5) -> b > 0)", "its trigger `rise(a > 5)` never fired"),
        ("always[0, 1](a >= 3 -> b > 0)", "its trigger `a >= 3` never fired"),
        ("always(a > 0 -> (b > 9 -> a < 0))", "its trigger `b > 9` never fired"),
        ("always[5, 6](a < 0)", "its window lies beyond the trace"),
        ("not eventually[5, 6](a > 0)", "its window lies beyond the trace"),
        ("always(a >= 3 -> always[1, 2](b < 0))", "its window lies beyond the trace"),
        ("always(a >= 3 -> b > 0)", None),
        ("always(a > 0 -> b > 0)", None),
        ("always[0, 60](a > 0)", None),
        ("always(a > 5 -> b > 0) and always(b > 0)", None),
        ("eventually[5, 6](a > 0)", None),
    ],
)
def test_vacuity(text, reason):
    assert Formula(text).evaluate({"a": [1, 2, 3], "b": [1, 1, 1]}).vacuous == reason


def test_definitions_may_be_given_apart():
    formula = Formula(
        "always(near -> F[0, delay] slow)", {"delay": 1, "near": "gap < 5", "slow": "v < 2", "spare": "z"}
    )
    assert formula.signals == ("gap", "v")
    assert formula.evaluate({"gap": [4, 9, 9], "v": [5, 2.5, 0]}).margin == -0.5
    assert pickle.loads(pickle.dumps(formula)) == formula  # noqa: S301
    assert repr(formula) != repr(Formula(formula.text, {"delay": 2, "near": "gap < 5", "slow": "v < 2", "spare": "z"}))


@pytest.mark.parametrize("definitions", [{"a b": 1}, {"until": 1}, {"k": None}, {"k": math.nan}, [("k", 1)]])
def test_bad_definitions(definitions):
    with pytest.raises(InputError, match="efinition"):
        Formula("a > 0", definitions)


def test_evaluating_changes_nothing():
    data = {"a": np.array([3.0, -1.0, 2.0])}
    formula = Formula("a")
    formula.signal(data)[:] = 0
    assert formula.signal(data).tolist() == data["a"].tolist() == [3, -1, 2]
    assert data["a"].flags.writeable


def test_predicates_put_the_limit_on_the_right():
    (predicate,) = Formula("always(4 >= abs(a))").predicates({"a": [-1, 2]})
    assert predicate[:3] == ("4 >= abs(a)", "<=", "abs(a)")
    assert (predicate.left.tolist(), predicate.right_label, predicate.right.tolist()) == ([1, 2], "4", [4, 4])


@pytest.mark.parametrize(
    "text",
    [
        "always(a > 1 -> eventually[0,2] abs(b) <= 1)",
        "a != b or not on",
        "G(a / (b + 3) > 1)",
        "b > 0 release a == 1",
        "rise(on)",
    ],
)
def test_an_instant_is_judged_like_a_trace_of_one_sample(text):
    signals = {"a": 2.5, "b": -3.0, "on": False}
    assert Formula(text).instant(signals) == Formula(text).evaluate(signals).margin


@pytest.mark.parametrize(
    ("signals", "cause"), [({"b": 1}, "no signal 'a'"), ({"a": math.nan}, "NaN"), ({"a": "x"}, "number")]
)
def test_an_instant_reports_bad_signals(signals, cause):
    with pytest.raises(InputError, match=cause):
        Formula("always(a > 0)").instant(signals)


def test_only_an_unbounded_always_of_the_present_is_an_invariant():
    assert Formula("always(a > 0 -> b > 0)").invariant
    assert not any(Formula(text).invariant for text in ("a > 0", "G[0,1] a", "H a", "F a", "G(rise(a) -> b)", "G F a"))


def test_short_traces_need_no_numba():
    code = (
        "import sys; from pytest_adsearch import Formula\n"
        "assert Formula('G(a > 0 U[0,2] a > 1)').evaluate({'a': [1, 2]}).holds and 'numba' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_true_is_compared_only_with_zero_and_one():
    assert not Formula("always(hit != true)").evaluate({"hit": [0, 1]}).holds
    assert not Formula("always(hit == false)").evaluate({"hit": [0, 255]}).holds
    with pytest.raises(InputError, match="true means 1, and hit is 255 at 1 s"):
        Formula("always(hit != true)").evaluate({"hit": [0, 255]})
