"""A camera must warn of a pedestrian in the areas ahead of the car. Try `--adsearch=nsga2-sm`."""

import pytest

from adsearch_controllers.pevi import pevi
from adsearch_scenarios.pedestrian_warning import OBJECTIVES, REQUIREMENTS, SCENARIO, with_areas, world

CONTROLLER = pevi()


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, objectives=OBJECTIVES)
def test_pedestrian_warning(case, simulator):
    return with_areas(simulator.run(world(case), CONTROLLER))
