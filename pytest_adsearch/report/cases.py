"""One case in a document: its values beside the nominal ones, its margins, and its actions in time."""

from collections.abc import Iterator

from pytest_adsearch.report.records import CaseRecord, Difference, HeldAction
from pytest_adsearch.spec.actions import to_segments
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.space import Space


def describe_case(evaluation: Evaluation, space: Space) -> CaseRecord:
    names, outcome = evaluation.problem.names, evaluation.outcome
    systems = [dict(zip(names, margins, strict=True)) for margins in outcome.systems]
    return {
        "values": dict(evaluation.values),
        "actions": [list(segment) for segment in to_segments(evaluation.actions)],
        "seed": evaluation.seed,
        "differs": list(_differences(evaluation, space)),
        "timeline": list(_timeline(evaluation)),
        "margins": evaluation.margins,
        "systems": {"old": systems[0], "new": systems[1]} if systems else None,
        "causes": {name: {"predicate": text, "time": time} for name, (text, time) in evaluation.causes.items()},
        "objectives": evaluation.objectives,
        "by_end": [names[place] for caveat, place in outcome.caveats if caveat == "by_end"],
    }


def _differences(evaluation: Evaluation, space: Space) -> Iterator[Difference]:
    scenario, values = space.scenario, evaluation.values
    for name in scenario.variables:
        if values[name] != (nominal := space.nominal_of(name, values)):
            unit = scenario.range_of(name, values).unit
            yield {"name": name, "value": values[name], "nominal": nominal, "unit": unit}


def _timeline(evaluation: Evaluation) -> Iterator[HeldAction]:
    """Yield each held action but the idle one. It has times only if every call of `case.act` was given one."""
    actions, clock = evaluation.problem.scenario.actions, list(evaluation.outcome.clock)
    timed = len(clock) == len(evaluation.actions) > 1
    if timed:
        clock.append(2 * clock[-1] - clock[-2])
    step = 0
    for action, steps in to_segments(evaluation.actions):
        if actions and action != actions.idle:
            start, end = (clock[step], clock[step + steps]) if timed else (None, None)
            yield {"action": action, "first_step": step + 1, "steps": steps, "start": start, "end": end}
        step += steps
