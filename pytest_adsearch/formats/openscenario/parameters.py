"""A scenario file's global parameters: their types, defaults and constraint groups."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.formats.openscenario.document import Document, Node
from pytest_adsearch.formats.openscenario.terms import (
    KINDS,
    WHOLE_TYPES,
    Term,
    case_name,
    literal,
    read_term,
    reference,
)
from pytest_adsearch.spec.names import check_name

_RULES = {
    "equalTo": "==",
    "notEqualTo": "!=",
    "greaterThan": ">",
    "greaterOrEqual": ">=",
    "lessThan": "<",
    "lessOrEqual": "<=",
}


@dataclass(frozen=True)
class Parameter:
    name: str
    type: str
    node: Node


class Source:
    """A scenario file and its parameters. `variation` is the <ParameterValueDistribution> that led to it, if any."""

    def __init__(self, path: Path, read: Callable[[Path], Document] = Document) -> None:
        self.scenario = read(path)
        self.variation = next(iter(self.scenario.root.find("ParameterValueDistribution")), None)
        if self.variation:
            self.scenario = read(_scenario_of(self.variation))
        root = self.scenario.root
        for catalogue in root.find("Catalog"):
            raise catalogue.error("this file is a catalogue, not a scenario. Give a scenario file that refers to it.")
        for other in root.find("ParameterValueDistribution"):
            raise other.error("this file is not a scenario. Give a scenario file, or a variation file that names one.")
        self.parameters: dict[str, Parameter] = {}
        for section in root.find("ParameterDeclarations"):
            for node in section.children("ParameterDeclaration", at_least_one=False):
                self._declare(section, node)
        self.types = {name: parameter.type for name, parameter in self.parameters.items()}

    def named(self, node: Node, attribute: str) -> Parameter:
        name = case_name(node[attribute])
        if name not in self.parameters:
            raise node.error(f"{self.scenario.path} declares no parameter {name!r}. {nearest(name, self.parameters)}")
        return self.parameters[name]

    def term(self, node: Node, type_: str) -> Term:
        """Read an element's attribute `value`."""
        with node.blamed():
            return read_term(node["value"], type_, self.types)

    def default(self, parameter: Parameter) -> Term:
        return self.term(parameter.node, parameter.type)

    def usual(self, parameter: Parameter) -> object:
        """Return the default of a parameter that varies, if it is a constant. Templates may leave it blank."""
        try:
            return self.default(parameter).value
        except InputError:
            return None

    def constraint(self, parameter: Parameter) -> str | None:
        """Return the groups joined by "or", and the rules of each by "and"."""
        groups = [
            " and ".join(_rule(parameter, node, self.types) for node in group.children("ValueConstraint"))
            for group in parameter.node.children("ConstraintGroup", at_least_one=False)
        ]
        return " or ".join(groups) or None

    def _declare(self, section: Node, node: Node) -> None:
        name, type_ = case_name(node["name"]), node["parameterType"].strip()
        with node.blamed():
            check_name("Parameter", name)
        if type_ not in KINDS:
            raise node.error(f"the parameterType {type_!r} is not supported. {nearest(type_, KINDS)}")
        parameter = Parameter(name, type_, node)
        if name not in self.parameters:
            self.parameters[name] = parameter
        elif _meaning(parameter) == _meaning(self.parameters[name]):
            section.element.remove(node.element)  # Left in an export, it would undo the first one's new value.
        else:
            first = node.document.lines[self.parameters[name].node.element]
            raise node.error(f"{name!r} is declared twice, and differently in line {first}. Remove or rename one.")


def _meaning(parameter: Parameter) -> object:
    """Return what two declarations that say the same have in common."""
    written = parameter.node.element.get("value", "")
    try:
        value = literal(written, parameter.type)
    except InputError:
        value = "".join(written.split())
    groups = [
        [each.element.attrib for each in group.find("ValueConstraint")]
        for group in parameter.node.find("ConstraintGroup")
    ]
    return WHOLE_TYPES.get(parameter.type, parameter.type), value, groups


def resolve(folder: Path, written: str) -> Path:
    """Return the file that a path in a scenario means. Files written on Windows use backslashes."""
    return folder / written.strip().replace("\\", "/")


def _scenario_of(variation: Node) -> Path:
    named = variation.find("ScenarioFile")
    if len(named) != 1:
        raise variation.error(f'it names {len(named)} scenario files. Give one <ScenarioFile filepath="..."/>.')
    path = resolve(variation.document.path.parent, named[0]["filepath"])
    if not path.is_file():
        raise named[0].error(f"there is no file {path}. The filepath is relative to the variation file's folder.")
    return path


def _rule(parameter: Parameter, node: Node, types: Mapping[str, str]) -> str:
    rule = node["rule"].strip()
    if rule not in _RULES:
        raise node.error(f"the rule {rule!r} of {parameter.name} is not supported. {nearest(rule, _RULES)}")
    subject, type_ = reference(parameter.name), parameter.type
    if KINDS[type_] == "number":
        type_ = "double"
    elif type_ == "string" and rule not in ("equalTo", "notEqualTo"):  # Text has an order where it spells a number.
        subject, type_ = f"float({subject})", "double"
    elif KINDS[type_] == "text":
        subject = f"value({parameter.name!r})"  # With a bare name, text that no distribution lists counts as a typo.
    try:
        bound = read_term(node["value"], type_, types)
    except InputError as error:
        raise node.error(
            f"in the constraint on {parameter.name}, {str(error).removeprefix(node.place + ': ')}"
        ) from None
    loose = bound.uses and bound.kind != "number"
    return f"{subject} {_RULES[rule]} {f'({bound.text})' if loose else bound.text}"
