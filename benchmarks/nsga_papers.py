"""The experiments of the NSGAII-DT and NSGAII-SM papers, on our versions of their case studies.

    python benchmarks/nsga_papers.py trees | regions | surrogates | savings [--seeds N]

Every figure counts simulations, so the machine's load does not matter.
"""

import argparse
import functools
import tempfile

import numpy as np
from pymoo.problems import get_problem

from adsearch_controllers.aeb import aeb
from adsearch_controllers.pevi import pevi
from adsearch_scenarios import emergency_braking, pedestrian_warning
from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.analysis.comparison import compare_runs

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


def contrasts(comparison, measures, first, second):
    tests = {measure: comparison.contrast(measure, first, second) for measure in measures}
    print(
        f"{first} against {second}:", *(f"{name} A12 {each.a12:.2f} (p {each.p:.2g});" for name, each in tests.items())
    )


def trees(seeds):
    """The paper's NSGA-II ran 22 generations of 100, in each of 15 runs."""
    entrants = {
        "nsga2, paper": ("nsga2", PAPER),
        "nsga2-dt, paper": ("nsga2-dt", PAPER),
        "nsga2": ("nsga2", {}),
        "nsga2-dt": ("nsga2-dt", {}),
        "random": ("random", {}),
    }
    results = {name: [braking(b, 2200, seed, options) for seed in seeds] for name, (b, options) in entrants.items()}
    comparison = compare_runs({name: [each.evaluations for each in runs] for name, runs in results.items()})
    measures = ["critical_cases", "hypervolume", "generational_distance", "spread"]
    row("backend", "simulations", *measures)
    for name, runs in results.items():
        spent = round(np.median([each.simulations for each in runs]))
        row(name, spent, *(comparison.quantile(measure, name)[-1] for measure in measures))
    for first, second in (("nsga2-dt, paper", "nsga2, paper"), ("nsga2-dt", "nsga2")):
        ratio = comparison.final("critical_cases", first).sum() / comparison.final("critical_cases", second).sum()
        print(f"\n{first}: {ratio - 1:+.0%} distinct critical cases")
        contrasts(comparison, measures, first, second)
        notes = [each.notes for each in results[first] if "trees" in each.notes]
        print(f"  trees: median {np.median([each['trees'] for each in notes])}")
        print(f"  ended early: {sum(each.stop == 'finished' for each in results[first])} runs")
        for figure in ("region_size", "fit", "critical_fit"):
            # A tree with no critical leaf has no region to measure.
            kept = [
                [v for v, n in zip(e[figure], e["critical_leaves"], strict=True) if n or figure != "region_size"]
                for e in notes
            ]
            first_tree, last_tree = (np.mean([each[place] for each in kept if each]) for place in (0, -1))
            print(f"  {figure}: first tree {first_tree:.3g}, last tree {last_tree:.3g}")
    print()
    judge_regions(braking, {name: results[name] for name in ("nsga2-dt", "nsga2-dt, paper", "nsga2", "random")})


def regions(seeds):
    """Regions at a small budget, and on the other suite."""
    judge_regions(braking, {"braking, 500": [braking("nsga2-dt", 500, seed) for seed in seeds]})
    judge_regions(warning, {"warning, 2,200": [warning("nsga2-dt", 2200, seed) for seed in seeds]})


def judge_regions(run, results):
    """Set each region's reported share against 300 new cases from it, and its cover against 10,000 from everywhere."""
    everywhere = run("random", 10_000, 1000)
    critical = [each.values for each in everywhere.evaluations if each.critical]
    print(f"{len(critical) / everywhere.simulations:.1%} of all cases are critical")
    row("backend", "runs with a region", "regions", "reported", "true", "least", "in interval", "size", "coverage")
    for name, runs in results.items():
        found = [region for result in runs for region in result.regions]
        truths = [true_share(run, everywhere.space, region) for region in found]
        held = [r.interval[0] <= truth <= r.interval[1] for r, truth in zip(found, truths, strict=True) if r.interval]
        covered = [np.mean([any(r.contains(case) for r in result.regions) for case in critical]) for result in runs]
        row(
            name,
            f"{sum(bool(result.regions) for result in runs)} of {len(runs)}",
            len(found),
            np.mean([region.critical_share for region in found] or np.nan),
            np.mean(truths or np.nan),
            min(truths, default=np.nan),
            f"{sum(held)} of {len(held)}",
            np.median([region.size for region in found] or np.nan),
            np.mean(covered),
        )


def true_share(run, space, region):
    """Search the region alone, at random. It is stated as constraints, so the check's own sampler has no part in it."""
    scenario, limits = space.scenario, region.to_plain()["conditions"]
    rules, variables = list(scenario.constraints), dict(scenario.variables)
    for name, limit in limits.items():
        if "choices" in limit:
            rules.append(f"{name} in {limit['choices']!r}")
            continue
        low, high = (default if limit[end] is None else limit[end] for end, default in (("low", -1e9), ("high", 1e9)))
        if isinstance(variable := variables[name], Real) and variable.levels is None:
            variables[name] = Real(max(low, variable.low), min(high, variable.high))
        else:
            rules.append(f"{low} <= {name} <= {high}")
    body, _, requirements = run.args
    result = search(body, Scenario("region", variables, rules), requirements, "random", 301, 2000, **run.keywords)
    return np.mean([each.critical for each in result.evaluations[1:]])


def surrogates(seeds):
    """The paper's runs took 150 minutes at 2 minutes a simulation, after 1,000 uncounted training cases."""
    genetics = PAPER | {"population": 10, "crossover": 0.9, "mutation": 0.5}
    with tempfile.TemporaryDirectory() as folder:
        files = [f"{folder}/{number}.json" for number in range(4)]
        trained = [
            warning("nsga2-sm", 1010, 1000 + number, PAPER | {"training": 1000, "save": file})
            for number, file in enumerate(files)
        ]
        fits = [each.notes["r2"] for each in trained]
        print("R²:", {name: float(np.median([each[name] for each in fits])) for name in fits[0]})
        for budget in (75, 300):
            results = {
                "nsga2-sm": [warning("nsga2-sm", budget, s, PAPER | {"load": files[s % len(files)]}) for s in seeds],
                "nsga2": [warning("nsga2", budget, seed, genetics) for seed in seeds],
                "random": [warning("random", budget, seed) for seed in seeds],
            }
            measures = ["hypervolume", "generational_distance"]
            runs = {name: [each.evaluations for each in found] for name, found in results.items()}
            comparison = compare_runs(runs, checkpoints=1, measures=measures)
            print(f"\n{budget} simulations")
            row("backend", *measures, "worst hypervolume")
            for name in runs:
                medians = (comparison.quantile(measure, name)[-1] for measure in measures)
                row(name, *medians, comparison.final("hypervolume", name).min())
            for other in ("nsga2", "random"):
                contrasts(comparison, measures, "nsga2-sm", other)
            simulated = np.mean([each.notes["simulated_per_generation"] for each in results["nsga2-sm"]])
            print(f"simulated per generation, of 10: {simulated:.1f}")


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
    experiments = {each.__name__: (each, n) for each, n in ((trees, 15), (regions, 10), (surrogates, 40), (savings, 8))}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("experiment", choices=experiments)
    parser.add_argument("--seeds", type=int)
    arguments = parser.parse_args()
    experiment, usual = experiments[arguments.experiment]
    experiment(range(arguments.seeds or usual))
