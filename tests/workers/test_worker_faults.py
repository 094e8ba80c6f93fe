"""Crashes, hangs, kills, Ctrl-C and a full disk."""

import json
import os
import signal

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="isolation needs fork")

SEARCH = ("--adsearch=random", "--adsearch-shrink=0", "--adsearch-json=out.json")
# The 30th simulation hangs for as long as the file "hang" exists.
STALLING = """
@pytest.fixture(scope="session")
def server():
    log(subprocess.Popen(["sleep", "600"], start_new_session=True).pid, "pids")
    log(os.getpid(), "pids")
    log(os.getppid(), "pids")
    yield
    log("down", "fixture")

@searched
def test_a(case, server):
    if log(case.seed) >= 30 and os.path.exists(os.path.join(ROOT, "hang")):
        log("stuck", "stuck")
        HANG
    return trace(case)
"""


def stored(project, kind):
    (path,) = project.path.glob(f".adsearch/cases/*/error_{kind}-*.json")
    return json.loads(path.read_text())


@pytest.mark.parametrize("workers", ["-n0", "-n2"])
def test_each_crash_is_pinned_on_its_case(project, workers):
    project.write("""
        @searched
        def test_a(case):
            log(case.seed)
            if case.x > 0.8:
                log(subprocess.Popen(["sleep", "600"], start_new_session=True).pid, "pids")
                print("last words", flush=True)
                ctypes.string_at(0)
            if case.x < 0.1:
                os._exit(0)
            if case.x < 0.2:
                os.kill(os.getpid(), signal.SIGKILL)
            return trace(case)
    """)
    run = project.search(workers)
    rows = project.journal()
    assert [number for number, *_ in rows] == list(range(60))
    assert all((outcome[0] == "error") == (not 0.2 <= values["x"] <= 0.8) for _, values, outcome in rows)
    texts = [run.texts[f"test_a[error=Crash{suffix}]"] for suffix in ("", "-2", "-3")]
    (segfault,) = [text for text in texts if "SIGSEGV" in text]
    assert "ctypes.string_at(0)" in segfault
    assert "last words" in segfault
    assert any("exited with code 0" in text for text in texts)
    assert "test_a[violates=narrow]" in run.named("failed")
    assert len(project.log("pids")) >= sum(values["x"] > 0.8 for _, values, _ in rows) > 5
    assert project.alive(project.log("pids")) == []
    assert project.run(workers).items == run.items


@pytest.mark.parametrize(
    ("hang", "arguments"),
    [
        ("ctypes.PyDLL(None).sleep(600)", ["-n0"]),
        ("ctypes.PyDLL(None).sleep(600)", ["-n1"]),
        ("time.sleep(600)", ["--adsearch-isolation=none"]),
    ],
)
def test_a_hang_times_out_and_its_replay_does_too(project, hang, arguments):
    project.write(f"""
        @pytest.mark.adsearch(Scenario("s", {{"x": Choice([0, 1, 2])}}), RULES[2:])
        def test_a(case):
            if case.x == 1:
                {hang}
            return {{"x": [case.x]}}
    """)
    run = project.search("--adsearch=grid", "--adsearch-timeout=1", *arguments)
    assert run.items == {"test_a[calm]": "skipped", "test_a[error=Timeout]": "failed"}
    assert hang in run.texts["test_a[error=Timeout]"]
    assert stored(project, "Timeout")["values"] == {"x": 1}
    assert project.searches()[0]["simulations"] == 3
    assert project.run(*arguments).items == run.items


def test_imports_and_fixtures_are_not_timed(project):
    project.pytester.makepyfile(heavy="import time; time.sleep(1.5)")
    project.write("""
        @pytest.fixture
        def slow(): time.sleep(1.5)

        @searched
        def test_a(case, slow):
            import heavy
            return trace(case)
    """)
    assert project.run("--adsearch-timeout=1").code == 0


def test_a_crash_in_a_fixture_blames_no_case(project):
    project.write("""
        @pytest.fixture
        def early(): os.abort()

        @pytest.fixture
        def late():
            yield
            os._exit(3)

        @searched
        def test_a(case, early): ...

        @searched
        def test_b(case, late): return {"x": [0], "y": [0]}
    """)
    run = project.search()
    assert "SIGABRT" in run.texts["test_a[error=setup]"]
    assert "exited with code 3" in run.texts["test_b[error=teardown]"]
    assert not list(project.path.glob(".adsearch/cases/*/*"))


