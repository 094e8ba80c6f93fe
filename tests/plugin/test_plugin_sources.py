import subprocess
import sys
import types

from pytest_adsearch.plugin import sources

FLAGS = 'parser.addoption("--controller"); parser.addoption("--sim-port")'


def changed(before, now):
    return {name for name in now if now[name] != before.get(name)}


def test_digests_follow_the_variables_that_the_code_names_and_no_others(tmp_path, monkeypatch):
    (tmp_path / "planner.py").write_text('GAIN, PORT = os.environ.get("GAIN"), os.environ["SIM_PORT"]\n' + FLAGS)
    module = types.ModuleType("planner")
    module.__file__ = str(tmp_path / "planner.py")
    monkeypatch.setitem(sys.modules, "planner", module)
    monkeypatch.delenv("GAIN", raising=False)
    flags = {}
    before = sources.source_digests(tmp_path, flags.get)

    for name in ("GAIN", "SIM_PORT", "UNREAD"):
        monkeypatch.setenv(name, "2")
    flags = dict.fromkeys(("--controller", "--sim-port", "--junitxml"), "2")
    assert changed(before, sources.source_digests(tmp_path, flags.get)) == {"$GAIN", "--controller"}


def test_digests_follow_the_inputs_in_git_whether_staged_or_not(tmp_path):
    def git(command):
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True, capture_output=True)

    def digests():
        return sources.tracked_digests(root, root / "results")

    root = tmp_path / "tests"
    inputs = ["src/brake/control.cpp", "tests/tuning 1.yaml"]
    others = ["notes.md", "tests/results/known.json", "other/.adsearch/known.json", "tests/drive.csv"]
    for name in (*inputs, *others, "tests/same.txt"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("first")
    (root / "planner.py").write_text("first")
    assert list(digests()) == ["planner.py"]
    for command in ("init", "add .", "rm --cached tests/drive.csv tests/planner.py"):
        git(command)
    before = digests()

    for name in (*inputs, *others, "tests/planner.py"):
        (tmp_path / name).write_text("second")
    edited = digests()
    assert changed(before, edited) == {"../src/", "tuning 1.yaml", "planner.py"}
    git("add --update")
    assert digests() == edited


def test_a_resumed_check_runs_its_baseline_again_after_an_edit_in_git(project):
    project.write("""
        @pytest.mark.adsearch(PLANE, RULES[2:])
        def test_a(case):
            if log("") == 180:
                raise KeyboardInterrupt
            return trace(case)
    """)
    (project.path / "control.cpp").write_text("first")
    for command in ("init", "add control.cpp"):
        subprocess.run(["git", *command.split()], cwd=project.path, check=True, capture_output=True)
    project.run("--adsearch-accept", "--adsearch-baseline=100")
    assert project.run("--adsearch-check").code == 2
    (project.path / "control.cpp").write_text("second")
    run = project.run("--adsearch-check", "--adsearch-resume")
    assert "Edited since the interrupted run: control.cpp" in run.output
    assert (run.code, len(project.log()) > 280) == (0, True)
