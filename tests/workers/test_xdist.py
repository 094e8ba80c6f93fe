"""One search on many workers, local and remote, and beside other plugins."""

import json
import re
import shutil

import pytest
import xdist
from packaging.version import Version

# The xdist worker is killed at these simulations: more often than xdist would put up with.
KILLING = """
WORKER = os.getpid()

@searched
def test_a(case):
    if log(os.environ["PYTEST_XDIST_WORKER"]) in {}:
        os.kill(WORKER, signal.SIGKILL)
        time.sleep(600)
    return trace(case)
"""
needs_proxies = pytest.mark.skipif(Version(xdist.__version__) < Version("3.7"), reason="--px is new in xdist 3.7")


@pytest.fixture
def remote(project):
    """Start an execnet server in a folder of its own that has a copy of the test, and return its address."""

    def start(name):
        folder = project.path.parent / f"{project.path.name}-{name}"
        folder.mkdir()
        shutil.copy(project.path / "test_it.py", folder)
        server = project.start("127.0.0.1:0", module="execnet.script.socketserver", cwd=folder)
        port = project.wait_for(lambda: re.search(r"'127.0.0.1', (\d+)\)", server.output()))[1]
        return f"socket=127.0.0.1:{port}", folder

    return start


def test_every_number_of_workers_finds_the_same(project):
    project.write("""
        @pytest.fixture(scope="session")
        def model(): log(os.environ.get("PYTEST_XDIST_WORKER"), "fixture")

        @searched
        def test_a(case, model):
            log(os.environ.get("PYTEST_XDIST_WORKER"))
            return trace(case)

        @pytest.mark.adsearch(
            Scenario("walk", {}, actions=Actions(["stay", "up"], steps=8, state={"x": 0.1})),
            RULES[:1], budget=80, backend="morlot",
        )
        def test_b(case, model):
            xs = [0.0]
            for _ in range(8):
                xs.append(xs[-1] + 0.15 * (case.act({"x": xs[-1]}) == "up"))
            return {"x": xs}

        def test_ordinary(): ...
    """)
    project.pytester.makeini("[pytest]\nadsearch = emood")
    alone = project.run("--adsearch-dir=alone")
    (project.path / "fixture").unlink()
    shared = project.run("-n2")
    assert shared.items == alone.items
    assert "test_b[violates=low]" in shared.items
    assert project.journal() == project.journal("alone")
    assert sorted(project.log("fixture")) == ["gw0", "gw1"]
    assert set(project.log()) == {"None", "gw0", "gw1"}
    cases = [sorted(path.name for path in project.path.glob(f"{each}/cases/*/*")) for each in ("alone", ".adsearch")]
    assert cases[0] == cases[1]
    assert project.run("-n2", "--adsearch=off", "--lf").items == dict.fromkeys(alone.named("failed"), "failed")


@pytest.mark.parametrize("mode", ["each", "loadscope", "loadgroup", "worksteal"])
def test_modes_of_distribution(project, mode):
    assert project.search("-n2", f"--dist={mode}").items == project.search().items


def test_exit_first(project):
    project.write("@searched\n@pytest.mark.parametrize('n', [1, 2])\ndef test_a(case, n): return trace(case)")
    run = project.search("-n2", "-x")
    assert run.code in (1, 2)
    assert "--adsearch-replay=" in run.output
    (search,) = project.searches()
    assert search["simulations"] == search["patterns"][0]["first_at"]


def test_workers_may_die_any_number_of_times(project):
    calm = project.search("--adsearch-dir=calm")
    (project.path / "log").unlink()
    project.write(KILLING.format((5, 15, 25)))
    run = project.search("-n1", "--max-worker-restart=1")
    assert (run.code, run.items) == (1, calm.items)
    assert len(set(project.log())) == 4
    assert project.journal() == project.journal("calm")


def test_without_isolation_a_case_that_kills_two_workers_is_a_crash(project):
    project.write("""
        @pytest.mark.adsearch(Scenario("s", {"x": Choice([0, 1, 2])}), RULES[2:])
        def test_a(case):
            return {"x": [os._exit(1) if case.x == 1 else case.x]}
    """)
    run = project.search("-n1", "--adsearch=grid", "--adsearch-isolation=none")
    assert run.named("failed") == {"test_a[error=Crash]"}
    assert [outcome[0] for *_, outcome in project.journal()] == ["done", "error", "done"]


def test_workers_that_disagree_are_refused(project):
    project.write("""
        @pytest.mark.adsearch(Scenario("s", {"x": Real(0, os.getpid())}), RULES)
        def test_a(case): log("ran")
    """)
    run = project.search("-n2")
    assert (run.code, project.log()) == (4, [])
    assert "workers disagree about test_it.py::test_a" in run.output


