"""Hill climbing on the lowest margin."""

import math
from dataclasses import dataclass

from pytest_adsearch import Backend


class Climb(Backend):
    @dataclass(frozen=True)
    class Options:
        stride: float = 0.2

    def __init__(self, task):
        super().__init__(task)
        self.best, self.lowest = task.space.sample(1, task.rng)[0], math.inf

    def ask(self):
        task = self.task
        steps = task.rng.normal(0, task.options.stride, (max(10, task.batch), task.space.dimension))
        return (self.best + steps).clip(0, 1)

    def tell(self, evaluations):
        for each in evaluations:
            if each.judged and min(each.margins.values()) < self.lowest:
                self.best, self.lowest = each.point, min(each.margins.values())
