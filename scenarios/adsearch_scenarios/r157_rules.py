"""What UN Regulation No. 157 demands when the vehicle `cut_in` enters the lane whose centre is at offset 0."""

import numpy as np
from numpy.typing import NDArray

from pytest_adsearch import Trace
from pytest_adsearch.signals.formula import Formula, Verdict
from pytest_adsearch.signals.trace import Series

LANE_WIDTH = 3.5
INTRUSION = 0.3  # m into the lane.
VISIBLE = 0.72  # s of sideways movement before the intrusion.
DELAY, BRAKING = 0.35, 6.0  # The response that paragraph 5.2.5.2 assumes, in s and m/s².
EMERGENCY = 5.0  # m/s²: braking harder is an emergency manoeuvre.
RESPONSE = 1.0  # s by which emergency braking may come after the risk that it answers.

# By a vehicle's length: how far ahead of the box's centre the ALKS catalogue puts its front axle.
FRONT_AXLES = {5.0: 1.58, 18.75: 7.0, 4.5: 1.68, 13.5: 4.0, 2.2: 1.1}
_AXLE_PER_LENGTH = 0.32  # For any other vehicle.
_NO_EMERGENCY = Formula(f"always(accel >= -{EMERGENCY:g})")


def avoids_what_it_must(trace: Trace) -> float:
    """Paragraph 5.2.5.2: no collision with a vehicle that left the ALKS time to react.

    That is one which does not slow down, has moved sideways for 0.72 s when the outside of its nearer front tyre is
    0.3 m into the lane, and then has a time to collision above (closing speed) / (2 × 6 m/s²) + 0.35 s.
    """
    clearance = float(trace["distance"].min()) or -1e-9  # Touching is a collision.
    offset, speed = trace["cut_in_offset"], trace["cut_in_s_speed"]
    moment = intrusion_time(trace)
    if moment is None or speed.min() < speed[0] - 0.1:
        return max(clearance, 1.0)
    last_straight = max(int(np.argmax(np.abs(offset - offset[0]) > 1e-4)) - 1, 0)
    visible = moment - trace.time[last_straight]
    gap = np.interp(moment, trace.time, _gap(trace))
    closing = max(np.interp(moment, trace.time, trace["s_speed"] - speed), 1e-3)
    time_to_spare = min(visible - VISIBLE, gap / closing - (closing / (2 * BRAKING) + DELAY))
    return max(clearance, min(-float(time_to_spare), 1.0))


def intrusion_time(trace: Trace) -> float | None:
    """Return when the front tyre crosses the line 0.3 m inside the lane, between two samples; or None.

    The outside of the tyre is taken to be where the front axle meets the side of the box.
    """
    length, width = float(trace["cut_in_length"][0]), float(trace["cut_in_width"][0])
    ahead = FRONT_AXLES.get(length, _AXLE_PER_LENGTH * length)
    side, yaw = np.sign(trace["cut_in_offset"][0]), _yaw(trace)
    tyre = side * (trace["cut_in_offset"] + ahead * np.sin(yaw)) - width / 2 * np.cos(yaw)
    depth = LANE_WIDTH / 2 - INTRUSION - tyre
    if depth.max() < 0:
        return None
    first = int(np.argmax(depth >= 0))
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(0.0, depth[around], trace.time[around]))


def brakes_hard_only_in_an_emergency(trace: Trace) -> Verdict:
    """Paragraphs 2.6 and 5.3.1: braking harder than 5 m/s² is for a collision that gentler braking cannot avoid.

    Each spell of such braking needs that risk at some time from 1 s before it until its end.
    """
    time, accel = trace.time, trace["accel"].round(9)  # Rounding keeps braking at exactly the limit within it.
    edges = np.flatnonzero(np.diff(np.r_[False, accel < -EMERGENCY, False]))
    if len(edges):
        risk = _imminent_risk(trace)
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if risk[np.searchsorted(time, time[start] - RESPONSE) : stop].any():
                accel[start:stop] = -EMERGENCY
    return _NO_EMERGENCY.evaluate(Trace({"time": time, "accel": accel}))


def _imminent_risk(trace: Trace) -> NDArray[np.bool_]:
    """Whether braking at 5 m/s² after 0.35 s would end in the vehicle, once that has begun to cut in."""
    own, other = trace["s_speed"][:, None], trace["cut_in_s_speed"][:, None]
    slowing = np.maximum(-trace["cut_in_s_accel"], 1e-9)[:, None]
    ahead = np.arange(0.0, DELAY + own.max() / EMERGENCY + 0.05, 0.05)
    own_braking = np.clip(ahead - DELAY, 0.0, np.maximum(own, 0.0) / EMERGENCY)
    other_braking = np.minimum(ahead, np.maximum(other, 0.0) / slowing)
    own_travel = own * (np.minimum(ahead, DELAY) + own_braking) - EMERGENCY * own_braking**2 / 2
    other_travel = other * other_braking - slowing * other_braking**2 / 2
    gap, offset = _gap(trace), trace["cut_in_offset"]
    cutting_in = np.abs(offset) < max(abs(offset[0]) - 1e-4, LANE_WIDTH / 2)
    passed = gap < -(trace["length"] + trace["cut_in_length"])
    return np.asarray(cutting_in & ~passed & (gap + (other_travel - own_travel).min(axis=1) <= 0))


def _yaw(trace: Trace) -> Series:
    """Return the vehicle's heading relative to the road, along which it starts."""
    heading = np.unwrap(trace["cut_in_heading"])
    return np.asarray(heading - heading[0])


def _gap(trace: Trace) -> Series:
    """Return the distance along the road from the ego car's front to the vehicle's rearmost corner."""
    yaw = _yaw(trace)
    rear = (trace["cut_in_length"] * np.cos(yaw) + trace["cut_in_width"] * np.abs(np.sin(yaw))) / 2
    return np.asarray(trace["cut_in_s"] - rear - trace["s"] - trace["length"] / 2)
