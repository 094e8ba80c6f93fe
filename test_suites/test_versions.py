"""What does mending the planner's speeding cost elsewhere? Run with --adsearch=emood.

The old planner speeds up to get away from a car behind it. The new one weighs speeding far more heavily. A requirement
counts as violated only in cases where the old planner meets it and the new one does not.
"""

import pytest

from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios.overtake import REQUIREMENTS, SCENARIO, world

OLD = planner()
NEW = planner(Weights(speeding=1000))


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, compare={"old": OLD, "new": NEW})
def test_stricter_on_speeding(case, simulator):
    return simulator.run(world(case), case.system)
