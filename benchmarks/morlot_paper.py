"""MORLOT against its baselines: the share of requirements violated as episodes go by, and what saved learning gains.

Each run's first hits are kept in a folder, so the benchmark can be stopped and taken up again.
"""

import argparse
import functools
import json
import math
from pathlib import Path

import numpy as np
from scipy import stats
from steering_problems import NEURAL, PROBLEMS

from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios import convoy, street
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import search
from pytest_adsearch.analysis.statistics import contrast

METHODS = {
    "morlot": ("morlot", {}),
    "morlot-dqn": ("morlot-dqn", {}),
    "morlot preset=paper": ("morlot", {"preset": "paper"}),
    "mosa": ("mosa", {}),
    "fitest": ("fitest", {}),
    "mosa preset=paper": ("mosa", {"preset": "paper"}),
    "fitest preset=paper": ("fitest", {"preset": "paper"}),
    "random": ("random", {}),
    "random hold=false": ("random", {"hold": False}),
}
PAPERS_EPISODES = 50  # About what fits in its four hours, at five minutes a simulation.


def in_the_street(case, road, controller):
    drive = Builtin().start(street.world(road), controller)
    adversary = street.Adversary(drive, road)
    while not drive.done:
        now = drive.signals()
        adversary.perform(case.act(now), now)
    return drive.trace()


def streets(controller):
    return {
        name: (functools.partial(in_the_street, road=road, controller=controller), street.SCENARIO, street.REQUIREMENTS)
        for name, road in street.ROADS.items()
    }


ALL = PROBLEMS | streets(planner())
NEXT_VERSIONS = {
    "convoy": functools.partial(convoy.simulate, control=convoy.CruiseControl(time_gap=1.8, sight_in_fog=30)),
    "straight": streets(planner(Weights(safety=300, off_road=6)))["straight"][0],
}


def episodes_on(name):
    return 500 if name in PROBLEMS else 250


def run(path, problem, backend, options, budget, seed):
    if not path.exists():
        result = search(*problem, backend=backend, budget=budget, seed=seed, options=options)
        first = {}
        for evaluation in result.evaluations:
            for name in evaluation.pattern:
                first.setdefault(name, evaluation.index)
        record = {
            "first_at": {each.name: first.get(each.name) for each in problem[2]},
            "patterns": len(result.patterns),
        }
        path.write_text(json.dumps(record))
    return json.loads(path.read_text())


def shares(runs, episodes):
    """Return each run's share of requirements violated within so many episodes."""
    return [np.mean([(first or math.inf) <= episodes for first in each["first_at"].values()]) for each in runs]


def half_interval(values):
    """Return half the width of Student's 95 % interval for the mean."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def show(title, rows, marks, baseline):
    print(f"\n### {title}\n")
    print(
        "| method |",
        *(f"{mark} |" for mark in marks),
        f"± | patterns | Â12 (p) against {baseline} | runs violating each |",
    )
    print("|---" * (len(marks) + 5) + "|")
    for method, runs in rows.items():
        means = [f"{np.mean(shares(runs, mark)):.2f} |" for mark in marks]
        areas = [
            np.mean([shares(each, mark) for mark in range(1, marks[-1] + 1)], 0) for each in (runs, rows[baseline])
        ]
        each = " ".join(str(sum(bool(one["first_at"][name]) for one in runs)) for name in runs[0]["first_at"])
        patterns = np.mean([one["patterns"] for one in runs])
        versus, error = contrast(*areas), half_interval(shares(runs, marks[-1]))
        rest = f"{error:.2f} | {patterns:.1f} | {versus.a12:.2f} ({versus.p:.2g}) | {each} |"
        print(f"| `{method}` |", *means, rest, flush=True)


def compare(name, methods, seeds, folder):
    rows = {
        method: [
            run(folder / f"{name}-{method}-{seed}.json", ALL[name], *METHODS[method], episodes_on(name), seed)
            for seed in seeds
        ]
        for method in dict.fromkeys([*methods, "random"])
    }
    show(name, rows, [mark for mark in (25, 50, 100, 250, 500) if mark <= episodes_on(name)], "random")


def on_the_neural_policy(methods, seeds, folder):
    """Pool the three roads. Each has seeds of its own, since one seed gives the same random episodes on every road."""
    rows = {method: [] for method in dict.fromkeys([*methods, "random"])}
    for seed in range(seeds * len(NEURAL)):
        name = [*NEURAL][seed % len(NEURAL)]
        for method, runs in rows.items():
            path = folder / f"{name}-{method}-{seed}.json"
            runs.append(run(path, NEURAL[name], *METHODS[method], PAPERS_EPISODES, seed))
    show("MetaDrive's policy", rows, (10, 25, PAPERS_EPISODES), "random")


def transfer(name, seeds, folder):
    """Learn on one version, then search the next with and without what was learned."""
    newer, rows = (NEXT_VERSIONS[name], *ALL[name][1:]), {}
    for backend in ("morlot", "morlot-dqn"):
        for seed in seeds:
            saved = folder / f"{name}-{backend}-{seed}-learned.json"
            for label, options in ((backend, {}), (f"{backend} load=", {"load": saved})):
                path = folder / f"{name}-next-{label}-{seed}.json"
                if options and not path.exists() and not saved.exists():
                    search(*ALL[name], backend=backend, budget=episodes_on(name), seed=seed, options={"save": saved})
                rows.setdefault(label, []).append(run(path, newer, backend, options, 100, seed + 1000))
    for backend in ("morlot", "morlot-dqn"):
        pair = {label: rows[label] for label in (backend, f"{backend} load=")}
        show(f"{name}, next version", pair, (10, 25, 50, 100), backend)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="*", choices=ALL, default=list(ALL))
    parser.add_argument("--transfer", nargs="*", choices=NEXT_VERSIONS, default=list(NEXT_VERSIONS))
    parser.add_argument("--neural", action="store_true", help="run only MetaDrive's policy; needs that extra")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--folder", type=Path, default=Path("build/morlot_paper"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.neural:
        on_the_neural_policy(arguments.methods, arguments.seeds, arguments.folder)
        return
    for name in arguments.problems:
        compare(name, arguments.methods, range(arguments.seeds), arguments.folder)
    for name in arguments.transfer:
        transfer(name, range(arguments.seeds), arguments.folder)


if __name__ == "__main__":
    main()
