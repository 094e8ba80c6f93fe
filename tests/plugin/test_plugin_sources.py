import subprocess
import sys
import types

from pytest_adsearch.plugin import sources

CODE = """
GAIN, PORT = os.environ.get("GAIN"), os.environ["SIM_PORT"]
TUNING, LOG = HERE / "data" / "tuning.yaml", open("drive.csv", "w")
"""


def test_digests_follow_the_inputs_that_the_code_names_and_no_others(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    files = [tmp_path / name for name in ("data/tuning.yaml", "notes.md", "drive.csv")]
    for file in (*files, tmp_path / "planner.py"):
        file.write_text(CODE)
    for command in ("init", "add data notes.md"):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True, capture_output=True)
    module = types.ModuleType("planner")
    module.__file__ = str(tmp_path / "planner.py")
    monkeypatch.setitem(sys.modules, "planner", module)
    monkeypatch.delenv("GAIN", raising=False)
    before = sources.source_digests(tmp_path)

    for file in files:
        file.write_text("other")
    for name in ("GAIN", "SIM_PORT", "UNREAD"):
        monkeypatch.setenv(name, "2")
    now = sources.source_digests(tmp_path)
    assert {name for name in now if now[name] != before[name]} == {"$GAIN", "data/tuning.yaml"}
