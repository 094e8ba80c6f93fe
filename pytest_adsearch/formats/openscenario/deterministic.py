"""Sets, stepped ranges and value sets."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pytest_adsearch.errors import InputError
from pytest_adsearch.formats.openscenario.document import Node
from pytest_adsearch.formats.openscenario.parameters import Parameter, Source
from pytest_adsearch.formats.openscenario.terms import WHOLE_TYPES, Term, constant, literal, read_term, reference
from pytest_adsearch.spec.variables import Choice, Integer, Range, Real

MAX_LISTED = 100_000


@dataclass(frozen=True)
class Spread:
    """What one distribution adds to a scenario: at most one variable, and the parameters that follow from it."""

    variables: Mapping[str, Range] = field(default_factory=dict)
    derived: Mapping[str, Term] = field(default_factory=dict)
    constraints: Sequence[str] = ()


def read_deterministic(source: Source, node: Node, continuous: bool) -> Spread:
    if node.tag == "DeterministicMultiParameterDistribution":
        sets = node.child("ValueSetDistribution").children("ParameterValueSet")
        return one_of(source, [_assignments(source, each) for each in sets])
    parameter = source.named(node, "parameterName")
    kind = node.child("DistributionSet", "DistributionRange")
    if kind.tag == "DistributionSet":
        return one_of(
            source, [{parameter.name: source.term(each, parameter.type)} for each in kind.children("Element")]
        )
    (low, high), step = limits(kind.child("Range")), number(kind, "stepWidth")
    if low == high:
        return listed(source, parameter, [low])
    if step <= 0:
        raise kind.error(f"the stepWidth of {parameter.name} is {step:g}. Give a number above 0.")
    if parameter.type == "double":
        return between(source, parameter, low, high, step=None if continuous else step)
    if parameter.type in WHOLE_TYPES and (step == 1 or continuous):
        return between(source, parameter, *(as_value(limit, parameter) for limit in (low, math.floor(high))))
    steps = Real(low, high, step=step)
    count = check_count(steps.levels or 1)
    return listed(source, parameter, [steps.from_unit((level + 0.5) / count) for level in range(count)])


def between(source: Source, parameter: Parameter, low: Any, high: Any, **options: Any) -> Spread:
    """Return a range of numbers, whose nominal value is the scenario file's default where that lies in it."""
    if low == high:
        return listed(source, parameter, [low])
    kind = Real if parameter.type == "double" else Integer
    usual: Any = source.usual(parameter)
    nominal = usual if kind(low, high, **options).contains(usual) else None
    return Spread({parameter.name: kind(low, high, nominal=nominal, **options)})


def listed(
    source: Source, parameter: Parameter, numbers: Sequence[float], weights: Sequence[float] | None = None
) -> Spread:
    return one_of(source, [{parameter.name: constant(as_value(each, parameter))} for each in numbers], weights)


def one_of(source: Source, rows: Sequence[Mapping[str, Term]], weights: Sequence[float] | None = None) -> Spread:
    """Return one axis whose levels are the rows. A parameter that a row leaves out has its default there.

    The variable is a parameter whose value tells the rows apart. Where none does, it is a label that lists the row's
    values; unlike a row's number, that still means the same after the file is edited.
    """
    parameters = [source.parameters[name] for name in dict.fromkeys(name for row in rows for name in row)]
    odds: dict[tuple[Term, ...], float] = {}
    for row, weight in zip(rows, weights or [1.0] * len(rows), strict=True):
        if weight:
            full = tuple(row.get(each.name) or source.default(each) for each in parameters)
            odds[full] = odds.get(full, 0.0) + weight
    columns = {each.name: column for each, column in zip(parameters, zip(*odds, strict=True), strict=True)}
    fixed = {name: column[0] for name, column in columns.items() if len(set(column)) == 1}
    varying = {name: column for name, column in columns.items() if name not in fixed}
    if not varying:
        return Spread(derived=fixed)

    keys = (name for name, column in varying.items() if len({t.value for t in column if not t.uses}) == len(column))
    if key := next(keys, None):
        choices = [term.value for term in varying[key]]
    else:
        key = f"({', '.join(varying)})"
        choices = [_label(row) for row in zip(*varying.values(), strict=True)]
    usual = [source.usual(each) for each in parameters]
    likeness = [sum(term.value == value for term, value in zip(row, usual, strict=True)) for row in odds]
    variable = Choice(choices, choices[likeness.index(max(likeness))], weights=weights and list(odds.values()))
    level = f"index([{', '.join(constant(choice).text for choice in choices)}], {reference(key)})"
    derived = {name: _pick(column, level, key) for name, column in varying.items() if name != key}
    return Spread({key: variable}, fixed | derived)


def is_label(name: str) -> bool:
    """Say whether a case's value only names a row of a value set."""
    return name.startswith("(")


def number(node: Node, attribute: str) -> float:
    written = node[attribute]
    try:
        value = read_term(written, "double", {}).value
    except InputError:
        value = math.nan
    if not math.isfinite(value):
        raise node.error(f"{attribute} is {written!r}. Give a finite number, or an expression with no parameter in it.")
    return float(value)


def limits(node: Node) -> tuple[float, float]:
    low, high = number(node, "lowerLimit"), number(node, "upperLimit")
    if low > high:
        raise node.error(f"the lowerLimit {low:g} is above the upperLimit {high:g}. Swap them.")
    return low, high


def as_value(value: float, parameter: Parameter) -> Any:
    return literal(repr(float(value)).removesuffix(".0"), parameter.type)


def check_count(count: int) -> int:
    if count > MAX_LISTED:
        raise InputError(f"it has more than {MAX_LISTED:,} values to list. Narrow it, or make the parameter a double.")
    return count


def _assignments(source: Source, node: Node) -> dict[str, Term]:
    row = {}
    for assignment in node.children("ParameterAssignment"):
        parameter = source.named(assignment, "parameterRef")
        if parameter.name in row:
            raise assignment.error("this set assigns the parameter twice. Remove one.")
        row[parameter.name] = source.term(assignment, parameter.type)
    return row


def _label(row: Sequence[Term]) -> str:
    return ", ".join(term.text if term.uses else json.dumps(term.value, ensure_ascii=False) for term in row)


def _pick(column: Sequence[Term], level: str, key: str) -> Term:
    uses = frozenset([key]).union(*(term.uses for term in column))
    return Term(f"[{', '.join(term.text for term in column)}][{level}]", column[0].kind, uses)
