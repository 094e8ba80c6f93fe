"""A family of cases: variables, the constraints among them, and actions."""

from collections.abc import Iterable, Mapping
from typing import Any

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.names import check_name
from pytest_adsearch.spec.variables import (
    Choice,
    Integer,
    PerChoice,
    Range,
    Real,
    Values,
    Variable,
    variable_from_plain,
    variable_to_plain,
)

_TAKEN_BY_CASE = ("values", "seed", "system", "act", "reject")


class Scenario:
    """Pure data. `derived` maps further names to expressions; they are worked out in order for each case."""

    def __init__(
        self,
        name: str,
        variables: Mapping[str, Variable],
        constraints: Iterable[str] = (),
        actions: Actions | None = None,
        *,
        derived: Mapping[str, str] | None = None,
    ) -> None:
        check_name("Scenario", name)
        self.name = name
        if not isinstance(variables, Mapping):
            raise self._error(f"variables={variables!r} must map names to ranges, such as {{'speed': Real(5, 35)}}.")
        if not isinstance(actions, Actions | None):
            raise self._error(f"actions={actions!r} must be Actions([...], steps=...).")
        self.actions = actions
        self.variables: dict[str, Variable] = {}
        for key, variable in variables.items():
            self._check_new_name(key)
            self._check_variable(key, variable)
            self.variables[key] = variable
        self.derived: dict[str, str] = {}
        self._derivations = {}
        for key, text in (derived or {}).items():
            self._check_new_name(key)
            self._derivations[key] = Expression(text, [*self.variables, *self.derived], f"Derived value {key} =")
            self.derived[key] = text
        self.constraints = (constraints,) if isinstance(constraints, str) else tuple(constraints)
        self._rules = tuple(Expression(text, [*self.variables, *self.derived]) for text in self.constraints)
        for rule in self._rules:
            self._check_choices(rule)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}: {', '.join(self.variables)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_plain() == other.to_plain()

    def __hash__(self) -> int:
        return hash(self.name)

    def range_of(self, name: str, values: Mapping[str, Any]) -> Range:
        """Return a variable's range, given the choices that it may depend on."""
        variable = self.variables[name]
        return variable.ranges[values[variable.on]] if isinstance(variable, PerChoice) else variable

    def complete(self, values: Mapping[str, Any]) -> Values:
        """Return every variable, nominal where `values` lacks it, and the derived values. Nothing is checked."""
        full: Values = {}
        for name, variable in self.variables.items():
            if name in values:
                full[name] = values[name]
            elif not isinstance(variable, PerChoice) or full[variable.on] in variable.ranges:
                full[name] = self.range_of(name, full).nominal
        return self.derive(full)

    def derive(self, values: Values) -> Values:
        """Add the derived values in place. One that has no value is left out, which makes the case invalid."""
        for name, derivation in self._derivations.items():
            try:
                values[name] = derivation(values)
            except ArithmeticError:
                break
        return values

    def allows(self, values: Mapping[str, Any]) -> bool:
        """Say whether complete values, each within its range, meet the constraints."""
        return self._is_derived(values) and all(rule.holds(values) for rule in self._rules)

    def shortfalls(self, values: Mapping[str, Any]) -> list[float]:
        """Return, for each constraint, how far it is from being met."""
        return [rule.shortfall(values) for rule in self._rules]

    def misfit(self, values: Mapping[str, Any]) -> str | None:
        """Say why values are not a valid case, if they are not. A missing variable counts as nominal."""
        given: Values = {}
        for name in self.variables:
            allowed = self.range_of(name, given)
            given[name] = values.get(name, allowed.nominal)
            if not allowed.contains(given[name]):
                return f"{name} = {given[name]!r} is not in {allowed.describe()}"
        full = self.derive(given)
        if not self._is_derived(full):
            name = next(name for name in self.derived if name not in full)
            return f"{name} = {self.derived[name]!r} has no value"
        return next((f"it breaks the constraint {rule.text!r}" for rule in self._rules if not rule.holds(full)), None)

    def to_plain(self) -> dict[str, Any]:
        actions = self.actions and {
            "names": list(self.actions.names),
            "steps": self.actions.steps,
            "state": dict(self.actions.state),
        }
        return {
            "name": self.name,
            "variables": {name: variable_to_plain(variable) for name, variable in self.variables.items()},
            "constraints": list(self.constraints),
            "actions": actions,
            "derived": dict(self.derived),
        }

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "Scenario":
        variables = {name: variable_from_plain(variable) for name, variable in plain["variables"].items()}
        actions = Actions(**plain["actions"]) if plain["actions"] else None
        return Scenario(plain["name"], variables, plain["constraints"], actions, derived=plain["derived"])

    def _is_derived(self, values: Mapping[str, Any]) -> bool:
        return len(values) == len(self.variables) + len(self.derived)

    def _check_new_name(self, name: str) -> None:
        check_name("Variable", name)
        if name in _TAKEN_BY_CASE:
            raise self._error(f"case.{name} has a meaning already. Rename the variable, for example to {name + '_'!r}.")
        if name in self.variables:
            raise self._error(f"{name!r} is both a variable and a derived value. Rename one.")

    def _check_variable(self, name: str, variable: object) -> None:
        if not isinstance(variable, Real | Integer | Choice | PerChoice):
            raise self._error(f"{name} = {variable!r} must be Real(low, high), Integer(low, high) or Choice([...]).")
        if not isinstance(variable, PerChoice):
            return
        earlier = {key: each for key, each in self.variables.items() if isinstance(each, Choice)}
        if variable.on not in earlier:
            hint = nearest(variable.on, earlier)
            raise self._error(f"{name} depends on {variable.on!r}, which is not a Choice listed before it. {hint}")
        if set(variable.ranges) != set(earlier[variable.on].choices):
            wanted = earlier[variable.on].describe()
            raise self._error(f"{name} has ranges for {list(variable.ranges)}. Give one for each of {wanted}.")

    def _check_choices(self, rule: Expression) -> None:
        for name, text in rule.compared_texts():
            variable = self.variables.get(name)
            if isinstance(variable, Choice) and text not in variable.choices:
                hint = nearest(text, map(str, variable.choices))
                raise InputError(f"Constraint {rule.text!r}: {text!r} is not a choice of {name}. {hint}")

    def _error(self, problem: str) -> InputError:
        return InputError(f"Scenario {self.name!r}: {problem}")
