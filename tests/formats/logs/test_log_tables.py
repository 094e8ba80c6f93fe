import random
from pathlib import Path

import numpy as np
import pytest

from pytest_adsearch import AdsearchWarning, Formula, InputError
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.formats.logs.hold import Channel, hold

SOON = "always[0, 2](gap > 0)"


def table(heading, stamps):
    return f"{heading},gap\n" + "".join(f"{stamp},{gap}\n" for stamp, gap in zip(stamps, (3, 2, 1, -4), strict=True))


@pytest.mark.parametrize("heading", ["frame", "Frame_ID", "frameId", "timestep", "step", "tick", "time [frames]"])
def test_a_window_over_frames_needs_their_rate(check, heading):
    log = table(heading, range(1, 5))
    refused = check(log, SOON)
    assert (refused.status, "--rate" in refused.err) == (2, True)
    assert check(log, "always(time > 2 -> gap > 0)").status == 2
    result = check(log, SOON, "--rate", "25")
    assert (result.margin, result.time, result.notes) == (-4, 0.16, "")


def test_frames_without_a_window_need_no_rate(check):
    result = check(table("frame", range(1, 5)), "always(frame > 1 -> gap > 0)")
    assert (result.margin, "frame numbers" in result.notes) == (-3, True)


def test_no_clock_at_all(check):
    log = "gap\n3\n2\n1\n-4\n"
    result = check(log, SOON)
    assert (result.margin, result.json["verdicts"][0]["untimed"]) == (1, True)
    assert "1 s apart" in result.notes
    assert result.err.count("1 s apart") == 1
    assert check(log, SOON, "--rate", "10").margin == -4


@pytest.mark.parametrize(
    ("heading", "stamps", "unit"),
    [
        ("timestamp", (0, 100, 200, 300), "ms"),
        ("timestamp", (0, 5, 10, 15), "ms"),
        ("time", (0, 20, 40, 60), "ms"),
        ("timestamp", (123456789, 123460789, 123464789, 123468789), "us"),
        ("stamp", (2000000000, 2500000000, 3000000000, 3500000000), "ns"),
        ("timestamp", (50e9, 50.5e9, 51e9, 51.5e9), "ns"),
    ],
)
def test_a_unit_in_doubt_is_asked_for(check, heading, stamps, unit):
    refused = check(table(heading, stamps), SOON)
    assert (refused.status, "--time-unit" in refused.err) == (2, True)
    assert check(table(heading, stamps), SOON, "--time-unit", unit).margin == -4


@pytest.mark.parametrize("start", [0, 2 * 10**9, 5 * 10**10, 17 * 10**17])
@pytest.mark.parametrize("heading", ["%time", "rosbagTimestamp", "field.header.stamp", "timestamp_ns"])
def test_ros_time_is_in_nanoseconds_from_any_start(check, heading, start):
    log = table(heading, [start + step * 10**9 for step in range(4)])
    assert (check(log, SOON).margin, check(log, "always[0, 3](gap > 0)").margin) == (1, -4)


def test_a_time_that_names_its_unit_keeps_it(check):
    log = table("time_ms", (0, 100, 200, 300))
    assert check(log, "always(time_ms > 250 -> gap > 0)").status == 1
    assert check(log, "always(time > 0.25 -> gap > 0)").status == 1


@pytest.mark.parametrize("heading", ["der(v)", "Gap [m]", "gap", "#1 a/b", "v[0]", "Δ°", "%", "a, b", "2", "and"])
def test_any_column_by_its_exact_heading(check, heading):
    log = f'time,der(h),Gap [ft],v[1],"{heading}"\n0,9,9,9,1\n1,9,9,9,-2\n'
    assert check(log, f"always(`{heading}` > 0)").margin == -2
    if heading != "gap":  # Only a formula can tell that it was in backticks.
        assert Formula(f"always(`{heading}` > 0)").evaluate(read_trace("drive.csv")).margin == -2


def test_texts(check):
    log = "time,state,ids,nothing\n0,b'Off',,\n1,,3,\n2,b'Br\\xc3\\xa4ke',3 4,\n"
    assert check(log, "always(state != 'Bräke')").time == 2
    assert check(log, "always(state != '')").time == 1
    assert check(log, "always(ids == '')").time == 1
    assert check(log, "always(nothing == '')").status == 0
    assert "hole" in check(log, "always(nothing < 1)").err
    absent = check(log, "always(state != 'off')")
    assert (absent.status, "never 'off'. Did you mean 'Off'?" in absent.notes) == (0, True)
    assert "--hold" in absent.notes
    assert check(log, "always[0, 1](state == 'Off')", "--hold").status == 0


SPARSE = "__time,/speed,/gap,/braking\n0,40,,false\n0.1,10,,\n0.2,,8,true\n0.3,12,,\n0.4,,6,\n"


def test_hold_keeps_the_last_value(check):
    assert "--hold" in check(SPARSE, "always(`/gap` > 5)").err
    assert check(SPARSE, "always(`/gap` > 5)", "--hold").margin == 1
    assert check(SPARSE, "always(gap < 7 -> braking)", "--hold").margin == 1
    assert "#DIV/0!" in check(SPARSE.replace(",6,", ",#DIV/0!,"), "always(gap > 5)", "--hold").err


@pytest.mark.parametrize(
    ("formula", "margin"),
    [("always(speed < 30 and gap > 0)", -10), ("always(speed < 3 * gap)", 6), ("always(speed < 30 or gap < 0)", 18)],
)
def test_before_a_signal_starts_only_a_certain_violation_counts(check, formula, margin):
    assert check(SPARSE, formula, "--hold").margin == margin
    assert Formula(formula).evaluate(read_trace("drive.csv", hold=True)).margin == margin


