"""Other tools, as minimizers of one margin or of all margins over the unit cube. Each is imported only when it runs."""

import contextlib
import io
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

Cost = Callable[[Sequence[float]], float]
Costs = Callable[[Sequence[float]], list[float]]
"""Returns every margin, those of the highest level first."""


def psy_taliro(optimizer: str, cost: Cost, dimension: int, budget: int, seed: int) -> None:
    import staliro
    from staliro import optimizers

    names = [f"x{axis}" for axis in range(dimension)]
    options = staliro.TestOptions(static_inputs=dict.fromkeys(names, (0, 1)), iterations=budget, seed=seed + 1)
    function = staliro.costfunc(lambda inputs: cost([inputs.static[name] for name in names]))
    staliro.test(function, getattr(optimizers, optimizer)(), options)


def verifai(sampler: str, cost: Cost | Costs, dimension: int, budget: int, seed: int, settings: Any = None) -> None:
    from verifai.features import Box, Feature, FeatureSpace
    from verifai.samplers import FeatureSampler

    # VerifAI draws from the global generators.
    random.seed(seed)
    np.random.seed(seed)
    samples = getattr(FeatureSampler, sampler)(FeatureSpace({"x": Feature(Box(*[(0, 1)] * dimension))}), settings)
    for _ in range(budget):
        sample, info = samples.getSample()
        samples.update(sample, info, cost(sample.x))


def verifai_multi_objective(ranked: bool, costs: Costs, count: int, dimension: int, budget: int, seed: int) -> None:
    """Its bandit takes a graph of priorities: here a chain by level, or no edges."""
    import networkx as nx
    from verifai.samplers.feature_sampler import default_sampler_params

    settings = default_sampler_params("mab")
    settings.priority_graph = (nx.path_graph if ranked else nx.empty_graph)(count, nx.DiGraph)
    verifai("multiArmedBanditSamplerFor", costs, dimension, budget, seed, settings)


def opensbt(with_tree: bool, costs: Costs, count: int, dimension: int, budget: int, seed: int) -> None:
    """A case is critical if it violates anything. The population is that of our `nsga2`, not OpenSBT's demo's 20."""
    from opensbt.algorithm.nsga2_optimizer import NsgaIIOptimizer
    from opensbt.algorithm.nsga2dt_optimizer import NsgaIIDTOptimizer
    from opensbt.experiment.search_configuration import DefaultSearchConfiguration
    from pymoo.core.problem import Problem

    class Margins(Problem):  # type: ignore[misc]
        design_names = tuple(f"x{axis}" for axis in range(dimension))

        def _evaluate(self, points: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = np.array([costs(point) for point in points])
            out["CB"] = list((out["F"] < 0).any(axis=1))

    settings = DefaultSearchConfiguration()
    settings.population_size, settings.n_generations, settings.n_func_evals_lim = round(budget**0.5), budget, 2 * budget
    problem = Margins(n_var=dimension, n_obj=count, xl=np.zeros(dimension), xu=np.ones(dimension))
    optimizer = (NsgaIIDTOptimizer if with_tree else NsgaIIOptimizer)(problem, settings)
    optimizer.save_history = False
    # Its version of pymoo draws from the global generators.
    random.seed(seed)
    np.random.seed(seed)
    with contextlib.redirect_stdout(io.StringIO()):
        optimizer.run()


def cma_es(cost: Cost, dimension: int, budget: int, seed: int) -> None:
    """Start at a random point, with the step that its authors advise. Each restart doubles the population."""
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [0, 1], "maxfevals": budget, "seed": seed + 1, "verbose": -9, "verb_log": 0}
    cma.fmin2(cost, lambda: rng.random(dimension), 0.25, options, restarts=9)


ONE_MARGIN: dict[str, Callable[[Cost, int, int, int], None]] = {
    "psy-taliro-uniform": partial(psy_taliro, "UniformRandom"),
    "psy-taliro-annealing": partial(psy_taliro, "DualAnnealing"),
    "verifai-cross-entropy": partial(verifai, "crossEntropySamplerFor"),
    "verifai-bandit": partial(verifai, "multiArmedBanditSamplerFor"),
    "cma-es": cma_es,
}
ALL_MARGINS: dict[str, Callable[[Costs, int, int, int, int], None]] = {
    "verifai-multi-ranked": partial(verifai_multi_objective, True),
    "verifai-multi-unranked": partial(verifai_multi_objective, False),
    "opensbt-nsga2": partial(opensbt, False),
    "opensbt-nsga2-dt": partial(opensbt, True),
}
PEERS = [*ONE_MARGIN, *ALL_MARGINS]
