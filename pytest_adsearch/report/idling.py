"""Telling the user that workers idled, and what would help."""

from pytest_adsearch.engine.pace import Pace
from pytest_adsearch.engine.plan import Plan
from pytest_adsearch.engine.result import SearchResult

_BUSY_ENOUGH = 0.75
_SHORTEST_SIMULATION = 0.005  # Below this, workers wait for the process that leads them, whatever the options.
_SHORTEST_SEARCH = 1.0
_WORKERS_FED_BY_DEFAULT = 8  # A batch that is sized for fewer would change nothing.
_FEWEST_ROUNDS = 8  # In a shorter search, the first and the last case alone leave workers idle.


def idle_advice(plan: Plan, result: SearchResult, pace: Pace) -> str | None:
    workers, busy = pace.workers, result.busy
    if workers < 2 or busy is None or busy >= _BUSY_ENOUGH or result.stop not in ("budget", "time", "finished"):
        return None
    if pace.seconds_each < _SHORTEST_SIMULATION or result.seconds < _SHORTEST_SEARCH:
        return None
    # A backend that does not overlap waits for each batch's slowest case, so it needs wider ones.
    enough = max(workers, _WORKERS_FED_BY_DEFAULT) * (2 if plan.backend_class.overlaps is True else 4)
    if plan.engine_options.batch < enough < result.simulations:
        remedy = f"Add --adsearch-opt batch={enough} to give them more cases at a time."
    elif result.simulations < _FEWEST_ROUNDS * workers:
        longer = "give it more time" if result.stop == "time" else "raise --adsearch-budget"
        remedy = f"The search is short for so many: {longer}, or lower -n."
    else:
        remedy = f"A few slow cases may hold up the rest: try --adsearch-opt batch={2 * plan.engine_options.batch}."
    return f"{plan.label}: {workers} workers were busy for only {100 * busy:.0f} % of the search. {remedy}"