def test_a_function_sees_held_signals(check):
    Path("rules.py").write_text(
        "from pytest_adsearch import Requirement\n"
        "ROOM = Requirement('room', lambda trace: (trace['gap'] - trace['/speed'] / 2)[2:].min())\n"
    )
    assert check(SPARSE, None, "-r", "rules.py", "--hold").margin == 0


@pytest.mark.parametrize(
    ("silent", "told"),
    [(range(0), ""), (range(40, 43), ""), (range(40, 60), "gap of 2.1 s after 3.9 s"), (range(80, 100), "gap of 2 s")],
)
def test_a_gap_that_is_long_for_its_signal_is_reported(check, silent, told):
    rows = [f"{row / 10},{'' if row in silent else 1},{'' if row % 30 else 1}" for row in range(100)]
    result = check("\n".join(["time,fast,slow", *rows]), "always(fast + slow > 0)", "--hold")
    assert (result.status, bool(result.notes), told in result.notes) == (0, bool(told), True)
    assert "slow" not in result.notes
    if told:
        with pytest.warns(AdsearchWarning, match=told):
            read_trace("drive.csv", hold=True)


def test_holding_agrees_with_a_naive_reference_and_loses_no_sample():
    rng = random.Random(0)
    for _ in range(200):
        times = {name: np.array(sorted(rng.choices(range(8), k=rng.randint(1, 6))), float) for name in "abc"}
        held = hold({name: Channel(time, np.arange(len(time))) for name, time in times.items()}, (0, 7))
        for name, time in times.items():
            assert set(held.columns[name]) == set(range(len(time)))
            assert held.starts.get(name, 0) == (held.time < time[0]).sum()
            last_at = dict(zip(held.time, held.columns[name], strict=True))
            assert last_at == {now: max((time <= now).sum() - 1, 0) for now in held.time}


@pytest.mark.parametrize("options", [{"rate": 0}, {"rate": "25"}, {"rate": np.nan}, {"size": 4}, {"decimal": ";"}])
def test_a_bad_option_is_refused_before_the_file_is_read(options):
    with pytest.raises(InputError, match="got"):
        read_trace("absent.csv", **options)


@pytest.mark.parametrize(
    ("formula", "status"),
    [
        ("eventually[0, 1](gap > 0)", 2),
        ("eventually[0, 2.5](gap < 8)", 1),
        ("eventually[0, 3](gap < 8)", 0),
        ("always[0, 3](gap > 0)", 0),
        ("speed > 0 and not eventually[3.5, 4](gap < 0)", 1),
        ("eventually[0, 3](gap < 8) and always(gap > 8 -> eventually[0, 3](gap < 8))", 0),
        ("always(gap > 8 -> eventually[0, 2](gap < 0))", 0),
    ],
)
def test_a_signal_that_starts_late_moves_no_window(check, formula, status):
    assert check("time,speed,gap\n0,1,\n1,1,\n2,1,9\n3,1,5\n4,1,-1\n", formula, "--hold").status == status


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("kind", ["dates", "durations", "floats", "range"])
def test_a_pandas_index_is_the_time(check, kind, suffix):
    pd = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    seconds = np.arange(4) / 2
    index = {
        "dates": pd.to_datetime(1.7e9 + seconds, unit="s", utc=True),
        "durations": pd.to_timedelta(seconds, unit="s"),
        "floats": seconds,
        "range": pd.RangeIndex(0, 2000, 500, name="time_ms"),
    }[kind]
    frame, path = pd.DataFrame({"gap": [3, 2, 1, -4]}, index=index), Path("drive" + suffix)
    (frame.to_csv if suffix == ".csv" else frame.to_parquet)(path)
    result = check(path, SOON)
    assert (result.margin, result.time, result.notes) == (-4, 1.5, "")


def test_only_stamps_make_a_column_without_a_usual_name_a_clock(check):
    assert "1 s apart" in check(table("", range(4)), SOON).notes
    assert "--time when" in check(table("when", [f"2024-03-04 10:00:00.{n}" for n in range(4)]), SOON).err


@pytest.mark.parametrize(("heading", "step"), [("timeMs", 5), ("TimeUS", 5000), ("timestampNs", 5_000_000)])
def test_a_unit_may_be_joined_to_the_name(check, heading, step):
    assert check(table(heading, range(0, 4 * step, step)), SOON).time == 0.015


@pytest.mark.parametrize(("start", "step", "unit"), [(10**9, 4000, "us"), (2 * 10**12, 4_000_000, "ns")])
def test_a_count_since_the_start_may_look_like_a_time_since_the_epoch(check, start, step, unit):
    log = table("timestamp", range(start, start + 4 * step, step))
    refused = check(log, SOON)
    assert (refused.status, "--time-unit" in refused.err) == (2, True)
    assert check(log, SOON, "--time-unit", unit).margin == -4


@pytest.mark.parametrize("scale", [1, 10**9])
def test_the_dates_of_argoverse_count_from_the_earliest(check, scale):
    result = check(table("TIMESTAMP", [(315968222 + n) * scale for n in range(4)]), "always(time < 9 -> gap > 0)")
    assert (result.margin, result.time) == (-4, 3)


@pytest.mark.parametrize(
    ("ending", "status"), [("3,4", 2), ("3,45,1\n" + "\0" * 500, 2), ("3,4\n", 0), ("3,45,1", 0), ("# end", 0)]
)
def test_a_table_that_was_cut_off(check, ending, status):
    result = check("time,speed,gap\n0,9,1\n1,9,1\n2,9,1\n" + ending, "always(speed < 50)")
    assert (result.status, "cut off" in result.err) == (status, status == 2)
