"""How does the planner fail to overtake? Run with --adsearch=emood."""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.overtake import REQUIREMENTS, SCENARIO, world

PLANNER = planner()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS)
def test_overtake(case, simulator):
    return simulator.run(world(case), PLANNER)
