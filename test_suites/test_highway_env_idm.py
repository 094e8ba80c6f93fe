"""Where does highway-env's driver, IDM with MOBIL, do worse than a careful human? Run with --adsearch=auto."""

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_scenarios.motorway_cut_in import REQUIREMENTS, SCENARIO, world
from adsearch_simulators.fixtures import simulator_fixture
from pytest_adsearch.driving import Native

highway_env = simulator_fixture("highway-env")


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, compare={"old": careful_driver(), "new": Native("idm")}, budget=300)
def test_highway_env_idm(case, highway_env):
    return highway_env.run(world(case), case.system)
