"""Threads, connections and CUDA contexts from import time, and what a child leaves behind."""

import re
import sys
import tempfile

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")

WHERE = """
PYTEST = os.getpid()
{}

@pytest.mark.adsearch(PLANE, RULES[2:], budget=3)
def test_a(case):
    log("pytest" if os.getpid() == PYTEST else "child")
    return trace(case)
"""
THREAD = """
from concurrent.futures import ThreadPoolExecutor

def pytest_configure(config):
    client = ThreadPoolExecutor(1, "client")
    client.submit(int).result()
    config.add_cleanup(client.shutdown)
"""
NATIVE = "libc = ctypes.CDLL(None); libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)"
CUDA = (
    "import sys; from types import SimpleNamespace as N; sys.modules['torch'] = N(cuda=N(is_initialized=lambda: True))"
)


@pytest.mark.parametrize(
    ("at_import", "place", "named"),
    [
        (NATIVE, "pytest", "a thread of a compiled library"),
        ("import numpy; numpy.ones((300, 300)) @ numpy.ones((300, 300))", "child", None),
    ],
)
def test_a_compiled_librarys_thread_prevents_a_fork_unless_it_stops_for_one(
    project, monkeypatch, at_import, place, named
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    project.write(WHERE.format(at_import))
    process = project.start()
    assert (process.wait(180), project.log()) == (0, [place]), process.output()
    assert f"would lack {named}" in process.output() if named else "would lack" not in process.output()


@pytest.mark.parametrize(("isolation", "place"), [("process", "pytest"), ("fork", "child")])
@pytest.mark.parametrize(("at_import", "named"), [(THREAD, "the thread 'client_0'"), (CUDA, "a CUDA context")])
def test_no_fork_where_the_child_would_lack_something(project, at_import, named, isolation, place):
    project.pytester.makeconftest(at_import)
    project.write(WHERE.format(""))
    run = project.run(f"--adsearch-isolation={isolation}")
    assert (run.code, project.log()) == (0, [place])
    assert (f"would lack {named}" in run.output) == (place == "pytest")


@pytest.mark.parametrize(("isolation", "place"), [("process", "pytest"), ("fork", "child")])
def test_macos_forks_only_if_told_to(project, monkeypatch, isolation, place):
    monkeypatch.setattr("pytest_adsearch.workers.hosts.sys", type(sys)("sys"))
    vars(sys.modules["pytest_adsearch.workers.hosts"].sys).update(platform="darwin", modules={})
    project.write(WHERE.format(""))
    assert project.run(f"--adsearch-isolation={isolation}").code == 0
    assert project.log() == [place]


SLOW_ECHO = """
import socketserver, time

class SlowEcho(socketserver.StreamRequestHandler):
    def handle(self):
        for line in self.rfile:
            time.sleep(1.5 if int(line) == 1 else 0)
            self.wfile.write(line)

server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), SlowEcho)
print(server.server_address)
server.serve_forever()
"""


@pytest.fixture
def echo(project):
    """Return the address of a server that is slow to answer 1."""
    project.pytester.makepyfile(slow_echo=SLOW_ECHO)
    server = project.start(module="slow_echo")
    return project.wait_for(lambda: re.match(r"\(.*\)", server.output()))[0]


ASKING = """
import socket
{at_import}

@pytest.fixture(scope="session")
def link(): return {link}

@pytest.mark.adsearch(Scenario("s", {{"x": Choice([0, 1, 2, 3, 4])}}), RULES[2:])
def test_a(case, link):
    os.write(link[1].fileno(), b"%d\\n" % case.x)
    return {{"x": [int(link[0].readline())]}}
"""
SOCKET = "[socket.create_connection(ECHO, TIMEOUT).makefile('rb', 0)] * 2"
PROGRAM = (
    "(lambda p: (p.stdout, p.stdin))(subprocess.Popen(['sh', '-c', "
    "'while read x; do [ $x = 1 ] && sleep 1.5; echo $x; done'], stdin=-1, stdout=-1, bufsize=0))"
)


@pytest.mark.parametrize(
    ("link", "timeout", "argument"),
    [
        (SOCKET, None, "--adsearch-timeout=1"),
        (SOCKET, 1, "-n0"),
        (SOCKET, 1, "--adsearch-isolation=none"),
        (PROGRAM, None, "--adsearch-timeout=1"),
    ],
)
def test_no_case_gets_the_late_answer_of_another(project, echo, link, timeout, argument):
    at_import = f"ECHO, TIMEOUT = {echo}, {timeout}; LINK = {link}"
    project.write(ASKING.format(at_import=at_import, link="LINK"))
    run = project.search("--adsearch=grid", argument)
    assert run.code == 1
    assert "Start it in a session-scoped fixture" in run.texts["test_a[error=setup]"]
    assert [outcome[:2] for *_, outcome in project.journal()] == [["done", [5]], ["error", []]]


def test_a_connection_from_a_fixture_is_opened_anew_and_an_unused_one_stops_nothing(project, echo):
    project.write(ASKING.format(at_import=f"ECHO, TIMEOUT = {echo}, 1; UNUSED = {SOCKET}", link=SOCKET))
    project.search("--adsearch=grid")
    assert [outcome[1] for *_, outcome in project.journal()] == [[5], [], [3], [2], [1]]


def test_temporary_folders_are_removed_however_a_child_ends(project, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    project.write("""
        import multiprocessing.util, tempfile
        HELD = [tempfile.TemporaryDirectory(prefix="import")]

        @pytest.mark.adsearch(Scenario("s", {"x": Choice([0, 1, 2])}), RULES[2:])
        def test_a(case):
            HELD.append(tempfile.TemporaryDirectory(prefix="case"))
            assert case.x != 1 or os.abort()
            if case.x == 2:
                tempfile.mkdtemp(prefix="keep")
                multiprocessing.util.Finalize(None, os.rmdir, [tempfile.mkdtemp(prefix="case")], exitpriority=0)
            return {"x": [0]}

        def test_the_parent_keeps_its_own(): assert os.path.isdir(HELD[0].name)
    """)
    assert project.search("--adsearch=grid").named("failed") == {"test_a[error=Crash]"}
    assert {path.name[:4] for path in tmp_path.iterdir()} - {"impo"} == {"keep"}


def test_a_server_that_is_started_once_lasts_as_long_as_the_run(project):
    project.write("""
        import filelock, psutil

        @pytest.fixture(scope="session")
        def server():
            with filelock.FileLock("lock"):
                if not os.path.exists("pids"):
                    log(subprocess.Popen(["sleep", "600"], start_new_session=True).pid, "pids")
            return psutil.Process(int(open("pids").read()))

        @pytest.mark.adsearch(PLANE, RULES[2:], budget=10)
        def test_a(case, server): return trace(case)

        @pytest.mark.parametrize("seconds", [0, 0.5])
        def test_ordinary(server, seconds):
            time.sleep(seconds)
            assert server.status() != psutil.STATUS_ZOMBIE
    """)
    process = project.start("--adsearch=random", "-n2")
    assert process.wait(180) == 0, process.output()
    project.wait_for(lambda: not project.alive(project.log("pids")))
