"""Tell the planner's faults from those of others: pytest test_suites/test_highway.py --adsearch=annealing"""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.highway import REQUIREMENTS, SCENARIO, world

PLANNER = planner()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS)
def test_highway(case, simulator):
    return simulator.run(world(case), PLANNER)
