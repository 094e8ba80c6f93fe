"""What a test's body is given."""

from collections.abc import Mapping
from typing import Any, NoReturn

from pytest_adsearch.engine.steering import Pilot
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.scenario import Scenario


class Rejected(BaseException):
    """Not an `Exception`, so that a body's own error handling lets it through."""


class Script:
    """Answers `case.act`, from a plan or a pilot, and remembers the answers."""

    def __init__(self, actions: Actions | None, planned: tuple[str, ...], pilot: Pilot | None = None) -> None:
        self._actions, self._planned, self._pilot = actions, planned, pilot
        self.taken: list[str] = []
        self.clock: list[float] = []

    def next(self, signals: Mapping[str, Any]) -> str:
        actions, step = self._actions, len(self.taken)
        if actions is None:
            raise InputError("case.act() needs a scenario with actions. Add actions=Actions([...], steps=...) to it.")
        if step >= actions.steps:
            raise InputError(
                f"case.act() was called more than steps={actions.steps} times. Raise steps, or stop sooner."
            )
        if not hasattr(signals, "keys"):
            raise InputError(f"case.act() takes this instant's signals by name, not {type(signals).__name__}.")
        for name in actions.state:
            if name not in signals:
                hint = nearest(name, map(str, signals.keys()))
                raise InputError(f"case.act() was not given the state signal {name!r}. {hint}")
        if self._pilot:
            action = self._pilot.act(signals)
        else:
            action = self._planned[step] if step < len(self._planned) else actions.idle
        self.taken.append(action)
        if isinstance(now := signals.get("time"), int | float):
            self.clock.append(float(now))
        return action


class Case:
    """One simulation's values, as attributes and as `values`.

    `seed` is for the body's own randomness. Under `compare`, `system` is the old or the new one.
    """

    def __init__(self, inputs: Inputs, script: Script, system: Any = None, scenario: Scenario | None = None) -> None:
        self.values: dict[str, Any] = dict(inputs.values)
        self.seed = inputs.seed
        self.__system = system
        self._adsearch_system_read = False
        self.__script = script
        self._adsearch_scenario = scenario  # Any plainer name could hide a variable.

    def __getattr__(self, name: str) -> Any:
        values = vars(self).get("values", {})
        if name not in values:
            raise AttributeError(f"The scenario has no variable {name!r}. {nearest(name, values)}")
        return values[name]

    @property
    def system(self) -> Any:
        self._adsearch_system_read = True
        return self.__system

    @system.setter
    def system(self, system: Any) -> None:
        self.__system = system

    def __repr__(self) -> str:
        return f"Case({', '.join(f'{name}={value!r}' for name, value in self.values.items())})"

    def act(self, signals: Mapping[str, Any]) -> str:
        """Take this instant's signals, and return the name of the environment's next action."""
        return self.__script.next(signals)

    def reject(self) -> NoReturn:
        """End this simulation as not meaningful. It counts for nothing."""
        raise Rejected


def has_read_system(case: Case) -> bool:
    return case._adsearch_system_read


def scenario_of(case: Case) -> Scenario | None:
    """Return the scenario that a case was drawn from."""
    return case._adsearch_scenario
