"""The careful and competent human driver of UN Regulation No. 157, Annex 4, Appendix 3. It only brakes.

The regulation times three surprises: a cut-in, a cut-out and a braking car ahead. One rule covers them and other
worlds too: the driver acts on what it saw 1.15 s ago, so a surprise costs that long, and what it saw coming does not.
"""

import math
from dataclasses import dataclass

from pytest_adsearch.driving import FAR, NEVER, Command, Controller, Detection, EgoState, World
from pytest_adsearch.driving.checks import NOT_NEGATIVE, POSITIVE, check_numbers
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.intent import GRAVITY, accelerated

__all__ = ["careful_driver"]

_STANDOFF = 2.0  # m to be left when it plans a stop.
_DROPPING_BACK = 2.0  # m/s² with which it regains its headway after an emergency.
_NOISE = 0.05  # A smaller speed or acceleration is none.


def careful_driver(
    *,
    wander: float = 0.375,
    judging: float = 0.4,
    reaction: float = 0.75,
    deceleration: float = 0.774 * GRAVITY,
    ramp: float = 0.6,
    danger: float = 2.0,
) -> Controller:
    """Return a driver that holds its speed and lane, and brakes for danger. The defaults are the regulation's.

    It notices a cut-in after `wander` metres of sideways travel, takes `judging` and then `reaction` seconds, and
    reaches `deceleration` m/s² in `ramp` seconds. Danger is closing in with a headway or a time to collision under
    `danger` seconds. The trace gains `braking` (0 or 1).
    """
    return CarefulDriver(wander, judging, reaction, deceleration, ramp, danger)


