"""Noticing that a body returns the log of an earlier case, because its simulator ended without writing a new one."""

import os
import time
from typing import Any, NamedTuple

from pytest_adsearch.errors import InputError

_TICK_NS = 20_000_000  # Two writes within one tick of the kernel's clock get the same stamp.


class _Seen(NamedTuple):
    path: str
    version: tuple[int, ...]
    case: Any
    rewritten: bool


class StaleLogs:
    """Only a file that has changed from one case to the next is expected to, so a recording may serve many cases."""

    def __init__(self) -> None:
        self._last: _Seen | None = None

    def check(self, log: "os.PathLike[str]", case: Any) -> None:
        """Call this after reading the log. `case` tells the simulations apart."""
        path, status = os.path.abspath(log), os.stat(log)
        if os.path.isdir(path) or status.st_ctime_ns % 10_000_000 == 0:  # Its stamp is too coarse to tell.
            return
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        last = self._last if self._last and self._last.path == path else None
        if last is None or last.version != version:
            self._last = _Seen(path, version, case, rewritten=last is not None)
            if last:
                time.sleep(min(max(status.st_ctime_ns + _TICK_NS - time.time_ns(), 0), _TICK_NS) / 1e9)
        elif last.rewritten and last.case != case:
            raise InputError(
                f"The log {path} is still that of an earlier case, so the simulator wrote none for this one. Check how"
                " it ended. If you reuse the log on purpose, return read_trace(path)."
            )
