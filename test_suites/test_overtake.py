"""Search for the ways in which the planner fails to overtake: pytest test_suites/test_overtake.py --adsearch=emood"""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.overtake import REQUIREMENTS, SCENARIO, world

PLANNER = planner()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS)
def test_overtake(case, simulator):
    return simulator.run(world(case), PLANNER)
