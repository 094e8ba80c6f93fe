import contextlib
import datetime
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_adsearch import AdsearchWarning, InputError, Trace
from pytest_adsearch.formats.csv_table import MAX_BYTES
from pytest_adsearch.formats.csv_trace import read_trace

CLEAN = "time,gap,braking,note\n0.0,1250.5,false,start\n0.5,30.125,true,café\n1.0,-2.75,true,stop\n"
EXPECTED = Trace({"time": [0, 0.5, 1], "gap": [1250.5, 30.125, -2.75], "braking": [False, True, True]})
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, signals=("gap",), **options):
        path = tmp_path / "drive.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(path, signals=signals, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gbk")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", ", ", "|", " ; ")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n", "\n  \n", "\n# note\n")),
        *(
            title + CLEAN
            for title in (
                "Drive 7\n\n",
                "Drive, 7; wet\n",
                "Drive,,,\n",
                "Date,Monday,Driver,X\n",
                "Car,Golf\nRate,100\n",
                "Date,Driver,Car,Track\n2024-01-31,X,Golf,Oval\n\n",
                "# ",
            )
        ),
        *(title + GERMAN for title in ("sep=;\n", "Time;12:30:00\n", "Fahrt 7, nass\n", 'A "title\n')),
        CLEAN + "\x1a",
        CLEAN.replace("\n", ",a,b,c,d,e,f,g,h\n").replace("café", "date"),
        "note,time,gap,braking\n,0,1250.5,false\n# a comment\n# 2 brakes,0.5,30.125,true\n,1,-2.75,true\n",
        CLEAN.replace("time,gap", "Time [s],Gap [m]"),
        CLEAN.replace("time,gap", "TIME (s), GAP / m"),
        CLEAN.replace("note\n", "note\ns,m,-,\n"),
        CLEAN.replace("true", "TRUE").replace("-", "−"),
        CLEAN.replace("café", '"a, ""b""\nc"').replace("1250.5", '"1,250.5"'),
        CLEAN.replace(",stop", "").replace("start", "#N/A"),
        GERMAN.replace("1250", "1.250").replace("true", "WAHR"),
        GERMAN.replace("1250", "1\u00a0250").replace(";", "\t").encode("utf-16"),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(";")) for line in GERMAN.splitlines()),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_trace(read, content):
    assert read(content, ["gap", "braking"]) == EXPECTED


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("Time [ms]", "0|500|1000"),
        ("time_ms", "0|500|1000"),
        ("t (µs)", "0|500000|1000000"),
        ("timestamp", "1700000000.1|1700000000.6|1700000001.1"),
        ("timestamp", "1700000000100|1700000000600|1700000001100"),
        ("timestamp", "1700000000100000000|1700000000600000000|1700000001100000000"),
        ("time", "2024-02-29T23:59:59.5Z|2024-03-01T00:00:00Z|2024-03-01T01:00:00.5+01:00"),
        ("time", "2024-02-29T23:59:59.5Z|2024-03-01T00:00:00Z|2024-03-01T00:00:00.500000000Z"),
        ("time", "2024-02-29 23:59:59,5+0100|2024-03-01 00:00+0100|2024-03-01 00:00:00,5+0100"),
        ("Date/Time", "29.02.2024 23:59:59,5|01.03.2024 00:00:00|01.03.2024 00:00:00,5"),
        ("time", "01/02/2024 11:59:59.5 AM|01/02/2024 12:00:00 PM|01/02/2024 12:00:00.5 PM"),
        ("time [days]", "45355.9999942130|45356|45356.0000057870"),
        ("time", "2024/02/29/23:59:59.500000|2024/03/01/00:00:00.000000|2024/03/01/00:00:00.500000"),
        ("%time", "0|500000000|1000000000"),
        ("header.stamp.sec;header.stamp.nanosec", "1700000000;900000000|1700000001;400000000|1700000001;900000000"),
        ("secs;nsecs", "0;0|0;500000000|1;0"),
        ("stamp_sec;stamp_nsec", "0;0|0;500000000|1;0"),
        ("time", "12:00:59.5|12:01:00.0|12:01:00.5"),
        ("time", "00:59.5|01:00.0|01:00.5"),
        ("Date;Time", "1/31/2024;23:59:59.5|2/1/2024;0:00:00|2/1/2024;0:00:00.5"),
    ],
)
def test_time_in_any_form(read, heading, stamps):
    trace = read(f"{heading};gap\n" + "".join(f"{stamp};1\n" for stamp in stamps.split("|")))
    assert trace.time.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,gap\n", "no rows of values"),
        ("0,1\n1,2\n", "no header"),
        ("Title\ntime,gap\n0,1\n\n2,1\n1,1\n", "row 6.*backwards: 1 follows 2"),
        ("time,gap\n0,1\n1,\n2,1\n", "row 3, column 'gap'.*hole.*empty"),
        ("time,gap\n0,1\n1\n", "row 3, column 'gap'.*hole"),
        ("time,gap\n0,NaN\n1,2\n", "row 2.*'NaN'"),
        ("time,gap\n0,1\n1,#DIV/0!\n2,1\n", "row 3.*'#DIV/0!'"),
        ("time,gap\n0,true\n1,\n", "row 3.*hole"),
        ("time,gap\n0,1\n1,1_0\n", "row 3.*'1_0'"),
        ("time,gap\n0,1\n,2\n", "row 3.*time is empty"),
        ("time,gap\n0,1\ntime,gap\n1,2\n", "row 3.*not a time"),
        ("time,gap\nn/a,n/a\n1,2\n", "row 2.*not a time"),
        ("time,gap\n0,1,5\n1,2,5\n", "row 2 has 3 cells"),
        ('time,gap,note\n0,1,"open\n1,-5,x\n', "row 2 has a quote"),
        ("time;gap\n0;1,234\n1;2,345\n", "row 2.*'1,234' is ambiguous"),
        ("time;gap\n0,5;1.234\n1;2\n", "row 2.*'1.234' is ambiguous"),
        ("time;gap\n0;1.5\n1;2,5\n", "row 3.*'2,5'"),
        ("time;gap\n0;1,5\n1;2.345\n", "row 3.*'2.345'"),
        ("time,gap,Gap [ft]\n0,1,3\n".replace("gap", "Gap [m]"), "columns 2 and 3"),
        ("time,gap,Gap [ft]\n0,1,3\n", "columns 2 and 3"),
        ("time,gap\n0,-1\n\ntime,gap,speed\n1,2,1\n2,2,1\n", "row 4 starts a second table"),
        ('gap\n1\n""\n2\n', "row 3.*hole"),
        ("time,gap\n0,near\n1,N/A\n2,far\n", "row 3.*hole.*'N/A'"),
        ("time,gap\n1.70001E+12,1\n1.70001E+12,1\n1.70002E+12,1\n", "row 3.*was rounded"),
        ("date,gap\n2024-01-31,1\n2024-01-31,1\n", "row 3.*stands still"),
        ("Time [s],gap\n1700000000000,1\n1700000000500,1\n", "row 2.*too large to be in s"),
        ("Zeitstempel,gap\n0,1\n0.1,1\n", "--time zeitstempel"),
        ("time,time,gap\n0,1,3\n", "time is ambiguous"),
        ("time,gap\n01/02/2024 10:00,1\n02/02/2024 10:00,1\n", "row 3.*day or month"),
        ("time,gap\n10:00,1\n10:01,1\n", "row 2.*ambiguous"),
        ("time,gap\n45355.9999768519,1\n45355.9999884259,1\n", "row 2.*spreadsheet's date"),
        ("time [frames],gap\n0,1\n", "no unit of time"),
        ("time,gap\n50000000000,1\n", "unit of the time.*ambiguous"),
        ("log_time,gap\n0,1\n0.1,1\n", "--time log_time"),
        ("time,gaps\n0,1\n", "Did you mean 'gaps'"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_doubtful_file_is_refused_with_row_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"drive.csv.*{cause}"):
        read(content)


