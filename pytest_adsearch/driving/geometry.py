"""Oriented boxes: distance, closest approach between two samples, time to collision and line of sight."""

import math

from pytest_adsearch.driving.jit import jit
from pytest_adsearch.driving.observation import NEVER

# The centre's x and y, the heading's cosine and sine, half the length and half the width.
Box = tuple[float, float, float, float, float, float]

_GOLDEN = (math.sqrt(5) - 1) / 2


@jit
def wrapped(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@jit
def clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@jit
def box_at(x: float, y: float, heading: float, length: float, width: float) -> Box:
    return x, y, math.cos(heading), math.sin(heading), length / 2, width / 2


@jit
def seen_from(a: Box, b: Box) -> Box:
    """Return `b` in the frame of `a`."""
    dx, dy, cos, sin = b[0] - a[0], b[1] - a[1], a[2], a[3]
    return dx * cos + dy * sin, dy * cos - dx * sin, b[2] * cos + b[3] * sin, b[3] * cos - b[2] * sin, b[4], b[5]


@jit
def corner(box: Box, number: int) -> tuple[float, float]:
    along = box[4] if number & 1 else -box[4]
    across = box[5] if number & 2 else -box[5]
    return box[0] + along * box[2] - across * box[3], box[1] + along * box[3] + across * box[2]


@jit
def _reach(a: Box, local: Box) -> tuple[float, float]:
    """Return how far apart the centres are, along each axis of `a`, when the boxes' shadows on it touch."""
    cos, sin = abs(local[2]), abs(local[3])
    return a[4] + local[4] * cos + local[5] * sin, a[5] + local[4] * sin + local[5] * cos


@jit
def separation(a: Box, b: Box) -> float:
    """Return the widest gap along any of the boxes' axes: at most their distance, and minus the depth of an overlap."""
    b_local, a_local = seen_from(a, b), seen_from(b, a)
    a_along, a_across = _reach(a, b_local)
    b_along, b_across = _reach(b, a_local)
    on_a = max(abs(b_local[0]) - a_along, abs(b_local[1]) - a_across)
    return max(on_a, max(abs(a_local[0]) - b_along, abs(a_local[1]) - b_across))


@jit
def _nearest_corner(a: Box, b: Box) -> float:
    local, least = seen_from(a, b), math.inf
    for number in range(4):
        x, y = corner(local, number)
        dx, dy = max(abs(x) - a[4], 0.0), max(abs(y) - a[5], 0.0)
        least = min(least, dx * dx + dy * dy)
    return least


@jit
def box_distance(a: Box, b: Box) -> float:
    """Return the distance between two boxes, or minus the depth of their overlap."""
    apart = separation(a, b)
    return apart if apart <= 0 else math.sqrt(min(_nearest_corner(a, b), _nearest_corner(b, a)))


@jit
def _between(start: Box, end: Box, share: float) -> Box:
    rest = 1 - share
    cos, sin = rest * start[2] + share * end[2], rest * start[3] + share * end[3]
    norm = math.sqrt(cos * cos + sin * sin)
    cos, sin = (cos / norm, sin / norm) if norm > 1e-9 else (end[2], end[3])
    return rest * start[0] + share * end[0], rest * start[1] + share * end[1], cos, sin, end[4], end[5]


@jit
def _distance_at(boxes: tuple[Box, Box, Box, Box], share: float) -> float:
    return box_distance(_between(boxes[0], boxes[1], share), _between(boxes[2], boxes[3], share))


@jit
def swept_distance(a_before: Box, a: Box, b_before: Box, b: Box) -> float:
    """Return the distance now or, if the boxes came closest between the two samples, the distance then.

    The signed distance of convex shapes in straight motion is convex in time, so its one minimum is found at any speed.
    """
    boxes = (a_before, a, b_before, b)
    now = box_distance(a, b)
    if _distance_at(boxes, 1 - 1e-4) > now + 1e-12:
        return now
    before = box_distance(a_before, b_before)
    if _distance_at(boxes, 1e-4) > before - 1e-12:
        return now
    low, high = 0.0, 1.0
    for _ in range(40):
        early, late = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        if _distance_at(boxes, early) < _distance_at(boxes, late):
            high = late
        else:
            low = early
    return min(now, _distance_at(boxes, low))


@jit
def _slab(position: float, speed: float, reach: float, window: tuple[float, float]) -> tuple[float, float]:
    """Narrow a window of time to when `position + speed * t` is within `reach` of 0."""
    if abs(speed) < 1e-12:
        return window if abs(position) <= reach else (math.inf, -math.inf)
    one, other = (-reach - position) / speed, (reach - position) / speed
    return max(window[0], min(one, other)), min(window[1], max(one, other))


@jit
def _overlap_window(a: Box, b: Box, vx: float, vy: float, window: tuple[float, float]) -> tuple[float, float]:
    local = seen_from(a, b)
    along, across = _reach(a, local)
    window = _slab(local[0], vx * a[2] + vy * a[3], along, window)
    return _slab(local[1], vy * a[2] - vx * a[3], across, window)


@jit
def time_to_collision(a: Box, b: Box, vx: float, vy: float) -> float:
    """Return when `b`, moving at (vx, vy) relative to `a`, first touches it; or NEVER."""
    first, last = _overlap_window(b, a, -vx, -vy, _overlap_window(a, b, vx, vy, (0.0, NEVER)))
    return first if first <= last else NEVER


@jit
def blocks_sight(box: Box, eye_x: float, eye_y: float, x: float, y: float) -> bool:
    first, last = _overlap_window(box, (eye_x, eye_y, 1.0, 0.0, 0.0, 0.0), x - eye_x, y - eye_y, (0.0, 1.0))
    return first <= last
