"""Families of random functions on the unit cube. Each maps rows of points to rows of `count` raw margins."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Landscape = Callable[[Array], Array]
Family = Callable[[np.random.Generator, int, int], Landscape]


def _subsets(rng: np.random.Generator, count: int, dimension: int, size: int) -> Array:
    """Return rows of zeros with `size` ones: the variables that each function depends on."""
    return (rng.random((count, dimension)).argsort(axis=1) < size).astype(float)


def planes(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Linear in every variable, with a slight bend."""
    slopes, bends = rng.normal(size=(2, dimension, count))
    return lambda x: (x - 0.5) @ slopes + (x - 0.5) ** 2 @ bends


def bowls(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """The distance to a centre, in a third of the variables."""
    centres = rng.uniform(0.15, 0.85, (count, dimension))
    used = _subsets(rng, count, dimension, max(2, dimension // 3))
    return lambda x: np.sqrt((used * (x[:, None] - centres) ** 2).sum(axis=2))


def waves(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Sums of four sines, each along a direction of its own."""
    directions = rng.normal(size=(dimension, count * 4)) * 5 / np.sqrt(dimension)
    phases = rng.uniform(0, 2 * np.pi, count * 4)
    return lambda x: np.sin(x @ directions + phases).reshape(-1, count, 4).sum(axis=2)


def peaks(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Five pits of unequal depth and width, so that most descents end in the wrong one."""
    centres = rng.uniform(0.05, 0.95, (count, 5, dimension))
    weights = _subsets(rng, count, dimension, min(5, dimension))[:, None] * rng.uniform(2, 8, (count, 5, 1))
    depths = rng.uniform(0.6, 1, (count, 5))
    return lambda x: -(depths * np.exp(-(weights * (x[:, None, None] - centres) ** 2).sum(axis=3))).max(axis=2)


def kinks(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """An "or" of "and"s of sparse linear conditions, which is the shape of a temporal formula's margin."""
    slopes = (rng.normal(size=(count * 6, dimension)) * _subsets(rng, count * 6, dimension, 3)).T
    offsets = rng.normal(0, 0.2, count * 6)
    return lambda x: ((x - 0.5) @ slopes + offsets).reshape(-1, count, 2, 3).max(axis=3).min(axis=2)


def coupled(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Functions of three shared quantities and little else, so that many patterns cannot occur."""
    shared, own = waves(rng, dimension, 3), bowls(rng, dimension, count)
    mixing = rng.normal(size=(3, count)) + 0.5
    return lambda x: shared(0.6 * x) @ mixing + 2 * own(x)


def regimes(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Margins jump where one of four decisions changes, as they do when a planner picks another manoeuvre."""
    decide, within = kinks(rng, dimension, 4), coupled(rng, dimension, count)
    limits = np.quantile(decide(rng.random((2000, dimension))), [0.5, 0.25, 0.1, 0.03], axis=0).diagonal()
    jumps = rng.normal(0, 1.5, (16, count))
    slopes = rng.normal(size=(16, count, dimension)) * (rng.random((16, count, dimension)) < 0.25) * 2

    def landscape(x: Array) -> Array:
        regime = (decide(x) < limits) @ [1, 2, 4, 8]
        return 0.6 * within(x) + jumps[regime] + (slopes[regime] @ (x - 0.5)[:, :, None])[:, :, 0]

    return landscape


def products(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Differences of products of powers, like stopping distances: heavy tails, and extremes in corners."""
    powers = rng.choice([-1, 1, 2], (2 * count, dimension)) * _subsets(rng, 2 * count, dimension, 3)

    def landscape(x: Array) -> Array:
        terms = np.exp(np.log(0.3 + x) @ powers.T)
        return terms[:, :count] - terms[:, count:]

    return landscape


def _turned(rng: np.random.Generator, dimension: int) -> Landscape:
    centre, rotation = rng.uniform(0.2, 0.8, dimension), np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    return lambda x: (x - centre) @ rotation


def ellipsoid(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """One rotated bowl, ten times narrower one way than another."""
    turned, widths = _turned(rng, dimension), np.logspace(0, 1, dimension)
    return lambda x: ((turned(x) * widths) ** 2).sum(axis=1, keepdims=True)


def sphere(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """The distance to one point, in every variable."""
    turned = _turned(rng, dimension)
    return lambda x: np.linalg.norm(turned(x), axis=1, keepdims=True)


def box(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Every variable must lie in a window, and only the worst one shows in the margin."""
    centre = rng.uniform(0.1, 0.9, dimension)
    return lambda x: np.abs(x - centre).max(axis=1, keepdims=True)


def decoy(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """A wide pit that is too shallow, and far from it a narrow one that is deep enough."""
    narrow = rng.choice([0.15, 0.85], dimension)
    wide = 0.8 - 0.6 * narrow
    return lambda x: np.minimum(
        0.08 + 0.3 * np.linalg.norm(x - wide, axis=1, keepdims=True), np.linalg.norm(x - narrow, axis=1, keepdims=True)
    )


def valley(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Rosenbrock's curved valley."""
    centre = rng.uniform(0.4, 0.8, dimension)

    def landscape(x: Array) -> Array:
        y = 4 * (x - centre) + 1
        return (100 * (y[:, 1:] - y[:, :-1] ** 2) ** 2 + (1 - y[:, :-1]) ** 2).sum(axis=1, keepdims=True)

    return landscape


def ripples(rng: np.random.Generator, dimension: int, count: int) -> Landscape:
    """Rastrigin's bowl, covered in local minima."""
    centre = rng.uniform(0.2, 0.8, dimension)

    def landscape(x: Array) -> Array:
        y = 6 * (x - centre)
        return (y**2 - 3 * np.cos(2 * np.pi * y)).sum(axis=1, keepdims=True)

    return landscape
