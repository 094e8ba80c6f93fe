import pickle
from pathlib import Path

import numpy as np
import pytest

from pytest_adsearch import Formula, InputError
from pytest_adsearch.formats.csv_trace import read_trace

STOPS = "eventually(speed < 0.1)"
BY_TIME = "0,A,20\n0,B,0\n0.5,A,21\n0.5,B,0\n1,A,22\n1,B,0\n"
BY_TRACK = "0,B,0\n0.5,B,0\n1,B,0\n0,A,20\n0.5,A,21\n1,A,22\n"
IN_TURNS = "0,A,20\n0.01,B,0\n0.5,A,21\n0.51,B,0\n1,A,22\n1.01,B,0\n"
ONE_AFTER_THE_OTHER = "0,A,20\n0.5,A,21\n1,B,0\n1.5,B,0\n"
NAMED = "time, id, name, speed\n0, 0, Ego, 20\n0, 1, Lead car, 9\n1, 0, Ego, 21\n1, 1, Lead car, 7\n"
WIDE = (
    "esmini GIT TAG: v3.6.0\nNumber of Vehicles: 2\nIndex [-], TimeStamp [s], "
    + "".join(f"#{n} Entity_Name [-], #{n} Entity_ID [-], #{n} Current_Speed [m/s], #{n} collision_ids, " for n in "12")
    + "\n0, 0.0, Cut, 0, 5, , Ego, 1, 20, , \n1, 0.5, Cut, 0, 6, 1 , Ego, 1, 21, 0 , \n"
)


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        *((heading, BY_TIME) for heading in ("id", "name", "trackId", "Vehicle_ID", "actor_id", "object_id", "who")),
        *((heading, BY_TRACK) for heading in ("TRACK_ID", "entity", "field.child_frame_id", "carla_id", "who")),
        *((heading, IN_TURNS) for heading in ("id", "name", "object_id", "field.transforms0.child_frame_id")),
        ("vehicle_id", ONE_AFTER_THE_OTHER),
    ],
)
def test_vehicles_are_never_merged(check, heading, rows):
    log = f"time,{heading},speed\n" + rows.replace("A", "17").replace("B", "4") * heading.endswith("id")
    log += rows * (not heading.endswith("id"))
    ego, other = ("17", "4") if heading.endswith("id") else ("A", "B")
    refused = check(log, STOPS)
    assert refused.status == 2
    assert f"--ego ID: {ego}, {other}." in refused.err or f"--ego ID: {other}, {ego}." in refused.err
    assert check(log, STOPS, "--ego", ego).margin == -19.9
    assert check(log, STOPS, "--ego", other).status == 0


@pytest.mark.parametrize(
    "log",
    [
        "id,time,speed\n1,0,20\n2,1,21\n3,2,22\n",
        "time,lane_id,speed\n0,1,20\n1,2,21\n2,1,22\n",
        "time,name,speed\n0,start,20\n1,start,21\n2,cruise,22\n3,cruise,22\n",
        "time,object_id,speed\n0,7,20\n1,7,21\n2,9,22\n",
        "time,vehicle_id,speed\n0,ego,20\n1,,21\n2,,22\n",
        "time,pedestrian,speed\n0,0,20\n1,1,21\n2,0,22\n3,1,22\n",
        "time,mode,speed\n0,a,20\n1,a,21\n1,b,21\n2,b,22\n3,a,22\n",
    ],
)
def test_other_ids_make_no_vehicles(check, log):
    assert check(log, "always(speed < 21.5)").margin == -0.5


def test_a_doubt_about_vehicles_is_told_and_can_be_settled(check):
    log = "time,name,speed\n" + ONE_AFTER_THE_OTHER
    assert "--id-column name" in check(log, STOPS).notes
    assert check(log, STOPS, "--id-column", "name", "--ego", "A").status == 1
    assert check("time,id,speed\n" + ONE_AFTER_THE_OTHER, STOPS, "--id-column", "none").status == 0
    shared_id = "time,id,speed\n0,1,20\n0,1,0\n0,2,5\n1,1,20\n1,1,0\n"
    assert "two vehicles have that id" in check(shared_id, STOPS, "--ego", "1").notes
    assert "share their time" in check("time,speed\n0,20\n0,0\n1,20\n1,0\n", STOPS).notes


