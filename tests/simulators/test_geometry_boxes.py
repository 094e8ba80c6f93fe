import math

import numpy as np
import pytest

from pytest_adsearch.driving import NEVER
from pytest_adsearch.driving.geometry import box_at, box_distance, swept_distance, time_to_collision


def outline(x, y, heading, length, width):
    """Points 1 cm or less apart round a box."""
    corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)]) * (length / 2, width / 2)
    along = np.linspace(0, 4, 1601)
    u, v = (np.interp(along, range(5), corners[:, axis]) for axis in (0, 1))
    return x + 1j * y + (u + 1j * v) * np.exp(1j * heading)


def inside(points, x, y, heading, length, width):
    local = (points - x - 1j * y) * np.exp(-1j * heading)
    return bool(((abs(local.real) < length / 2) & (abs(local.imag) < width / 2)).any())


def random_box(rng):
    return (*rng.uniform(-4, 4, 2), rng.uniform(-4, 4), rng.uniform(0.5, 4), rng.uniform(0.5, 2))


def test_distance_agrees_with_points_on_the_outlines():
    rng, overlaps = np.random.default_rng(0), 0
    for _ in range(60):
        a, b = random_box(rng), random_box(rng)
        distance = box_distance(box_at(*a), box_at(*b))
        if inside(outline(*a), *b) or inside(outline(*b), *a):
            overlaps += 1
            assert distance < 0
        else:
            assert distance == pytest.approx(abs(outline(*a)[::4, None] - outline(*b)[::4]).min(), abs=0.03)
    assert 3 < overlaps < 50


def test_swept_distance_is_the_least_on_the_way():
    rng, dips = np.random.default_rng(1), 0
    for _ in range(60):
        a, (x, y, *rest), (dx, dy) = box_at(*random_box(rng)), random_box(rng), rng.uniform(-15, 15, 2)
        boxes = [box_at(x + dx * share, y + dy * share, *rest) for share in np.linspace(-0.5, 0.5, 401)]
        dense = [box_distance(a, box) for box in boxes]
        dips += min(dense) < min(dense[0], dense[-1])
        assert min(dense[0], swept_distance(a, a, boxes[0], boxes[-1])) == pytest.approx(min(dense), abs=0.03)
    assert dips > 20


def test_time_to_collision_is_when_the_boxes_first_touch():
    rng, hits = np.random.default_rng(2), 0
    for _ in range(100):
        a, (x, y, *rest), (vx, vy) = box_at(*random_box(rng)), random_box(rng), rng.uniform(2, 5, 2)
        x, y = x - 6, y - 6
        times = np.arange(0, 8, 0.02)
        touching = (t for t in times if box_distance(a, box_at(x + vx * t, y + vy * t, *rest)) <= 0)
        expected = next(touching, NEVER)
        hits += expected < NEVER
        assert time_to_collision(a, box_at(x, y, *rest), vx, vy) == pytest.approx(expected, abs=0.021)
    assert 10 < hits < 90


def test_corner_to_corner():
    assert box_distance(box_at(0, 0, 0, 4, 2), box_at(6, 7, math.pi / 2, 4, 2)) == pytest.approx(5)
