"""pytest's own tools, used in a simulation."""

import pytest


def test_caplog_holds_the_records_of_one_simulation(project):
    project.write("""
        import logging

        @searched
        def test_a(case, caplog):
            caplog.set_level(logging.INFO, "planner")
            if case.x > 0.7:
                logging.getLogger("planner").info("no path")
            assert len(caplog.get_records("call")) == caplog.text.count("no path") == len(caplog.records)
            return {"x": [len(caplog.records)], "y": [0]}
    """)
    assert project.search().named("failed") == {"test_a[low]", "test_a[violates=low]"}
    assert all(outcome[2][0] == (values["x"] > 0.7) for _, values, outcome in project.journal())


def test_recwarn_holds_the_warnings_of_one_simulation(project):
    project.write("""
        import warnings

        @searched
        def test_a(case, recwarn):
            if case.x > 0.7:
                warnings.warn("no path")
            return {"x": [len(recwarn)], "y": [0]}
    """)
    assert project.search().named("failed") == {"test_a[low]", "test_a[violates=low]"}
    assert all(outcome[2][0] == (values["x"] > 0.7) for _, values, outcome in project.journal())


@pytest.mark.parametrize(
    ("fixture", "noise", "heard"),
    [("caplog", "logging.warning", "caplog.get_records('call')"), ("recwarn", "warnings.warn", "recwarn.list")],
)
def test_a_teardown_hears_of_every_simulation(project, fixture, noise, heard):
    project.write(f"""
        import logging, warnings

        @pytest.fixture
        def quiet({fixture}):
            yield
            assert [str(each.message) for each in {heard}] != ["no path"], "once"

        @searched
        def test_a(case, quiet):
            if case.x > 0.9:
                {noise}("no path")
            return {{"x": [0], "y": [0]}}
    """)
    assert project.search().named("error") == {"test_a[error=teardown]"}


@pytest.mark.parametrize(
    ("place", "code", "argument", "expected"),
    [
        ("body", 7, "-n0", 7),
        ("body", 7, "-n2", 7),
        ("body", None, "--adsearch-isolation=none", 2),
        ("body", 0, "-n0", 2),
        ("fixture", 7, "-n0", 7),
    ],
)
def test_exit_gives_its_reason_and_its_code_but_never_a_pass(project, place, code, argument, expected):
    project.write(f"""
        def leave(place):
            if place == {place!r}:
                pytest.exit("licence server gone", returncode={code})

        @pytest.fixture
        def licence(): leave("fixture")

        @searched
        def test_a(case, licence):
            if log("") > 20:
                leave("body")
            return trace(case)

        def test_ordinary(): log("ran", "ordinary")
    """)
    run = project.search(argument)
    assert (run.code, project.log("ordinary")) == (expected, [])
    assert "licence server gone" in run.texts["test_a[error=search]"]
    assert "interrupted by pytest.exit('licence server gone')" in run.output
    assert bool(project.searches()[0]["patterns"]) == (place == "body")


def test_exit_in_a_teardown_fails_the_test(project):
    project.write("""
        @pytest.fixture
        def licence():
            yield
            pytest.exit("licence server gone")

        @searched
        def test_a(case, licence): return trace(case)
    """)
    assert "licence server gone" in project.run().texts["test_a[error=teardown]"]
