"""Choosing where this process's simulations run."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Literal, TypeAlias

import pytest

from pytest_adsearch.workers.leftovers import Leftovers
from pytest_adsearch.workers.messages import Closed, Host

if TYPE_CHECKING:
    from pytest_adsearch.workers.child_process import ChildProcessHost
    from pytest_adsearch.workers.declaration import Declaration

Isolation: TypeAlias = Literal["process", "fork", "none"]
"""With "process" a child is forked where that is safe, and with "fork" wherever it is possible."""

_MOST_NAMED = 3


@contextlib.contextmanager
def hosting(
    session: pytest.Session, tests: "Mapping[str, Declaration]", isolation: Isolation, shares_machine: bool = False
) -> Iterator[Host]:
    from pytest_adsearch.workers.in_process import InProcessHost
    from pytest_adsearch.workers.restarting import RestartingHost

    child, said = _child_host(session, tests, isolation, shares_machine) if tests else (None, Closed())
    host = RestartingHost(child or InProcessHost(session, tests, in_child=False), tests, said)
    try:
        yield host
    finally:
        host.shut_down()


def _child_host(
    session: pytest.Session, tests: "Mapping[str, Declaration]", isolation: Isolation, shares_machine: bool
) -> "tuple[ChildProcessHost | None, Closed]":
    """Return None where a fork is not wanted or not safe, with a warning if the user can change that."""
    # An IDE's debugger has its breakpoints in this process. macOS's own libraries crash in a forked child.
    if isolation == "none" or not hasattr(os, "fork") or "pydevd" in sys.modules:
        return None, Closed()
    if isolation == "process" and sys.platform == "darwin":
        return None, Closed()
    from pytest_adsearch.workers.child_process import ChildProcessHost

    host = ChildProcessHost(session, tests, shares_machine)
    if isolation == "fork" or not (lost := Leftovers.of(session.config).lost_in_a_fork()):
        return host, Closed()
    host.shut_down()
    text = (
        f"Simulations run in pytest's own process, where a crash ends the run, because a child process would lack"
        f" {' and '.join(lost[:_MOST_NAMED])}. Start that in a fixture, not at import. If no simulation needs it, pass"
        " --adsearch-isolation=fork."
    )
    path, line, _ = next(iter(tests.values())).carrier.reportinfo()
    return None, Closed(warnings=(("AdsearchWarning", text, str(path), (line or 0) + 1),))
