"""What importing the tests left running or open in pytest's process: threads, a CUDA context, connections."""

import contextlib
import ctypes
import itertools
import os
import socket
import stat
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

# Threads of these packages do nothing that a simulation waits for. A name is a prefix.
_HARMLESS_PACKAGES = ("_pytest", "pytest_", "xdist", "execnet", "coverage", "tqdm", "sentry_sdk", "ddtrace")
_HARMLESS_NATIVE_THREADS = {"jemalloc_bg_thd"}
_SECONDS_FOR_THREADS_TO_END = 1.0
_CUDA_SUCCESS = 0
_runs_in_this_process = itertools.count()


@dataclass(frozen=True)
class Leftovers:
    """It holds what was there before the first conftest.py was imported, and tells what has come since."""

    _threads: frozenset[threading.Thread]
    _native_threads: frozenset[int]
    _files: frozenset[tuple[int, int]]

    @staticmethod
    def of(config: pytest.Config) -> "Leftovers":
        """The first call for a run notes what is there."""
        if _LEFTOVERS not in config.stash:
            # A plugin's import may have started a thread. Only those of an outer or earlier run are not this run's.
            threads = threading.enumerate() if next(_runs_in_this_process) else ()
            files = frozenset((status.st_dev, status.st_ino) for status in _open_files().values())
            config.stash[_LEFTOVERS] = Leftovers(frozenset(threads), _native_threads(), files)
        return config.stash[_LEFTOVERS]

    def python_threads(self) -> list[str]:
        from pytest_adsearch.internals.python import module_run_by

        new = set(threading.enumerate()) - self._threads - {threading.main_thread(), threading.current_thread()}
        return sorted(
            f"the thread {each.name!r}" for each in new if not module_run_by(each).startswith(_HARMLESS_PACKAGES)
        )

    def lost_in_a_fork(self) -> list[str]:
        """Name what a forked child would lack. Call it after a fork, at which OpenBLAS stops its own threads."""
        lost = self.python_threads() + ["a CUDA context"] * _has_cuda()
        deadline = time.monotonic() + _SECONDS_FOR_THREADS_TO_END
        while not lost and self._threads_of_libraries() and time.monotonic() < deadline:
            time.sleep(0.01)
        return lost or self._threads_of_libraries()

    def _threads_of_libraries(self) -> list[str]:
        names = set()
        for number in _native_threads() - self._native_threads - {thread.native_id for thread in threading.enumerate()}:
            with contextlib.suppress(OSError):
                names.add(Path(f"/proc/self/task/{number}/comm").read_text(errors="replace").strip())
        return [f"a thread of a compiled library ({name!r})" for name in sorted(names - _HARMLESS_NATIVE_THREADS)]

    def connections(self) -> dict[int, str]:
        """Describe, by its descriptor, each socket, pipe or serial port on which another program may answer."""
        import psutil

        has_children = bool(psutil.Process().children())
        found = {}
        files = {key: each for key, each in _open_files().items() if (each.st_dev, each.st_ino) not in self._files}
        for descriptor, status in files.items():
            with contextlib.suppress(OSError):
                if name := _connection(descriptor, status, has_children):
                    found[status.st_dev, status.st_ino] = name
        # Both ends of a multiprocessing queue count: a child that is killed may leave its reading end locked.
        return {key: name for key, each in files.items() if (name := found.get((each.st_dev, each.st_ino)))}


_LEFTOVERS = pytest.StashKey[Leftovers]()


def out_of_step(names: list[str]) -> str:
    """Return the error for what may still hold the answer to a case that was cut off."""
    return (
        f"A simulation was cut off, and its late answer could reach another case through {' or '.join(names[:3])}."
        " That was started outside any fixture, such as at import, so it cannot be started anew."
        " Start it in a session-scoped fixture."
    )


def _connection(descriptor: int, status: os.stat_result, has_children: bool) -> str | None:
    """A pipe or socket with no name leads to another program only if this process has started one."""
    if stat.S_ISSOCK(status.st_mode):
        blocking = os.get_blocking(descriptor)
        with socket.socket(fileno=os.dup(descriptor)) as copy:
            os.set_blocking(descriptor, blocking)  # A default time-out would have changed it.
            try:
                address = copy.getpeername()
            except OSError:
                address = None if copy.type == socket.SOCK_STREAM else copy.getsockname()
        if address:
            return f"the socket {address!r}"
        return "a socket to a subprocess" if address is not None and has_children else None
    if stat.S_ISFIFO(status.st_mode):
        import fcntl

        is_read = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_WRONLY
        is_named = not os.path.realpath(f"/dev/fd/{descriptor}").startswith(("/proc/", "/dev/fd/"))
        return "a pipe from another program" if is_read and (has_children or is_named) else None
    return f"the port {os.ttyname(descriptor)}" if os.isatty(descriptor) else None


def _open_files() -> dict[int, os.stat_result]:
    files = {}
    for descriptor in _numbers_in("/dev/fd"):
        with contextlib.suppress(OSError):
            files[descriptor] = os.fstat(descriptor)
    return files


def _native_threads() -> frozenset[int]:
    return _numbers_in("/proc/self/task")


def _numbers_in(folder: str) -> frozenset[int]:
    try:
        return frozenset(map(int, os.listdir(folder)))
    except (OSError, ValueError):
        return frozenset()


def _has_cuda() -> bool:
    """Once the driver is initialized, it refuses to work in a forked child."""
    with contextlib.suppress(KeyError, AttributeError):
        if sys.modules["torch"].cuda.is_initialized():
            return True
    with contextlib.suppress(OSError, AttributeError):
        driver = ctypes.CDLL("libcuda.so.1", mode=os.RTLD_NOLOAD)
        return bool(driver.cuCtxGetCurrent(ctypes.byref(ctypes.c_void_p())) == _CUDA_SUCCESS)
    return False
