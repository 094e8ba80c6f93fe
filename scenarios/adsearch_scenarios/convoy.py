"""Car following, with no simulator: an adaptive cruise control behind a lead car, in fog that comes and goes.

No single action does harm. Each requirement gives way only to a manoeuvre of ten or more sustained steps.
"""

import math
from dataclasses import dataclass

from pytest_adsearch.engine.case import Case
from pytest_adsearch.spec.actions import Actions
from pytest_adsearch.spec.requirement import Requirement
from pytest_adsearch.spec.scenario import Scenario

STEP = 0.4
STEPS = 60
CONVOY = Scenario(
    "convoy",
    {},
    actions=Actions(
        ["wait", "brake", "accelerate", "more_fog", "less_fog"],
        steps=STEPS,
        state={"gap": 5.0, "speed": 3.0, "lead_speed": 3.0, "fog": 0.25},
    ),
)
REQUIREMENTS = [
    Requirement("no_crash", "always(gap > 0)", level=2),
    Requirement("time_gap", "always(gap > 0.8 * speed)"),
    Requirement("comfort", "always(accel > -4)"),
    Requirement("keeps_up", "always(gap < 90)"),
]


@dataclass(frozen=True)
class CruiseControl:
    """Keeps a time gap to the car that it sees, and otherwise its set speed. Fog shortens its sight."""

    set_speed: float = 27.0
    time_gap: float = 1.6
    gap_gain: float = 0.2
    speed_gain: float = 0.7
    sight: float = 120.0
    sight_in_fog: float = 25.0

    def accel(self, gap: float, speed: float, lead_speed: float, fog: float) -> float:
        wanted = 0.4 * (self.set_speed - speed)
        if gap < self.sight + fog * (self.sight_in_fog - self.sight):
            following = self.gap_gain * (gap - 4 - self.time_gap * speed) + self.speed_gain * (lead_speed - speed)
            wanted = min(wanted, following)
        return max(-6.0, min(1.5, wanted))


def simulate(case: Case, control: CruiseControl = CruiseControl()) -> dict[str, list[float]]:
    gap, speed, lead_speed, fog, accel = 36.0, 20.0, 20.0, 0.0, 0.0
    history = []
    for step in range(STEPS + 1):
        now = {"time": step * STEP, "gap": gap, "speed": speed, "lead_speed": lead_speed, "fog": fog, "accel": accel}
        history.append(now)
        if step == STEPS or gap <= 0:
            break
        action = case.act(now)
        lead_speed = max(0.0, min(33.0, lead_speed + STEP * {"brake": -3.5, "accelerate": 2.0}.get(action, 0.0)))
        fog = max(0.0, min(1.0, fog + {"more_fog": 0.05, "less_fog": -0.05}.get(action, 0.0)))
        accel += (control.accel(gap, speed, lead_speed, fog) - accel) * (1 - math.exp(-STEP / 0.5))
        accel = max(accel, -speed / STEP)
        speed += accel * STEP
        gap += (lead_speed - speed) * STEP
    return {name: [now[name] for now in history] for name in history[0]}
