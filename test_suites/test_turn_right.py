"""How does the planner fail to turn across traffic? Run with --adsearch=emood."""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.turn_right import REQUIREMENTS, SCENARIO, world

PLANNER = planner()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS)
def test_turn_right(case, simulator):
    return simulator.run(world(case), PLANNER)
