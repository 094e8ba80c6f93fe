"""Euler steps on a straight road. `SteppedDrive` supplies the scripts, actuators, sensor and signals."""

import math

from pytest_adsearch import Unsupported
from pytest_adsearch.driving import Pedestrian
from pytest_adsearch.driving.stepping import SteppedDrive


class Euler:
    def run(self, world, controller):
        return self.start(world, controller).finish()

    def start(self, world, controller):
        road = world.road
        if road.shape or road.x or road.y or road.heading:
            raise Unsupported("euler has straight roads along the x axis only.")
        if any(isinstance(actor, Pedestrian) or actor.road or actor.oncoming for actor in world.actors):
            raise Unsupported("euler has only vehicles that drive the ego car's way.")
        return EulerDrive(world, controller)


class EulerDrive(SteppedDrive):
    def move(self):
        stage, dt = self.stage, self.world.dt
        ego, *others = stage.bodies
        speed = max(math.hypot(ego["vx"], ego["vy"]) + stage.setup[0]["step_accel"] * dt, 0.0)
        ego["heading"] += speed * math.tan(stage.ego[0]["steer"]) / self.world.ego.wheelbase * dt
        ego["vx"], ego["vy"] = speed * math.cos(ego["heading"]), speed * math.sin(ego["heading"])
        for body, script in zip(others, stage.scripts, strict=True):
            body["vx"], body["vy"] = script["speed"], (script["offset"] - body["y"]) / dt
        for body in stage.bodies:
            body["x"] += body["vx"] * dt
            body["y"] += body["vy"] * dt
