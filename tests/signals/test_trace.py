import datetime
import enum
import json
import math
import pickle
from decimal import Decimal

import numpy as np
import pytest

from pytest_adsearch import Formula, InputError, Trace


def test_time_defaults_to_whole_seconds_and_scalars_are_constant():
    trace = Trace({"gap": [3, 2, 1], "limit": 5})
    assert {name: values.tolist() for name, values in trace.items()} == {
        "gap": [3, 2, 1],
        "limit": [5] * 3,
        "time": [0, 1, 2],
    }
    assert Trace({"gap": 1.5}).time.tolist() == [0]


def test_it_is_read_only_and_keeps_no_link_to_the_callers_data():
    gap = np.array([3.0, 2.0])
    trace = Trace({"gap": gap})
    gap[0] = -1
    assert trace["gap"].tolist() == [3, 2]
    for values in (trace["gap"], trace.time, Trace.from_table(np.zeros((1, 2)), {"time": 0})["time"]):
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (None, "got None"),
        (3.5, "got float"),
        ({}, "no signals"),
        ({"a": []}, "no samples"),
        ({"a": [1, 2], "b": [1]}, "'a' has 2 samples and 'b' has 1"),
        ({"time": [0, 2, 1]}, "backwards at sample 2"),
        ({"time": [0, math.nan, 1]}, "NaN at sample 1"),
        ({"time": [0, math.inf]}, "inf at sample 1"),
        ({"time": ["noon"]}, "must hold seconds"),
        ({"time": [datetime.datetime(2024, 1, 1), None]}, "must hold seconds"),
    ],
)
def test_bad_data_names_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        Trace(data)


def test_a_missing_signal_is_a_key_error_with_the_nearest_name():
    trace = Trace({"speed": 1})
    with pytest.raises(KeyError, match="Did you mean 'speed'") as caught:
        trace["sped"]
    assert isinstance(caught.value, InputError)
    assert trace.get("sped") is None


def test_odd_signals_are_harmless_until_used():
    data = {"a": [Decimal(1), 2], "note": ["x", None], "seen": [[1], [1, 2]], "hole": math.nan, "meta": {"k": 1}}
    assert Formula("always(a > 0)").evaluate(data).margin == 1


def test_a_masked_sample_is_a_hole():
    with pytest.raises(InputError, match="NaN at 1 s"):
        Formula("always(a > 0)").evaluate({"a": np.ma.array([1, 2], mask=[False, True])})


def test_unsigned_integers_do_not_wrap():
    assert Formula("a > b").evaluate({"a": np.uint8([1]), "b": np.uint8([2])}).margin == -1


def test_data_frames():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"gap": pd.array([3, None], dtype="Int64"), "mode": ["a", "b"]})
    assert np.isnan(Trace(frame)["gap"][1])
    for index in (
        pd.Index([0, 0.5], name="time"),
        pd.to_timedelta([0, 500], unit="ms"),
        pd.date_range("2024-01-01", periods=2, freq="500ms"),
        pd.date_range("2024-01-01", periods=2, freq="500ms", tz="UTC"),
    ):
        assert Trace(frame.set_index(index)).time.tolist() == [0, 0.5]


def test_it_survives_json_and_pickle_and_draws_its_scene_once():
    calls = []
    data = {"a": [math.inf, math.nan], "on": [True, False], "note": ["x", "inf"]}
    trace = Trace(data, units={"a": "m"}, scene=lambda: calls.append(1) or {"road": []})
    assert not calls
    stored = json.loads(json.dumps(trace.to_plain(), allow_nan=False))
    for copy in (Trace.from_plain(stored), pickle.loads(pickle.dumps(trace))):  # noqa: S301
        assert (copy, dict(copy.units), copy.scene) == (trace, {"a": "m"}, {"road": []})
        assert [copy[name].dtype.kind for name in data] == ["f", "b", "U"]
    assert calls == [1]


def test_members_of_a_text_enumeration_keep_their_values():
    mode = enum.Enum("Mode", {"CRUISE": "cruise", "FAULT": "fault"}, type=str)
    trace = Trace({"mode": [mode.CRUISE, mode.FAULT, "off"], "last": mode.FAULT})
    assert (trace["mode"].tolist(), trace["last"].tolist()) == (["cruise", "fault", "off"], ["fault"] * 3)


def test_texts_still_equal_what_they_came_as():
    mode = enum.Enum("Mode", {"CRUISE": "cruise", "FAULT": "fault", "OFF": "off"}, type=str)
    trace = Trace({"mode": [mode.CRUISE, mode.FAULT], "raw": [b"ok", b"fault"]})
    assert (mode.FAULT in trace["mode"], mode.OFF in trace["mode"], b"fault" in trace["raw"]) == (True, False, True)
    assert (trace["mode"] != mode.FAULT).tolist() == (trace["raw"] == "ok").tolist() == [True, False]


def test_iterators_are_samples_and_a_text_is_not_sought_among_containers():
    trace = Trace({"ok": iter([True, False]), "v": {1: 2, 3: 4}.values(), "events": [[], ["hit"]], "all": {"hit"}})
    assert (trace["ok"].tolist(), trace["v"].tolist(), trace["events"][1]) == ([True, False], [2, 4], ["hit"])
    for name in ("events", "all"):
        with pytest.raises(InputError, match="holds several items"):
            assert "hit" in trace[name]


def test_bytes_among_objects_become_text():
    assert (Trace({"mode": np.array([b"OK", b"FAULT"], dtype=object)})["mode"] == "FAULT").tolist() == [False, True]
