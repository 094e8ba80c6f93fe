"""Plugins with one fault each. This file becomes the conftest.py of a run of the conformance kit."""

import dataclasses
import itertools
import random
from pathlib import Path

import numpy as np

from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Backend, Proposal, Unsupported
from pytest_adsearch.driving import Road

CALLS = itertools.count()


class Sound(Backend):
    def ask(self):
        return self.task.space.sample(5, self.task.rng)


class UsesGlobalRandomness(Sound):
    def ask(self):
        return super().ask() * random.random()


class RemembersOtherSearches(Sound):
    def ask(self):
        return super().ask() / (2 + next(CALLS))


class Prints(Sound):
    def tell(self, evaluations):
        print("a round is done")


class Writes(Sound):
    def tell(self, evaluations):
        Path("log.txt").touch()


class LeavesTheCube(Sound):
    def ask(self):
        return super().ask() * 2


class ExpectsMargins(Sound):
    def tell(self, evaluations):
        self.best = min(each.margins["low"] for each in evaluations)


class KeepsArrays(Sound):
    def notes(self):
        return {"best": np.zeros(2)}


class SteersWithArrays(Sound):
    def ask(self):
        return [Proposal(point, steer=point) for point in super().ask()]


class FitsNothing(Sound):
    def __init__(self, task):
        raise Unsupported("not today")


class BrakesByItself(Builtin):
    def run(self, world, controller):
        return super().run(world, lambda ego, others: -9.0 if ego.ttc < 2 else controller(ego, others))


class DropsWhatItLacks(Builtin):
    def run(self, world, controller):
        return super().run(dataclasses.replace(world, road=Road()), controller)


class Drifts(Builtin):
    def run(self, world, controller):
        ego = dataclasses.replace(world.ego, s=next(CALLS) * 1e-9)
        return super().run(dataclasses.replace(world, ego=ego), controller)


class DeclinesEverything:
    def run(self, world, controller):
        raise Unsupported("not today")


def pytest_adsearch_backends():
    return {name: each for name, each in globals().items() if isinstance(each, type) and issubclass(each, Backend)}


def pytest_adsearch_simulators():
    return {name: each for name, each in globals().items() if isinstance(each, type) and hasattr(each, "run")}
