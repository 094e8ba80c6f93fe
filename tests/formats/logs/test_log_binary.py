"""Each file is written by its format's own library."""

import sqlite3
import struct
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from pytest_adsearch import Formula, InputError, Real, Requirement, Scenario, search
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.formats.logs import log

FAST, SLOW = np.arange(101) / 100, np.arange(10) / 10 + 0.005
SPEED, GAP = 10 + FAST, 20 - 10 * np.arange(10.0) / 10
STATES = ["Off"] * 8 + ["Brake"] * 2
# The speed is 11 at the end, where the gap has been 11 for 0.095 s.
CLOSEST = "always({gap} - {speed} > 1)"
EPOCH = 1_700_000_000 * 10**9


def write_mdf(path, version="4.10", extra=()):
    asammdf = pytest.importorskip("asammdf")
    signal = asammdf.Signal
    meanings = {"val_0": 0, "text_0": "Off", "val_1": 1, "text_1": "Brake"}
    codes = np.uint8([state == "Brake" for state in STATES])
    with asammdf.MDF(version=version) as mdf:
        counts = np.round(SPEED * 100).astype(np.uint16)
        mdf.append([signal(counts, FAST, name="VehSpd", unit="m/s", conversion={"a": 0.01, "b": 0})])
        mdf.append(
            [
                signal(GAP, SLOW, name="Radar.Gap", unit="m"),
                signal(codes, SLOW, name="AEB_State", conversion=meanings),
                signal(np.array(STATES, "S"), SLOW, name="Label", encoding="latin-1"),
            ]
        )
        mdf.append([signal(np.zeros((10, 3000), np.uint8), SLOW, name="Camera")])
        for each in extra:
            mdf.append([signal(**each)])
        return Path(mdf.save(path))


def write_bag(path, kind, extra=()):
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("int32 id\nbool valid\nfloat32[] ranges\nuint8[2] flags", "acme/msg/Track"))
    store.register(get_types_from_msg("uint32 width\nuint8[] data", "acme/msg/Frame"))
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    vector = types["Vector3"]
    messages = [
        *(("/odom", t, types["Twist"](vector(v, 0, 0), vector(0, 0, 0))) for t, v in zip(FAST, SPEED, strict=True)),
        *(("/radar/gap", t, types["Float64"](gap)) for t, gap in zip(SLOW, GAP, strict=True)),
        *(("/aeb", t, types["String"](state)) for t, state in zip(SLOW, STATES, strict=True)),
        *(("/camera", t, types["Frame"](3000, np.zeros(3000, np.uint8))) for t in SLOW),
        *(("/tracks", t, types["Track"](n, True, np.float32(ranges), np.uint8([0, 1]))) for t, n, ranges in extra),
    ]
    if kind == "ros1":
        path = path.with_suffix(".bag")
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin[kind.upper()]
        writer, serialize = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
    with writer:
        connections = {}
        for topic, t, message in sorted(messages, key=lambda each: each[1]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], EPOCH + round(t * 1e9), serialize(message, message.__msgtype__))
    return path


def write_parquet(path, **columns):
    arrow = pytest.importorskip("pyarrow")
    pytest.importorskip("pyarrow.parquet").write_table(arrow.table(columns), path)
    return path


def data_file(path):
    return next(each for each in path.iterdir() if each.suffix != ".yaml") if path.is_dir() else path


WRITERS = {
    "mdf4": write_mdf,
    "mdf3": lambda path: write_mdf(path, "3.30"),
    **{kind: lambda path, kind=kind: write_bag(path, kind) for kind in ("ros1", "sqlite3", "mcap")},
    "parquet": lambda path: write_parquet(path.with_suffix(".parquet"), time=FAST, gap=SPEED),
}
NAMES = {
    "mdf": {"gap": "Radar.Gap", "speed": "VehSpd", "state": "AEB_State"},
    "bag": {"gap": "`/radar/gap.data`", "speed": "`/odom.linear.x`", "state": "`/aeb.data`"},
}
CHANNEL_LOGS = ["mdf4", "mdf3", "ros1", "sqlite3", "mcap"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    paths = {}

    def written(kind):
        if kind not in paths:
            paths[kind] = WRITERS[kind](tmp_path_factory.mktemp(kind) / "drive")
        return paths[kind]

    return written


def names_in(kind):
    return NAMES["mdf" if kind.startswith("mdf") else "bag"]


@pytest.mark.parametrize("kind", CHANNEL_LOGS)
def test_channels_are_held_onto_one_clock(check, written, kind):
    path, names = written(kind), names_in(kind)
    result = check(path, CLOSEST.format(**names))
    assert (result.margin, result.time, result.notes) == (pytest.approx(-1), 1, "")
    assert check(path, f"always({names['state']} != 'Brake')").time == 0.805
    assert "Did you mean" in check(path, f"always({names['speed'].replace('d', 'dd')} > 0)").err
    everything = read_trace(path)
    assert Formula(CLOSEST.format(**names)).evaluate(everything).margin == pytest.approx(-1)
    assert not any("camera" in name.lower() for name in everything)


@pytest.mark.parametrize("kind", CHANNEL_LOGS)
def test_a_file_is_known_by_its_content(check, written, kind):
    odd = Path("what #1?.csv")
    odd.write_bytes(data_file(written(kind)).read_bytes())
    assert check(odd, CLOSEST.format(**names_in(kind))).margin == pytest.approx(-1)


@pytest.mark.parametrize("kind", CHANNEL_LOGS)
def test_the_list_of_signals(check, written, kind):
    listed = {each["name"]: each for each in check(written(kind), None, "--list").json["signals"]}
    speed, state = (listed[names_in(kind)[name].strip("`")] for name in ("speed", "state"))
    assert (speed["samples"], speed["rate"], speed["kind"], state["kind"]) == (101, 100, "number", "text")
    assert speed["unit"] == ("m/s" if kind.startswith("mdf") else "")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0, 0.01, 0.3, 0.9, 0.999])
