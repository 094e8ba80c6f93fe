"""Where do the planner and the careful driver fail, in all ALKS scenarios? This needs esmini and the catalogue.

ALKS_CATALOGUE=path/to/OSC-ALKS-scenarios pytest test_alks_catalogue.py --adsearch=auto
"""

from adsearch_controllers.careful import careful_driver
from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios.catalogues import each_file
from adsearch_scenarios.r157_cut_in import LANE_WIDTH, SENSOR
from pytest_adsearch import Requirement
from pytest_adsearch.driving import collision_avoidance

LANE_KEEPER = planner(Weights(lane=100))
REQUIREMENTS = [
    collision_avoidance(level=2),
    Requirement("keeps_lane", f"always(abs(offset) + width / 2 <= {LANE_WIDTH / 2})"),
]
EACH_FILE = each_file("ALKS_CATALOGUE", "asam-oss/OSC-ALKS-scenarios", REQUIREMENTS, budget=100)


@EACH_FILE
def test_planner(case, esmini, file):
    return esmini.run(case, LANE_KEEPER, sensor=SENSOR)


@EACH_FILE
def test_careful_driver(case, esmini, file):
    return esmini.run(case, careful_driver(), sensor=SENSOR)
