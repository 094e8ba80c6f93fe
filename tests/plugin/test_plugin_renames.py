"""Stored files, after the code that they belong to has been renamed or moved."""

import json
import re
import shlex
import sys
import zipfile

import pytest

from pytest_adsearch.cli.main import main

FAILING = "@searched\ndef {}(case):\n    return trace(case)\n"
OTHER_BODY = "@searched\ndef {}(case):\n    return dict(trace(case))\n"
CLI = "from pytest_adsearch.cli.main import main; raise SystemExit(main())"
RECORD = ("--adsearch-accept", "--adsearch-baseline=40")


def edit(project, old, new):
    path = project.path / "test_it.py"
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def accepted(project):
    project.write(FAILING.format("test_a"))
    assert project.search(*RECORD).code == 0
    return project


@pytest.mark.parametrize("source", [FAILING, OTHER_BODY])
def test_stored_failures_follow_a_renamed_test(project, source):
    project.write(FAILING.format("test_a"))
    project.search()
    project.write(source.format("test_b"))
    run = project.run()
    assert "test_b[violates=low]" in run.named("failed")
    assert "adsearch move test_it.py::test_a test_it.py::test_b" in run.output
    replay = shlex.split(re.search(r"replay: pytest (.*)", run.texts["test_b[violates=low]"])[1])
    assert "test_b[violates=low]" in project.run(*replay).named("failed")


def test_an_acceptance_follows_a_moved_test_and_the_next_one_makes_that_final(accepted):
    accepted.write("", "test_it")
    accepted.write(FAILING.format("test_a"), "test_there")
    assert accepted.run("test_there.py", "--adsearch-check").code == 0
    assert accepted.run("--adsearch-accept").code == 0
    assert "test_it.py" not in "".join(path.read_text() for path in accepted.path.glob(".adsearch/**/*.json"))


def test_another_test_is_not_excused_by_a_deleted_ones_acceptance(accepted):
    accepted.write(OTHER_BODY.format("test_b"))
    assert accepted.run().code == 1


def test_a_test_that_is_only_not_selected_is_no_orphan(accepted):
    accepted.write(FAILING.format("test_b"), "test_other")
    run = accepted.run("test_other.py")
    assert (run.code, "adsearch move" in run.output) == (0, False)


def test_move_settles_a_rename_that_is_in_doubt(accepted, capsys):
    accepted.write(FAILING.format("test_b") + FAILING.format("test_c"))
    assert accepted.run().code == 1
    assert main(["move", "test_it.py::test_x", "test_it.py::test_b"]) == 2
    assert "Choose from: test_it.py::test_a" in capsys.readouterr().err
    assert main(["move", "test_it.py::test_a", "test_it.py::test_b"]) == 0
    assert accepted.run("-k", "test_b", "--adsearch-check").code == 0


@pytest.mark.parametrize("searched_from", [".", "planner"])
def test_stored_failures_are_found_from_any_root_directory(project, monkeypatch, searched_from):
    (project.path / "planner").mkdir()
    (project.path / "planner" / "pytest.ini").write_text("[pytest]\nadsearch_dir = kept")
    (project.path / "test_it.py").rename(project.path / "planner" / "test_it.py")
    monkeypatch.chdir(project.path / searched_from)
    project.search()
    monkeypatch.chdir(project.path / ("planner" if searched_from == "." else "."))
    run = project.run()
    replay = shlex.split(re.search(r"replay: pytest (.*)", run.texts["test_a[violates=low]"])[1])
    assert "test_a[violates=low]" in project.run(*replay).named("failed")


def test_a_renamed_variable_is_never_a_fix(accepted):
    edit(accepted, '"x": Real(0, 1), "y": Real(0, 1)}', '"z": Real(0, 1), "y": Real(0, 1)}')
    edit(accepted, "case.x", "case.z")
    run = accepted.run("--adsearch-json=out.json")
    assert (run.code, accepted.searches()[0]["fixed"]) == (1, [])
    assert main(shlex.split(re.search(r"adsearch (move --variable \w+ \w+)", run.output)[1])) == 0
    run = accepted.run("--adsearch-check")
    assert (run.code, "warning" in run.output, "test_a[violates=low]" in run.named("xfailed")) == (0, False, True)


def test_a_renamed_requirement(accepted):
    edit(accepted, '"low"', '"slow"')
    run = accepted.run()
    assert (run.code, "adsearch move --requirement" in run.output) == (1, True)
    assert main(["move", "--requirement", "low", "narrow"]) == 2
    assert main(["move", "--requirement", "low", "slow"]) == 0
    run = accepted.run("--adsearch-check")
    assert (run.code, "warning" in run.output) == (0, False)


def test_prune_removes_only_what_no_test_can_use_and_keeps_a_copy(accepted):
    def stored():
        return {
            path.relative_to(accepted.path / ".adsearch").as_posix()
            for path in accepted.path.glob(".adsearch/**/*.json")
        }

    def prune(*arguments):
        return accepted.pytester.run(sys.executable, "-c", CLI, "prune", *arguments).ret

    kept = stored()
    accepted.write(OTHER_BODY.format("test_gone"), "test_gone")
    accepted.search("test_gone.py", *RECORD)
    everything = stored()
    accepted.write("import no_such_module", "test_gone")
    assert (prune(), stored()) == (2, everything)
    (accepted.path / "test_gone.py").unlink()
    assert "adsearch prune" in accepted.run().output
    assert (prune("--dry-run"), stored()) == (0, everything)
    assert (prune(), stored()) == (0, kept)
    assert list(json.loads((accepted.path / ".adsearch/known.json").read_text())["tests"]) == ["test_it.py::test_a"]
    with zipfile.ZipFile(next(accepted.path.glob(".adsearch/runs/*.zip"))) as copy:
        assert set(copy.namelist()) == everything


def test_a_check_fails_while_a_baseline_may_have_lost_its_test(project):
    calm = "@pytest.mark.adsearch(PLANE, RULES[2:])\ndef {}(case):\n    return {{'x': {} * case.x}}\n"
    project.write(FAILING.format("test_a") + calm.format("test_b", 1))
    assert project.run(*RECORD).code == 0
    project.write(FAILING.format("test_a") + calm.format("test_c", 9))
    assert project.run().code == 0
    run = project.run("--adsearch-check")
    assert run.named("failed") == {"test_c[error=baseline]"}
    assert main(shlex.split(re.search(r"adsearch (move \S+ \S+)", run.texts["test_c[error=baseline]"])[1])) == 0
    assert "test_c[calm]" in project.run("--adsearch-check").named("failed")


@pytest.mark.parametrize("skip", ["pytest.importorskip('no_such_simulator')", "@pytest.mark.skip"])
def test_a_check_names_a_skipped_test_that_has_stored_results(accepted, skip):
    accepted.write(FAILING.format("test_b"), "test_other")
    accepted.run(*RECORD)
    accepted.write(f"{skip}\n{FAILING.format('test_b')}", "test_other")
    assert accepted.run("--adsearch-check", "--adsearch-json=out.json").code == 0
    assert accepted.searches()[0]["warnings"][0].startswith("test_other.py::test_b was skipped")
