"""A search as a table, for data frames and CSV."""

from collections.abc import Iterable, Iterator
from typing import Any

from pytest_adsearch.spec.actions import to_segments
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.problem import Problem


def tabulate(problem: Problem, evaluations: Iterable[Evaluation]) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header and a row for each evaluation. A cell with no value is None."""
    variables = [*problem.scenario.variables, *problem.scenario.derived]
    objectives = [objective.name for objective in problem.objectives]
    acts = problem.scenario.actions is not None

    def own(column: str) -> str:
        return own(f"{column}_") if column in variables else column

    after = [*(["actions"] if acts else []), *(f"margin.{name}" for name in problem.names)]
    after += [*(f"objective.{name}" for name in objectives), "pattern", "error", "seed"]

    def row(evaluation: Evaluation) -> list[Any]:
        error = evaluation.error
        actions = ", ".join(f"{action} x{steps}" for action, steps in to_segments(evaluation.actions))
        return [
            evaluation.index,
            *map(evaluation.values.get, variables),
            *([actions] if acts else []),
            *map(evaluation.margins.get, problem.names),
            *map(evaluation.objectives.get, objectives),
            "+".join(evaluation.pattern),
            f"{error.kind}: {error.message}" if error else None,
            evaluation.seed,
        ]

    return [own("simulation"), *variables, *map(own, after)], map(row, evaluations)
