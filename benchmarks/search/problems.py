"""The benchmark set. Settings of `frontier` are chosen on the TUNING problems, and reported on the HELD_OUT ones."""

import functools
import importlib
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import drives
import landscapes as shapes
import numpy as np
from landscapes import Array, Family

from adsearch_controllers.planner import planner
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.sumo import Sumo
from pytest_adsearch.driving import Native
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Choice, Integer, Range, Real

_CALIBRATION = 20_000


@dataclass(frozen=True)
class Benchmark:
    scenario: Scenario
    requirements: Sequence[Requirement]
    simulate: Callable[[Any], Any]


@dataclass(frozen=True)
class Synthetic:
    """`rarity` is the share of random cases that violate the commonest and the rarest requirement.

    `noise` is a share of each margin's spread. Every `flat`-th margin is constant for the safest 70 % of cases and
    where it is violated, every `infinite`-th is infinite in half the space, and every `yes_no`-th is only a verdict.
    `limit` replaces `rarity` where a violation is too rare to calibrate by sampling.
    """

    family: Family
    dimension: int
    count: int
    rarity: tuple[float, float] = (0.2, 0.01)
    noise: float = 0.0
    flat: int = 0
    infinite: int = 0
    yes_no: int = 0
    mixed: bool = False
    limit: float | None = None

    def margins(self, name: str) -> Callable[[Array, int], Array]:
        """Return the function from rows of positions in the unit cube, and a seed for the noise, to margins."""
        rng = np.random.default_rng(zlib.crc32(name.encode()))
        landscape = self.family(rng, self.dimension, self.count)
        sample = landscape(rng.random((_CALIBRATION, self.dimension)))
        shares = rng.permutation(np.geomspace(*self.rarity, self.count))
        limits = np.quantile(sample, shares, axis=0).diagonal() if self.limit is None else self.limit
        ceilings, spreads = np.quantile(sample, 0.3, axis=0) - limits, sample.std(axis=0)
        units, gates = 10 ** rng.uniform(-1, 2, self.count), rng.integers(self.dimension, size=self.count)

        def margins(x: Array, seed: int) -> Array:
            found = landscape(x) - limits
            if self.noise:
                found += self.noise * spreads * np.random.default_rng(seed).normal(size=found.shape)
            if step := self.flat:
                found[:, ::step] = np.where(found < 0, -1e-3, np.minimum(found, ceilings))[:, ::step]
            if step := self.infinite:
                found[:, ::-step] = np.where(x[:, gates] < 0.5, np.inf, found)[:, ::-step]
            if step := self.yes_no:
                found[:, step - 1 :: step] = np.sign(found[:, step - 1 :: step])
            return found * units

        return margins

    def build(self, name: str) -> Benchmark:
        variables = {f"x{place}": self._variable(place) for place in range(self.dimension)}
        constraints = ["x0 + x3 <= 1.4", "x6 >= 0.5 * x0"] if self.mixed else []
        names, margins = [f"r{place}" for place in range(self.count)], self.margins(name)

        def simulate(case: Any) -> dict[str, Array]:
            positions = [variables[key].to_unit(value) for key, value in case.values.items()]
            return {"margins": margins(np.array([positions]), case.seed)[0]}

        requirements = [
            Requirement(key, functools.partial(_pick, place), level=1 + place % 3) for place, key in enumerate(names)
        ]
        scenario = Scenario(name.replace("-", "_"), variables, constraints)
        return Benchmark(scenario, requirements, simulate)

    def _variable(self, place: int) -> Range:
        if not self.mixed or place % 3 == 0:
            return Real(0, 1)
        return Integer(0, 3 + place) if place % 3 == 1 else Choice(list("abcde"[: 2 + place % 4]))


def _pick(place: int, trace: Any) -> float:
    return float(trace["margins"][place])


