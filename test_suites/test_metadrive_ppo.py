"""Where does MetaDrive's neural policy do worse than a careful human? Run with --adsearch=auto."""

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_scenarios.town_following import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.fixtures import simulator_fixture
from pytest_adsearch.driving import Native

metadrive = simulator_fixture("metadrive")


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, compare={"old": careful_driver(), "new": Native("ppo")}, budget=60)
def test_metadrive_ppo(case, metadrive):
    return metadrive.run(world(case), case.system)