@needs_proxies
def test_remote_workers_with_one_killed(project, remote):
    calm = project.search("--adsearch-dir=calm")
    (project.path / "log").unlink()
    project.write(KILLING.format((20,)))
    address, folder = remote("far")
    options = ("-p", "allure_pytest", "--alluredir=allure", "--clean-alluredir")
    run = project.search("--dist=load", f"--px=id=far//{address}", "--tx=2*popen//via=far", *options)
    assert run.items == calm.items
    assert project.journal() == project.journal("calm")
    assert not (folder / ".adsearch").exists()
    results = [json.loads(path.read_text()) for path in project.path.glob("allure/*-result.json")]
    assert sorted(result["name"] for result in results) == sorted(run.items)
    assert len({result["historyId"] for result in results}) == len(results)
    attachments = [each["source"] for result in results for each in result.get("attachments", ())]
    assert attachments
    assert all((project.path / "allure" / name).stat().st_size for name in attachments)


@pytest.mark.parametrize("kills", [(20,), (20, 40)])
def test_machines_that_do_not_come_back(project, remote, kills):
    calm = project.search("--adsearch-dir=calm")
    (project.path / "log").unlink()
    project.write(KILLING.format(kills))
    run = project.search("--dist=load", *(f"--tx={remote(name)[0]}//chdir=." for name in ("a", "b")))
    assert run.code == 1
    if len(kills) == 1:
        assert run.items == calm.items
    else:
        assert "all of them died" in run.output
        assert project.searches()[0]["patterns"]
        assert project.search("--adsearch-resume", "-n1").items == calm.items
    assert project.journal() == project.journal("calm")


@needs_proxies
def test_a_proxy_that_goes_away_with_its_workers(project, remote):
    calm = project.search("--adsearch-dir=calm")
    project.write("""
        @searched
        def test_a(case):
            if os.getcwd() != ROOT and log("", "far") == 5:
                os.kill(int(open(os.path.join(ROOT, "server")).read()), signal.SIGKILL)
                time.sleep(600)
            time.sleep(0.02)
            return trace(case)
    """)
    address, _ = remote("far")
    (project.path / "server").write_text(str(project.started[0].pid))
    run = project.search("--dist=load", f"--px=id=far//{address}", "--tx=popen//via=far", "--tx=popen")
    assert "going on without" in run.output
    assert run.items == calm.items
    assert project.journal() == project.journal("calm")


@pytest.mark.parametrize("workers", ["-n0", "-n2"])
def test_beside_cov_timeout_and_randomly(project, workers):
    for name in ("pytest_cov", "pytest_timeout", "pytest_randomly"):
        pytest.importorskip(name)
    project.pytester.makepyfile(
        model="""
        def drive(x):
            if x > 5:
                return 5
            return x
        """
    )
    project.write("""
        import model

        @searched
        @pytest.mark.parametrize("n", [1, 2])
        def test_a(case, n):
            time.sleep(0.03)
            return {"x": [model.drive(case.x)], "y": [0]}
    """)
    plugins = ("-p", "pytest_cov", "-p", "timeout", "-p", "randomly")
    process = project.start(*plugins, workers, "--adsearch=random", "--cov=model", "--cov-report=json", "--timeout=1.5")
    assert process.wait(300) == 1
    assert "4 failed, 4 passed" in process.output()
    assert json.loads((project.path / "coverage.json").read_text())["files"]["model.py"]["missing_lines"] == [3]


def test_the_limit_of_pytest_timeout_holds_for_each_simulation(project):
    pytest.importorskip("pytest_timeout")
    project.write("@searched\n@pytest.mark.timeout(1)\ndef test_a(case): time.sleep(600)")
    assert "longer than 1 s" in project.run("-p", "timeout").texts["test_a[error=Timeout]"]


def test_a_test_keeps_to_its_number_of_workers(project):
    project.write("""
        @pytest.fixture(scope="session")
        def rig():
            open("seat", "x").close()
            yield
            os.remove("seat")

        def drive(case, name):
            log(os.environ["PYTEST_XDIST_WORKER"], name)
            time.sleep(0.005)
            return {"x": [0], "y": [0]}

        @pytest.mark.xdist_group("rig")
        @searched
        def test_a(case, rig): return drive(case, "one")

        @pytest.mark.xdist_group("other")
        @pytest.mark.adsearch(PLANE, RULES, budget=60, workers=2)
        def test_b(case): return drive(case, "two")

        @pytest.mark.adsearch(PLANE, RULES, budget=60, workers=1)
        def test_c(case, rig): return drive(case, "one")

        @pytest.mark.xdist_group("rig")
        def test_ordinary(rig): ...
    """)
    assert project.search("-n3", "--dist=loadgroup").code == 0
    assert [len(set(project.log(name))) for name in ("one", "two")] == [1, 2]
