import math
from xml.etree import ElementTree

import numpy as np
import pytest

from adsearch_simulators.builtin import Builtin
from pytest_adsearch import InputError, Trace, load_openscenario
from pytest_adsearch.driving import Bend, Ego, LaneChange, Pedestrian, Road, Straight, Vehicle, World
from pytest_adsearch.formats.openscenario import export_trace, export_values
from pytest_adsearch.spec.space import Space

ROAD = Road([Straight(60), Bend(40, -math.pi / 2)], lanes=[0, 3.5], oncoming=[7])


@pytest.mark.parametrize(
    ("pattern", "schema"),
    [("*CCRb_Variation*", "OpenSCENARIO_1_3_1"), ("*4_2_1*variation*", "OpenSCENARIO_1_1")],
)
def test_a_catalogue_case_is_valid_and_reads_back_the_same(catalogues, validate, tmp_path, pattern, schema):
    source, target = next(catalogues.rglob(pattern)), tmp_path / "new folder" / "case.xosc"
    space = Space(load_openscenario(source, continuous=True))
    values = space.values(space.sample(1, np.random.default_rng(1))[0])
    export_values(source, values, target)
    validate(target, schema)
    assert load_openscenario(target).complete({}) == values
    tree = ElementTree.parse(target)
    assert (target.parent / tree.find("RoadNetwork/LogicFile").get("filepath")).is_file()
    assert all((target.parent / each.get("path")).is_dir() for each in tree.iter("Directory"))
    assert "Copyright (c)" in target.read_text("utf-8")


def test_missing_values_are_worked_out_and_text_stays_text(files, tmp_path):
    files.scenario(
        *[("a", "double", 1), ("b", "double", "${$a * $c}"), ("c", "int", 1), ("text", "string", "")],
        *[("$seed", "int", 0), ("far", "double", "INF")],
        rest='<RoadNetwork><LogicFile filepath="Town04"/></RoadNetwork>',
    )
    given, target = {"a": 0.1 + 0.2, "text": '<a b="&">\n inf ü', "seed_": 4}, tmp_path / "out" / "case.xosc"
    export_values(files.variation(files.set("c", 2)), given, target)
    assert load_openscenario(target).complete({}) == {**given, "b": given["a"] * 2, "c": 2, "far": math.inf}
    assert 'filepath="Town04"' in target.read_text("utf-8")


@pytest.mark.parametrize(
    ("values", "name", "cause"),
    [
        ({"sped": 1}, "case.xosc", "Did you mean 'speed'?"),
        ({"speed": "fast"}, "case.xosc", "'fast' is not a number"),
        ({"speed": 2}, "base.xosc", "overwrite the source"),
    ],
)
def test_a_refused_export_writes_nothing(files, tmp_path, values, name, cause):
    source = files.scenario(("speed", "double", 1))
    before = source.read_bytes()
    with pytest.raises(InputError, match=cause):
        export_values(source, values, tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


@pytest.fixture(scope="module")
def drive():
    actors = [
        Vehicle("lead", s=30, offset=3.5, speed=14, manoeuvres=[LaneChange(0, 3, at=1)], length=12, width=2.5),
        Pedestrian("walker", x=20, y=-8, heading=-1, speed=1.4),
    ]
    return Builtin().run(World(ROAD, Ego(speed=12), actors), lambda ego, others: 0.0)


def test_a_drive_is_valid_and_every_box_is_where_it_was(drive, validate, tmp_path):
    target = tmp_path / "case.xosc"
    road = export_trace(Trace.from_plain(drive.to_plain()), target, description="a<b & c", values={"gap": 2.5})
    validate(target, "OpenSCENARIO_1_2")
    validate(road, "opendrive_17_core")
    tree = ElementTree.parse(target)
    assert tree.find("FileHeader").get("description") == "a<b & c"
    assert tmp_path / tree.find("RoadNetwork/LogicFile").get("filepath") == road
    for name, prefix in [("ego", ""), ("lead", "lead_"), ("walker", "walker_")]:
        box = tree.find(f"Entities/*[@name='{name}']/*/BoundingBox")
        assert float(box.find("Dimensions").get("length")) == drive[f"{prefix}length"][0]
        vertices = tree.findall(f".//Trajectory[@name='{name}_trajectory']//Vertex")
        x, y, h = (np.array([float(each.find("*/*").get(axis)) for each in vertices]) for axis in "xyh")
        ahead = float(box.find("Center").get("x"))
        assert [float(each.get("time")) for each in vertices] == pytest.approx(drive.time)
        assert x + ahead * np.cos(h) == pytest.approx(drive[f"{prefix}x"], abs=1e-4)
        assert y + ahead * np.sin(h) == pytest.approx(drive[f"{prefix}y"], abs=1e-4)


def test_another_parser_reads_the_drive(drive, tmp_path):
    xosc = pytest.importorskip("scenariogeneration.xosc")
    export_trace(drive, tmp_path / "case.xosc")
    parsed = xosc.ParseOpenScenario(str(tmp_path / "case.xosc"))
    assert [each.name for each in parsed.entities.scenario_objects] == ["ego", "lead", "walker"]


def test_the_road_has_the_worlds_line_and_lanes(drive, tmp_path):
    (road,) = ElementTree.parse(export_trace(drive, tmp_path / "case.xosc")).findall("road")
    for geometry in road.iter("geometry"):
        start, turn = complex(*(float(geometry.get(axis)) for axis in "xy")), np.exp(1j * float(geometry.get("hdg")))
        terms = [complex(*(float(geometry[0].get(key + axis, 0)) for axis in "UV")) for key in "dcba"]
        middle = float(geometry.get("length")) / 2 if geometry[0].tag == "line" else np.polyval(terms, 0.5)
        point = start + turn * middle
        x, y, _ = ROAD.pose(float(geometry.get("s")) + float(geometry.get("length")) / 2 - 30)
        assert abs(point - complex(x, y)) < 0.05
    assert float(road.find("lanes/laneOffset").get("a")) == 5.25
    assert [lane.get("id") for lane in road.iter("lane")] == ["1", "0", "-1", "-2"]


def test_a_drive_of_one_sample_is_valid(validate, tmp_path):
    actor = {"name": "ego", "kind": "car", "length": 4, "width": 2, "x": "x", "y": "y", "heading": "h"}
    scene = {"lanes": [{"centre": [[0, 0], [0, 0], [9, 0], [9, 9]], "width": 3}], "actors": [actor]}
    road = export_trace(Trace({"x": [1.0], "y": [0.0], "h": [0.0]}, scene=scene), tmp_path / "case.xosc")
    validate(tmp_path / "case.xosc", "OpenSCENARIO_1_2")
    validate(road, "opendrive_17_core")
    assert ElementTree.parse(road).find("road").get("length") == "18.0"


def test_a_trace_that_cannot_be_exported(drive, tmp_path):
    with pytest.raises(InputError, match="no scene"):
        export_trace(Trace({"gap": [1.0]}), tmp_path / "case.xosc")
    with pytest.raises(InputError, match=r"End it in \.xosc"):
        export_trace(drive, tmp_path / "case.xodr")
    assert not list(tmp_path.iterdir())
