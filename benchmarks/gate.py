"""How often the gate is wrong, with and without a baseline, when controllers are changed a little or a lot.

python benchmarks/gate.py controllers [--seeds 16] [--search-seeds 6] [--jobs 2]
python benchmarks/gate.py compare
python benchmarks/gate.py edge
"""

import argparse
import itertools
import random
import shutil
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from adsearch_controllers.aeb import aeb
from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios import emergency_braking, turn_right
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.driving import CompiledController, Ego, Road, Sensor, SpeedChange, Vehicle, World
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.gate.check import Check
from pytest_adsearch.gate.readings import Reading
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.gate.sample import even_cases
from pytest_adsearch.gate.shifts import FALSE_ALARMS, shifts
from pytest_adsearch.spec.space import Space
from pytest_adsearch.store.workspace import Workspace

CASES = BUDGET = 500
LEAST_RATE, RISE = 0.03, 1.7
SIMULATOR = Builtin()
FOLLOWING = Scenario(
    "following",
    {
        "speed": Real(10, 30, nominal=15),
        "gap": Real(10, 60, nominal=40),
        "lead_braking": Real(1, 8, nominal=2),
        "friction": Real(0.4, 1.0, nominal=0.9),
    },
    constraints=["gap >= 0.8 * speed"],
)
FOLLOWING_REQUIREMENTS = [
    Requirement("no_crash", "always(distance > 0)", level=3),
    Requirement("keeps_room", "always(speed > 2 -> gap > 4)", level=2),
    Requirement("comfort", "always(accel >= -5)"),
]


def follow_noisily(ego, others, road, parameters, memory, signals):
    """The tutorial's controller, with an error of the gap in each drive, and one of the speed in each step."""
    gain, damping, gap_error = parameters[0], parameters[1], parameters[2]
    if len(others) == 0:
        return 0.0, ego.keep_lane
    closing = ego.speed - others[0].speed + np.random.normal(0, 0.3)
    return max(-9.0, min(0.0, gain * (ego.gap + gap_error - 5 - 1.2 * ego.speed) - damping * closing)), ego.keep_lane


def noisy_follower(case, gain=0.4, damping=1.0, delay=0.3):
    controller = CompiledController(follow_noisily, [gain, damping, random.gauss(0, 1.0)])
    ego = Ego(speed=case.speed, sensor=Sensor(range=80, delay=delay))
    stop = SpeedChange(speed=0, rate=case.lead_braking, at=1)
    lead = Vehicle("lead", s=case.gap + 4.8, speed=case.speed, manoeuvres=[stop])
    return SIMULATOR.run(World(Road(friction=case.friction), ego, [lead], duration=15), controller)


def turning(case, **weights):
    return SIMULATOR.run(turn_right.world(case), planner(Weights(**weights)))


def braking(case, **settings):
    return SIMULATOR.run(emergency_braking.world(case), aeb(**settings))


# Each controller's body, problem, harmless changes of 0.1 %, and changes toward less safety.
SUBJECTS = {
    "planner": (
        turning,
        turn_right.SCENARIO,
        turn_right.REQUIREMENTS,
        [{"safety": 200.2}, {"progress": 1.001}, {"lane": 1.4985}],
        [{"safety": 50}, {"safety": 35}, {"safety": 10}, {"steering": 0.25}],
    ),
    "emergency brake": (
        braking,
        emergency_braking.SCENARIO,
        emergency_braking.REQUIREMENTS,
        [{"deceleration": 7.5075}, {"pedestrian_ttc": 1.4985}, {"recognition": 0.3003}],
        [{"pedestrian_ttc": 0.8}, {"pedestrian_ttc": 0.5}, {"pedestrian_ttc": 0.3}, {"recognition": 5.0}],
    ),
    "noisy follower": (
        noisy_follower,
        FOLLOWING,
        FOLLOWING_REQUIREMENTS,
        [{}, {"gain": 0.4004}, {"damping": 0.999}],
        [{"delay": 0.4}, {"delay": 0.5}, {"damping": 0.87}, {"damping": 0.8}],
    ),
}


def run(directory, evaluator, gate, seed, search):
    """Do what one pytest command does, and return its judgement."""
    workspace = Workspace(directory, "builtin")
    check = Check(workspace, gate, "test", evaluator.problem)
    if not search:
        return check.replay(InProcess(evaluator), seed)
    plan = make_plan(evaluator.problem, backend="auto", budget=BUDGET, seed=seed, label="test")
    try:
        return check.search(plan, InProcess(evaluator))
    finally:
        workspace.close(finished=True)


def is_red(judgement):
    return any(item.outcome == "failed" for item in judgement.items)