def test_a_file_that_is_cut_off_gives_an_error_or_the_whole_verdict(check, written, kind, share):
    whole = data_file(written(kind))
    cut = Path("cut").with_suffix(whole.suffix)
    cut.write_bytes(whole.read_bytes()[: int(share * whole.stat().st_size)])
    result = check(cut, "always(gap < 10)" if kind == "parquet" else CLOSEST.format(**names_in(kind)))
    if result.status == 2:
        assert "damaged" in result.err or "empty" in result.err
        assert result.err.count("\n") == 1
    else:
        assert result.margin == pytest.approx(-1)


@pytest.mark.parametrize(
    ("kind", "library", "extra"),
    [("mdf4", "asammdf", "mdf"), ("mcap", "rosbags.highlevel", "ros"), ("parquet", "pyarrow", "parquet")],
)
def test_without_the_extra_the_format_and_the_command_are_named(check, written, monkeypatch, kind, library, extra):
    path = written(kind)
    monkeypatch.setitem(sys.modules, library, None)
    result = check(path, "always(gap > 0)")
    assert (result.status, f"the extra {extra!r}" in result.err, "pip install" in result.err) == (2, True, True)


@pytest.mark.parametrize("kind", ["mdf4", "ros1", "parquet"])
def test_a_log_past_the_limit_is_refused(check, written, monkeypatch, kind):
    monkeypatch.setattr(log, "MAX_SAMPLES", 100)
    speed = "gap" if kind == "parquet" else names_in(kind)["speed"]
    assert "101 samples, and the limit is 100" in check(written(kind), f"always({speed} > 0)").err


def test_mdf_channels_that_need_care(check, tmp_path):
    invalid = np.array([False, True, False])
    path = write_mdf(
        tmp_path / "odd",
        extra=[
            {"samples": np.zeros(2), "timestamps": [0, 1], "name": "VehSpd"},
            {
                "samples": np.array([1, 255, 2]),
                "timestamps": [0, 0.5, 1],
                "name": "Yaw",
                "invalidation_bits": invalid,
            },
            {"samples": np.array([1, np.nan]), "timestamps": [0, 1], "name": "Holed"},
            {"samples": np.ones(2), "timestamps": [0.9, 1], "name": "Late"},
            {"samples": np.array([-1.0]), "timestamps": [0], "name": "Once"},
            {"samples": np.ones(2), "timestamps": [0, 360], "name": "Crank", "master_metadata": ("angle", 2)},
        ],
    )
    assert "`VehSpd@0` or `VehSpd@3`" in check(path, "always(VehSpd > 0)").err
    assert check(path, "always(`VehSpd@0` > 0)").margin == 10
    invalid = check(path, "always(yaw < 5)")
    assert (invalid.margin, "marked invalid" in invalid.notes) == (3, True)
    assert ("--hold" in check(path, "always(Holed > 0)").err, check(path, "always(Holed > 0)", "--hold").margin) == (
        True,
        1,
    )
    once = check(path, "always[0.5, 1](Once > 0)")
    assert (once.margin, "gap of 1 s" in once.notes) == (-1, True)
    assert "cannot be judged" in check(path, "eventually[0, 0.5](Late > 0)").err
    assert "no value before 0.9 s" in check(path, "always(Late > 0)").notes
    assert "not sampled over time" in check(path, "always(Crank > 0)").err
    assert "arrays or bytes" in check(path, "always(Camera > 0)").err
    assert check(path, "always(Label != 'Brake')").time == 0.805


def test_a_bags_lists_and_vehicles(check, tmp_path):
    tracks = [(step / 10, step % 2, [5 - step] * (step % 2 or step < 4)) for step in range(8)]
    path = write_bag(tmp_path / "tracks", "mcap", tracks)
    assert "--ego ID: 0, 1" in check(path, "always(`/tracks.valid`)").err
    assert check(path, "always(`/tracks.valid` and `/tracks.ranges[0]` > 0)", "--ego", "1").margin == -2
    assert "no number at 0.4 s" in check(path, "always(`/tracks.ranges[0]` > 0)", "--ego", "0").err
    assert check(path, "always(`/tracks.flags[1]` > 0)", "--id-column", "none").margin == 1


