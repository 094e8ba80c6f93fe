"""A test as pure data: all that a backend, a store or a report knows of it. It can cross to another machine."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.expression import Expression
from pytest_adsearch.spec.names import check_unique
from pytest_adsearch.spec.patterns import Ranking
from pytest_adsearch.spec.requirement import Objective, Requirement, digest_of, text_of
from pytest_adsearch.spec.scenario import Scenario


@dataclass(frozen=True)
class RequirementOutline:
    name: str
    text: str
    digest: str
    level: int


@dataclass(frozen=True)
class ObjectiveOutline:
    name: str
    text: str
    digest: str
    maximize: bool
    unit: str


@dataclass(frozen=True)
class Problem:
    scenario: Scenario
    requirements: tuple[RequirementOutline, ...]
    objectives: tuple[ObjectiveOutline, ...] = ()
    critical: str | None = None
    compares: bool = False

    def __post_init__(self) -> None:
        check_unique("requirement", self.names)
        check_unique("requirement or objective", [*self.names, *(objective.name for objective in self.objectives)])
        _ = self.critical_rule

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The requirements' names, in declared order."""
        return tuple(requirement.name for requirement in self.requirements)

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking({requirement.name: requirement.level for requirement in self.requirements})

    @cached_property
    def critical_rule(self) -> Expression | None:
        """In it, a requirement's name is true where it is violated; objectives and variables are their values."""
        if self.critical is None:
            return None
        names = [*self.names, *(objective.name for objective in self.objectives), *self.scenario.variables]
        return Expression(self.critical, names, "critical =")

    def to_plain(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.to_plain(),
            "requirements": [asdict(requirement) for requirement in self.requirements],
            "objectives": [asdict(objective) for objective in self.objectives],
            "critical": self.critical,
            "compares": self.compares,
        }

    @staticmethod
    def from_plain(plain: Mapping[str, Any]) -> "Problem":
        return Problem(
            Scenario.from_plain(plain["scenario"]),
            tuple(RequirementOutline(**each) for each in plain["requirements"]),
            tuple(ObjectiveOutline(**each) for each in plain["objectives"]),
            plain["critical"],
            plain["compares"],
        )


def outline(
    scenario: Scenario,
    requirements: Sequence[Requirement],
    objectives: Sequence[Objective] = (),
    critical: str | None = None,
    compares: bool = False,
) -> Problem:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario!r} is not a Scenario. Give the scenario first, then the list of requirements.")
    if not requirements:
        raise InputError(f"Scenario {scenario.name!r} has no requirements, so nothing could fail. List at least one.")
    for listed, kind in ((requirements, Requirement), (objectives, Objective)):
        for each in listed:
            if not isinstance(each, kind):
                raise InputError(f"{each!r} must be written as {kind.__name__}(name, formula).")
    return Problem(
        scenario,
        tuple(RequirementOutline(r.name, text_of(r.check), digest_of(r.check), r.level) for r in requirements),
        tuple(
            ObjectiveOutline(o.name, text_of(o.measure), digest_of(o.measure), o.maximize, o.unit) for o in objectives
        ),
        critical,
        compares,
    )
