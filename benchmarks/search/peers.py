"""Other tools, each as a minimizer of one margin over the unit cube. Each is imported only when it runs."""

import random
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

Cost = Callable[[Sequence[float]], float]


def psy_taliro(optimizer: str, cost: Cost, dimension: int, budget: int, seed: int) -> None:
    import staliro
    from staliro import optimizers

    names = [f"x{axis}" for axis in range(dimension)]
    options = staliro.TestOptions(static_inputs=dict.fromkeys(names, (0, 1)), iterations=budget, seed=seed + 1)
    function = staliro.costfunc(lambda inputs: cost([inputs.static[name] for name in names]))
    staliro.test(function, getattr(optimizers, optimizer)(), options)


def verifai(sampler: str, cost: Cost, dimension: int, budget: int, seed: int) -> None:
    from verifai.features import Box, Feature, FeatureSpace
    from verifai.samplers import FeatureSampler

    # VerifAI draws from the global generators.
    random.seed(seed)
    np.random.seed(seed)
    samples = getattr(FeatureSampler, sampler)(FeatureSpace({"x": Feature(Box(*[(0, 1)] * dimension))}))
    for _ in range(budget):
        sample, info = samples.getSample()
        samples.update(sample, info, cost(sample.x))


def cma_es(cost: Cost, dimension: int, budget: int, seed: int) -> None:
    """Start at a random point, with the step that its authors advise. Each restart doubles the population."""
    import cma

    rng = np.random.default_rng(seed)
    options = {"bounds": [0, 1], "maxfevals": budget, "seed": seed + 1, "verbose": -9, "verb_log": 0}
    cma.fmin2(cost, lambda: rng.random(dimension), 0.25, options, restarts=9)


PEERS: dict[str, Callable[[Cost, int, int, int], None]] = {
    "psy-taliro-uniform": partial(psy_taliro, "UniformRandom"),
    "psy-taliro-annealing": partial(psy_taliro, "DualAnnealing"),
    "verifai-cross-entropy": partial(verifai, "crossEntropySamplerFor"),
    "verifai-bandit": partial(verifai, "multiArmedBanditSamplerFor"),
    "cma-es": cma_es,
}
