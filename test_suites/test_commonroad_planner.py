"""Where does the CommonRoad Reactive Planner do worse than a careful human? Run with --adsearch=auto."""

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_controllers.commonroad import reactive_planner, require_commonroad
from adsearch_scenarios.slower_lead import REQUIREMENTS, SCENARIO, world
from pytest_adsearch.errors import MissingExtra

try:
    require_commonroad()
except MissingExtra as missing:
    pytestmark = pytest.mark.skip(reason=str(missing))

# The horizon of its authors' examples, and only its first round of sampling. The defaults take several times as long.
PLANNER = reactive_planner(horizon=2, num_sampling_levels=2)


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, compare={"old": careful_driver(), "new": PLANNER}, budget=40)
def test_commonroad_planner(case, simulator):
    return simulator.run(world(case), case.system)
