"""A process that forks the simulating child, and outlives it to end whatever it left behind.

The fork server is forked once, before any backend has started threads, which a fork would not survive. It runs no user
code, so it always notices when pytest is gone, even after kill -9 and with the child stuck in native code.
"""

import contextlib
import ctypes
import gc
import os
import re
import select
import signal
import socket
import stat
import struct
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from pathlib import Path

import psutil

from pytest_adsearch.workers.temporary_folders import TemporaryFolders

_SPAWN, _SPARE_DETACHED, _OUTLIVE = b"\0", b"\xfe", b"\xff"  # Any other byte is a signal for the child.
_SECONDS_BETWEEN_CHECKS = 0.1
_STATUS = struct.Struct("i")
_OMP_PAUSE_SOFT = 1
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36


class ForkServer:
    """Has one child at a time, which runs `work` on its end of a connection."""

    def __init__(self, work: Callable[[Connection], None]) -> None:
        _release_openmp_threads()
        self._control, theirs = socket.socketpair()
        grandparent = os.getppid()
        with theirs:

            def keep() -> None:
                self._control.close()
                _keep(theirs, work, grandparent)

            self._pid = _fork(keep)

    def fileno(self) -> int:
        """It is readable once the child has ended."""
        return self._control.fileno()

    def spawn(self) -> Connection:
        """Raise `OSError` if the fork server itself was killed."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            socket.send_fds(self._control, [_SPAWN], [theirs.fileno()])
            ours.setblocking(True)
            return Connection(ours.detach())

    def signal(self, number: int) -> None:
        with contextlib.suppress(OSError):
            self._control.send(bytes([number]))

    def spare_detached(self) -> None:
        """When this child ends, leave the processes that have a session of their own, such as a shared server."""
        with contextlib.suppress(OSError):
            self._control.send(_SPARE_DETACHED)

    def has_descendants(self) -> bool:
        try:
            return bool(psutil.Process(self._pid).children())
        except psutil.Error:
            return False

    def leave_until_parent_ends(self) -> None:
        """Instead of `close`: have what was spared end with this process's parent, which is xdist's controller."""
        with self._control, contextlib.suppress(OSError):
            self._control.send(_OUTLIVE)

    def wait(self) -> int:
        """Return the child's exit code, negative for a signal, once all its descendants are gone too."""
        self._control.setblocking(True)
        with contextlib.suppress(OSError, struct.error):
            return int(_STATUS.unpack(self._control.recv(_STATUS.size, socket.MSG_WAITALL))[0])
        with contextlib.suppress(OSError):
            os.killpg(self._pid, signal.SIGKILL)
        return -signal.SIGKILL

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._control.shutdown(socket.SHUT_RDWR)
        self._control.close()
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._pid, 0)


def _release_openmp_threads() -> None:
    """GNU OpenMP, as in torch and scikit-learn, would wait for ever in the child for threads that an import started."""
    with contextlib.suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for library in set(re.findall(r" (/.*/libgomp[^/\s]*)$", mapped, re.MULTILINE)):
            with contextlib.suppress(OSError, AttributeError):
                ctypes.CDLL(library).omp_pause_resource_all(_OMP_PAUSE_SOFT)


def _fork(main: Callable[[], None]) -> int:
    _flush()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # About execnet's thread, whose locks are never used here.
        if pid := os.fork():
            return pid
    code = 70
    try:
        main()
        code = 0
    except BaseException:
        traceback.print_exc()
    finally:
        _flush()
        os._exit(code)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()


def _keep(control: socket.socket, work: Callable[[Connection], None], grandparent: int) -> None:
    folders = TemporaryFolders()
    os.setsid()  # Ctrl-C, and a kill of pytest's whole group, must not reach the fork server.
    gc.freeze()  # Objects that pytest's process owns must not be finalized here.
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    control.setblocking(True)
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.set_wakeup_fd(wake.fileno(), warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    poller = select.poll()
    poller.register(control, select.POLLIN)
    poller.register(woken, select.POLLIN)

    def child_main(descriptor: int) -> None:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for each in (control, woken, wake):
            each.close()
        os.set_inheritable(descriptor, False)
        folders.note_new_ones()
        work(Connection(descriptor))

    child, sparing = None, False
    try:
        while True:
            ready = [descriptor for descriptor, _ in poller.poll()]
            if woken.fileno() in ready:
                woken.recv(4096)
                if child and (code := _reap(child)) is not None:
                    child = None
                    _sweep(sparing)
                    folders.remove()
                    control.sendall(_STATUS.pack(code))
            if control.fileno() in ready:
                order, descriptors, *_ = socket.recv_fds(control, 1, 1)
                if not order:
                    return
                if order == _OUTLIVE:
                    _wait_for_end_of(grandparent)
                    return
                if order == _SPARE_DETACHED:
                    sparing = True
                elif order == _SPAWN:
                    sparing = False
                    child = _fork(lambda descriptor=descriptors[0]: child_main(descriptor))  # type: ignore[misc]
                    os.close(descriptors[0])
                elif child and order[0] == signal.SIGKILL:
                    _kill_descendants()
                elif child:
                    os.kill(child, order[0])
    except ConnectionError:
        return
    finally:
        _sweep()
        with contextlib.suppress(OSError):
            folders.remove()
        os.killpg(0, signal.SIGKILL)  # Where orphans do not come to the fork server, they are still in its group.


def _wait_for_end_of(pid: int) -> None:
    signal.set_wakeup_fd(-1)
    for descriptor in map(int, os.listdir("/dev/fd")):  # The controller waits until the worker's pipes are closed.
        with contextlib.suppress(OSError):
            if not stat.S_ISREG(os.fstat(descriptor).st_mode):
                os.close(descriptor)
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_CHECKS)


def _reap(child: int) -> int | None:
    """Collect every process that has ended, and return the child's exit code if it is among them."""
    code = None
    with contextlib.suppress(ChildProcessError):
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            code = os.waitstatus_to_exitcode(ended[1]) if ended[0] == child else code
    return code


def _sweep(spare_detached: bool = False) -> None:
    with contextlib.suppress(ChildProcessError):
        os.waitpid(-1, os.WNOHANG)
        while _kill_descendants(spare_detached):
            os.wait()


def _kill_descendants(spare_detached: bool = False) -> bool:
    """Return whether a child of the fork server's own is about to end."""
    server, ending = psutil.Process(), False
    for process in server.children(recursive=True):
        with contextlib.suppress(psutil.Error, ProcessLookupError):
            if spare_detached and os.getsid(process.pid) != server.pid:
                continue
            own = process.ppid() == server.pid
            process.kill()
            ending |= own
    return ending


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))
