"""These run on the oldest libraries as on the newest."""

import json
import sys

import pytest

CLI = "from pytest_adsearch.cli.main import main; raise SystemExit(main())"


def test_a_search_on_two_workers_its_reports_and_the_monitor(project):
    flags = ["--adsearch=auto", "-n2", "-p", "allure_pytest", "--alluredir=allure", "--adsearch-html=out.html"]
    process = project.start(*flags, "--adsearch-json=out.json")
    assert process.wait() == 1, process.output()
    patterns = {"+".join(each["violated"]): each for each in project.searches()[0]["patterns"]}
    assert patterns.keys() == {"low+narrow", "low", "narrow"}
    assert (project.path / "out.html").read_text().count('<article class="finding"') == 3
    results = [json.loads(path.read_text()) for path in project.path.glob("allure/*-result.json")]
    assert sorted(each["status"] for each in results) == ["failed"] * 5 + ["passed"]
    assert project.pytester.run(sys.executable, "-c", CLI, "export", patterns["low"]["id"], "-o", "low.csv").ret == 0
    checked = project.pytester.run(sys.executable, "-c", CLI, "monitor", "low.csv", "-f", "always(x <= 0.7)")
    assert (checked.ret, "VIOLATED" in checked.stdout.str()) == (1, True)


@pytest.mark.parametrize("workers", ["-n0", "-n1"])
def test_on_a_pytest_that_we_cannot_serve_only_marked_tests_fail(project, workers):
    project.pytester.makeconftest("""
        import _pytest.mark
        del _pytest.mark.KeywordMatcher
    """)
    project.pytester.makepyfile(test_other="def test_other(): pass")
    other = project.start("test_other.py", workers)
    assert other.wait() == 0, other.output()
    both = project.start("--adsearch=random", workers)
    assert both.wait() == 1
    assert "1 passed, 1 error" in both.output()
    assert "Install another version of pytest" in both.output()


def test_no_private_part_is_loaded_without_a_marked_test(project):
    project.pytester.makepyfile(
        test_other="""
        import sys

        def test_other():
            assert not [name for name in sys.modules if name.startswith("pytest_adsearch.internals")]
        """
    )
    process = project.start("test_other.py")
    assert process.wait() == 0, process.output()
