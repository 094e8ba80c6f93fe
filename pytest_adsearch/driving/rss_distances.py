"""The quantities of Responsibility-Sensitive Safety (RSS), in lane coordinates.

See Shalev-Shwartz et al., "On a Formal Model of Safe and Scalable Self-driving Cars".
"""

import bisect
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from pytest_adsearch.driving.checks import NOT_NEGATIVE, POSITIVE, check_numbers
from pytest_adsearch.signals.trace import Series


@dataclass(frozen=True, kw_only=True)
class RssParameters:
    """What RSS assumes of every car, in metres and seconds. Braking is positive.

    The three lateral values are those that Intel's ad-rss suggests.
    """

    response_time: float = 0.5
    max_accel: float = 4.5  # The most that a rear car speeds up while it responds.
    min_brake: float = 4.0  # The least that it brakes afterwards.
    max_brake: float = 8.0  # The most that a front car brakes.
    max_lateral_accel: float = 0.2
    min_lateral_brake: float = 0.8
    lateral_margin: float = 0.1  # μ: swaying by less than half of it does not count as moving.
    stop_speed: float = 0.1  # A car this slow, along or across the lane, has stopped.

    def __post_init__(self) -> None:
        check_numbers(self, **{field.name: NOT_NEGATIVE for field in fields(self)})
        check_numbers(self, min_brake=POSITIVE, max_brake=POSITIVE, min_lateral_brake=POSITIVE, lateral_margin=POSITIVE)

    def safe_longitudinal_distance(self, rear_speed: ArrayLike, front_speed: ArrayLike) -> Series:
        """The bumper gap in which the rear car can always stop. A negative `front_speed` is an oncoming car's."""
        front = np.asarray(front_speed, dtype=float)
        rear_travel = self._travel(np.maximum(rear_speed, 0.0), self.max_accel, self.min_brake)
        front_travel = front**2 / (2 * self.max_brake)
        if (front < 0).any():
            oncoming = front < -self.stop_speed
            front_travel = np.where(oncoming, -self._travel(-front, self.max_accel, self.min_brake), front_travel)
        distance: Series = np.maximum(rear_travel - front_travel, 0.0)
        return distance

    def safe_lateral_distance(self, closing_speed: ArrayLike, other_closing_speed: ArrayLike) -> Series:
        """The gap from side to side that two cars need. Each speed is positive towards the other car."""
        one, other = (
            self._travel(np.asarray(speed, dtype=float), self.max_lateral_accel, self.min_lateral_brake)
            for speed in (closing_speed, other_closing_speed)
        )
        return np.maximum(self.lateral_margin + one + other, 0.0)

    def _travel(self, speed: Series, accel: float, brake: float) -> Series:
        """How far a car comes if it speeds up for the response time, and then brakes unless it is moving away."""
        reached = speed + accel * self.response_time
        braking: Series = np.maximum(reached, 0.0) ** 2 / (2 * brake)
        return (speed + reached) * (self.response_time / 2) + braking


def mu_lateral_velocity(time: Series, offset: Series, mu: float) -> Series:
    """The mean speed over the next `mu / 2` of sideways travel; 0 if the car comes back first or never gets there."""
    times, velocity = time.tolist(), np.zeros(len(time))
    for sign in (1.0, -1.0):
        places = (sign * offset).tolist()
        # Looking ahead from `now`: the samples that set a new high, and a new low. The nearest is last.
        highs: list[int] = []
        depths: list[float] = []  # The highs' places, negated so that they ascend.
        lows: list[int] = []
        for now in range(len(places) - 1, -1, -1):
            place = places[now]
            while lows and places[lows[-1]] > place:
                lows.pop()
            goal = place + mu / 2
            if depths and -depths[0] >= goal:
                out = highs[bisect.bisect_right(depths, -goal) - 1]
                if not lows or out < lows[-1]:
                    overshoot = (places[out] - goal) / (places[out] - places[out - 1])
                    duration = times[out] - overshoot * (times[out] - times[out - 1]) - times[now]
                    velocity[now] = sign * mu / 2 / max(duration, 1e-9)
            while depths and -depths[-1] <= place:
                highs.pop()
                depths.pop()
            highs.append(now)
            depths.append(-place)
            lows.append(now)
    return velocity
