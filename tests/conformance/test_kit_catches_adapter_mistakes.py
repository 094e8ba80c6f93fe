"""The mistakes that docs/connecting.md warns of, each made in an otherwise sound adapter."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from pytest_adsearch.conformance import SimulatorConformance
from pytest_adsearch.driving.stepping import SteppedDrive


class Drive(SteppedDrive):
    def __init__(self, world, controller, mistake):
        super().__init__(world, controller)
        self.mistake, self.speed = mistake, world.ego.speed
        self.x, self.y, self.heading = (0, 0, 0) if mistake == "starts at the origin" else self.poses[0, :3]
        self.wheelbase = 2.8 if mistake == "own wheelbase" else world.ego.wheelbase

    def move(self):
        accel, steer = self.ego_command()
        dt, mistake = self.world.dt, self.mistake
        self.speed = max(self.speed + accel * dt, 0)
        self.heading += self.speed * math.tan(steer) / self.wheelbase * dt
        vx, vy = self.speed * math.cos(self.heading), self.speed * math.sin(self.heading)
        self.x, self.y = self.x + vx * dt, self.y + vy * dt
        velocity = {"car's axes": (self.speed, 0), "vy to the right": (vx, -vy)}.get(mistake, (vx, vy))
        self.poses[0] = self.x, self.y, self.heading, *velocity
        self.move_actors()
        if mistake == "actors' axes":
            self.poses[1:, 3], self.poses[1:, 4] = np.hypot(*self.poses[1:, 3:].T), 0
        if mistake == "actors' headings":
            self.poses[1:, 2] = 0


def check_with(mistake):
    def run(world, controller):
        return Drive(world, controller, mistake).finish()

    kit = SimulatorConformance()
    kit.test_cars_start_where_the_world_says(run, SimpleNamespace(run=run))
    kit.test_a_longer_wheelbase_turns_more_slowly(run)
    kit.test_velocities_are_in_the_worlds_axes(run)


@pytest.mark.parametrize(
    "mistake",
    ["starts at the origin", "actors' headings", "own wheelbase", "car's axes", "vy to the right", "actors' axes"],
)
def test_the_kit_finds_it(mistake):
    check_with(None)
    with pytest.raises(AssertionError):
        check_with(mistake)
