import random

import pytest

from pytest_adsearch.engine.runner import InProcess


class Workers(InProcess):
    """Simulates `count` workers in virtual time, with durations that vary tenfold."""

    def __init__(self, evaluator, count, seed=0):
        super().__init__(evaluator)
        self.count, self.random = count, random.Random(seed)
        self.now = self.busy = 0.0

    def run(self, jobs, briefing):
        running, started = [], 0
        while running or started < len(jobs):
            while started < len(jobs) and len(running) < self.count:
                duration = 10 ** self.random.random()
                self.busy += duration
                running.append((self.now + duration, started))
                started += 1
            running.sort()
            self.now, position = running.pop(0)
            yield position, self._evaluator(jobs[position], None)

    @property
    def share(self):
        return self.busy / (self.count * self.now)


@pytest.fixture
def virtual_workers():
    return Workers
