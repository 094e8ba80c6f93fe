import numpy as np
import pandas as pd
import pytest

from pytest_adsearch import InputError, Requirement, Trace

SECONDS = np.arange(1201) / 200
GAP = 10 - 3 * SECONDS
SAFE = Requirement("safe", "always[0, 5](gap > 0)")
MS = {"time": "ms"}


@pytest.mark.parametrize(
    "build",
    [
        lambda: Trace({"time": SECONDS * 1e6, "gap": GAP}, units={"time": "\u00b5s"}),
        lambda: Trace({"time": SECONDS * 1e6, "gap": GAP}, units={"time": "microsecond"}),
        lambda: Trace({"time": SECONDS * 1e3, "gap": GAP}, units={"time": "[ms]"}),
        lambda: Trace({"timestamp": SECONDS * 1e3, "gap": GAP}, units=MS),
        lambda: Trace(Trace({"time": SECONDS * 1e3, "gap": GAP}), units=MS),
        lambda: Trace({"time": SECONDS * 1e3}).with_signals({"gap": GAP}, units=MS),
        lambda: Trace.from_table(np.array([SECONDS * 1e3, GAP]), {"time": 0, "gap": 1}, units=MS),
        lambda: Trace(pd.DataFrame({"gap": GAP}, index=SECONDS * 1e3), units=MS),
        lambda: Trace.from_plain({"signals": {"time": list(SECONDS), "gap": list(GAP)}, "units": MS}),
    ],
)
def test_a_declared_unit_is_applied_once(build):
    assert SAFE.evaluate(Trace(build())).margin == pytest.approx(-5, abs=0.02)


@pytest.mark.parametrize(
    ("time", "unit", "reason"),
    [
        (SECONDS, "ticks", "'ticks' is no unit of time"),
        (0 * SECONDS, "s", "stands still at 0"),
        (np.minimum(SECONDS, 3), "s", "stands still at 3 in its last 601"),
        ((1.7e9 + SECONDS).astype("f4"), "s", "stands still"),
    ],
)
def test_a_time_that_cannot_be_used_refuses_only_windows(time, unit, reason):
    trace = Trace.from_simulation(Trace({"time": time, "gap": GAP}, units={"time": unit}))
    assert Requirement("safe", "always(gap > 0)").evaluate(trace).margin == -8
    with pytest.raises(InputError, match=reason):
        SAFE.evaluate(trace)


@pytest.mark.parametrize("kept", [np.minimum(np.arange(1201), 600), np.arange(1201)], ids=["padded", "coarse"])
def test_repeated_rows_and_a_coarse_clock_have_not_stopped(kept):
    time = SECONDS[kept] if kept[-1] == 600 else np.floor(SECONDS * 9.99) / 10
    assert Trace.from_simulation({"time": time, "gap": GAP[kept]}).timing.doubt is None
