"""One drive in each tool's conventions. The ego car closes at 10 m/s on a lorry, whose rear is 22 m from its nose."""

import math
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

from pytest_adsearch import InputError
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.formats.logs import encounters

TIME = np.arange(11) / 10
FOOT = 0.3048


class Car(NamedTuple):
    id: int
    frame: int
    t: float
    x: float
    y: float
    h: float
    v: float
    length: float
    width: float

    @property
    def vx(self):
        return self.v * math.cos(self.h)

    @property
    def vy(self):
        return self.v * math.sin(self.h)

    def ahead(self, metres):
        return self.x + metres * math.cos(self.h), self.y + metres * math.sin(self.h)


def cars(h):
    for number, start, speed, length, width in ((1, 0, 20, 4, 2), (2, 30, 10, 12, 2.5)):
        for frame, t in enumerate(TIME.tolist()):
            s = start + speed * t
            yield Car(number, frame, t, 7 + s * math.cos(h), 3 + s * math.sin(h), h, speed, length, width)


TOOLS = {
    "INTERACTION": (
        "track_id,timestamp_ms,x,y,vx,vy,psi_rad,length,width",
        lambda c: (c.id, c.frame * 100, c.x, c.y, c.vx, c.vy, c.h, c.length, c.width),
        {},
    ),
    "inD": (
        "trackId,frame,trackLifetime,xCenter,yCenter,heading,width,length,xVelocity,yVelocity",
        lambda c: (c.id, c.frame, c.frame, c.x, c.y, math.degrees(c.h), c.width, c.length, c.vx, c.vy),
        {"rate": 10},
    ),
    "highD": (
        "frame,id,x,y,width,height,xVelocity,yVelocity",
        lambda c: (c.frame, c.id, c.x - c.length / 2, c.y - c.width / 2, c.length, c.width, c.vx, c.vy),
        {"rate": 10},
    ),
    "NGSIM": (
        "Vehicle_ID,Frame_ID,Global_Time,Local_X,Local_Y,v_Length,v_Width,v_Vel",
        lambda c: (
            *(c.id, c.frame, 1118846980200 + 100 * c.frame),
            *(metres / FOOT for metres in (*c.ahead(c.length / 2), c.length, c.width, c.v)),
        ),
        {},
    ),
    "Argoverse": (
        "TIMESTAMP,TRACK_ID,X,Y",
        lambda c: (315969629 + c.t, c.id, c.x, c.y),
        {"size": {"*": (4, 2), 2: (12, 2.5)}},
    ),
    "SUMO": (
        "timestep_time,vehicle_angle,vehicle_id,vehicle_speed,vehicle_x,vehicle_y",
        lambda c: (c.t, (90 - math.degrees(c.h)) % 360, c.id, c.v, *c.ahead(c.length / 2)),
        {"size": {1: (4, 2), 2: (12, 2.5)}},
    ),
    "dat2csv": (
        "time,id,x,y,h,p,r,speed",
        lambda c: (c.t, c.id, *c.ahead(-c.length / 4), c.h, 0, 0, c.v),
        {"size": {1: (4, 2, 1), 2: (12, 2.5, 3)}},
    ),
    "CARLA": (
        "frame,elapsed_seconds,actor_id,location_x,location_y,yaw,extent_x,extent_y",
        lambda c: (c.frame, c.t, c.id, c.x, c.y, math.degrees(c.h), c.length / 2, c.width / 2),
        {},
    ),
    "a compass, and units": (
        "time,id,x [cm],y [cm],heading,speed [km/h],length,width",
        lambda c: (c.t, c.id, 100 * c.x, 100 * c.y, 90 - math.degrees(c.h), 3.6 * c.v, c.length, c.width),
        {},
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(header, rows, signals=("distance", "ttc", "collision"), ego=1, **options):
        path = tmp_path / "tracks.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return read_trace(path, signals=signals, ego=ego, **options)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", [0.05, 1.2, -2.5])
@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_conventions_give_the_true_distance(read, tool, heading):
    header, row, options = TOOLS[tool]
    trace = read(header, map(row, cars(math.pi * (heading < 0) if tool == "highD" else heading)), **options)
    assert trace["distance"] == pytest.approx(22 - 10 * TIME, abs=1e-4)
    assert trace["ttc"] == pytest.approx(2.2 - TIME, abs=1e-4)
    assert not trace["collision"].any()


def test_compiled_code_gives_the_same(read, monkeypatch):
    header, row, _ = TOOLS["INTERACTION"]
    monkeypatch.setattr(encounters, "_WORTH_COMPILING", 0)
    assert read(header, map(row, cars(1.0)), ["2_ttc"])["2_ttc"] == pytest.approx(2.2 - TIME)


def test_a_speed_in_another_unit_is_not_believed(read):
    rows = [(c.t, c.id, c.x, c.y, c.v / 3.6) for c in cars(0.0)]
    with pytest.warns(UserWarning, match="do not fit the positions"):
        assert read("time,id,x,y,speed", rows, size=(8, 2))["ttc"] == pytest.approx(2.2 - TIME)


def test_a_collision_between_two_samples_counts(read):
    rows = [(0, 1, 0, 0, 0), (0, 2, 10, -10, 1.5708), (1, 1, 20, 0, 0), (1, 2, 10, 10, 1.5708)]
    assert read("time,id,x,y,yaw", rows, size=(4, 2))["collision"].tolist() == [0, 1]


def test_a_vehicle_is_placed_between_its_own_stamps_and_is_far_when_absent(read):
    rows = [(t, 1, 10 * t, 0) for t in range(4)] + [(t, 2, 30 + 5 * t, 0) for t in (0.5, 1.5, 2.5)]
    assert read("time,id,x,y", rows, size=(4, 2))["distance"].tolist() == [1000, 21, 16, 1000]


def test_a_person_in_sumos_own_columns_can_be_hit(read):
    header = "timestep_time,vehicle_angle,vehicle_id,vehicle_x,vehicle_y,person_angle,person_id,person_x,person_y"
    rows = [row for t in range(3) for row in ((t, 90, 1, 10 * t, 0, *[""] * 4), (t, *[""] * 4, 0, "p", 19, t - 2))]
    assert read(header, rows, size={1: (4, 2), "p": (0.5, 0.5)})["collision"].tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("header", "rows", "options", "cause"),
    [
        ("time,id,x,y", [(0, 1, 0, 0), (0, 2, 9, 0)], {}, "no size for 1.*--size"),
        ("time,id,x,y", [(0, 1, 0, 0), (0, 2, "", 0)], {"size": (4, 2)}, "row 3, column 'x'.*hole"),
        ("time,id,x,y", [(0, 1, 0, 0), (0, 2, 9, 0)], {"size": {3: (4, 2)}}, "--size 3 names no"),
        ("time,id,x,y", [(0, 1, 0, 0), (0, 2, 9, 0)], {"size": (4, 0)}, "above 0"),
        ("time,id,x [deg],y [deg]", [(0, 1, 0, 0), (0, 2, 9, 0)], {"size": (4, 2)}, "'deg' is no unit"),
        ("time,id,x,y", [(0, 1, 0, 0), (1, 1, 9, 0)], {"size": (4, 2)}, "needs several vehicles"),
        ("frame,id,x,y", [(0, 1, 0, 0), (1, 1, 1, 0), (0, 2, 9, 0), (1, 2, 9, 0)], {"size": (4, 2)}, "ttc.*--rate"),
        ("id,x,y", [(1, 0, 0), (1, 1, 0), (2, 9, 0)], {"size": (4, 2)}, "cannot be paired"),
    ],
)
def test_what_cannot_be_derived_is_refused(read, header, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        read(header, rows, **options)


NETWORK = """<net version="1.20"><edge id="road" from="a" to="b">
<lane id="road_0" index="0" speed="30" length="500" shape="0,0 300,400"/></edge>
<junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
<junction id="b" type="dead_end" x="300" y="400" incLanes="" intLanes=""/></net>"""
ROUTES = """<routes><vType id="car" length="4" width="2"/><vType id="lorry" length="12" width="2.5" maxSpeed="5"/>
<vehicle id="lorry" type="lorry" depart="0.3" departPos="70"><route edges="road"/></vehicle>
<vehicle id="ego" type="car" depart="0.3" departPos="5" departSpeed="15"><route edges="road"/></vehicle></routes>"""
SUMO = """
import libsumo, sys
libsumo.start(["sumo", "-n", "net.xml", "-r", "cars.xml", "--step-length", "0.1", "--fcd-output", *sys.argv[1:]])
with open("gaps.txt", "w") as gaps:
    for step in range(60):
        libsumo.simulationStep()
        if step >= 3:
            print(libsumo.vehicle.getLeader("ego", 500)[1] + libsumo.vehicle.getMinGap("ego"), file=gaps)
libsumo.close()
"""


@pytest.mark.parametrize("output", [["fcd.csv"], ["fcd.csv", "--output.column-header", "plain"], ["fcd.parquet"]])
def test_the_distance_in_sumos_own_log_is_the_one_that_sumo_reports(tmp_path, output):
    pytest.importorskip("libsumo")
    if output[0].endswith("parquet"):
        pytest.importorskip("pyarrow")
    (tmp_path / "net.xml").write_text(NETWORK)
    (tmp_path / "cars.xml").write_text(ROUTES)
    subprocess.run([sys.executable, "-c", SUMO, *output], cwd=tmp_path, check=True, capture_output=True)
    with pytest.raises(InputError, match=r"--ego ID: (ego, lorry|lorry, ego)"):
        read_trace(tmp_path / output[0])
    trace = read_trace(tmp_path / output[0], ego="ego", size={"ego": (4, 2), "lorry": (12, 2.5)})
    assert (trace.time[0], trace.notes) == (0.3, ())
    assert trace["distance"] == pytest.approx(np.loadtxt(tmp_path / "gaps.txt"), abs=0.02)


@pytest.mark.parametrize(("scale", "speed"), [(100, "speed"), (100, "other"), (1e-5, "speed")])
def test_positions_that_are_not_metres_are_refused(check, scale, speed):
    rows = "".join(f"{t},{n},{(30 * n + 10 * t) * scale},0,10\n" for t in TIME for n in (1, 2))
    result = check(f"time,id,x,y,{speed}\n{rows}", "always(distance > 30)", "--ego", "1", "--size", "4x2")
    assert (result.status, "do not seem to be metres" in result.err) == (2, True)
