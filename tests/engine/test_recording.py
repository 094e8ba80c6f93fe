import numpy as np
import pytest

from pytest_adsearch import Requirement, Trace
from pytest_adsearch.engine.recording import record


def test_a_trace_within_the_limits_is_kept_whole():
    trace = Trace({"gap": np.arange(10_000)})
    recording = record(trace, [Requirement("room", "always(gap > 0)")])
    assert Trace.from_plain(recording["trace"]) == trace
    assert "samples" not in recording


@pytest.mark.parametrize("others", [0, 300])
def test_a_long_trace_keeps_its_ends_its_peaks_and_the_deciding_moment(others):
    count, rng = 50_001, np.random.default_rng(0)
    signals = {"time": np.arange(count) / 100, "gap": rng.uniform(5, 6, count), "mode": np.full(count, "cruise")}
    signals |= {f"other_{number}": rng.random(count) for number in range(others)}
    signals["gap"][[12_345, 12_347, 40_001]] = -1, -2, 9
    signals["other_gap"] = np.where(np.arange(count) % 7, np.nan, np.inf)
    recording = record(Trace(signals, units={"gap": "m"}), [Requirement("room", "always[0, 123.46](gap > 0)")])
    kept = Trace.from_plain(recording["trace"])
    (predicate,) = recording["predicates"]["room"]
    assert recording["samples"] == count
    assert len(kept.time) <= min(10_000, 500_000 / (len(kept) + 2))
    assert (kept.time[0], kept.time[-1], kept.units["gap"]) == (0, 500, "m")
    assert {-1, -2, 9} <= set(kept["gap"])
    assert predicate["left"] == kept["gap"].tolist() == signals["gap"][np.rint(kept.time * 100).astype(int)].tolist()
