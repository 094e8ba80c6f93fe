"""Where does emergency braking fail, in all of Euro NCAP's scenarios? This needs esmini and the catalogue.

NCAP_CATALOGUE=path/to/OSC-NCAP-scenarios pytest test_ncap_catalogue.py --adsearch=auto
"""

import math

from adsearch_controllers.aeb import aeb
from adsearch_scenarios.catalogues import each_file
from adsearch_scenarios.ncap_rear_end import REQUIREMENTS
from pytest_adsearch.driving import Sensor

AEB = aeb()
SENSOR = Sensor(range=120, field_of_view=math.radians(100), delay=0.2, occlusion=True)


@each_file("NCAP_CATALOGUE", "vectorgrp/OSC-NCAP-scenarios", REQUIREMENTS, budget=100)
def test_emergency_brake(case, esmini, file):
    # Some files never end for a car that has slowed down without stopping.
    return esmini.run(case, AEB, sensor=SENSOR, duration=120)
