"""Items, fixtures and marks."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

PATTERNS = {"test_a[violates=low+narrow]", "test_a[violates=low]", "test_a[violates=narrow]"}


def test_a_search_gives_an_item_per_requirement_and_pattern(project):
    run = project.search("--junitxml=junit.xml")
    assert run.code == 1
    assert run.named("failed") == {"test_a[low]", "test_a[narrow]", *PATTERNS}
    assert run.named("passed") == {"test_a[calm]"}
    assert "collected 6 items" in run.output
    assert "pytest_adsearch" not in run.output
    (search,) = project.searches()
    assert search["simulations"] == 60
    assert len(project.log()) == 60 + 3 + 1  # Each pattern is confirmed once, and the first case runs again.
    cases = {case.get("name"): case for case in ElementTree.parse(project.path / "junit.xml").iter("testcase")}
    assert cases.keys() == run.items.keys()
    assert "--adsearch-replay=" in cases["test_a[violates=low]"].find("failure").text


def test_plain_pytest_replays_the_nominal_and_stored_cases(project):
    assert set(project.run().items.values()) == {"passed"}
    assert len(project.log()) == 1
    assert not (project.path / ".adsearch").exists()
    found = project.search()
    before = len(project.log())
    assert project.run().items == found.items
    assert len(project.log()) - before == 4


def test_fixtures_are_set_up_once_per_scope(project):
    project.write("""
        def logged(scope):
            @pytest.fixture(scope=scope)
            def fixture():
                log(f"{scope} up")
                yield scope
                log(f"{scope} down")
            return fixture

        session, module, function = map(logged, ["session", "module", "function"])

        @searched
        @pytest.mark.parametrize("road", ["dry", "wet"])
        def test_a(case, road, session, module, function, tmp_path, monkeypatch):
            assert tmp_path.is_dir() and function == "function"
            return {"x": [case.x * (road == "wet")], "y": [0]}
    """)
    run = project.search()
    assert run.named("failed") == {"test_a[wet-low]", "test_a[wet-violates=low]"}
    assert [search["test"] for search in project.searches()] == ["test_it.py::test_a[dry]", "test_it.py::test_a[wet]"]
    assert project.log() == [
        "session up",
        "module up",
        *["function up", "function down"] * 2,
        "module down",
        "session down",
    ]


def test_classes_and_markers_on_parameters(project):
    project.write("""
        @searched
        class TestRoad:
            def setup_method(self):
                self.scale = 0.5

            def test_a(self, case):
                return {"x": [case.x * self.scale], "y": [case.y]}

        @pytest.mark.parametrize("n", [pytest.param(1, marks=pytest.mark.adsearch(PLANE, RULES[:1], budget=30))])
        def test_b(case, n):
            return trace(case)
    """)
    assert project.search().named("failed") == {
        "TestRoad::test_a[narrow]",
        "TestRoad::test_a[violates=narrow]",
        "test_b[1-low]",
        "test_b[1-violates=low]",
    }


@pytest.mark.parametrize("isolation", ["process", "none"])
def test_a_failing_fixture_is_an_error(project, isolation):
    project.write("""
        @pytest.fixture
        def early():
            raise OSError("no licence")

        @pytest.fixture
        def late():
            yield
            raise OSError("still busy")

        @pytest.fixture
        def greedy(case): ...

        @searched
        def test_early(case, early): ...

        @searched
        def test_missing(case, nowhere): ...

        @searched
        def test_greedy(case, greedy): ...

        @searched
        def test_late(case, late):
            return {"x": [0], "y": [0]}
    """)
    run = project.search(f"--adsearch-isolation={isolation}")
    assert run.code == 1
    assert run.named("passed") == {"test_late[low]", "test_late[narrow]", "test_late[calm]"}
    expected = {
        "test_early[error=setup]": "OSError: no licence",
        "test_missing[error=setup]": "fixture 'nowhere' not found",
        "test_greedy[error=setup]": "set up once",
        "test_late[error=teardown]": "OSError: still busy",
    }
    assert run.named("error") == expected.keys()
    assert all(text in run.texts[name] for name, text in expected.items())


def test_skips(project):
    project.pytester.makeconftest("""
        import pytest

        def pytest_collection_modifyitems(items):
            for item in items:
                if "hook" in item.name:
                    item.add_marker(pytest.mark.skip)
    """)
    project.write("""
        @pytest.fixture
        def gpu():
            pytest.skip("no gpu")

        @searched
        def test_fixture(case, gpu): log("ran")

        @searched
        def test_body(case): pytest.skip("no map")

        @searched
        @pytest.mark.skipif("sys.version_info > (3,)")
        def test_mark(case): log("ran")

        @searched
        def test_hook(case): log("ran")

        def test_ordinary(): ...
    """)
    run = project.search()
    assert len(run.named("skipped")) == 12
    assert "no gpu" in run.texts["test_fixture[low]"]
    assert "no map" in run.texts["test_body[low]"]
    assert project.log() == []
    assert run.code == 5
    assert "nothing was simulated" in run.output
    assert project.run().code == 0


def test_a_search_of_no_marked_test_is_not_green(project):
    project.write("def test_ordinary(): ...")
    run = project.search()
    assert (run.code, run.items) == (5, {"test_ordinary": "passed"})
    assert "no test with the adsearch marker" in run.output


def test_xfail_is_about_the_whole_test(project):
    project.write("""
        @searched
        @pytest.mark.xfail(strict=True)
        def test_a(case): return trace(case)

        @searched
        @pytest.mark.xfail(strict=True)
        def test_mended(case): return {"x": [0], "y": [0]}

        @searched
        @pytest.mark.xfail(run=False)
        def test_not_run(case): log("ran")

        @searched
        def test_gives_up(case): pytest.xfail("later")
    """)
    run = project.search()
    assert run.items["test_a[calm]"] == "passed"
    assert run.named("xfailed") >= {*PATTERNS, "test_a[low]", "test_not_run[low]", "test_gives_up[low]"}
    assert run.named("failed") == {"test_mended[low]", "test_mended[narrow]", "test_mended[calm]"}
    assert project.log() == []


def test_errors_are_items_of_their_own_with_their_output(project):
    project.write("""
        import logging, warnings

        @searched
        def test_a(case):
            print("noise " * 2000, f"x is {case.x}")
            logging.warning("y is %s", case.y)
            warnings.warn("old map", FutureWarning)
            assert case.x < 0.8
            return {"x": [0], "y": [float("nan") if case.y > 0.8 else 0]}
    """)
    run = project.search("-W", "default")
    assert run.named("failed") == {"test_a[error=AssertionError]", "test_a[error=BadTrace]"}
    assert not run.named("passed")
    values = next(
        case["values"]
        for path in project.path.glob(".adsearch/cases/*/*.json")
        if (case := json.loads(path.read_text()))["error"] == "AssertionError"
    )
    assert f"x is {values['x']}" in run.texts["test_a[error=AssertionError]"]
    assert f"y is {values['y']}" in run.texts["test_a[error=AssertionError]"]
    assert len(run.output) < 20_000
    assert run.output.count("FutureWarning: old map") == 1


def test_the_gate(project):
    accepted = project.search("--adsearch-accept")
    assert (accepted.code, accepted.named("xfailed")) == (0, {"test_a[low]", "test_a[narrow]", *PATTERNS})
    assert project.search().code == project.run().code == 0
    project.write("""
        @searched
        def test_a(case): return {"x": [case.x + 9 * (case.x > 0.7) * 0.1], "y": [case.y]}
    """)
    assert "test_a[violates=low]" in project.search().named("failed")
    assert project.search("--adsearch-worse=10").code == 0
    assert project.search("--adsearch-fail-level=3").code == 4


def test_a_vacuous_requirement_warns(project):
    project.write("""
        @pytest.mark.adsearch(PLANE, [Requirement("idle", "always(x > 5 -> y > 0)")], budget=5)
        def test_a(case): return trace(case)
    """)
    run = project.search("-W", "default")
    assert run.code == 0
    assert "AdsearchWarning: idle held only vacuously" in run.output
    assert project.search("-W", "error::pytest_adsearch.errors.AdsearchWarning").code == 1


def test_reports_are_written_though_tests_fail(project):
    assert project.search("--adsearch-html=a/r.html", "--adsearch-markdown=b/r.md").code == 1
    assert all("low" in (project.path / name).read_text() for name in ("a/r.html", "b/r.md"))


def test_a_run_without_the_marker_imports_no_numpy(project):
    project.pytester.makeconftest("""
        import sys

        def pytest_unconfigure():
            assert "numpy" not in sys.modules
    """)
    project.pytester.makepyfile(
        test_it="""
        import sys, pytest

        @pytest.mark.parametrize("case", [1])
        def test_light(case):
            assert "numpy" not in sys.modules
    """
    )
    for workers in ("-n0", "-n1"):
        done = subprocess.run([sys.executable, "-m", "pytest", workers], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "adsearch:" not in done.stdout
    assert not (project.path / ".adsearch").exists()


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_a_failing_subtest_is_an_error_with_its_case(project):
    project.write("""
        @pytest.fixture
        def check(subtests):
            def check(truth):
                with subtests.test("sane"):
                    assert truth
            return check

        @searched
        def test_a(case, check):
            check(case.x < 0.9)
            return {"x": 0, "y": 0}
    """)
    run = project.search()
    assert (run.code, run.named("failed")) == (1, {"test_a[error=AssertionError]"})
    assert project.searches()[0]["errors"][0]["values"]["x"] >= 0.9


@pytest.mark.parametrize(
    ("package", "check"), [("pytest_assume", "pytest.assume"), ("pytest_check", "pytest_check.is_true")]
)
def test_a_soft_assertion_is_the_error_of_its_own_case(project, package, check):
    pytest.importorskip(package)
    project.write(f"""
        import {package}

        @searched
        def test_a(case):
            {check}(case.x < 0.8, "the wheel came off")
            return {{"x": 0, "y": 0}}
    """)
    run = project.search("-p", f"{package}.plugin")
    (failed,) = run.named("failed")
    assert "the wheel came off" in run.texts[failed]
    assert all((outcome[0] == "error") == (case["x"] >= 0.8) for _, case, outcome in project.journal())


def test_a_plugins_soft_assertion_fails_the_run(project):
    project.pytester.makeconftest("""
        import pytest

        @pytest.fixture
        def soft(request):
            request.node.complaints = []
            return request.node.complaints.append

        @pytest.hookimpl(wrapper=True)
        def pytest_runtest_makereport(item, call):
            report = yield
            if call.when == "call" and getattr(item, "complaints", None):
                report.outcome, report.longrepr = "failed", item.complaints[0]
            return report
    """)
    project.write("""
        @searched
        def test_a(case, soft):
            soft("the wheel came off")
            return {"x": 0, "y": 0}
    """)
    run = project.search()
    assert run.code == 1
    assert "the wheel came off" in run.texts["test_a[error=teardown]"]


def test_runxfail_shows_known_patterns_as_ordinary_failures(project):
    assert project.search("--adsearch-accept").code == 0
    run = project.run("--runxfail")
    assert run.named("passed") == {"test_a[calm]"}
    assert run.texts["test_a[violates=low]"].startswith("low violated (known)")
    assert "XFailed" not in run.output


@pytest.mark.parametrize("workers", ["-n0", "-n1"])
def test_an_error_in_collection_leaves_no_stale_report(project, workers):
    assert project.search("--adsearch-accept").code == 0
    project.write("import a_module_that_is_missing")
    assert project.search(workers).code != 0
    assert json.loads((project.path / "out.json").read_text())["outcome"] == "undecided"


def test_two_items_cannot_share_an_id(project):
    project.write("""
        @pytest.mark.parametrize("road", ["wet", "wet-very"])
        @pytest.mark.adsearch(PLANE, [Requirement("very-low", "x < 1"), Requirement("low", "x < 2")])
        def test_a(case, road):
            log(road)
    """)
    run = project.search()
    assert (run.code, project.log()) == (4, [])
    assert "test_a[wet-very-low] would name both" in run.output


def test_a_replay_shows_its_margins_and_leaves_the_searchs_report(project):
    project.pytester.makeini("[pytest]\nadsearch_json = out.json")
    project.search()
    case = project.searches()[0]["patterns"][0]["id"]
    project.write("""
        @searched
        def test_a(case):
            return {"x": 0.5, "y": 0.5}
    """)
    run = project.run(f"--adsearch-replay={case}")
    assert run.code == 0
    assert "held  low: closest margin 0.2" in run.output
    assert project.searches()[0]["simulations"] == 60