@pytest.mark.parametrize("name", ["lead_car_speed", "`Lead car_speed`", "`1_speed`", "`Lead car.speed`"])
@pytest.mark.parametrize("ego", ["Ego", "0"])
def test_another_vehicle_has_its_name_as_a_prefix(check, name, ego):
    assert check(NAMED, f"always(speed - {name} < 15)", "--ego", ego).margin == 1


def test_a_trace_of_everything_has_every_vehicle(tmp_path):
    (tmp_path / "log.csv").write_text(NAMED + "2, 0, Ego, 22\n")
    trace = pickle.loads(pickle.dumps(read_trace(tmp_path / "log.csv", ego=0)))  # noqa: S301
    assert trace["speed"].tolist() == [20, 21, 22]
    np.testing.assert_equal(trace["lead_car_speed"], [9, 7, np.nan])
    with pytest.raises(InputError, match="NaN at 2 s"):
        Formula("always(lead_car_speed > 0)").evaluate(trace)


def test_a_vehicle_with_other_stamps_needs_hold_and_loses_no_sample(check):
    log = "time,id,v\n0,a,1\n0,b,1\n0.5,b,9\n1,a,1\n1,b,1\n"
    assert "--hold" in check(log, "always(b_v < 5)", "--ego", "a").err
    held = check(log, "always(b_v - v < 5)", "--ego", "a", "--hold")
    assert (held.margin, held.time) == (-3, 0.5)


def test_stamps_since_the_epoch_count_from_the_earliest_track(check):
    log = "Vehicle_ID,Global_Time,v\n2,1118846980200,5\n2,1118846980300,6\n1,1118846980000,7\n1,1118846980100,7\n"
    assert check(log, "always(v < 6)", "--ego", "2").time == 0.3


def test_esminis_blocks(check):
    assert check(WIDE, "always(`#2 Current_Speed [m/s]` < 25)").margin == 4
    assert "--ego NAME" in check(WIDE, "always(current_speed < 25)").err
    assert check(WIDE, "always(current_speed - Cut_current_speed < 25)", "--ego", "Ego").margin == 10
    assert check(WIDE, "always(collision_ids == '')", "--ego", "1").time == 0.5
    Path("wide.csv").write_text(WIDE)
    assert not Formula("always(`#1 collision_ids` == '')").evaluate(read_trace("wide.csv")).holds


def test_a_block_that_passes_to_another_vehicle(check):
    after_a_deletion = WIDE + "2, 1.0, Ego, 1, 30, , \n"
    assert "passes from one vehicle" in check(after_a_deletion, "always(`#1 Current_Speed` < 25)").err
    assert check(after_a_deletion, "always(current_speed < 25)", "--ego", "Ego").margin == -5


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (NAMED, ["--ego", "Eg"], "Did you mean 'Ego'"),
        ("time,speed\n0,1\n", ["--ego", "Ego"], "--id-column"),
        ("time,id,speed\n0,a,1\n0,b,1\n1,,0\n", ["--ego", "a"], "row 4, column 'id': the row has values, but no id"),
        ("time,id,speed\n0,a,1\n1,a,1\n0,b,1\n0,a,1\n", ["--ego", "a"], "row 5.*backwards"),
        ("case_id,time,id,speed\n1,0,a,1\n1,1,a,1\n2,0,b,1\n2,1,b,1\n", ["--ego", "a"], "2 recordings"),
    ],
)
def test_faults_about_vehicles(check, log, options, cause):
    result = check(log, STOPS, *options)
    assert result.status == 2
    assert all(part in result.err for part in cause.split(".*"))


@pytest.mark.parametrize(("labels", "warns"), [("abababab", True), ("aaaabbbb", False), ("abcdefgh", False)])
def test_labels_that_take_turns_get_a_warning(check, labels, warns):
    log = "time,source_id,speed\n" + "".join(f"{n / 10},{label},1\n" for n, label in enumerate(labels))
    assert ("--id-column source_id" in check(log, "always(speed > 0)").notes) == warns
