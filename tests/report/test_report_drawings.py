"""The drawings, and the attachments that carry them."""

import json
import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pytest_adsearch import Requirement, Trace
from pytest_adsearch.formats.csv_trace import read_trace
from pytest_adsearch.report.allure import attachments, severity
from pytest_adsearch.report.animation import keyframes
from pytest_adsearch.report.chart import Line, discovery_chart, line_chart, side_by_side
from pytest_adsearch.report.figures import draw
from pytest_adsearch.report.plots import Curve, signal_plot, thin


def points(svg, css):
    path = [each for each in ElementTree.fromstring(svg).iter() if each.get("class") == css][-1]
    return np.array(re.findall(r"[-\d.]+", path.get("d")), dtype=float).reshape(-1, 2)


def item(document, name):
    return next(each for each in document["items"] if each["name"] == name)


def test_thinning_keeps_spikes_holes_and_the_deciding_sample():
    values = np.random.default_rng(0).normal(size=1_000_003)
    values[[123_457, 777_777, 500_001]] = 50, -50, np.nan
    kept = thin(values, keep=31_337)
    assert len(kept) < 600
    assert {0, 31_337, 123_457, 500_001, 777_777, 1_000_002} <= set(kept)


def test_keyframes_stay_within_a_quarter_of_a_pixel():
    time = np.linspace(0, 10, 5000)
    table = np.column_stack([80 * time, 30 * np.sin(time)])
    kept = keyframes(time, table)
    assert len(kept) < 80
    assert np.abs(np.interp(time, time[kept], table[kept, 1]) - table[:, 1]).max() <= 0.25


def test_a_plot_marks_the_moment_where_the_signal_is_past_its_limit():
    time = np.arange(11.0)
    svg = signal_plot("t", Curve("gap", time, np.abs(time - 4) - 2, np.zeros(11), "0"), (0, 10), "m", moment=4)
    signal, limit, root = points(svg, "line signal c0"), points(svg, "line dashed c7"), ElementTree.fromstring(svg)
    dot, band = root.find("circle"), root.find("rect[@class='band bad']")
    assert (float(dot.get("cx")), float(dot.get("cy"))) == tuple(signal[4])
    assert signal[2, 1] == signal[6, 1] == limit[0, 1] < signal[4, 1]
    assert float(band.get("x")) + 1 == pytest.approx(signal[3, 0])
    assert "-2 m at 4.0 s" in svg


def test_a_value_that_means_nothing_there_does_not_flatten_the_plot():
    values = np.r_[np.full(5, 1000.0), np.linspace(20, -1, 30)]
    svg = signal_plot("t", Curve("gap", np.arange(35.0), values), (0, 34), moment=34)
    assert "1000 is off the scale" in svg
    assert np.ptp(points(svg, "line signal c0")[-30:, 1]) > 60


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.floats(), min_size=1, max_size=8), st.text(max_size=8), st.sampled_from([0.0, 1.8e9]))
def test_any_signal_and_name_give_a_well_formed_plot(values, name, start):
    time = start + np.arange(len(values)) / 100
    curve = Curve(name, time, np.array(values), np.zeros(len(values)), name)
    root = ElementTree.fromstring(signal_plot(name, curve, (time[0], time[-1]), name, time[-1]))
    geometry = [each.get(key, "") for each in root.iter() for key in ("d", "x", "y", "cx", "cy", "width")]
    assert not re.search("nan|inf", " ".join(geometry))


def test_a_chart_is_to_scale_and_its_names_do_not_overlap():
    lines = [Line(f"<{name}>", [1, 10, 100], [0, 1, 4], band=([0, 0, 3], [1, 2, 5])) for name in "abc"]
    svg = line_chart([*lines, Line("none", [1], [math.nan], dashed=True)], log_x=True)
    (x0, y0), (x1, y1), (x2, y2) = points(svg, "line")
    assert (x2 - x1, y0 - y2) == pytest.approx((x1 - x0, 4 * (y0 - y1)), abs=0.5)
    names = [each for each in ElementTree.fromstring(svg).iter() if (each.text or "").startswith("<")]
    assert np.diff([float(name.get("y")) for name in names]) == pytest.approx([14, 14])
    assert ElementTree.fromstring(side_by_side([svg] * 3)).get("viewBox") == "0 0 1280 720"


def test_the_discovery_curve_steps_up_at_each_first_find(searched):
    document = searched[1]
    corners = points(discovery_chart(document), "line")
    rises = corners[1:, 0][np.diff(corners[:, 1]) < 0]
    expected = sorted(finding["first_at"] for finding in document["findings"])
    assert (rises - corners[0, 0]) / np.ptp(corners[:, 0]) * 80 == pytest.approx(expected, abs=0.1)


def test_a_function_with_no_geometry_still_gets_plots(project):
    def simulate(case):
        return {"gap": [3, 2, -1], "mode": ["a", "b", "c"], "mass": 1500}

    document = project.describe(simulate, None, [Requirement("clear", lambda trace: trace["gap"].min())], budget=2)
    figures = draw(document, document["findings"][0])
    assert ([plot.title for plot in figures.plots], figures.views, figures.missing) == (["gap"], [], [])


@pytest.mark.parametrize("scene", [{"actors": [{"name": "ego", "x": "nowhere", "y": "y"}]}, {"actors": ["ego"]}])
def test_a_faulty_scene_costs_only_the_top_view(project, scene):
    document = project.describe(lambda case: Trace({"gap": [1, -1], "speed": 0}, scene=scene), budget=2)
    figures = draw(document, document["findings"][0])
    assert [plot.title for plot in figures.plots] == ["no_crash: gap > 0"]
    assert [message.partition(":")[0] for message in figures.missing] == ["The top view could not be drawn"]


def test_an_actor_that_comes_late_is_hidden_until_then(project):
    def simulate(case):
        trace = project.simulate(case)
        return trace.with_signals({"wall_y": np.where(trace.time < 2, np.nan, 60), "gap": -trace.time})

    document = project.describe(simulate, budget=1, shrink=0)
    (view,) = draw(document, document["findings"][0]).views
    wall = ElementTree.fromstring(view.svg).find(".//g[@class='actor other']/../animate")
    assert wall.get("values") == "none;none;inline;inline"
    assert "nan" not in view.svg


def test_a_patterns_attachments(searched, tmp_path):
    judgement, document = searched
    found = {each.name: each for each in attachments(document, item(document, "violates=no_crash+slow"))}
    plots = ["plot of no_crash: gap > 0", "plot of slow: speed <= 25"]
    assert list(found) == ["top view", *plots, "case", "trace", "critical regions"]
    assert "not only of this item; critical means that any requirement is violated" in found["critical regions"].body
    for name in ("top view", *plots):
        assert ElementTree.fromstring(found[name].body).tag == "{http://www.w3.org/2000/svg}svg"
    example = judgement.result.findings[0].example
    assert json.loads(found["case"].body)["values"] == example.values
    (tmp_path / "trace.csv").write_text(found["trace"].body, newline="")
    assert read_trace(tmp_path / "trace.csv")["gap"].min() == example.margins["no_crash"]


def test_a_requirements_summary_and_severity(searched):
    judgement, document = searched
    summary = next(attachments(document, item(document, "no_crash"))).body
    assert str(judgement.result.cross_table("no_crash", "slow")) in summary
    assert "closest call: margin 1 at" in next(attachments(document, item(document, "forward"))).body
    names = ("no_crash", "slow", "violates=no_crash+slow", "violates=slow")
    assert [severity(document, item(document, name)) for name in names] == ["critical", "normal", "critical", "normal"]
