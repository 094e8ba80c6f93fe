import math

import numpy as np
import pytest

from pytest_adsearch import InputError
from pytest_adsearch.driving import Bend, Ego, Pedestrian, Road, Sensor, Straight, Vehicle, Weather, World


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Ego(speed=-1), "Ego.speed is -1"),
        (lambda: Ego(speed="fast"), "Ego.speed is 'fast'"),
        (lambda: Vehicle("a", s=math.nan), "Vehicle.s is nan"),
        (lambda: Vehicle("a", speed=9, max_speed=5), "above its max_speed"),
        (lambda: Vehicle("lead car"), "cannot name an actor"),
        (lambda: Bend(50, 90), "in radians"),
        (lambda: Sensor(field_of_view=40), "in radians"),
        (lambda: Sensor(fog_loss=0.5), "finite range"),
        (lambda: Weather(fog=50), "from 0 to 1"),
        (lambda: Road(lanes=3), "offsets of lane centres"),
        (lambda: Road(lanes=[0, 5]), "one lane_width apart"),
        (lambda: Road(lanes=[]), "is empty"),
        (lambda: Road(oncoming=[1]), "overlaps"),
        (lambda: Road([Bend(4, 1)], lanes=[0, 3.5]), "too tight"),
        (lambda: Road(Straight(5)), "list of Straight or Bend"),
        (lambda: World(Ego(), Road()), "World.road is"),
        (lambda: World(Road(), Ego(), [Vehicle("a"), Pedestrian("a", x=0, y=0)]), "named 'a'"),
        (lambda: World(Road(), Ego(s=9), finish=5), "past the ego car"),
        (lambda: World(Road(), Ego(), dt=1e-9), "lengthen World.dt"),
    ],
)
def test_a_bad_world_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_numpy_numbers_are_numbers():
    assert World(Road(lanes=np.array([3.5, 0])), Ego(speed=np.float32(2)), duration=np.int64(3)).steps == 30


def test_poses_round_a_quarter_circle():
    road = Road([Straight(10), Bend(20, -math.pi / 2)])
    assert road.pose(-5, 1) == pytest.approx((-5, 1, 0))
    assert road.pose(10 + 10 * math.pi + 7, 2) == pytest.approx((32, -27, -math.pi / 2))
