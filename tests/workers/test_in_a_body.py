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


LISTENER = """
import queue, threading

@pytest.fixture
def listener():
    inbox, heard = queue.Queue(), []

    def listen():
        while True:
            heard.append(1 / ((x := inbox.get()) < 0.9) * x)

    thread = threading.Thread(target=listen, daemon=True)
    thread.start()

    def send(x):
        count = len(heard)
        inbox.put(x)
        while thread.is_alive() and len(heard) == count:
            time.sleep(0.001)
        return heard[-1]

    return send

@pytest.mark.adsearch(PLANE, RULES[2:], budget=30)
def test_a(case, listener):
    x = listener(case.x)
    {ending}
"""


@pytest.mark.parametrize("ending", ["return {'x': [x]}", "return {'x': [x]} if x == case.x else case.reject()"])
@pytest.mark.parametrize("isolation", ["fork", "none"])
def test_a_thread_that_dies_is_an_error_of_its_case(project, ending, isolation):
    project.write(LISTENER.format(ending=ending))
    run = project.search(f"--adsearch-isolation={isolation}")
    assert (run.code, run.items["test_a[calm]"]) == (1, "skipped")
    assert "ZeroDivisionError ended a thread" in run.texts["test_a[error=UnhandledError]"]
    assert "in listen" in run.texts["test_a[error=UnhandledError]"]
    assert [case["x"] > 0.9 for _, case, outcome in project.journal() if outcome[0] == "error"][:1] == [True]


def test_the_death_of_a_thread_can_be_ignored(project):
    project.write(LISTENER.format(ending="return {'x': [x]}"))
    assert project.search("-W", "ignore::pytest.PytestUnhandledThreadExceptionWarning").code == 0


UNHEARD = """
import asyncio, threading

def check(case):
    assert case.x < 0.8, "collision"

def in_callback(case, request):
    ctypes.CFUNCTYPE(None)(lambda: check(case))()

def in_task(case, request):
    async def task(): check(case)
    async def main():
        asyncio.create_task(task())
        await asyncio.sleep(0.001)
    asyncio.run(main())

def in_kept_task(case, request):
    class Node:
        async def control(self): check(case)
        async def main(self):
            self.task = asyncio.create_task(self.control())
            await asyncio.sleep(0.001)
    asyncio.run(Node().main())

class LaneClosed(Exception): pass

def in_task_of_own_kind(case, request):
    async def task():
        if case.x > 0.8: raise LaneClosed("collision")
    async def main():
        asyncio.create_task(task())
        await asyncio.sleep(0.001)
    asyncio.run(main())

def in_exit(case, request):
    in_thread(lambda: sys.exit("collision" if case.x > 0.8 else None))

def in_subtest(case, request):
    with request.getfixturevalue("subtests").test("x"): check(case)

def in_thread(target):
    (thread := threading.Thread(target=target)).start()
    thread.join()

def at_teardown(case, request):
    request.addfinalizer(lambda: in_thread(lambda: check(case)))

def at_setup(case, request):
    pass

@pytest.fixture
def controller():
    if {where} is at_setup:
        in_thread(lambda: open("collision.yaml"))
    yield
    in_thread(lambda: 1 / 0 if os.environ.get("NOISY_END") else 0)

@pytest.mark.adsearch(PLANE, RULES[2:], budget=20)
def test_a(case, controller, request):
    {where}(case, request)
    return trace(case)
"""


@pytest.mark.parametrize(
    "where",
    [
        "in_callback",
        "in_task",
        "in_kept_task",
        "in_task_of_own_kind",
        "in_exit",
        "in_subtest",
        "at_setup",
        "at_teardown",
    ],
)
def test_an_error_that_python_would_swallow_fails(project, where):
    if pytest.version_tuple < (9,) and where in ("in_subtest", "at_setup", "at_teardown"):
        pytest.skip("older pytest has no subtests, and keeps the errors of a fixture's threads to itself")
    project.write(UNHEARD.format(where=where))
    run = project.search("-W", "ignore::UserWarning")
    assert (run.code, "collision" in "".join(run.texts.values())) == (1, True)
    if where.startswith("in_"):
        assert all((outcome[0] == "error") == (case["x"] > 0.8) for _, case, outcome in project.journal())


def test_a_thread_that_ends_badly_in_a_teardown_only_warns(project, monkeypatch):
    monkeypatch.setenv("NOISY_END", "1")
    project.write(UNHEARD.format(where="max").replace("    max(case, request)\n", ""))
    run = project.search()
    assert (run.code, "PytestUnhandledThreadExceptionWarning" in run.output) == (0, True)


def test_a_filter_set_at_import_does_not_override_the_ini_file(project):
    project.pytester.makeini("[pytest]\nfilterwarnings = error")
    project.write("""
        import warnings
        warnings.filterwarnings("ignore")

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=5)
        def test_a(case):
            warnings.warn("overflow", RuntimeWarning)
            return trace(case)
    """)
    assert "test_a[error=RuntimeWarning]" in project.search().named("failed")


def test_a_hook_that_fails_the_teardowns_report_fails_the_test(project):
    project.pytester.makeconftest("""
        import pytest

        @pytest.hookimpl(wrapper=True)
        def pytest_runtest_makereport(item, call):
            report = yield
            if call.when == "teardown" and isinstance(item, pytest.Function):
                report.outcome, report.longrepr = "failed", "the simulator logged faults"
            return report
    """)
    assert "logged faults" in project.search().texts["test_a[error=teardown]"]
