"""Which sequence of events makes the planner fail in a town street? Run with --adsearch=morlot."""

import pytest

from adsearch_controllers.planner import planner
from adsearch_scenarios.street import REQUIREMENTS, ROADS, SCENARIO, Adversary, world

PLANNER = planner()


@pytest.mark.parametrize("road", ROADS)
@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, budget=500)
def test_street(case, simulator, road):
    drive = simulator.start(world(ROADS[road]), PLANNER)
    adversary = Adversary(drive, ROADS[road])
    while not drive.done:
        now = drive.signals()
        adversary.perform(case.act(now), now)
    return drive.trace()
