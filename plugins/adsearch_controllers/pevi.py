"""A camera that warns of pedestrians, and does not brake: PeVi, from "Testing Advanced Driver Assistance Systems using
Multi-objective Search and Neural Networks".

Three areas lie ahead of the front bumper, one within the other. Their length is the paper's; their widths are ours.
"""

import math
from typing import Any

from pytest_adsearch.driving import CompiledController

NONE, YELLOW, ORANGE, RED = 0.0, 1.0, 2.0, 3.0
ACUTE_HALF_WIDTH, WARNING_HALF_WIDTH, CROSS_HALF_WIDTH = 1.25, 3.0, 8.0  # m
SHORTEST, LONGEST = 60.0, 168.0  # m, at a standstill and at TOP_SPEED
TOP_SPEED = 25.0  # m/s

_RECOGNITION = 0.25  # s in sight before a shape counts as a pedestrian.


def pevi() -> CompiledController:
    """The trace gains `alert`: RED for the acute area, ORANGE for the warning area, YELLOW for the cross area."""
    return CompiledController(_control, memory=1, signals={"alert": ""})


def _control(ego: Any, others: Any, road: Any, parameters: Any, memory: Any, signals: Any) -> tuple[float, float]:
    length = SHORTEST + (LONGEST - SHORTEST) * min(ego.speed / TOP_SPEED, 1.0)
    in_sight, aside = False, math.inf
    for other in others:
        if other.pedestrian:
            in_sight = True
            if 0 <= other.ahead - ego.length / 2 <= length:
                aside = min(aside, abs(other.left))
    memory[0] = memory[0] + ego.dt if in_sight else 0.0
    signals[0] = NONE
    if memory[0] >= _RECOGNITION and aside <= CROSS_HALF_WIDTH:
        signals[0] = RED if aside <= ACUTE_HALF_WIDTH else ORANGE if aside <= WARNING_HALF_WIDTH else YELLOW
    return 0.0, ego.keep_lane
