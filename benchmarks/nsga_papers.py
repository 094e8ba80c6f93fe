"""The experiments of the NSGAII-DT and NSGAII-SM papers, on our versions of their case studies.

    python benchmarks/nsga_papers.py trees | surrogates | savings [--seeds N]

Every figure counts simulations, so the machine's load does not matter.
"""

import argparse
import functools

import numpy as np
from pymoo.problems import get_problem

from adsearch_backends.nsga.network import choose_library
from adsearch_backends.nsga.surrogate import Surrogate
from adsearch_controllers.aeb import aeb
from adsearch_controllers.pevi import pevi
from adsearch_scenarios import emergency_braking, pedestrian_warning
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.analysis.comparison import compare_runs
from pytest_adsearch.spec.evaluation import objective_matrix

SIMULATOR, AEB, PEVI = Builtin(), aeb(), pevi()
PAPER = {"preset": "paper"}

braking = functools.partial(
    search,
    lambda case: SIMULATOR.run(emergency_braking.world(case), AEB),
    emergency_braking.SCENARIO,
    emergency_braking.REQUIREMENTS,
    objectives=emergency_braking.OBJECTIVES,
    critical=emergency_braking.CRITICAL,
)
warning = functools.partial(
    search,
    lambda case: pedestrian_warning.with_areas(SIMULATOR.run(pedestrian_warning.world(case), PEVI)),
    pedestrian_warning.SCENARIO,
    pedestrian_warning.REQUIREMENTS,
    objectives=pedestrian_warning.OBJECTIVES,
)


def textbook(name, variables):
    """Return `search` on one of pymoo's test problems."""
    problem = get_problem(name, n_var=variables)
    names = [f"f{number}" for number in range(problem.n_obj)]
    return functools.partial(
        search,
        lambda case: dict(zip(names, problem.evaluate(np.array(list(case.values.values()))), strict=True)),
        Scenario(name, {f"x{number}": Real(0, 1) for number in range(variables)}),
        [Requirement(each, f"always({each} >= 0)") for each in names],
    )


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def trees(seeds):
    """The paper's NSGA-II ran 22 generations of 100."""
    entrants = {
        "nsga2, paper": ("nsga2", PAPER),
        "nsga2-dt, paper": ("nsga2-dt", PAPER),
        "nsga2": ("nsga2", {}),
        "nsga2-dt": ("nsga2-dt", {}),
        "random": ("random", {}),
    }
    results = {name: [braking(b, 2200, seed, options) for seed in seeds] for name, (b, options) in entrants.items()}
    comparison = compare_runs({name: [each.evaluations for each in runs] for name, runs in results.items()})
    measures = ["patterns", "critical_cases", "hypervolume", "generational_distance", "spread"]
    row("backend", "simulations", *measures)
    for name, runs in results.items():
        spent = round(np.median([each.simulations for each in runs]))
        row(name, spent, *(comparison.quantile(measure, name)[-1] for measure in measures))
    for first, second in (("nsga2-dt, paper", "nsga2, paper"), ("nsga2-dt", "nsga2")):
        ratio = comparison.final("critical_cases", first).sum() / comparison.final("critical_cases", second).sum()
        tests = {measure: comparison.contrast(measure, first, second) for measure in measures}
        print(f"\n{first} against {second}: {ratio - 1:+.0%} distinct critical cases")
        print(*(f"  {measure}: p {test.p:.2g}, A12 {test.a12:.2f}" for measure, test in tests.items()), sep="\n")
        notes = [each.notes for each in results[first] if "trees" in each.notes]
        print(f"  trees: median {np.median([each['trees'] for each in notes])}")
        for figure in ("region_size", "fit", "critical_fit"):
            # A tree with no critical leaf has no region to measure.
            kept = [
                [v for v, n in zip(e[figure], e["critical_leaves"], strict=True) if n or figure != "region_size"]
                for e in notes
            ]
            first_tree, last_tree = (np.mean([each[place] for each in kept if each]) for place in (0, -1))
            print(f"  {figure}: first tree {first_tree:.3g}, last tree {last_tree:.3g}")
    runs = {name: [warning(name, 2200, seed).evaluations for seed in seeds] for name in ("nsga2", "nsga2-dt", "random")}
    elsewhere = compare_runs(runs, measures=["critical_cases"])
    print("\npedestrian warning:", *(f"{name} {elsewhere.quantile('critical_cases', name)[-1]:g}" for name in runs))
    fresh = braking("random", 10_000, 1000).evaluations
    truth = np.array([each.critical for each in fresh])
    print(f"\nnsga2-dt's regions on {len(fresh)} fresh cases, of which {truth.mean():.1%} are critical")
    figures = []
    for result in results["nsga2-dt"]:
        claimed = np.array([any(region.contains(each.values) for region in result.regions) for each in fresh])
        shares = [region.critical_share for region in result.regions]
        figures.append((np.mean(shares), truth[claimed].mean(), claimed[truth].mean()))
    print("  critical share {:.2f}, precision {:.2f}, coverage {:.2f}".format(*np.nanmedian(figures, axis=0)))


def surrogates(seeds):
    """R² from five-fold cross-validation on 1,000 cases, and the offspring simulated once those are paid for."""
    fits, shares = [], []
    for seed in seeds:
        result = warning("nsga2-sm", 1250, seed, PAPER | {"training": 1000})
        shares.append(10 * (1 - result.notes["simulations_saved"] / result.notes["offspring"]))
        sample = result.evaluations[1:1001]
        names = list(sample[0].objectives)
        surrogate = Surrogate(result.space, names, choose_library("auto"), 5, np.random.default_rng(seed))
        surrogate.add(np.array([each.point for each in sample]), objective_matrix(sample))
        surrogate.refresh(eager=True)
        fits.append(surrogate.r_squared())
    print("R²:", dict(zip(names, np.median(fits, axis=0).round(3).tolist(), strict=True)))
    print(f"offspring simulated, of 10: {np.mean(shares):.1f}")


def savings(seeds):
    """When does nsga2-sm, with its training counted, reach the median hypervolume of nsga2 at 1,000 simulations?"""
    problems = {
        "ZDT1, 10 variables": textbook("zdt1", 10),
        "DTLZ2, 7 variables": textbook("dtlz2", 7),
        "pedestrian warning": warning,
        "emergency braking": braking,
    }
    row("problem", "nsga2 at 1,000", "nsga2-sm at 700", "simulations to match", "A12 at 1,000", "p")
    for name, run in problems.items():
        runs = {backend: [run(backend, 1000, seed).evaluations for seed in seeds] for backend in ("nsga2", "nsga2-sm")}
        comparison = compare_runs(runs, checkpoints=40, measures=["hypervolume"])
        goal, curve = comparison.quantile("hypervolume", "nsga2")[-1], comparison.quantile("hypervolume", "nsga2-sm")
        reached = next(
            (n for n, value in zip(comparison.simulations, curve, strict=True) if value >= goal), "over 1,000"
        )
        test = comparison.contrast("hypervolume", "nsga2-sm", "nsga2")
        row(name, goal, curve[comparison.simulations.index(700)], reached, test.a12, test.p)


if __name__ == "__main__":
    experiments = {each.__name__: each for each in (trees, surrogates, savings)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    experiments[arguments.experiment](range(arguments.seeds))
