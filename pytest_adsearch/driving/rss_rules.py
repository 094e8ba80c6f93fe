"""RSS and collision avoidance as requirements.

The rules are Definition III.1 of Hekmatnejad et al., "Search-based Test-Case Generation by Monitoring Responsibility
Safety Rules", applied to each other vehicle and mirrored to whichever side it is on.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch.driving.rss_distances import RssParameters, mu_lateral_velocity
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.signals.formula import Formula, Predicate, Verdict
from pytest_adsearch.signals.monitor import numbers
from pytest_adsearch.signals.trace import Series, Trace
from pytest_adsearch.spec.requirement import Requirement

_PRESETS = {
    "default": RssParameters(),
    "paper": RssParameters(max_brake=2.5, max_lateral_accel=3.0, min_lateral_brake=3.0, lateral_margin=0.4),
}

_PROPER_RESPONSE = """
lon_safe = gap >= safe_gap;
lat_safe = side_gap >= safe_side_gap;
safe = lon_safe or lat_safe;

# Behind the other car, the ego car must brake. In front of it, it must not brake too hard.
gentle = behind or s_accel >= -max_brake;
hesitates = gentle and (behind -> s_accel <= max_accel);
stands = s_speed <= stop_speed and s_creep <= lateral_margin;
brakes = gentle and (behind -> s_accel <= -min_brake or stands);
lon_response = (safe nonstrict_release[0, response_time) hesitates)
    and (safe nonstrict_release[response_time, inf) brakes);

stays_stopped = safe nonstrict_release (closing_speed <= stop_speed and closing_creep <= lateral_margin);
lat_response = (safe nonstrict_release[0, response_time) closing_accel <= max_lateral_accel)
    and ((safe or lat_stopped) nonstrict_release[response_time, inf) closing_accel <= -min_lateral_brake)
    and (safe nonstrict_release[response_time, inf) (lat_stopped -> stays_stopped));

either_response = lon_response or (beside and lat_response);

# After a cut-in only the lateral response is due, but that is no licence to run into the car.
has_room = room_to_brake >= 0;