@pytest.mark.parametrize("victim", ["os.getpid()", "os.getppid()"])
def test_a_kill_from_outside_costs_nothing(project, victim):
    project.search("--adsearch-dir=calm")
    project.write(f"""
        @searched
        def test_a(case):
            if log("", "calls") in (10, 30):
                os.kill({victim}, signal.SIGKILL)
                time.sleep(600)
            return trace(case)
    """)
    project.search()
    assert project.journal() == project.journal("calm")


def test_a_new_process_catches_up_with_what_was_learned(project):
    source = """
        WALK = Scenario("walk", {{}}, actions=Actions(["stay", "up"], steps=8, state={{"x": 0.1}}))

        @pytest.mark.adsearch(WALK, RULES[:1], budget=80)
        def test_a(case):
            if log("") in {}:
                os.kill(os.getpid(), signal.SIGKILL)
            xs = [0.0]
            for _ in range(8):
                xs.append(xs[-1] + 0.11 * (case.act({{"x": xs[-1]}}) == "up"))
            return {{"x": xs}}
    """
    project.write(source.format((40, 60)))
    project.search("--adsearch=morlot")
    project.search("--adsearch=morlot", "--adsearch-dir=calm")
    assert len(project.journal()) == 80
    assert project.journal() == project.journal("calm")


@pytest.mark.parametrize("workers", ["-n0", "-n2"])
def test_kill_9_leaves_no_process_and_can_be_resumed(project, workers):
    project.write(STALLING.replace("HANG", "ctypes.PyDLL(None).sleep(600)"))
    (project.path / "hang").touch()
    process = project.start(*SEARCH, workers)
    project.wait_for(lambda: project.log("stuck") and len(project.journal()) == 29)
    process.kill()
    process.wait()
    project.wait_for(lambda: not project.alive(project.log("pids")))
    for name in ("hang", "log"):
        (project.path / name).unlink()
    refused = project.search("--adsearch-resume", "--adsearch-seed=1")
    assert refused.code == 4
    assert "seed changed from 0 to 1" in refused.output
    resumed = project.search("--adsearch-resume")
    assert len(project.log()) == 5 + 60 - 29 + 3 + 1  # Checking the journal, the rest, confirming, the order.
    assert resumed.items == project.search("--adsearch-dir=calm").items
    assert project.journal() == project.journal("calm")


@pytest.mark.parametrize("arguments", [["-n0"], ["-n2"], ["--adsearch-isolation=none"]])
def test_ctrl_c_reports_what_was_found(project, arguments):
    project.write(STALLING.replace("HANG", "time.sleep(600)").replace(", start_new_session=True", ""))
    (project.path / "hang").touch()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell ignores it for background jobs.
    process = project.start(*SEARCH, *arguments)
    signal.signal(signal.SIGINT, before)
    project.wait_for(lambda: project.log("stuck") and len(project.journal()) == 29)
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(180) == 2, process.output()
    assert "test_a[violates=low]" in process.output()
    assert "--adsearch-resume" in process.output()
    assert "Traceback" not in process.output()
    (search,) = project.searches()
    assert search["simulations"] == 29
    assert len(list(project.path.glob(".adsearch/cases/*/*.json"))) == len(search["patterns"]) > 0
    assert project.log("fixture")
    for name in ("hang", "log"):
        (project.path / name).unlink()
    project.search("--adsearch-resume")
    assert len(project.log()) == 5 + 60 - 29 + 3 + 1  # Checking the journal, the rest, confirming, the order.


def test_a_full_disk_fails_the_run_and_keeps_the_findings(project):
    project.pytester.makeconftest("""
        import resource

        def pytest_configure():
            resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))
    """)
    process = project.start(*SEARCH, "--adsearch-budget=5000")
    assert process.wait(180) == 1
    assert "test_a[error=search]" in process.output()
    assert "free space" in process.output()
    assert project.searches()[0]["patterns"]


def test_two_runs_in_one_folder(project):
    processes = [project.start(*SEARCH, "--adsearch-accept", f"--adsearch-seed={seed}") for seed in (1, 2)]
    assert [process.wait(180) for process in processes] == [0, 0]
    assert len(list(project.path.glob(".adsearch/runs/*.sqlite"))) == 2
    assert project.run("--adsearch-worse=inf").code == 0


def test_openmp_threads_started_at_import_do_not_hang_the_child(project, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    project.write("""
        import numpy
        from sklearn.cluster import KMeans

        POINTS = numpy.random.default_rng(0).random((2000, 2))
        MODEL = KMeans(2, n_init=1, max_iter=2).fit(POINTS)

        @searched
        def test_a(case):
            MODEL.predict(POINTS)
            return trace(case)
    """)
    process = project.start("--adsearch-timeout=10")
    assert process.wait(180) == 0, process.output()
