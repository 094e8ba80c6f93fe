"""Probability distributions, as ranges with weights: random draws follow them, and a search may go anywhere in them."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.formats.openscenario.deterministic import (
    Spread,
    as_value,
    between,
    check_count,
    limits,
    listed,
    number,
    one_of,
)
from pytest_adsearch.formats.openscenario.document import Node
from pytest_adsearch.formats.openscenario.parameters import Parameter, Source
from pytest_adsearch.formats.openscenario.terms import KINDS, reference

_SIGMAS = 4  # With no <Range>, this leaves out 1 draw in 16,000.
_MOST_SIGMAS = 8  # Beyond this lies 1 draw in 10**15.
_FEWEST_PARTS, _MOST_PARTS = 64, 2048
_PARTS_PER_SCALE = 8


def read_stochastic(source: Source, node: Node) -> Spread:
    parameter = source.named(node, "parameterName")
    kind = node.child(*_READERS)
    if kind.tag != "ProbabilityDistributionSet" and KINDS[parameter.type] != "number":
        raise kind.error(f"{parameter.name} is a {parameter.type}, not a number. Use <ProbabilityDistributionSet>.")
    return _READERS[kind.tag](source, parameter, kind)


def _weighted_set(source: Source, parameter: Parameter, node: Node) -> Spread:
    elements = node.children("Element")
    return one_of(source, [{parameter.name: source.term(each, parameter.type)} for each in elements], _odds(elements))


def _uniform(source: Source, parameter: Parameter, node: Node) -> Spread:
    low, high = limits(node.child("Range"))
    if parameter.type != "double":
        whole = _whole_numbers(low, high)
        low, high = as_value(whole[0], parameter), as_value(whole[-1], parameter)
    return between(source, parameter, low, high)


def _normal(source: Source, parameter: Parameter, node: Node) -> Spread:
    mean, variance = number(node, "expectedValue"), _not_negative(node, "variance")
    if not variance:
        return listed(source, parameter, [mean])
    sigma = math.sqrt(variance)
    low, high = _range(node, lambda sigmas: mean + sigmas * sigma, sigma)
    return _from_density(source, parameter, low, high, sigma, lambda x: -((x - mean) ** 2) / (2 * variance))


def _log_normal(source: Source, parameter: Parameter, node: Node) -> Spread:
    """The two parameters are those of the logarithm: the standard lets `expectedValue` be negative."""
    centre, sigma = number(node, "expectedValue"), math.sqrt(_not_negative(node, "variance"))
    if not sigma:
        return listed(source, parameter, [math.exp(centre)])
    scale = sigma * math.exp(centre - sigma**2)
    low, high = _range(node, lambda sigmas: math.exp(centre + sigmas * sigma), scale)
    if low <= centre <= high < math.exp(centre - 2 * sigma):
        warnings.warn(
            f"{node.place}: expectedValue is the mean of the logarithm, so the median is {math.exp(centre):.3g}, far "
            f"above the range. For a median of {centre:g}, give its logarithm.",
            AdsearchWarning,
            2,
        )

    def log_density(x: float) -> float:
        return -math.log(x) - ((math.log(x) - centre) / sigma) ** 2 / 2 if x > 0 else -math.inf

    return _from_density(source, parameter, max(low, 0.0), high, scale, log_density)


def _poisson(source: Source, parameter: Parameter, node: Node) -> Spread:
    mean = _not_negative(node, "expectedValue")
    if not mean:
        return listed(source, parameter, [0])
    scale = math.sqrt(mean) + 1
    low, high = _range(node, lambda sigmas: mean + sigmas * scale, scale)
    counts = _whole_numbers(max(low, 0), high)
    check_count(counts.stop - counts.start)
    return listed(
        source, parameter, counts, _exp([count * math.log(mean) - math.lgamma(count + 1) for count in counts])
    )


def _histogram(source: Source, parameter: Parameter, node: Node) -> Spread:
    nodes = node.children("Bin")
    bins = [(*limits(each.child("Range")), weight) for each, weight in zip(nodes, _odds(nodes), strict=True) if weight]
    if parameter.type != "double" or all(start == end for start, end, _ in bins):
        members: list[float] = []
        weights: list[float] = []
        starts = {start for start, _, _ in bins}
        for start, end, weight in bins:
            inside = [start] if start == end else _whole_numbers(start, end - 0.5 if end in starts else end)
            check_count(len(members) + len(inside))
            members += inside
            weights += [weight / len(inside)] * len(inside)
        return listed(source, parameter, members, weights)
    if any(start == end for start, end, _ in bins):
        raise node.error("some bins have no width, and others have. Widen them, or use <ProbabilityDistributionSet>.")

    low, high = min(each[0] for each in bins), max(each[1] for each in bins)
    shares = [Fraction((edge - low) / (high - low)).limit_denominator(10**6) for each in bins for edge in each[:2]]
    parts = min(math.lcm(*(share.denominator for share in shares)), _MOST_PARTS)  # Edges fall between parts.
    weights = [0.0] * parts
    for (_, _, weight), first, last in zip(bins, shares[::2], shares[1::2], strict=True):
        for part in range(math.floor(first * parts), math.ceil(last * parts)):
            overlap = min(last * parts, Fraction(part + 1)) - max(first * parts, Fraction(part))
            weights[part] += weight * overlap / (last - first)
    covered: list[list[float]] = []
    for start, end, _ in sorted(bins):
        if covered and start <= covered[-1][1]:
            covered[-1][1] = max(covered[-1][1], end)
        else:
            covered.append([start, end])
    in_a_bin = " or ".join(f"{start!r} <= {reference(parameter.name)} <= {end!r}" for start, end in covered)
    spread = between(source, parameter, low, high, weights=weights)
    return replace(spread, constraints=[in_a_bin]) if len(covered) > 1 else spread


def _from_density(
    source: Source, parameter: Parameter, low: float, high: float, scale: float, log_density: Callable[[float], float]
) -> Spread:
    """`scale` is a distance over which the density changes markedly."""
    if parameter.type != "double":
        whole = _whole_numbers(low, high)
        check_count(whole.stop - whole.start)
        return listed(source, parameter, whole, _exp([log_density(each) for each in whole]))
    parts = math.ceil(min(max(_PARTS_PER_SCALE * (high - low) / scale, _FEWEST_PARTS), _MOST_PARTS))
    weights = _exp([log_density(low + (high - low) * (part + 0.5) / parts) for part in range(parts)])
    return between(source, parameter, low, high, weights=weights)


def _exp(logarithms: list[float]) -> list[float]:
    """Return relative odds, also for a range far out in a tail."""
    most = max(logarithms)
    if most == -math.inf:
        raise InputError("the distribution has no values in its range. Move the range.")
    return [float(f"{math.exp(each - most):.6g}") for each in logarithms]


def _range(node: Node, value_at: Callable[[float], float], scale: float) -> tuple[float, float]:
    """`value_at` gives the value that lies so many standard deviations out."""
    if not node.children("Range", at_least_one=False):
        return value_at(-_SIGMAS), value_at(_SIGMAS)
    low, high = limits(node.child("Range"))
    # A limit such as 1e9 stands for "none". Taken as written, it would leave the whole distribution inside one part.
    likely = max(low, value_at(-_MOST_SIGMAS)), min(high, value_at(_MOST_SIGMAS))
    too_wide = _PARTS_PER_SCALE * (high - low) > _MOST_PARTS * scale
    return likely if too_wide and likely[0] < likely[1] else (low, high)


def _whole_numbers(low: float, high: float) -> range:
    if math.ceil(low) > math.floor(high):
        raise InputError(f"there is no whole number from {low:g} to {high:g}. Widen the range.")
    return range(math.ceil(low), math.floor(high) + 1)


def _not_negative(node: Node, attribute: str) -> float:
    value = number(node, attribute)
    if value < 0:
        raise node.error(f"{attribute} is {value:g}. It cannot be below 0.")
    return value


def _odds(nodes: list[Node]) -> list[float]:
    weights = [_not_negative(node, "weight") for node in nodes]
    if not any(weights):
        raise nodes[0].error("every weight is 0. Give at least one above 0.")
    return weights


_READERS = {
    "ProbabilityDistributionSet": _weighted_set,
    "UniformDistribution": _uniform,
    "NormalDistribution": _normal,
    "LogNormalDistribution": _log_normal,
    "PoissonDistribution": _poisson,
    "Histogram": _histogram,
}
