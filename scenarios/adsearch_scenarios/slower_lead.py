"""The braking lead car at the speeds of a country road, where the ego car first catches up with it."""

import dataclasses

from adsearch_scenarios import braking_lead
from pytest_adsearch import Case, Real, Requirement, Scenario
from pytest_adsearch.driving import World

SCENARIO = Scenario(
    "slower_lead",
    {
        "speed": Real(10, 22, unit="m/s", nominal=16),
        "headway": Real(1, 3, unit="s", nominal=2),
        "closing_speed": Real(0, 5, unit="m/s", nominal=0),
        "brake_at": Real(1, 5, unit="s", nominal=3),
        "braking": Real(1, 8, unit="m/s²", nominal=2),
    },
    derived={"speed_lost": "1.0"},
)
REQUIREMENTS = [Requirement("no_collision", "always(distance > 0)", level=2)]
RUN_OUT = 5.0  # Seconds after the lead car starts to brake: enough for the careful driver to stand.


def world(case: Case) -> World:
    return dataclasses.replace(braking_lead.world(case), duration=case.brake_at + RUN_OUT)
