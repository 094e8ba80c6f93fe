"""What is kept of a reported case's trace, for plots and the top view."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pytest_adsearch.signals.trace import Trace
from pytest_adsearch.spec.requirement import Requirement


def record(trace: Trace, requirements: Sequence[Requirement]) -> dict[str, Any]:
    """Return `{"trace": Trace.to_plain(), "predicates": {requirement: [predicate, ...]}}`.

    A predicate has the fields of `Formula.predicates`, with its series as lists. Under `compare`, the evaluator adds
    the old system's recording as "old".
    """
    predicates = {
        requirement.name: [
            {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in each._asdict().items()}
            for each in requirement.check.predicates(trace)
        ]
        for requirement in requirements
        if hasattr(requirement.check, "predicates")
    }
    return {"trace": trace.to_plain(), "predicates": predicates}