def test_a_bag_without_definitions_has_the_standard_types(check, tmp_path):
    path = data_file(write_bag(tmp_path / "humble", "sqlite3"))
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    assert check(path, CLOSEST.format(**NAMES["bag"])).margin == pytest.approx(-1)
    assert "does not define the messages of /camera" in check(path, "always(`/camera.width` > 0)").err


def test_a_function_gets_the_clock_of_the_signals_that_it_uses(check, written):
    Path("rules.py").write_text(
        "from pytest_adsearch import Requirement\n"
        "ROOM = Requirement('room', lambda trace: (trace['Radar.Gap'] - trace['VehSpd']).min() - 1)\n"
    )
    assert check(written("mdf4"), None, "-r", "rules.py").margin == pytest.approx(-1)


def test_parquet_columns(check, tmp_path):
    arrow = pytest.importorskip("pyarrow")
    path = write_parquet(
        tmp_path / "tracks.parquet",
        logged=np.datetime64("2024-01-01T00:00:00.000000001") + np.array([0, 0, 500, 500], "m8[ms]"),
        track_id=arrow.array(["AV", "7", "AV", "7"]).dictionary_encode(),
        pose=[{"v": 3.0}, {"v": 0.0}, {"v": -2.0}, None],
        braking=[False, None, True, True],
        state=[b"Off", None, b"Brake", None],
        points=[[1], [], [2], []],
    )
    assert "--ego ID: AV, 7" in check(path, "always(pose.v > 0)").err
    result = check(path, "always(braking and state == 'Brake' -> pose.v > 0)", "--ego", "AV")
    assert (result.margin, result.time) == (-1, 0.5)
    assert "row 4, column 'pose.v': the signal has a hole" in check(path, "always(pose.v >= 0)", "--ego", "7").err
    assert check(path, "always(pose.v >= 0)", "--ego", "7", "--hold").status == 0
    frames = write_parquet(tmp_path / "frames.parquet", timestep=[0, 1, 2, 3], gap=[1, 1, 1, -1])
    assert "--rate" in check(frames, "always[0, 2](gap > 0)").err


def test_a_body_returns_its_log(tmp_path):
    pytest.importorskip("pyarrow")

    def simulate(case):
        return write_parquet(
            tmp_path / "run.parquet", time=[0, 1], **{"Gap [m]": [9, 9 - case.speed], "hole": [1, None]}
        )

    scenario = Scenario("stop", {"speed": Real(0, 20, nominal=1)})
    result = search(simulate, scenario, [Requirement("safe", "always(`Gap [m]` > 0)")], budget=20, backend="random")
    assert (len(result.findings), len(result.errors)) == (1, 0)


def test_a_folder_that_is_no_bag(tmp_path):
    with pytest.raises(InputError, match="not a ROS 2 bag"):
        read_trace(tmp_path)


@pytest.mark.parametrize(
    ("form", "options"), [("csv", {"add_units": True}), ("csv", {"time_as_date": True}), ("parquet", {})]
)
def test_what_asammdf_exports(check, written, form, options):
    pytest.importorskip("pyarrow")
    with pytest.importorskip("asammdf").MDF(written("mdf4")) as mdf, mdf.filter(["VehSpd", "AEB_State"]) as part:
        part.export(form, f"export.{form}", single_time_base=True, **options)
    trigger = "AEB_State == 'Brake'" if form == "csv" else "time > 0.8"  # Its Parquet files have no texts.
    result = check(Path(f"export.{form}"), f"always[0, 2]({trigger} -> VehSpd < 10.9)")
    assert (result.margin, result.time) == (pytest.approx(-0.1), pytest.approx(1))


def test_an_mdf_file_whose_count_of_samples_is_wrong(check, written):
    content = bytearray(written("mdf4").read_bytes())
    group = content.index(b"##CG")
    count = group + 32 + 8 * struct.unpack_from("<Q", content, group + 16)[0]
    struct.pack_into("<Q", content, count, 150)
    Path("short.mf4").write_bytes(content)
    assert "101 of the 150 samples" in check(Path("short.mf4"), "always(VehSpd < 10.5)").err
    # As a logger leaves it that lost power: marked as unfinished, with the counts still to be worked out.
    content[:8], content[60] = b"UnFinMF ", 1
    struct.pack_into("<Q", content, count, 0)
    Path("unfinished.mf4").write_bytes(content)
    assert check(Path("unfinished.mf4"), "always(VehSpd < 10.5)").margin == pytest.approx(-0.5)
    assert Path("unfinished.mf4").read_bytes() == content


def test_options_without_effect_get_a_warning(check, written):
    result = check(written("mcap") / "metadata.yaml", "always(`/radar/gap.data` > 0)", "--ego", "7", "--rate", "5")
    assert (result.margin, "whatever --ego is" in result.notes, "--rate is not used" in result.notes) == (
        11,
        True,
        True,
    )
