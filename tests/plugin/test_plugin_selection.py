"""Ids, -k, --lf, --deselect, -x and replays."""

import os
import re
import shlex
import sys

import pytest

MENDED = """
@searched
def test_a(case):
    return {"x": [0], "y": [case.y]}
"""
TWO_TESTS = """
@searched
@pytest.mark.parametrize("road", ["dry", "dry-ice"])
def test_a(case, road):
    log(road)
    return trace(case)
"""


def test_every_id_can_be_given_again(project):
    for name, outcome in project.search().items.items():
        assert project.run(f"test_it.py::{name}").items == {name: outcome}


def test_an_id_selects_one_search(project):
    project.write(TWO_TESTS)
    name = "test_a[dry-ice-violates=low+narrow]"
    assert project.search(f"test_it.py::{name}").items == {name: "failed"}
    assert len(project.search("test_it.py::test_a[dry-ice]").items) == 6
    assert set(project.log()) == {"dry-ice"}


def test_a_pattern_that_no_longer_occurs_passes(project):
    project.search()
    project.write(MENDED)
    run = project.run("test_it.py::test_a[violates=low]", "test_it.py::test_a[error=ValueError]")
    assert (run.code, set(run.items.values())) == (0, {"passed"})


@pytest.mark.parametrize(
    ("part", "meant"),
    [("lwo", "low"), ("violates=narow", "violates=narrow"), ("violates=narrow+low", "violates=low+narrow")],
)
def test_an_id_that_cannot_occur_is_an_error(project, part, meant):
    run = project.search(f"test_it.py::test_a[{part}]")
    assert run.code == 4
    assert f"Did you mean 'test_a[{meant}]'?" in run.output
    assert project.log() == []


@pytest.mark.parametrize(
    ("arguments", "parts"),
    [
        (["-k", "low"], {"low", "violates=low", "violates=low+narrow"}),
        (["-k", "not low"], {"narrow", "calm", "violates=narrow"}),
        (["-k", "violates"], {"violates=low", "violates=narrow", "violates=low+narrow"}),
        (["-k", "low+narrow"], {"violates=low+narrow"}),
        (["-k", "narrow and low"], {"violates=low+narrow"}),
        (["--deselect", "test_it.py::test_a[violates=low"], {"low", "narrow", "calm", "violates=narrow"}),
        (["-k", "other"], set()),
        (["-m", "not adsearch"], set()),
        (["--deselect", "test_it.py::test_a"], set()),
    ],
)
def test_filters_reach_the_patterns(project, arguments, parts):
    assert project.search(*arguments).items.keys() == {f"test_a[{part}]" for part in parts}
    assert bool(project.log()) == bool(parts)


def test_errors_are_shown_whatever_is_selected(project):
    project.write("""
        @searched
        def test_a(case): return {"x": [1 / (case.x < 0.9)], "y": [0]}
    """)
    for arguments in (["test_it.py::test_a[calm]"], ["-k", "calm"]):
        run = project.search(*arguments)
        assert (run.code, run.items) == (1, {"test_a[calm]": "skipped", "test_a[error=ZeroDivisionError]": "failed"})


def test_last_failed(project):
    failed = project.search().named("failed")
    assert project.run("--lf").items == dict.fromkeys(failed, "failed")
    project.write(MENDED)
    run = project.search("--lf")
    assert run.items.keys() == failed
    assert run.named("failed") == {"test_a[narrow]", "test_a[violates=narrow]"}


def test_a_green_run_clears_the_last_failures(project):
    project.search()
    project.write('@searched\ndef test_a(case): return {"x": [0], "y": [0]}')
    assert project.run().code == 0
    assert "no previously failed tests" in project.run("--lf").output


def test_listing_does_not_search(project):
    for flag in ("--collect-only", "--setup-plan", "--fixtures-per-test"):
        assert project.search(flag).code == 0
    assert project.log() == []
    names = list(project.search().items)
    assert re.findall(r"test_it.py::(\S+)", project.run("--collect-only", "-q").output) == names


def test_exit_first(project):
    project.write(TWO_TESTS)
    run = project.search("-x")
    ((name, outcome),) = run.items.items()
    assert (run.code, outcome) == (1, "failed")
    assert "--adsearch-replay=" in run.texts[name]
    (search,) = project.searches()
    assert search["simulations"] == search["patterns"][0]["first_at"]
    assert project.log() == ["dry"] * (search["simulations"] + 1)


def test_exit_first_cannot_hide_the_failure_that_stopped_it(project):
    assert project.search("-x", "test_it.py::test_a[calm]").code == 1


def test_replay_finds_its_test_and_runs_in_this_process(project):
    project.write(TWO_TESTS.replace("log(road)", "log(f'{road} {os.getpid()}')") + "\ndef test_b(): 1 / 0")
    name = "test_a[dry-ice-violates=low]"
    command = shlex.split(re.search(r"replay: pytest (.*)", project.search().texts[name])[1])
    for arguments in (command, [command[0], "-n2"]):
        (project.path / "log").unlink()
        run = project.run(*arguments)
        assert run.named("failed") == {name, "test_a[dry-ice-low]"}
        assert project.log() == [f"dry-ice {os.getpid()}"]
    project.write()
    renamed = project.run(command[0])
    assert renamed.code == 4
    assert "belongs to test_it.py::test_a[dry-ice]" in renamed.output


@pytest.mark.parametrize("ending", ["raise ValueError", "return trace(case)"])
def test_pdb_stops_in_the_body(project, ending):
    project.write(f"""
        @searched
        def test_a(case):
            secret = 6 * 7
            {ending}
    """)
    case = re.search(r"--adsearch-replay=\w+", project.search().output)[0]
    result = project.pytester.run(sys.executable, "-m", "pytest", case, "--pdb", "-x", stdin=b"p f'{secret}!'\nq\n")
    assert "'42!'" in str(result.stdout)


def test_a_pattern_that_has_grown_into_a_failing_one_does_not_pass_alone(project):
    project.write('@searched\ndef test_a(case): return {"x": case.x, "y": case.x}')
    assert project.search("test_it.py::test_a[violates=low]").named("failed") == {"test_a[violates=low+narrow]"}
