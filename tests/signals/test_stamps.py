import pickle
import warnings

import numpy as np
import pytest

from pytest_adsearch import Formula, InputError, Trace
from pytest_adsearch.errors import AdsearchWarning

WINDOWED = Formula("always[0, 1](gap > 0)")
GAP = [3, 2, -1]
STAMPS = [
    ("Time", [0, 0.5, 1]),
    ("t", [0, 0.5, 1]),
    ("timestamps", np.float32([0, 0.5, 1])),
    ("Time [ms]", [0, 500, 1000]),
    ("timestamp_us", [0, 500_000, 1_000_000]),
    ("%time", [0, 5 * 10**8, 10**9]),
    ("timestamp", [1_700_000_000_000, 1_700_000_000_500, 1_700_000_001_000]),
    ("time", [1_700_000_000_000, 1_700_000_000_500, 1_700_000_001_000]),
    ("datetime", ["2024-02-29T23:59:59.5Z", "2024-03-01T00:00:00Z", "2024-03-01T00:00:00.5Z"]),
]


@pytest.mark.parametrize(("key", "stamps"), STAMPS)
def test_time_under_a_logs_names(key, stamps):
    trace = Trace({key: stamps, "gap": GAP})
    assert (trace.time.tolist(), trace.timed, key in trace) == ([0, 0.5, 1], True, True)


@pytest.mark.parametrize(("name", "stamps"), [*STAMPS, (None, [0, 0.5, 1])])
def test_time_as_an_index(name, stamps):
    pd = pytest.importorskip("pandas")
    gap = pd.Series(GAP, index=pd.Index(stamps, name=name))
    assert Trace({"gap": gap, "twice": 2 * gap, "limit": 0}).time.tolist() == [0, 0.5, 1]
    assert Trace(gap.to_frame("gap")).time.tolist() == [0, 0.5, 1]


def test_a_unit_of_time_is_applied_once():
    trace = Trace({"time": [0, 500, 1000], "gap": GAP}, units={"time": "ms"})
    for each in (trace, trace.with_signals({"a": 1}), Trace.from_plain(trace.to_plain())):
        assert (each.time.tolist(), each.units["time"]) == ([0, 0.5, 1], "s")


def test_unlike_indexes_are_refused():
    pd = pytest.importorskip("pandas")
    lead = pd.Series([5, 1, 5, 5], index=[0, 0.1, 0.2, 0.3])
    with pytest.raises(InputError, match="'lead' and 'ego' have unlike indexes"):
        Trace({"lead": lead, "ego": pd.Series([0, 0, 3, 3], index=[0, 0.05, 0.1, 0.15])})
    assert Trace({"lead": lead, "ego": pd.Series([0, 0, 3, 3], index=np.arange(4) * 0.1)}).timed


@pytest.mark.parametrize("other", [{}, {"T": [20, 19, 21]}, {"elapsed": 0.3}, {"Time": 4}, {"date": "Monday"}])
def test_a_window_over_samples_without_time_is_warned_of(other):
    trace = Trace({"gap": GAP, **other})
    for each in (trace, Trace(trace), trace.with_signals({"a": 1}), pickle.loads(pickle.dumps(trace))):  # noqa: S301
        with pytest.warns(AdsearchWarning, match="1 s apart"):
            verdict = WINDOWED.evaluate(each)
        assert (verdict.margin, verdict.untimed) == (2, True)


def test_no_warning_where_time_does_not_matter():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not Formula("always(gap > 0 -> next(gap > 0))").evaluate({"gap": GAP}).untimed
        assert not WINDOWED.evaluate({"gap": 1}).untimed
        assert WINDOWED.evaluate({"gap": GAP}, warn=False).untimed


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [([0, 100, 200], "steps of 100"), ([0, 2, 1], "runs backwards"), ([5e10, 6e10, 7e10], "unit.*in doubt")],
)
def test_doubtful_stamps_stop_only_a_formula_with_a_window(stamps, cause):
    trace = Trace({"timestamp": stamps, "gap": GAP})
    assert Formula("always(gap > 0)").evaluate(trace).margin == -1
    with pytest.raises(InputError, match=cause):
        WINDOWED.evaluate(trace)


def test_a_simulations_trace_is_refused_before_it_is_copied():
    with pytest.raises(InputError, match=r"10,000,000,000 samples, and the limit is 2,000,000. Return fewer"):
        Trace.from_simulation({"limit": 1, "gap": range(10**10)})
    with pytest.raises(InputError, match="51 signals of 1,000,000 samples"):
        Trace.from_simulation({f"s{number}": range(10**6) for number in range(51)})
    with pytest.raises(InputError, match="limit is 2,000,000"):
        Trace.from_simulation(Trace({"gap": np.zeros(2_000_001)}))