@dataclass
class CarefulDriver:
    wander: float
    judging: float
    reaction: float
    deceleration: float
    ramp: float
    danger: float

    def __post_init__(self) -> None:
        check_numbers(self, wander=NOT_NEGATIVE, judging=NOT_NEGATIVE, reaction=NOT_NEGATIVE)
        check_numbers(self, deceleration=POSITIVE, ramp=POSITIVE, danger=POSITIVE)
        self._forget(0.0)

    def reset(self, world: World) -> None:
        self._forget(world.ego.accel_lag)

    def _forget(self, lag: float) -> None:
        self._lag = lag
        self._reached = 0.0  # The braking that has come through the lag.
        self._last: dict[float, Detection] = {}
        self._farthest: dict[float, float] = {}  # How far to the side each actor has been.
        self._due: dict[float, float] = {}  # When the braking for each danger starts.
        self._braking_since = math.inf
        self._dropping_back = False

    def __call__(self, ego: EgoState, others: list[Detection]) -> Command:
        # A danger that is out of sight is not over, so it stays in `_due`.
        for other in others:
            self._watch(ego, other)
            self._last[other.actor] = other
        due = min(self._due.values(), default=math.inf)
        emergency = due < ego.time + ego.dt
        if emergency:
            self._braking_since, self._dropping_back = min(self._braking_since, due), True
            braking = min(self._pedal(ego), ego.max_brake)
        else:
            self._braking_since = math.inf
            self._dropping_back = self._dropping_back and ego.gap < self.danger * ego.speed
            braking = _DROPPING_BACK if self._dropping_back else 0.0
        if self._lag:
            self._reached = braking + (self._reached - braking) * math.exp(-ego.dt / self._lag)
        return Command(-braking, None, {"braking": float(emergency)})

    def _watch(self, ego: EgoState, other: Detection) -> None:
        noticed = self._noticed(ego, other)
        delay = self.judging + self.reaction
        if noticed is None or not _closing(ego, other):
            self._due.pop(other.actor, None)
        elif other.actor not in self._due and self._dangerous(ego, other, delay):
            self._due[other.actor] = max(ego.time - other.age - noticed + delay, ego.time)

    def _noticed(self, ego: EgoState, other: Detection) -> float | None:
        """Return how long before this measurement the actor began to matter, or None if it is no concern."""
        aside = abs(other.offset - ego.offset)
        # A car from two lanes away is cutting in only once it has passed the middle of the next lane.
        origin = aside if aside < 1.5 * ego.lane_width else ego.lane_width
        earlier = self._farthest.get(other.actor, origin)
        farthest = self._farthest[other.actor] = earlier if earlier == ego.lane_width else max(earlier, origin)
        approach = -math.copysign(1.0, other.offset - ego.offset) * other.offset_speed
        if other.ahead <= 0:
            return None
        if other.pedestrian or abs(math.sin(other.heading_error)) > math.sqrt(0.5):
            still_coming = other.actor in self._due and approach > _NOISE
            return 0.0 if other.gap < FAR or other.ttc < NEVER or still_coming else None
        last = self._last.get(other.actor)
        if other.gap < FAR:
            # An acceleration is measured over the step before.
            return ego.dt if last and other.s_accel < -_NOISE <= last.s_accel else 0.0
        if approach > _NOISE and farthest - aside >= self.wander:
            before = farthest - abs(last.offset - ego.offset) if last else math.inf
            if before >= self.wander:
                return 0.0
            return ego.dt * (farthest - aside - self.wander) / (farthest - aside - before)
        return None

    def _dangerous(self, ego: EgoState, other: Detection, delay: float) -> bool:
        """Whether it will be dangerous in `delay` seconds, if the actor goes on as it does."""
        slowing = max(-other.s_accel, 0.0) if other.s_speed > 0 else 0.0
        speed, travel = accelerated(other.s_speed, -slowing, 0.0, delay)
        gap = _room(ego, other) + travel - ego.s_speed * delay
        closing = ego.s_speed - speed
        if gap > 0 and closing <= 0:
            return False
        # At high speed or on ice, a stop takes longer than `danger` allows for.
        needed = self._stopping_distance(ego, closing)
        if slowing > _NOISE:
            needed = max(needed, self._stopping_distance(ego, ego.s_speed) - speed**2 / (2 * slowing))
        return gap < max(self.danger * max(ego.s_speed, closing), needed + _STANDOFF)

    def _stopping_distance(self, ego: EgoState, speed: float) -> float:
        most = max(min(self.deceleration, ego.max_brake, GRAVITY * (ego.friction + ego.grade)), _NOISE)
        return speed * (self.ramp / 2 + ego.dt) + speed**2 / (2 * most)

    def _pedal(self, ego: EgoState) -> float:
        """Return the braking to ask for. The ramp is the car's deceleration, so the pedal leads it by the lag."""
        since = ego.time - self._braking_since
        start, end = (clipped(time, 0.0, self.ramp) for time in (since, since + ego.dt))
        rising = (end**2 - start**2) / (2 * self.ramp)
        full = clipped(since + ego.dt - self.ramp, 0.0, ego.dt)
        asked = self.deceleration * (rising + full + self._lag * (end - start) / self.ramp) / ego.dt
        if self._lag == 0:
            return asked
        left = math.exp(-ego.dt / self._lag)
        reaches_full = (self.deceleration - self._reached * left) / (1 - left)
        return reaches_full if start == self.ramp else min(asked, reaches_full)


def _room(ego: EgoState, other: Detection) -> float:
    """Return the bumper gap along the road, whether or not the actor is in the car's path."""
    if other.gap < FAR:
        return other.gap
    measured_from = ego.s - ego.s_speed * other.age
    along = other.length * abs(math.cos(other.heading_error)) + other.width * abs(math.sin(other.heading_error))
    return other.s - measured_from - (ego.length + along) / 2


def _closing(ego: EgoState, other: Detection) -> bool:
    """Whether the car is gaining on the actor, is about to, or is beside it."""
    if ego.speed == 0:
        return False
    return ego.s_speed > other.s_speed + 1e-6 or other.s_accel < -_NOISE or _room(ego, other) < 0
