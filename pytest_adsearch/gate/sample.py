"""The cases of a baseline: spread evenly over a scenario, by its weights."""

import itertools
from collections.abc import Iterator

import numpy as np

from pytest_adsearch.engine.loop import case_seed
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.space import Points, Space
from pytest_adsearch.spec.variables import Real, Values
from pytest_adsearch.store.cases import essence

_BLOCK = 1024
_LEAST_VALID = 4  # Of a block. With fewer, the constraints leave too little for trial and error.
_FIRST_NUMBER = 2**40  # So that no case has the seed of one of the search's.
_DIGITS = 5  # Relative to the width of a range.


def even_cases(space: Space, seed: int) -> Iterator[Inputs]:
    """Yield cases without end. However many are taken, they cover the space more evenly than random ones."""
    for number, point in enumerate(_points(space, seed), _FIRST_NUMBER):
        inputs = Inputs(_shortened(space, space.values(point)), space.actions(point), case_seed(seed, number))
        yield essence(inputs, space.scenario)


def _points(space: Space, seed: int) -> Iterator[Points]:
    """A scrambled Sobol' sequence."""
    from scipy.stats import qmc

    rng = np.random.default_rng([seed, 2])
    sequence = qmc.Sobol(max(space.dimension, 1), seed=rng)
    for block in itertools.count():
        points = space.weighted(sequence.random(_BLOCK)[:, : space.dimension])
        valid = list(filter(space.is_valid, points))
        if block == 0 and len(valid) < _LEAST_VALID:
            break
        yield from valid
    while True:
        yield from space.sample(32, rng)


def _shortened(space: Space, values: Values) -> Values:
    scenario, short = space.scenario, {}
    for name in scenario.variables:
        allowed, short[name] = scenario.range_of(name, values), values[name]
        if isinstance(allowed, Real) and allowed.levels is None:
            short[name] = round(values[name], _DIGITS - 1 - int(np.floor(np.log10(allowed.high - allowed.low))))
    return values if scenario.misfit(short) else scenario.derive(short)
