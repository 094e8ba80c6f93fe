"""Which cut-ins of UN R157 does the planner mishandle? Run with --adsearch=auto.

To run a variation file of your own: R157_VARIATION=FILE pytest test_r157_cut_in.py -k variation --adsearch=auto
"""

import os

import pytest

from adsearch_controllers.planner import Weights, planner
from adsearch_scenarios.r157_cut_in import REQUIREMENTS, SCENARIO, world
from pytest_adsearch import load_openscenario

LANE_KEEPER = planner(Weights(lane=100))


@pytest.mark.adsearch(SCENARIO, REQUIREMENTS, budget=500)
def test_cut_in(case, simulator):
    return simulator.run(world(case), LANE_KEEPER)


if VARIATION := os.environ.get("R157_VARIATION"):

    @pytest.mark.adsearch(load_openscenario(VARIATION), REQUIREMENTS)
    def test_variation(case, simulator):
        return simulator.run(world(case), LANE_KEEPER)
