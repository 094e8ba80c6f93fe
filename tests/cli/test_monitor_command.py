import json
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from pytest_adsearch.cli.main import main

MODULE = """
from pytest_adsearch import Requirement
SAFETY = [Requirement("no_crash", "always(gap > 0)")]
SLOW = Requirement("slow", lambda trace: bool((trace["speed"] < 30).all()))
ALL = [*SAFETY, SLOW]
"""


@pytest.fixture
def monitor(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("good.csv").write_text("Time [s];Gap [m];Speed;Note\n0;5;10;a\n0,5;2,5;12;b\n")
    Path("crash.csv").write_text("time,gap,speed\n0,5,10\n0.5,-1.25,12\n")
    Path("holed.csv").write_text("time,gap,speed\n0,5,10\n0.5,1,\n")
    Path("rules.py").write_text(MODULE)
    return lambda *words: (main(["monitor", *words]), *capsys.readouterr())


def test_the_exit_status_is_the_verdict(monitor):
    status, out, _ = monitor("good.csv", "--formula", "always(gap > 0)")
    assert (status, out) == (0, "always(gap > 0): holds, margin 2.5, decided by `gap > 0` at 0.5 s\n")
    status, out, _ = monitor("crash.csv", "--formula", "always(gap > 0)")
    assert (status, out) == (1, "always(gap > 0): VIOLATED, margin -1.25, decided by `gap > 0` at 0.5 s\n")
    assert monitor("good.csv", "-f", "always(gap > 2.5)")[0] == 1
    assert monitor("good.csv", "-f", "always(Gap >= 2.5)")[0] == 0
    assert monitor("holed.csv", "-f", "always(gap > 0)")[0] == 0


def test_a_vacuous_pass_says_so(monitor):
    assert "`gap < 1` never fired" in monitor("good.csv", "-f", "always(gap < 1 -> speed < 1)")[1]


def test_a_modules_requirements(monitor):
    status, out, _ = monitor("crash.csv", "--requirements", "rules.py")
    assert (status, [line.split(",")[0] for line in out.splitlines()]) == (1, ["no_crash: VIOLATED", "slow: holds"])
    assert monitor("crash.csv", "-r", "rules.py:SLOW")[:2] == (0, "slow: holds, margin 1\n")


def test_a_bad_file_does_not_hide_the_others(monitor):
    status, out, _ = monitor("missing.csv", "crash.csv", "good.csv", "-f", "always(gap > 0)", "--json")
    missing, crash, good = json.loads(out)["traces"]
    assert (status, crash["verdicts"][0]["margin"], good["verdicts"][0]["holds"]) == (2, -1.25, True)
    assert "cannot read" in missing["error"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["good.csv"], "nothing to check"),
        (["good.csv", "-f", "always(gap >"], "column 13"),
        (["good.csv", "-f", "always(note > 0)"], "row 2: The signal 'note' does not hold numbers"),
        (["good.csv", "-f", "always(sqrt(gap - 3) > 0)"], "row 3: `sqrt(gap - 3)` is NaN"),
        (["holed.csv", "-f", "always(speed > 0)"], "row 3, column 'speed'"),
        (["holed.csv", "-r", "rules.py"], "row 3, column 'speed'"),
        (["good.csv", "-r", "rules.py:SAFTY"], "Did you mean 'SAFETY'"),
        (["good.csv", "-r", "absent.py"], "cannot load absent.py"),
        (["good.csv", "-r", "json"], "has no Requirement"),
    ],
)
def test_bad_input_exits_with_2(monitor, words, cause):
    status, out, err = monitor(*words)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize("code", ["raise SystemExit(0)", MODULE + "BAD = Requirement('bad', lambda trace: 1 / 0)"])
def test_a_crash_in_the_users_code_is_no_verdict(monitor, code):
    Path("broken.py").write_text(code)
    assert monitor("good.csv", "-r", "broken.py")[0] == 2


def test_the_list_shows_signals_units_rates_and_vehicles(monitor):
    Path("cars.csv").write_text(
        "time,id,name,Speed [km/h],der(v),der(h)\n0,1,Ego,5,1,\n0,2,Bus,5,1,\n0.5,1,Ego,6,1,2\n"
    )
    status, out, _ = monitor("cars.csv", "--list")
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, lines[0]) == (0, "cars.csv: CSV, from 0 s to 0.5 s")
    assert {"speed number km/h 2 2 Hz Speed [km/h]", "`der(h)` number h 1", "1 Ego 2 0 0.5", "2 Bus 1 0 0"} <= set(
        lines
    )
    assert monitor("missing.csv", "good.csv", "--list")[0] == 2
    assert monitor("crash.csv", "--list", "-f", "always(gap > 0)")[0] == 2


def test_the_page_has_each_verdict_with_plots_and_keeps_text_as_text(monitor):
    Path("a<i>.csv").write_text("time,<b>x,gap,speed\n0,1,5,10\n0.5,2,-1.25,12\n")
    words = [
        "a<i>.csv",
        "missing.csv",
        "-f",
        "always(`<b>x` > 0 and speed > 1)",
        "-r",
        "rules.py",
        "--html",
        "out.html",
    ]
    assert monitor(*words)[0] == 2
    page = ElementTree.fromstring(re.sub(r"<!doctype html>|<meta[^>]*>", "", Path("out.html").read_text("utf-8")))
    sections = [
        (section.get("class"), section.findtext("h3"), sum(each.tag.endswith("svg") for each in section))
        for section in page.iter("section")
    ]
    assert sections == [
        ("violated", "no_crash", 1),
        ("holds", "always(`<b>x` > 0 and speed > 1)", 2),
        ("holds", "slow", 1),
        ("error", None, 0),
    ]
    assert page.findtext("body/h2") == "a<i>.csv"


def test_no_earlier_page_survives_and_no_log_is_overwritten(monitor):
    assert monitor("good.csv", "-f", "always(gap > 0)", "--html", "out.html")[0] == 0
    assert monitor("good.csv", "-f", "always(gap >", "--html", "out.html")[0] == 2
    assert not Path("out.html").exists()
    assert "would overwrite" in monitor("-f", "always(gap > 0)", "--html", "crash.csv", "good.csv")[2]
    assert Path("crash.csv").read_text().startswith("time,gap")
