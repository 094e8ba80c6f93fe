"""Finding the library, and the fixture. The tests that need no library come first."""

import _ctypes
import os
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from adsearch_simulators.esmini import Esmini, library, version_check
from pytest_adsearch import InputError

SEARCH = """
from pytest_adsearch import load_openscenario
from pytest_adsearch.driving import collision_avoidance

@pytest.mark.adsearch(load_openscenario(ROOT + "/variation.xosc", continuous=True), [collision_avoidance()], budget=20)
def test_stop(case, esmini):
    return esmini.run(case, lambda ego, others: -5.0 * (ego.gap < 40))
"""


@pytest.fixture
def stopping(project, xosc, monkeypatch):
    """A search in which the car stops within 40 m from at most 20 m/s."""
    monkeypatch.setenv("PYTEST_ADDOPTS", os.environ["PYTEST_ADDOPTS"] + " -p adsearch_simulators.esmini_fixture")
    init = {"Ego": xosc.start(10, "$speed"), "Target": xosc.start(80)}
    file = xosc.scenario(init, parameters=[("speed", "double", 10)])
    (project.path / "variation.xosc").write_text(xosc.variation(file, "speed", 10, 30, 10).read_text())
    project.write(SEARCH)
    return project


def test_loading_the_fixture_imports_nothing_heavy():
    code = "import sys, adsearch_simulators.esmini_fixture; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "scipy", "adsearch_simulators.esmini"} & set(loaded)


@pytest.mark.parametrize("arguments", [(), ("--adsearch=random",)])
def test_without_the_library_a_test_skips_and_says_where_to_get_it(stopping, monkeypatch, arguments):
    monkeypatch.delenv("ESMINI_PATH", raising=False)
    monkeypatch.setattr(library, "_on_search_path", list)  # A library that is loaded already is found by its name.
    run = stopping.run(*arguments)
    assert set(run.items.values()) == {"skipped"}
    assert all("github.com/esmini/esmini/releases" in text for text in run.texts.values())


def test_a_path_that_holds_no_library_fails_the_run(stopping, monkeypatch):
    monkeypatch.setenv("ESMINI_PATH", str(stopping.path))
    run = stopping.run()
    assert not set(run.items.values()) <= {"skipped", "passed"}
    assert any("ESMINI_PATH is" in text for text in run.texts.values())


def test_a_file_that_is_no_library_is_refused(tmp_path):
    (tmp_path / "libesminiLib.so").write_text("<html>")
    with pytest.raises(InputError, match="does not load"):
        Esmini(tmp_path)


@pytest.mark.skipif(not hasattr(_ctypes, "__file__"), reason="this Python has no other library at hand")
def test_another_library_is_refused():
    with pytest.raises(InputError, match="it has no function SE_Init"):
        Esmini(_ctypes.__file__)


@pytest.mark.parametrize("how", ["library", "folder", "release", "search path"])
def test_the_library_is_found(player, monkeypatch, tmp_path, how):
    file = Path(player.library)
    if not file.is_file():
        pytest.skip("the library is on the system's own search path")
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / file.name).symlink_to(file)
    monkeypatch.delenv("ESMINI_PATH", raising=False)
    variable, value = {
        "library": ("ESMINI_PATH", file),
        "folder": ("ESMINI_PATH", file.parent),
        "release": ("ESMINI_PATH", tmp_path),
        "search path": ("PATH", tmp_path / "bin"),
    }[how]
    monkeypatch.setenv(variable, str(value))
    code = "from adsearch_simulators.esmini import Esmini; print(Esmini().library)"  # Here it is loaded already.
    assert file.samefile(subprocess.check_output([sys.executable, "-c", code], text=True).strip())


def test_a_wrong_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="nowhere"):
        Esmini(tmp_path / "nowhere")


@pytest.mark.usefixtures("player")
def test_a_layout_that_differs_from_the_librarys_is_refused(monkeypatch):
    """Version 2 had floats where version 3 has doubles."""
    name = Esmini().library
    monkeypatch.setattr(
        "adsearch_simulators.esmini.player.STATE", struct.Struct(library.STATE.format.replace("d", "f"))
    )
    with pytest.raises(InputError, match="its structures differ"):
        version_check.load_checked.__wrapped__(name)


@pytest.mark.usefixtures("player")
def test_a_search_finds_the_same_on_workers_and_replays_it(stopping):
    found = []
    for workers in ("0", "2"):
        run = stopping.search("-n", workers, "--adsearch-seed=1", f"--adsearch-dir=run{workers}")
        assert run.code == 1
        found.append([(case, outcome[:2]) for _, case, outcome in stopping.journal(f"run{workers}")])
    assert found[0] == found[1]
    assert len(found[0]) == 20
    assert stopping.run("--adsearch-dir=run0").named("failed")
