"""From a scenario or variation file to a `Scenario`."""

import graphlib
import itertools
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from pytest_adsearch.errors import AdsearchWarning, InputError
from pytest_adsearch.formats.openscenario.deterministic import Spread, read_deterministic
from pytest_adsearch.formats.openscenario.document import LocatedError, Node
from pytest_adsearch.formats.openscenario.parameters import Source
from pytest_adsearch.formats.openscenario.stochastic import read_stochastic
from pytest_adsearch.formats.openscenario.terms import Term
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.space import Space
from pytest_adsearch.spec.variables import Range, Values

_PROBES = 1000


class FileScenario(Scenario):
    """A scenario that knows the file it came from, so that a player can run its cases."""

    path: Path


def load_openscenario(path: str | os.PathLike[str], *, continuous: bool = False) -> Scenario:
    """Return the parameters of an OpenSCENARIO scenario or variation file. The `esmini` fixture plays its cases.

    Every global parameter is in `case.values`, whether it varies or not. With `continuous`, a stepped range is open
    to every value between its limits.
    """
    source = Source(Path(path))
    scenario = build_scenario(source, continuous)
    scenario.path = Path(path).absolute()
    if not _has_valid_probe(source, scenario):
        with (source.variation or source.scenario.root).blamed():
            Space(scenario)  # It looks harder, and names the constraints that leave no case.
    return scenario


def build_scenario(source: Source, continuous: bool) -> FileScenario:
    variables: dict[str, Range] = {}
    terms: dict[str, Term] = {}
    constraints: list[str] = []
    for node, spread in _spreads(source, continuous):
        for name in (*spread.variables, *spread.derived):
            if name in variables or name in terms:
                raise node.error(f"{name} has a distribution already. Keep one of the two.")
        variables.update(spread.variables)
        terms.update(spread.derived)
        constraints += spread.constraints
    for name, parameter in source.parameters.items():
        if name not in variables and name not in terms:
            terms[name] = source.default(parameter)
        if constraint := source.constraint(parameter):
            constraints.append(constraint)
    derived = {name: terms[name].text for name in _in_order(source, terms)}
    top = source.variation or source.scenario.root
    with top.blamed():
        return FileScenario(top.document.path.stem, variables, constraints, derived=derived)


def _spreads(source: Source, continuous: bool) -> Iterator[tuple[Node, Spread]]:
    if source.variation is None:
        return
    sections = source.variation.children("ScenarioFile", "Deterministic", "Stochastic")
    if len(sections) == 1:
        raise source.variation.error("it varies nothing. Add <Deterministic> or <Stochastic>.")
    for section in sections:
        if section.tag == "Deterministic":
            kinds = ("DeterministicSingleParameterDistribution", "DeterministicMultiParameterDistribution")
            nodes = section.children(*kinds, at_least_one=False)
        else:
            nodes = section.children("StochasticDistribution") if section.tag == "Stochastic" else []
        for node in nodes:
            with node.blamed():
                try:
                    if section.tag == "Stochastic":
                        spread = read_stochastic(source, node)
                    else:
                        spread = read_deterministic(source, node, continuous)
                except ArithmeticError:
                    raise InputError("its numbers are too large or too small to work with. Check them.") from None
            yield node, spread


def _in_order(source: Source, terms: Mapping[str, Term]) -> list[str]:
    """Return the names as declared, except that each comes after those that it reads."""
    needs = {name: sorted(terms[name].uses & terms.keys()) for name in source.parameters if name in terms}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        problem = f"the expressions are cyclic: {' -> '.join(cycle)}. Break the cycle with a plain value."
        raise source.parameters[cycle[0]].node.error(problem) from None
    depth: dict[str, int] = {}
    for name in order:
        depth[name] = 1 + max((depth[each] for each in needs[name]), default=0)
    return sorted(needs, key=depth.__getitem__)


def _has_valid_probe(source: Source, scenario: Scenario) -> bool:
    """Try some cases. One in which an expression has no value is never run, which the user must be told."""
    rules = [Expression(text, [*scenario.variables, *scenario.derived]) for text in scenario.constraints]
    valid, fault = False, None
    for values in _probes(scenario):
        met = all(rule.holds(values) for rule in rules if rule.names <= values.keys())
        lacking = next((name for name in scenario.derived if name not in values), None)
        valid |= met and not lacking
        if met and lacking and not fault:
            fault = _no_value(source, scenario, lacking, values)
    if fault and not valid:
        raise LocatedError(f"{fault} Correct the expression.")
    if fault:
        warnings.warn(f"{fault} Such cases are left out; a <ConstraintGroup> would say so.", AdsearchWarning, 3)
    if not valid and not scenario.variables:
        broken = next(rule.text for rule in rules if not rule.holds(values))
        parameter = next(each for each in source.parameters.values() if source.constraint(each) == broken)
        raise parameter.node.error(
            f"the value {values[parameter.name]!r} breaks its constraint {broken!r}. Change one."
        )
    return valid


def _probes(scenario: Scenario) -> Iterator[Values]:
    """Yield every combination if they are few, and otherwise a sample."""
    ranges = {name: scenario.range_of(name, {}) for name in scenario.variables}
    if math.prod(each.levels or math.inf for each in ranges.values()) <= _PROBES:
        counts = [each.levels or 1 for each in ranges.values()]
        points = list(itertools.product(*([(level + 0.5) / count for level in range(count)] for count in counts)))
    else:
        points = np.random.default_rng(0).random((_PROBES, len(ranges))).tolist()
    for point in points:
        yield scenario.derive({name: ranges[name].from_unit(at) for name, at in zip(ranges, point, strict=True)})


def _no_value(source: Source, scenario: Scenario, name: str, values: Values) -> str:
    expression, cause = Expression(scenario.derived[name], values), ""
    try:
        expression(values)
    except ArithmeticError as error:
        cause = str(error)
    given = ", ".join(f"{each} = {values[each]!r}" for each in sorted(expression.names))
    return f"{source.parameters[name].node.place}: it has no value where {given} ({cause})."