def trial(subject, seed, search):
    """Accept once, and judge each change against that. Return the verdicts, and the violations before and after."""
    body, scenario, requirements, harmless, larger = SUBJECTS[subject]

    def evaluator(change):
        return Evaluator(lambda case: body(case, **change), scenario, requirements)

    gates = {"check": ("baseline", Gate(check=True), False)}
    results = []
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        accepted = run(root / "baseline", evaluator({}), Gate(accept=True, baseline_size=CASES), seed, search)
        if search:
            run(root / "patterns", evaluator({}), Gate(accept=True), seed, True)
            gates |= {"search with baseline": ("baseline", Gate(), True), "search alone": ("patterns", Gate(), True)}
        for place, change in enumerate(harmless + larger):
            judgements = {}
            for name, (source, gate, searching) in gates.items():
                copy = shutil.copytree(root / source, root / f"{name}{place}")
                judgements[name] = run(copy, evaluator(change), gate, seed, searching)
            red = {name: is_red(judgement) for name, judgement in judgements.items()}
            results.append((red, accepted.baseline.violations, judgements["check"].baseline.violations))
    return results


def controllers(arguments):
    """A change's true rise is taken from all seeds' cases together."""
    trials = [(subject, seed, seed < arguments.search_seeds) for subject in SUBJECTS for seed in range(arguments.seeds)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        done = list(pool.map(trial, *zip(*trials, strict=True)))
    totals = defaultdict(lambda: defaultdict(list))
    for subject, (_, _, _, harmless, larger) in SUBJECTS.items():
        own = [results for (name, _, _), results in zip(trials, done, strict=True) if name == subject]
        for place, change in enumerate(harmless + larger):
            rows = [results[place] for results in own]
            before, after = (sum((Counter(row[side]) for row in rows), Counter()) for side in (1, 2))
            common = [name for name in before if before[name] >= LEAST_RATE * CASES * len(rows)]
            rise, name = max((after[name] / before[name], name) for name in common)
            kind = "harmless" if place < len(harmless) else "regression" if rise >= RISE else "smaller"
            verdicts = defaultdict(list)
            for gate, red in itertools.chain.from_iterable(row[0].items() for row in rows):
                verdicts[gate].append(red)
                totals[kind][gate].append(red)
            rates = f"{before[name] / CASES / len(rows):.1%} x {rise:.2f}"
            print(f"{subject}, {change}: {kind}, {name} {rates}; red in {shown(verdicts)}")
    for kind, verdicts in totals.items():
        print(f"ALL {kind}: red in {shown(verdicts)}")


def compare_trial(change, seed):
    systems = {"old": {}, "new": change}
    evaluator = Evaluator(
        lambda case: turning(case, **case.system), turn_right.SCENARIO, turn_right.REQUIREMENTS, compare=systems
    )
    gates = {"search alone": Gate(), "search with baseline": Gate(baseline_size=CASES)}
    with tempfile.TemporaryDirectory() as folder:
        return {name: is_red(run(Path(folder, name), evaluator, gate, seed, True)) for name, gate in gates.items()}


def compare(arguments):
    _, _, _, harmless, larger = SUBJECTS["planner"]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for change in (*harmless, larger[0]):
            rows = list(pool.map(compare_trial, itertools.repeat(change), range(arguments.search_seeds)))
            print(f"{change}: red in {shown({gate: [row[gate] for row in rows] for gate in rows[0]})}", flush=True)


def edge(arguments):
    """The hardest change that should be caught, exactly 3 % to 5.1 %, with margins that have a closed form."""
    space, rng = Space(Scenario("cube", {name: Real(0, 1) for name in "abcd"})), np.random.default_rng(0)
    samples = [list(itertools.islice(even_cases(space, seed), CASES)) for seed in range(arguments.edge_seeds)]
    sums = [np.array([sum(case.values.values()) for case in sample]) for sample in samples]
    truth = rng.random((1_000_000, 4)).sum(axis=1)
    for noise, boolean, tests in itertools.product((0.0, 0.05, 0.15), (False, True), (1, 20)):
        limits = np.quantile(truth + rng.normal(0, noise, len(truth)), [LEAST_RATE, LEAST_RATE * RISE])
        red = {"unchanged": [], "changed": []}
        for values in sums:
            margins = [values + rng.normal(0, noise, CASES) - limit for limit in (limits[0], *limits)]
            readings = [
                [Reading(m, m if m < 0 else None) for m in (np.sign(each) if boolean else each).tolist()]
                for each in margins
            ]
            for name, now in zip(red, readings[1:], strict=True):
                pairs = {"r": dict(enumerate(zip(readings[0], now, strict=True)))}
                red[name].append(bool(shifts(pairs, "r", FALSE_ALARMS / tests, Gate().deeper)["r"].rule))
        kind = "true or false" if boolean else "a margin"
        print(f"noise {noise / truth.std():.0%} of the spread, {kind}, {tests} tests: red in {shown(red)}", flush=True)


def shown(verdicts):
    return ", ".join(f"{sum(each)}/{len(each)} ({name})" for name, each in verdicts.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["controllers", "compare", "edge"])
    parser.add_argument("--seeds", type=int, default=16)
    parser.add_argument("--search-seeds", type=int, default=6, help="how many of the seeds also run searches")
    parser.add_argument("--edge-seeds", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    {"controllers": controllers, "compare": compare, "edge": edge}[given.part](given)
