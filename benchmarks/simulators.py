"""Steps per second of the three simulators on one world and controller, and their memory over many cases.

python benchmarks/simulators.py            # speed
python benchmarks/simulators.py --memory   # 10,000 cases on each
"""

import argparse
import gc
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import psutil

from adsearch_controllers.planner import planner
from adsearch_scenarios import overtake, turn_right
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.highway_env import HighwayEnv
from adsearch_simulators.sumo import Sumo
from pytest_adsearch.driving import CompiledController, Ego, LaneChange, Road, SpeedChange, Vehicle, World


def traffic(duration=30.0, lead_at=60.0):
    lead = Vehicle("lead", s=lead_at, speed=18, manoeuvres=[SpeedChange(10, 2, at=5), SpeedChange(20, 1, at=15)])
    cutter = Vehicle("cutter", s=120, offset=3.5, speed=21, manoeuvres=[LaneChange(0, 4, at=10)])
    others = [lead, cutter, Vehicle("behind", s=-30, offset=-3.5, speed=19)]
    return World(Road(lanes=[-3.5, 0, 3.5]), Ego(speed=20, target_speed=25), others, duration=duration)


def follow(ego, others):
    cruise = 0.5 * (ego.target_speed - ego.speed)
    return min(cruise, 0.2 * (ego.gap - 2 - 1.5 * ego.speed) + 0.6 * (ego.lead_speed - ego.speed))


def follow_compiled(ego, others, road, parameters, memory, signals):
    cruise = 0.5 * (ego.target_speed - ego.speed)
    return min(cruise, 0.2 * (ego.gap - 2 - 1.5 * ego.speed) + 0.6 * (ego.lead_speed - ego.speed)), ego.keep_lane


def whole_run(simulator, controller):
    world = traffic()
    start = time.process_time()
    steps = len(simulator.run(world, controller).time) - 1
    return steps, time.process_time() - start


def bare_sumo(sumo):
    """libsumo alone: set each speed, step, read each pose. No start-up, controller or signals."""
    sumo.start(traffic(), follow)
    library, vehicle = sumo.library, sumo.library.vehicle
    names = vehicle.getIDList()
    start = time.process_time()
    for _ in range(300):
        for name in names:
            vehicle.setSpeed(name, 20.0)
        library.simulationStep()
        for name in names:
            vehicle.getPosition(name), vehicle.getSpeed(name)
    return 300, time.process_time() - start


def bare_highway_env(highway_env):
    """`Road.step` alone."""
    road = highway_env.start(traffic(), follow).road
    start = time.process_time()
    for _ in range(300):
        road.step(0.1)
    return 300, time.process_time() - start


def rates(measures, rounds):
    """Return each measure's median steps per second. They take turns, so that load falls on all alike."""
    samples = [[np.divide(*measure()) for measure in measures] for _ in range(rounds + 1)]
    return np.median(samples[1:], axis=0)


def speed(rounds):
    builtin, sumo, highway_env = simulators = Builtin(), Sumo(), HighwayEnv()
    controllers = {
        "compiled follower": CompiledController(follow_compiled),
        "Python follower": follow,
        "planner": planner(),
    }
    runs = [
        partial(whole_run, simulator, controller) for controller in controllers.values() for simulator in simulators
    ]
    *whole, sumo_alone, highway_env_alone = rates(
        [*runs, partial(bare_sumo, sumo), partial(bare_highway_env, highway_env)], rounds
    )
    print(f"Alone, in steps/s: libsumo {sumo_alone:,.0f}, highway-env {highway_env_alone:,.0f}\n")
    print(
        "| controller | builtin | sumo | highway-env | ÷ sumo | ÷ highway-env | ÷ libsumo alone | ÷ highway-env alone |"
    )
    print("|---" * 8 + "|")
    for name, row in zip(controllers, np.reshape(whole, (-1, 3)), strict=True):
        ratios = row[0] / np.array([*row[1:], sumo_alone, highway_env_alone])
        print("|", " | ".join([name, *(f"{rate:,.0f}" for rate in row), *(f"{ratio:.1f}" for ratio in ratios)]), "|")
    print()
    for module in (overtake, turn_right):
        rng, variables = np.random.default_rng(0), module.SCENARIO.variables.items()
        cases = [SimpleNamespace(**{name: rng.uniform(v.low, v.high) for name, v in variables}) for _ in range(2000)]
        start = time.process_time()
        for case in cases:
            builtin.run(module.world(case), controllers["planner"])
        print(f"{module.SCENARIO.name}: {(time.process_time() - start) / len(cases) * 1000:.2f} ms a simulation")
    sumo.close()


def memory(cases):
    print(f"| simulator | MB after 200 cases | MB after {cases:,} more |\n|---|---|---|")
    for kind in (Builtin, Sumo, HighwayEnv):
        simulator, sizes = kind(), []
        for count in (200, cases):
            for case in range(count):
                simulator.run(traffic(duration=1.0, lead_at=30 + case / 1000), follow)
            gc.collect()
            sizes.append(psutil.Process().memory_info().rss / 1e6)
        print(f"| {kind.__name__} | {sizes[0]:.1f} | {sizes[1]:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--memory", action="store_true")
    parser.add_argument("--cases", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=25)
    arguments = parser.parse_args()
    if arguments.memory:
        memory(arguments.cases)
    else:
        speed(arguments.rounds)
