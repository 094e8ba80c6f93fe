"""What `SteppedDrive` offers to the author of an adapter."""

import math

import numpy as np
import pytest

from pytest_adsearch import InputError
from pytest_adsearch.driving import Bend, Ego, Pedestrian, Road, Vehicle, World
from pytest_adsearch.driving.stepping import SteppedDrive

WORLD = World(
    Road([Bend(50, 2)]),
    Ego(),
    [Vehicle("lead", s=20, speed=10), Pedestrian("walker", x=9, y=-9, speed=1.5, at=1)],
    duration=3,
)


def stand(ego, others):
    return 0.0


def test_actors_move_once_in_a_step_however_often_they_are_asked_to():
    class AsksTwice(SteppedDrive):
        def move(self):
            self.move_actors()
            self.move_actors()

    trace = AsksTwice(WORLD, stand).finish()
    assert trace["lead_x"] == pytest.approx(50 * np.sin((20 + 10 * trace.time) / 50))
    assert trace["walker_x"] == pytest.approx(9 + 1.5 * np.maximum(trace.time - 1, 0))


@pytest.mark.parametrize(("body", "name"), [(0, "ego"), (2, "walker")])
@pytest.mark.parametrize("column", range(5))
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_pose_that_is_not_finite_is_an_error(body, name, column, value):
    class Diverges(SteppedDrive):
        def move(self):
            self.poses[body, column] = value

    with pytest.raises(InputError, match=rf"gave '{name}' the pose .*{value}.* at 0.1 s"):
        Diverges(WORLD, stand).finish()