def test_options_settle_what_a_file_leaves_open(read):
    content = "Метка;gap\n500;1,234\n".encode("cp1251")
    options = {"time": "Метка", "time_unit": "ms", "encoding": "cp1251"}
    assert read(content, decimal=",", **options) == Trace({"time": 0.5, "gap": 1.234})
    assert read(content, decimal=".", **options)["gap"] == 1234


def test_without_a_list_of_signals_all_are_read_and_holes_are_nan(read):
    trace = read("Time [s],Lead speed [km/h],TTC,mode,a[0]\n0,,2,on,1\n1,5,3,off,1\n", None)
    assert set(trace) == {"time", "lead_speed", "ttc", "TTC", "mode", "a_0"}
    assert math.isnan(trace["lead_speed"][0])
    assert (trace.units["lead_speed"], trace["mode"].tolist()) == ("km/h", ["on", "off"])


def test_rows_are_seconds_without_a_time_column(read):
    with pytest.warns(AdsearchWarning, match="drive.csv: it has no time column"):
        trace = read("Drive 7\ngap\n3\n2.5\n")
    assert (trace, trace.timed) == (Trace({"gap": [3, 2.5]}), False)
    assert "1 s apart" in trace.notes[0]


def test_rows_far_down_are_counted_right(read):
    start = datetime.datetime(2024, 1, 1)
    rows = [f"{start + datetime.timedelta(seconds=row)},{'' if row == 4500 else 1}" for row in range(5000)]
    with pytest.raises(InputError, match="row 4502"):
        read("\n".join(["time,gap", *rows]))


def test_one_long_cell_does_not_widen_the_others(read):
    rows = [f"{row},{'x' * 100_000 if row == 7 else 'ok'}" for row in range(5000)]
    notes = read("\n".join(["time,note", *rows]), ["note"])["note"]
    assert (len(notes[7]), notes[8]) == (100_000, "ok")
    assert notes.nbytes < 1_000_000


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_trace(tmp_path / "huge.csv")


@settings(derandomize=True, deadline=None, max_examples=400, database=None)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 4),
            st.binary(max_size=2) | st.sampled_from([b",", b";", b'"', b"\n", b":00", b"."]),
        ),
        max_size=4,
    )
)
def test_a_damaged_file_gives_a_trace_or_an_input_error(tmp_path_factory, edits):
    content = bytearray(CLEAN.encode())
    for start, length, replacement in edits:
        content[start : start + length] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert len(read_trace(path).time) > 0