turns_dangerous = s_next not safe;
always(not lat_safe and lon_safe and turns_dangerous -> next lon_response)
and always(lat_safe and not lon_safe and turns_dangerous -> next lat_response)
and always(lat_safe and lon_safe and turns_dangerous -> next either_response)
and (not safe -> next either_response)
and always(has_room and s_next not has_room -> next (has_room nonstrict_release[response_time, inf) brakes))
"""


def rss(
    name: str = "rss",
    *,
    level: int = 1,
    others: Sequence[str] | None = None,
    preset: Literal["default", "paper"] = "default",
    **parameters: float,
) -> Requirement:
    """The ego car responds properly whenever it is too near another vehicle both along and across the lane.

    `others` names the vehicles to check; by default, all in the trace. `parameters` are fields of `RssParameters`.
    """
    known = [field.name for field in dataclasses.fields(RssParameters)]
    for parameter in parameters:
        if parameter not in known:
            raise InputError(f"Unknown RSS parameter {parameter!r}. {nearest(parameter, known)}")
    if preset not in _PRESETS:
        raise InputError(f"Unknown RSS preset {preset!r}. {nearest(preset, _PRESETS)}")
    chosen = dataclasses.replace(_PRESETS[preset], **parameters)
    return Requirement(name, ProperResponse(chosen, _names(others), as_published=preset == "paper"), level)


def collision_avoidance(
    name: str = "no_collision",
    *,
    level: int = 1,
    others: Sequence[str] | None = None,
    longitudinal: float | None = None,
    lateral: float | None = None,
) -> Requirement:
    """The ego car touches nobody, whoever is to blame.

    With `longitudinal` or `lateral`, no vehicle may be within both of these gaps, in metres and lane coordinates.
    """
    names = _names(others)
    if longitudinal is None and lateral is None:
        signals = [f"{other}_distance" for other in names] if names else ["distance"]
        return Requirement(name, f"always({' and '.join(f'{signal} > 0' for signal in signals)})", level)
    for gap in (longitudinal, lateral):
        if gap is not None and not (isinstance(gap, Real) and 0 <= gap < math.inf):
            raise InputError(f"The gaps of collision_avoidance are metres, from 0 up; got {gap!r}.")
    return Requirement(name, Clearance(longitudinal or 0.0, lateral or 0.0, names), level)


@dataclass(frozen=True)
class ProperResponse:
    parameters: RssParameters
    others: tuple[str, ...] | None = None
    as_published: bool = False
    formula: Formula = dataclasses.field(init=False, repr=False)

    def __post_init__(self) -> None:
        vars(self)["formula"] = Formula(_PROPER_RESPONSE, dataclasses.asdict(self.parameters))

    def __call__(self, trace: Trace) -> Verdict:
        verdicts = {other: self._judge(pair) for other, pair in self.pairs(trace).items()}
        silent = all(verdict.vacuous for verdict in verdicts.values())
        return _worst(verdicts)._replace(vacuous="no situation became dangerous" if silent else None)

    def predicates(self, trace: Trace) -> list[Predicate]:
        return _predicates(self.formula, self.pairs(trace))

    def pairs(self, trace: Trace) -> dict[str, Trace]:
        """For each other vehicle, the signals that the rules speak of."""
        ego = _car(trace, "")
        # Accelerations are differences of speeds. Rounding keeps a car that brakes just as required within the rule.
        s_accel, offset_accel = (numbers(trace, signal).round(9) for signal in ("s_accel", "offset_accel"))
        sway = mu_lateral_velocity(trace.time, ego.offset, self.parameters.lateral_margin)
        pairs = {}
        for name in self.others or _vehicles(trace):
            other = _car(trace, f"{name}_")
            gap, side_gap = _gaps(ego, other)
            behind = ego.s <= other.s
            side = np.where(other.offset >= ego.offset, 1.0, -1.0)
            safe_gap = self.parameters.safe_longitudinal_distance(
                np.where(behind, ego.s_speed, other.s_speed), np.where(behind, other.s_speed, ego.s_speed)
            )
            safe_side_gap = self.parameters.safe_lateral_distance(side * ego.offset_speed, -side * other.offset_speed)
            dangerous = (gap < safe_gap) & (side_gap < safe_side_gap)
            side = _held(side, dangerous)  # The other car stays on the side that it came from.
            stands, lat_stopped = (speed <= self.parameters.stop_speed for speed in (ego.s_speed, side * sway))
            closing = np.maximum(ego.s_speed - other.s_speed, 0.0)
            needed = closing * self.parameters.response_time + closing**2 / (2 * self.parameters.min_brake)
            straight_ahead = behind & (gap > 0) & (side_gap <= 0) & (gap < safe_gap) & (not self.as_published)
            signals = {
                "time": trace.time,
                "gap": gap,
                "safe_gap": safe_gap,
                "side_gap": side_gap,
                "safe_side_gap": safe_side_gap,
                "room_to_brake": np.where(straight_ahead, gap - needed, np.inf),
                "behind": _condition(behind),
                # As published, a car that starts too near behind another may keep its lane and ram it.
                "beside": _condition(self.as_published | (side_gap > 0)),
                "lat_stopped": _condition(lat_stopped),
                "s_speed": ego.s_speed,
                "s_accel": s_accel,
                "s_creep": _creep(ego.s, stands, dangerous),
                "closing_speed": side * sway,
                "closing_creep": side * _creep(ego.offset, lat_stopped & (side_gap > 0), dangerous),
                "closing_accel": side * offset_accel,
            }
            pairs[name] = Trace(signals)
        return pairs

    def _judge(self, pair: Trace) -> Verdict:
        verdict = self.formula.evaluate(pair)
        if verdict.holds:
            return verdict
        # A distance has only just become unsafe when a rule triggers, so it would decide nearly every violation, by a
        # hair. Taking the distances as plainly safe or unsafe leaves the response that failed, and by how much.
        certain = {gap: _condition(pair[gap] >= pair[f"safe_{gap}"]) for gap in ("gap", "side_gap")}
        certain["room_to_brake"] = _condition(pair["room_to_brake"] >= 0)
        return self.formula.evaluate(pair.with_signals(certain))


@dataclass(frozen=True)
class Clearance:
    longitudinal: float
    lateral: float
    others: tuple[str, ...] | None = None

    @property
    def formula(self) -> Formula:
        return Formula(f"always(gap > {self.longitudinal} or side_gap > {self.lateral})")

    def __call__(self, trace: Trace) -> Verdict:
        return _worst({other: self.formula.evaluate(pair) for other, pair in self.pairs(trace).items()})

    def predicates(self, trace: Trace) -> list[Predicate]:
        return _predicates(self.formula, self.pairs(trace))

    def pairs(self, trace: Trace) -> dict[str, Trace]:
        ego = _car(trace, "")
        gaps = {name: _gaps(ego, _car(trace, f"{name}_")) for name in self.others or _vehicles(trace)}
        return {name: Trace({"time": trace.time, "gap": gap, "side_gap": side}) for name, (gap, side) in gaps.items()}


class _Car(NamedTuple):
    s: Series
    offset: Series
    s_speed: Series
    offset_speed: Series
    length: Series  # What it takes up along and across the lane.
    width: Series


def _car(trace: Trace, prefix: str) -> _Car:
    car = _Car(*(numbers(trace, prefix + signal) for signal in _Car._fields))
    turned = np.arctan2(np.abs(car.offset_speed), np.abs(car.s_speed) + 0.01)  # Noise does not turn a standing car.
    cos, sin = np.cos(turned), np.sin(turned)
    return car._replace(length=car.length * cos + car.width * sin, width=car.length * sin + car.width * cos)


def _gaps(ego: _Car, other: _Car) -> tuple[Series, Series]:
    along = np.abs(other.s - ego.s) - (ego.length + other.length) / 2
    return along, np.abs(other.offset - ego.offset) - (ego.width + other.width) / 2


def _condition(truth: NDArray[np.bool_]) -> Series:
    """Infinite margins, so that a condition selects what is demanded and never decides a verdict itself."""
    return np.where(truth, np.inf, -np.inf)


def _held(values: Series, dangerous: NDArray[np.bool_]) -> Series:
    """While it is dangerous, keep the last value from before."""
    return values[np.maximum.accumulate(np.where(dangerous, 0, np.arange(len(values))))]


def _creep(place: Series, stopped: NDArray[np.bool_], dangerous: NDArray[np.bool_]) -> Series:
    """How far a car has moved in this spell of danger while it counted as stopped. Slow is not harmless for ever."""
    total: Series = np.cumsum(np.r_[0.0, np.diff(place) * (stopped & dangerous)[:-1] * stopped[1:]])
    return total - _held(total, dangerous)


def _vehicles(trace: Trace) -> list[str]:
    """Any one of its signals makes a vehicle known, so that a missing one is an error and not a vehicle overlooked."""
    endings = ("_s_speed", "_offset_speed")
    names = {name.removesuffix(ending): None for name in trace for ending in endings if name.endswith(ending)}
    names |= {name[:-2]: None for name in trace if name.endswith("_s") and f"{name[:-2]}_offset" in trace}
    if not names:
        raise InputError(
            "The trace has no other vehicle. Each needs the signals NAME_s, NAME_offset, NAME_s_speed, "
            "NAME_offset_speed, NAME_length and NAME_width."
        )
    return list(names)


def _names(others: Sequence[str] | None) -> tuple[str, ...] | None:
    names = None if others is None else (others,) if isinstance(others, str) else tuple(others)
    if names is not None and not (names and all(isinstance(name, str) and name.isidentifier() for name in names)):
        raise InputError(f"others={others!r} must list the names of vehicles, as in ['lead'], or be left out.")
    return names


def _worst(verdicts: dict[str, Verdict]) -> Verdict:
    other, verdict = min(verdicts.items(), key=lambda item: (item[1].margin, item[1].holds))
    return verdict._replace(predicate=f"{other}: {verdict.predicate}")


def _predicates(formula: Formula, pairs: dict[str, Trace]) -> list[Predicate]:
    return [
        predicate._replace(text=f"{other}: {predicate.text}")
        for other, pair in pairs.items()
        for predicate in formula.predicates(pair)
        if predicate.text not in ("behind", "beside", "lat_stopped")
    ]
