"""Euro NCAP car-to-car rear: braking for a target that stands (CCRs), moves (CCRm) or brakes (CCRb).

The parameters have the names of the 2023 OpenSCENARIO catalogue, so `world` also takes the cases of its variation
files. The scenarios here span the catalogue's ranges without its steps, and add a road that may be slippery.
"""

import math
from collections.abc import Mapping

from pytest_adsearch import Case, Choice, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Road, Sensor, SpeedChange, Vehicle, World
from pytest_adsearch.spec.variables import Variable

KPH = 1 / 3.6
DRY = 0.9
EGO_LENGTH, TARGET_LENGTH = 4.358, 4.023
SENSOR = Sensor(range=120, field_of_view=math.radians(60), delay=0.2)
LONGEST_RUN = 120.0

_USUAL = {
    "Ego_speed_kph": 50.0,
    "Ego_width": 1.815,
    "Ego_initTimeHeadway": 5.0,
    "Overlap": 100.0,
    "GVT_width": 1.712,
    "GVT_init_speed_kph": 0.0,
    "isCCRbraking": False,
}


def _scenario(name: str, variables: Mapping[str, Variable], **fixed: float) -> Scenario:
    derived = {key: repr(value) for key, value in (_USUAL | fixed).items() if key not in variables}
    return Scenario(name, {**variables, "Road_friction": Real(0.4, DRY, nominal=DRY)}, derived=derived)


_OVERLAP = Choice([100.0, 75.0, 50.0, -75.0, -50.0], unit="%")
CCRS = _scenario("CCRs", {"Ego_speed_kph": Real(10, 50, unit="km/h"), "Overlap": _OVERLAP})
CCRM = _scenario("CCRm", {"Ego_speed_kph": Real(30, 80, unit="km/h"), "Overlap": _OVERLAP}, GVT_init_speed_kph=20.0)
CCRB = _scenario(
    "CCRb",
    {"GVT_headway": Real(12, 40, unit="m", nominal=40), "GVT_deceleration": Real(2, 6, unit="m/s²", nominal=2)},
    isCCRbraking=True,
    GVT_init_speed_kph=50.0,
    GVT_final_speed_kph=2.0,
    GVT_braking_delay=3.0,
)
REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)"),
    Requirement("no_hard_impact", "always(impact_speed * 3.6 <= 20)", level=2),
]


def world(case: Case) -> World:
    speed, target_speed = case.Ego_speed_kph * KPH, case.GVT_init_speed_kph * KPH
    manoeuvres, settled_at, final_speed = [], 0.0, target_speed
    if case.isCCRbraking:
        ahead = case.GVT_headway + (EGO_LENGTH + TARGET_LENGTH) / 2
        final_speed = case.GVT_final_speed_kph * KPH
        manoeuvres = [SpeedChange(final_speed, case.GVT_deceleration, at=case.GVT_braking_delay)]
        settled_at = case.GVT_braking_delay + abs(target_speed - final_speed) / case.GVT_deceleration
    else:
        ahead = case.Ego_initTimeHeadway * speed
    target = Vehicle(
        "GVT",
        s=ahead,
        offset=_target_offset(case),
        speed=target_speed,
        manoeuvres=manoeuvres,
        length=TARGET_LENGTH,
        width=case.GVT_width,
    )
    # The run lasts until a car that never brakes would have hit the target, and 5 s more.
    farthest = ahead + max(target_speed - speed, 0) * settled_at
    caught_up = settled_at + (farthest / (speed - final_speed) if speed > final_speed else 0)
    return World(
        Road(friction=case.values.get("Road_friction", DRY)),
        Ego(speed=speed, length=EGO_LENGTH, width=case.Ego_width, sensor=SENSOR),
        [target],
        duration=min(caught_up + 5, LONGEST_RUN),
    )


def _target_offset(case: Case) -> float:
    """The overlap is the share of the ego car's width that the target covers, from the left if positive."""
    if abs(case.Overlap) >= 100:
        return 0.0
    uncovered = case.Ego_width * (1 - abs(case.Overlap) / 100)
    return math.copysign(1, case.Overlap) * float(uncovered + (case.GVT_width - case.Ego_width) / 2)