@dataclass(frozen=True)
class Following:
    """A car follows a leader. Each requirement breaks only after 10 to 40 steps of the right actions."""

    headway: float
    steps: int
    actions: tuple[str, ...] = ("wait", "brake", "speed_up", "more_fog", "less_fog", "more_rain", "less_rain")

    def build(self, name: str) -> Benchmark:
        requirements = [
            Requirement("no_crash", "always(gap > 0)", level=3),
            Requirement("distance", "always(gap > 6)", level=2),
            Requirement("keeps_up", "always(gap < 55)"),
            Requirement("speed_limit", "always(speed < 29)", level=2),
            Requirement("keeps_moving", "always(speed > 3)"),
            Requirement("sees_leader", "always(sight > gap)"),
        ]
        actions = Actions(self.actions, self.steps, state={"gap": 5.0, "speed": 4.0})
        return Benchmark(Scenario(name.replace("-", "_"), {}, actions=actions), requirements, self.simulate)

    def simulate(self, case: Any) -> dict[str, list[float]]:
        gap, speed, leader, fog, rain, tick = 4 + 20 * self.headway, 20.0, 20.0, 0.0, 0.0, 0.25
        history: dict[str, list[float]] = {"gap": [], "speed": [], "sight": []}
        for _ in range(self.steps):
            action = case.act({"gap": gap, "speed": speed})
            leader = min(36, max(0, leader + tick * {"brake": -5, "speed_up": 2.5}.get(action, 0)))
            fog = min(1, max(0, fog + {"more_fog": 0.04, "less_fog": -0.04}.get(action, 0)))
            rain = min(1, max(0, rain + {"more_rain": 0.05, "less_rain": -0.05}.get(action, 0)))
            sight = 120 - 100 * fog
            wanted = 0.25 * (gap - 4 - self.headway * speed) + 0.7 * (leader - speed) if gap < sight else 0.0
            speed = max(0, speed + tick * min(1.5, max(wanted, -5 + 2.5 * rain)))
            gap += tick * (leader - speed)
            for key, value in (("gap", gap), ("speed", speed), ("sight", sight)):
                history[key].append(value)
        return history


class Suite:
    """A shipped suite: the planner, on the built-in simulator."""

    def build(self, name: str) -> Benchmark:
        suite, simulator, controller = importlib.import_module(f"adsearch_scenarios.{name}"), Builtin(), planner()
        return Benchmark(suite.SCENARIO, suite.REQUIREMENTS, lambda case: simulator.run(suite.world(case), controller))


@dataclass(frozen=True)
class Drive:
    """A problem of drives.py."""

    scenario: Scenario
    requirements: Sequence[Requirement]
    world: Callable[[Any], Any]
    driver: Callable[[], Any] = planner
    simulator: Callable[[], Any] = Builtin

    def build(self, name: str) -> Benchmark:
        simulator, controller = self.simulator(), self.driver()
        return Benchmark(self.scenario, self.requirements, lambda case: simulator.run(self.world(case), controller))


Recipe = Synthetic | Following | Suite | Drive

