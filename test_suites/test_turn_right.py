"""Search for the ways in which the planner fails to turn across traffic: pytest test_suites/test_turn_right.py --adsearch=emood"""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.turn_right import REQUIREMENTS, SCENARIO, world

PLANNER = planner()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS)
def test_turn_right(case, simulator):
    return simulator.run(world(case), PLANNER)
