"""Keeping a new child from the connections that it shares with a child that was cut off in mid-request."""

import contextlib
import os
import select
import socket
from collections.abc import Mapping

from pytest_adsearch.workers.leftovers import out_of_step


class StaleConnections:
    """The child gets one end of a socket pair in their place, so pytest's process sees whether it uses any.

    A connection that no simulation uses, such as another plugin's, then stops nothing. Build this before the fork.
    """

    def __init__(self, connections: Mapping[int, str]) -> None:
        self._connections = connections
        self._ours, self._substitute = socket.socketpair()
        self.watching = False

    @property
    def error(self) -> str:
        return out_of_step(list(dict.fromkeys(self._connections.values())))

    def watch(self) -> None:
        """Call this before each new child. One byte waits for the child, to show whether it has read."""
        self.watching = bool(self._connections)
        if self.watching and not self._ours_is_closed() and not _is_readable(self._substitute):
            self._ours.send(b"\n")

    def replace(self) -> None:
        """Call this in the child."""
        for descriptor in self._connections:
            os.dup2(self._substitute.fileno(), descriptor, inheritable=False)

    def were_used(self) -> bool:
        return self.watching and (_is_readable(self._ours) or not _is_readable(self._substitute))

    def close(self) -> None:
        self._ours.close()
        self._substitute.close()

    def _ours_is_closed(self) -> bool:
        """Also drop what an earlier child wrote."""
        with contextlib.suppress(OSError):
            while _is_readable(self._ours):
                if not self._ours.recv(65536):
                    return True
        return False


def _is_readable(end: socket.socket) -> bool:
    poller = select.poll()
    poller.register(end, select.POLLIN)
    return bool(poller.poll(0))