TUNING_DRIVING: Mapping[str, Recipe] = {
    "overtake": Suite(),
    "crosswalk": Drive(drives.CROSSWALK, drives.CROSSWALK_REQUIREMENTS, drives.crosswalk),
    "motorway": Drive(drives.MOTORWAY, drives.MOTORWAY_REQUIREMENTS, drives.motorway, drives.rule_based_driver),
}
HELD_OUT_DRIVING: Mapping[str, Recipe] = {
    "turn_right": Suite(),
    "junction": Drive(drives.JUNCTION, drives.JUNCTION_REQUIREMENTS, drives.junction),
    "roadworks": Drive(drives.ROADWORKS, drives.ROADWORKS_REQUIREMENTS, drives.roadworks),
    "cut_out": Drive(drives.CUT_OUT, drives.CUT_OUT_REQUIREMENTS, drives.cut_out, lambda: Native("ACC"), Sumo),
}
# Held out too, but so slow to simulate that only short searches are measured.
SLOW_DRIVING: Mapping[str, Recipe] = {
    "motorway_mobil": Drive(
        drives.MOTORWAY, drives.MOTORWAY_REQUIREMENTS, drives.motorway_without_sensor, lambda: Native("idm"), HighwayEnv
    ),
}
TUNING: Mapping[str, Recipe] = {
    "t-planes": Synthetic(shapes.planes, 12, 8, (0.1, 0.005)),
    "t-bowls": Synthetic(shapes.bowls, 12, 8, (0.15, 0.02)),
    "t-waves": Synthetic(shapes.waves, 8, 8),
    "t-peaks": Synthetic(shapes.peaks, 10, 7),
    "t-kinks": Synthetic(shapes.kinks, 15, 8, infinite=3),
    "t-coupled": Synthetic(shapes.coupled, 10, 8, (0.4, 0.01), flat=4),
    "t-regimes": Synthetic(shapes.regimes, 14, 7, (0.3, 0.005), flat=3, yes_no=7),
    "t-noisy": Synthetic(shapes.products, 10, 7, noise=0.03),
    "t-yes-no": Synthetic(shapes.bowls, 9, 7, (0.25, 0.03), yes_no=1),
    "t-mixed": Synthetic(shapes.kinks, 12, 7, mixed=True),
    "t-small": Synthetic(shapes.waves, 3, 9, (0.4, 0.05)),
    "t-many": Synthetic(shapes.coupled, 8, 20, (0.05, 0.0005)),
    "t-following": Following(1.4, 60),
}
HELD_OUT: Mapping[str, Recipe] = {
    "planes": Synthetic(shapes.planes, 30, 8, (0.05, 0.001)),
    "bowls": Synthetic(shapes.bowls, 15, 7, (0.1, 0.005)),
    "waves": Synthetic(shapes.waves, 12, 8, (0.15, 0.005)),
    "peaks": Synthetic(shapes.peaks, 6, 8, (0.3, 0.02)),
    "products": Synthetic(shapes.products, 12, 8, (0.2, 0.002)),
    "regimes": Synthetic(shapes.regimes, 10, 8, (0.3, 0.01)),
    "noisy": Synthetic(shapes.coupled, 12, 8, (0.3, 0.01), noise=0.1),
    "flat-infinite": Synthetic(shapes.kinks, 10, 7, flat=2, infinite=3),
    "yes-no": Synthetic(shapes.planes, 8, 7, (0.25, 0.03), yes_no=1),
    "mixed": Synthetic(shapes.waves, 10, 7, mixed=True),
    "three": Synthetic(shapes.kinks, 12, 3, (0.005, 0.0005)),
    "thirty": Synthetic(shapes.coupled, 6, 30, (0.03, 0.0005)),
    "following": Following(1.2, 80),
}
TUNING_RARE: Mapping[str, Recipe] = {
    "t-rare-sphere": Synthetic(shapes.sphere, 6, 1, limit=0.05),
    "t-rare-ellipsoid": Synthetic(shapes.ellipsoid, 8, 1, limit=0.1),
    "t-rare-box": Synthetic(shapes.box, 5, 1, limit=0.04),
    "t-rare-valley": Synthetic(shapes.valley, 4, 1, limit=2),
    "t-rare-ripples": Synthetic(shapes.ripples, 4, 1, limit=-10),
    "t-rare-decoy": Synthetic(shapes.decoy, 4, 1, limit=0.03),
    "t-rare-peaks": Synthetic(shapes.peaks, 8, 1, (1e-4, 1e-4)),
    "t-rare-regimes": Synthetic(shapes.regimes, 12, 1, (1e-4, 1e-4)),
    "t-rare-flat": Synthetic(shapes.kinks, 10, 1, (1e-4, 1e-4), flat=1),
}
HELD_OUT_RARE: Mapping[str, Recipe] = {
    "rare-sphere": Synthetic(shapes.sphere, 12, 1, limit=0.15),
    "rare-ellipsoid": Synthetic(shapes.ellipsoid, 5, 1, limit=0.02),
    "rare-box": Synthetic(shapes.box, 8, 1, limit=0.08),
    "rare-valley": Synthetic(shapes.valley, 6, 1, limit=6),
    "rare-ripples": Synthetic(shapes.ripples, 3, 1, limit=-8.2),
    "rare-corner": Synthetic(shapes.planes, 20, 1, (1e-4, 1e-4)),
    "rare-peaks": Synthetic(shapes.peaks, 6, 1, (1e-4, 1e-4)),
    "rare-regimes": Synthetic(shapes.regimes, 8, 1, (1e-4, 1e-4)),
    "rare-noisy": Synthetic(shapes.waves, 10, 1, (1e-4, 1e-4), noise=0.02),
}


SETS = {
    "tuning-driving": TUNING_DRIVING,
    "held-out-driving": HELD_OUT_DRIVING,
    "slow-driving": SLOW_DRIVING,
    "tuning": TUNING,
    "held-out": HELD_OUT,
    "tuning-rare": TUNING_RARE,
    "held-out-rare": HELD_OUT_RARE,
}


@functools.cache
def load(name: str) -> Benchmark:
    recipes = {key: recipe for problems in SETS.values() for key, recipe in problems.items()}
    return recipes[name].build(name)
