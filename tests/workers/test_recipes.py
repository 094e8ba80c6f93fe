"""The manual's recipes for simulators that are servers, run as printed."""

import os
import re
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="isolation needs fork")

PAGE = Path(__file__).parents[2] / "docs" / "real-simulators.md"
SIMULATOR = """
import os, socket, sys

with open("pids", "a") as file:
    print(os.getpid(), file=file)
server = socket.create_server(("127.0.0.1", int(sys.argv[2])))
while True:
    server.accept()[0].close()
"""


def block(first_line):
    return re.search(rf"```py\n({re.escape(first_line)}\n.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize(
    ("conftest", "shared"), [("# conftest.py", False), ("# conftest.py, in the root directory", True)]
)
def test_the_server_outlives_a_crash_and_ends_with_the_run(project, monkeypatch, conftest, shared):
    project.pytester.makepyfile(conftest=block(conftest), servers=block("# servers.py"))
    program = project.path / "my-simulator"
    program.write_text(f"#!{sys.executable}{SIMULATOR}")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(project.path), prepend=os.pathsep)
    project.write("""
        from servers import is_listening

        @pytest.mark.adsearch(Scenario("s", {"x": Choice([0, 1, 2, 3, 4])}), RULES[2:])
        def test_a(case, port):
            assert is_listening(port)
            log(f"{port} {os.environ['PYTEST_XDIST_WORKER']}")
            return {"x": [os.abort() if case.x == 2 else 0]}

        def test_ordinary(port): assert is_listening(port)
    """)
    run = project.search("--adsearch=grid", "-n2")
    assert run.items == {"test_a[calm]": "skipped", "test_a[error=Crash]": "failed", "test_ordinary": "passed"}
    users = set(project.log())
    assert {user.split()[1] for user in users} == {"gw0", "gw1"}
    assert len({user.split()[0] for user in users}) == (1 if shared else len(users))
    assert project.alive(project.log("pids")) == []
