"""When does emergency braking fail Euro NCAP's rear-end tests? Run with --adsearch=auto.

To run a variation file of your own: NCAP_VARIATION=FILE pytest test_ncap_rear_end.py -k variation --adsearch=grid
"""

import os

import pytest

from adsearch_controllers.aeb import aeb
from adsearch_scenarios.ncap_rear_end import CCRB, CCRM, CCRS, REQUIREMENTS, world
from pytest_adsearch import load_openscenario

AEB = aeb()


@pytest.mark.adsearch(CCRS, REQUIREMENTS, budget=300)
def test_ccrs(case, simulator):
    return simulator.run(world(case), AEB)


@pytest.mark.adsearch(CCRM, REQUIREMENTS, budget=300)
def test_ccrm(case, simulator):
    return simulator.run(world(case), AEB)


@pytest.mark.adsearch(CCRB, REQUIREMENTS, budget=300)
def test_ccrb(case, simulator):
    return simulator.run(world(case), AEB)


if VARIATION := os.environ.get("NCAP_VARIATION"):

    @pytest.mark.adsearch(load_openscenario(VARIATION), REQUIREMENTS)
    def test_variation(case, simulator):
        return simulator.run(world(case), AEB)
