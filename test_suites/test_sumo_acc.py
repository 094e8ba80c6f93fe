"""Where does SUMO's adaptive cruise control do worse than a careful human? Run with --adsearch=auto."""

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_scenarios.braking_lead import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.fixtures import simulator_fixture
from pytest_adsearch.driving import Native

sumo = simulator_fixture("sumo")


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, compare={"old": careful_driver(), "new": Native("ACC")}, budget=300)
def test_sumo_acc(case, sumo):
    return sumo.run(world(case), case.system)
