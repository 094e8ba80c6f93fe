"""Worlds, controllers and driving signals that mean the same on every simulator."""

from pytest_adsearch.driving.actors import Ego, LaneChange, Pedestrian, Sensor, SpeedChange, Vehicle
from pytest_adsearch.driving.controller import Command, CompiledController, Controller
from pytest_adsearch.driving.following import follow
from pytest_adsearch.driving.native import Native
from pytest_adsearch.driving.observation import FAR, GREEN, NEVER, RED, YELLOW, Detection, EgoState
from pytest_adsearch.driving.poses import trace_from_poses
from pytest_adsearch.driving.road import Bend, Road, Straight
from pytest_adsearch.driving.rss_distances import RssParameters
from pytest_adsearch.driving.rss_rules import collision_avoidance, rss
from pytest_adsearch.driving.simulator import Drive, Simulator
from pytest_adsearch.driving.trajectory import Trajectory
from pytest_adsearch.driving.world import TrafficLight, Weather, World

__all__ = [
    "FAR",
    "GREEN",
    "NEVER",
    "RED",
    "YELLOW",
    "Bend",
    "Command",
    "CompiledController",
    "Controller",
    "Detection",
    "Drive",
    "Ego",
    "EgoState",
    "LaneChange",
    "Native",
    "Pedestrian",
    "Road",
    "RssParameters",
    "Sensor",
    "Simulator",
    "SpeedChange",
    "Straight",
    "TrafficLight",
    "Trajectory",
    "Vehicle",
    "Weather",
    "World",
    "collision_avoidance",
    "follow",
    "rss",
    "trace_from_poses",
]
