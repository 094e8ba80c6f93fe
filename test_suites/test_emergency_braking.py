"""Emergency braking for a pedestrian, on three kinds of road and in any weather. Try `--adsearch=nsga2-dt`."""

import pytest

from adsearch_controllers.aeb import aeb
from adsearch_scenarios.emergency_braking import CRITICAL, OBJECTIVES, REQUIREMENTS, SCENARIO, world

CONTROLLER = aeb()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, objectives=OBJECTIVES, critical=CRITICAL)
def test_emergency_braking(case, simulator):
    return simulator.run(world(case), CONTROLLER)
