"""--adsearch-deadline: how the command's time is shared among its tests and its reports."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pytest_adsearch.engine.pace import Pace
    from pytest_adsearch.workers.pool import Pool

# What is kept back for tearing down, ordinary tests and the reports: a tenth, within these limits.
_SHARE_TO_REPORT, _MOST_SHARE_TO_REPORT = 0.1, 0.4
_LEAST_SECONDS_TO_REPORT, _MOST_SECONDS_TO_REPORT = 5.0, 120.0
_SECONDS_OF_GRACE = 0.5


class Deadline:
    """`started` is on the clock of `time.monotonic`. With no `seconds`, nothing is limited."""

    def __init__(self, started: float, seconds: float | None) -> None:
        self.is_set = seconds is not None
        self._simulating_ends = self.tests_end = self._patience = math.inf
        if seconds is not None:
            to_report = min(max(_SHARE_TO_REPORT * seconds, _LEAST_SECONDS_TO_REPORT), _MOST_SECONDS_TO_REPORT)
            self._simulating_ends = started + seconds - min(to_report, _MOST_SHARE_TO_REPORT * seconds)
            self.tests_end = (self._simulating_ends + started + seconds) / 2
            self._patience = (started + seconds - self._simulating_ends) / 3

    def share(self, pace: "Pace", tests_left: int) -> None:
        """Give a test an equal part of the time that is left. What it does not use goes to the later ones."""
        now = time.monotonic()
        pace.deadline = pace.last_start = pace.cutoff = self._simulating_ends
        pace.share_end = now + (self._simulating_ends - now) / tests_left
        pace.patience = self._patience

    @contextlib.contextmanager
    def enforced(self, pool: "Pool") -> Iterator[None]:
        """The pool ends simulations in time. This ends what has no time limit, such as a fixture that hangs."""
        if not self.is_set:
            yield
            return
        timer = threading.Timer(self._simulating_ends + _SECONDS_OF_GRACE - time.monotonic(), pool.expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
