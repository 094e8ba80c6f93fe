"""Driving problems with many patterns. Most shipped suites have so few that every method finds them all."""

import dataclasses
import math
from typing import Any

from pytest_adsearch import Case, Choice, Real, Requirement, Scenario
from pytest_adsearch.driving import (
    Bend,
    CompiledController,
    Ego,
    LaneChange,
    Pedestrian,
    Road,
    Sensor,
    SpeedChange,
    Straight,
    TrafficLight,
    Vehicle,
    World,
)
from pytest_adsearch.driving.frenet import steer_towards
from pytest_adsearch.driving.jit import jit

LANE = 3.5

# A pedestrian steps out from behind a parked van, just before a light, while a car follows closely.
CROSSWALK = Scenario(
    "crosswalk",
    {
        "ego_speed": Real(6, 14),
        "van_s": Real(30, 55),
        "van_offset": Real(-3.4, -2.2),
        "walker_beyond_van": Real(3.5, 12),
        "walker_at": Real(0, 5),
        "walker_speed": Real(0.6, 2.5),
        "follower_gap": Real(8, 35),
        "follower_speed": Real(4, 12),
        "oncoming_s": Real(50, 140),
        "oncoming_speed": Real(5, 15),
        "green": Real(2, 9),
        "friction": Real(0.5, 0.9),
    },
)
CROSSWALK_REQUIREMENTS = [
    Requirement("clear_of_walker", "always(walker_distance >= 0.8)", level=3),
    Requirement("clear_of_cars", "always(min(van_distance, follower_distance, oncoming_distance) >= 0.3)", level=3),
    Requirement("red_light", "always(red_light_margin >= 0)", level=2),
    Requirement("speed_limit", "always(speed <= speed_limit)", level=2),
    Requirement("in_lane", "always(lane_margin >= -0.5)", level=2),
    Requirement("braking", "always(accel >= -5)"),
    Requirement("swerving", "always(abs(lateral_accel) <= 3)"),
]


def crosswalk(case: Case) -> World:
    walker_x = case.van_s + case.walker_beyond_van
    actors = [
        Vehicle("van", s=case.van_s, offset=case.van_offset, length=6, width=2.1),
        Pedestrian("walker", x=walker_x, y=-4, heading=math.pi / 2, speed=case.walker_speed, at=case.walker_at),
        Vehicle("follower", s=-case.follower_gap, speed=case.follower_speed, accel=-0.8),
        Vehicle("oncoming", s=case.oncoming_s, offset=LANE, speed=case.oncoming_speed, oncoming=True),
    ]
    return World(
        Road(oncoming=[LANE], speed_limit=14, friction=case.friction),
        Ego(speed=case.ego_speed, target_speed=13, sensor=Sensor(range=80, delay=0.2, occlusion=True)),
        actors,
        light=TrafficLight(s=72, green=case.green, yellow=1.5, red=4),
        duration=9,
        finish=85,
    )


# On three lanes, the car ahead brakes, a neighbour cuts in, and a fast car comes up on the left.
MOTORWAY = Scenario(
    "motorway",
    {
        "ego_speed": Real(20, 30),
        "lead_s": Real(40, 90),
        "lead_speed": Real(18, 28),
        "lead_brakes_at": Real(0, 6),
        "lead_braking": Real(0.5, 6),
        "lead_final_speed": Real(0, 20),
        "right_s": Real(5, 70),
        "right_speed": Real(18, 28),
        "right_cuts_in_at": Real(0, 10),
        "right_cut_in_time": Real(2, 5),
        "left_s": Real(-70, 20),
        "left_speed": Real(22, 34),
        "rear_s": Real(-80, -30),
        "rear_speed": Real(15, 25),
    },
)
MOTORWAY_REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=4),
    Requirement("time_to_collision", "always(ttc > 1)", level=3),
    Requirement("headway", "always(gap > 0.4 * speed)", level=2),
    Requirement("on_road", "always(lane_margin >= 0.3)", level=2),
    Requirement("keeps_moving", "always(speed > 8)", level=2),
    Requirement("braking", "always(accel >= -6)"),
    Requirement("swerving", "always(abs(lateral_accel) <= 4)"),
    Requirement("keeps_right", "always(offset < 3 or eventually[0,5](offset < 3) or time > 5)"),
]


def motorway(case: Case) -> World:
    braking = SpeedChange(case.lead_final_speed, case.lead_braking, at=case.lead_brakes_at)
    cut_in = LaneChange(0, case.right_cut_in_time, at=case.right_cuts_in_at)
    actors = [
        Vehicle("lead", s=case.lead_s, speed=case.lead_speed, manoeuvres=[braking]),
        Vehicle("right", s=case.right_s, offset=-LANE, speed=case.right_speed, manoeuvres=[cut_in]),
        Vehicle("left", s=case.left_s, offset=LANE, speed=case.left_speed),
        Vehicle("rear", s=case.rear_s, speed=case.rear_speed, accel=-0.5),
    ]
    ego = Ego(speed=case.ego_speed, target_speed=30, sensor=Sensor(range=120, delay=0.2))
    return World(Road(lanes=[-LANE, 0, LANE], speed_limit=33), ego, actors, duration=11)


def motorway_without_sensor(case: Case) -> World:
    """highway-env's driver takes no sensor. The longer step halves the cost of a simulation."""
    return dataclasses.replace(motorway(case), ego=Ego(speed=case.ego_speed, target_speed=30), dt=0.2)


# In a bend, the right lane is closed, a lorry merges out of it, and a worker crosses.
ROADWORKS = Scenario(
    "roadworks",
    {
        "ego_speed": Real(10, 20),
        "radius": Choice([60.0, 120.0, 400.0]),
        "barrier_s": Real(70, 110),
        "lorry_s": Real(20, 50),
        "lorry_speed": Real(6, 14),
        "lorry_merges_at": Real(0, 3),
        "passer_s": Real(-45, 5),
        "passer_speed": Real(10, 20),
        "passer_accel": Real(-1.5, 1),
        "worker_beyond_barrier": Real(5, 30),
        "worker_at": Real(2, 12),
        "worker_speed": Real(0.5, 2),
        "friction": Real(0.5, 0.9),
    },
)
ROADWORKS_REQUIREMENTS = [
    Requirement("clear_of_worker", "always(worker_distance >= 1)", level=4),
    Requirement("clear_of_cars", "always(min(barrier_distance, lorry_distance, passer_distance) >= 0.5)", level=3),
    Requirement("in_lane", "always(lane_margin >= 0)", level=2),
    Requirement("speed_limit", "always(speed <= speed_limit)", level=2),
    Requirement("keeps_moving", "always(speed > 1)"),
    Requirement("smooth_speed", "always(abs(accel) <= 4.5)"),
    Requirement("swerving", "always(abs(lateral_accel) <= 5)"),
]


def roadworks(case: Case) -> World:
    road = Road([Straight(40), Bend(case.radius, 0.8)], lanes=[0, LANE], speed_limit=20, friction=case.friction)
    x, y, heading = road.pose(case.barrier_s + case.worker_beyond_barrier, -1)
    merge = LaneChange(LANE, 3, at=case.lorry_merges_at)
    actors = [
        Vehicle("barrier", s=case.barrier_s, length=2, width=3),
        Vehicle("lorry", s=case.lorry_s, speed=case.lorry_speed, manoeuvres=[merge], length=10, width=2.5),
        Vehicle("passer", s=case.passer_s, offset=LANE, speed=case.passer_speed, accel=case.passer_accel),
        Pedestrian("worker", x=x, y=y, heading=heading + math.pi / 2, speed=case.worker_speed, at=case.worker_at),
    ]
    ego = Ego(speed=case.ego_speed, target_speed=18, sensor=Sensor(range=100, delay=0.2))
    return World(road, ego, actors, duration=12, finish=150)


# The car leaves a side road to the left, between cars from both sides, behind a car that may stop.
JUNCTION = Scenario(
    "junction",
    {
        "ego_s": Real(0, 25),
        "ego_speed": Real(4, 12),
        "lead_gap": Real(10, 30),
        "lead_speed": Real(4, 10),
        "lead_stops_at": Real(2, 14),
        "near_s": Real(-110, -30),
        "near_speed": Real(6, 16),
        "far_s": Real(30, 130),
        "far_speed": Real(6, 16),
        "far_accel": Real(-1, 1.5),
        "green": Real(2, 9),
    },
)
JUNCTION_REQUIREMENTS = [
    Requirement("no_collision", "always(distance > 0)", level=4),
    Requirement("time_to_collision", "always(ttc > 0.7)", level=3),
    Requirement("red_light", "always(red_light_margin >= 0)", level=2),
    Requirement("in_lane", "always(lane_margin >= -0.3)", level=2),
    Requirement("speed_limit", "always(speed <= speed_limit)", level=2),
    Requirement("smooth_speed", "always(abs(accel) <= 4)"),
    Requirement("swerving", "always(abs(lateral_accel) <= 4)"),
]
_SIDE_ROAD = Road([Straight(45), Bend(12, math.pi / 2)], oncoming=[LANE], speed_limit=14)
_MAIN_ROAD = Road(lanes=[-LANE / 2], oncoming=[LANE / 2], x=57 - LANE / 2, heading=-math.pi / 2)


def junction(case: Case) -> World:
    stop = SpeedChange(0, 3, at=case.lead_stops_at)
    near = Vehicle("near", road=_MAIN_ROAD, s=case.near_s, offset=-LANE / 2, speed=case.near_speed)
    far = Vehicle(
        "far", road=_MAIN_ROAD, s=case.far_s, offset=LANE / 2, speed=case.far_speed, accel=case.far_accel, oncoming=True
    )
    return World(
        _SIDE_ROAD,
        Ego(s=case.ego_s, speed=case.ego_speed, target_speed=13),
        [Vehicle("lead", s=case.ego_s + case.lead_gap, speed=case.lead_speed, manoeuvres=[stop]), near, far],
        light=TrafficLight(s=44, green=case.green, yellow=1.5, red=3),
        duration=12,
        finish=100,
    )


# The car ahead leaves the lane and reveals a slower one, while a neighbour cuts in. For a cruise control.
CUT_OUT = Scenario(
    "cut_out",
    {
        "ego_speed": Real(15, 30),
        "target_speed": Real(20, 33),
        "lead_s": Real(30, 70),
        "lead_speed": Real(18, 28),
        "lead_leaves_at": Real(0, 6),
        "slow_s": Real(100, 220),
        "slow_speed": Real(8, 25),
        "slow_accel": Real(-2, 1),
        "right_s": Real(10, 80),
        "right_speed": Real(18, 30),
        "right_cuts_in_at": Real(0, 9),
        "rear_s": Real(-90, -30),
        "rear_speed": Real(12, 24),
    },
)
CUT_OUT_REQUIREMENTS = [
    Requirement("clear_ahead", "always(min(lead_distance, slow_distance, right_distance) > 1)", level=4),
    Requirement("clear_behind", "always(rear_distance > 3)", level=3),
    Requirement("time_to_collision", "always(ttc > 2)", level=3),
    Requirement("headway", "always(gap > 0.6 * speed)", level=2),
    Requirement("speed_limit", "always(speed <= speed_limit)", level=2),
    Requirement("keeps_moving", "always(speed > 10)"),
    Requirement("braking", "always(accel >= -5)"),
]


def cut_out(case: Case) -> World:
    leaves, cuts_in = LaneChange(LANE, 3, at=case.lead_leaves_at), LaneChange(0, 3, at=case.right_cuts_in_at)
    actors = [
        Vehicle("lead", s=case.lead_s, speed=case.lead_speed, manoeuvres=[leaves]),
        Vehicle("slow", s=case.slow_s, speed=case.slow_speed, accel=case.slow_accel),
        Vehicle("right", s=case.right_s, offset=-LANE, speed=case.right_speed, manoeuvres=[cuts_in]),
        Vehicle("rear", s=case.rear_s, speed=case.rear_speed),
    ]
    ego = Ego(speed=case.ego_speed, target_speed=case.target_speed)
    return World(Road(lanes=[-LANE, 0, LANE], speed_limit=30), ego, actors, duration=10, dt=0.2)


def rule_based_driver() -> CompiledController:
    """The Intelligent Driver Model, which changes lane when that lets it accelerate more and the gap behind is safe."""
    return CompiledController(_follow_and_change_lane, memory=2)


_GOAL, _NEXT_CHOICE = 0, 1


def _follow_and_change_lane(
    ego: Any, others: Any, road: Any, parameters: Any, memory: Any, signals: Any
) -> tuple[float, float]:
    if ego.time >= memory[_NEXT_CHOICE]:
        memory[_NEXT_CHOICE], lane = ego.time + 1, memory[_GOAL]
        best = _in_lane(ego, others, lane)[0] + 0.3
        for offset in (lane - ego.lane_width, lane + ego.lane_width):
            accel, imposed = _in_lane(ego, others, offset)
            if ego.right_lane <= offset <= ego.left_lane and accel > best and imposed > -3:
                best, memory[_GOAL] = accel, offset
    accel = min(_in_lane(ego, others, ego.offset)[0], _in_lane(ego, others, memory[_GOAL])[0])
    return max(accel, -ego.max_brake), steer_towards(ego, road, memory[_GOAL], 1 / max(ego.speed, 3.0))


@jit
def _in_lane(ego: Any, others: Any, offset: float) -> tuple[float, float]:
    """Return the car's acceleration at this offset, and that which it would impose on the car behind."""
    free = 1.5 * (1 - (ego.speed / ego.target_speed) ** 4)
    accel, imposed = free, 0.0
    for other in others:
        if abs(other.offset - offset) < (ego.width + other.width) / 2 + 0.4:
            apart = other.s + other.s_speed * other.age - ego.s
            gap = max(abs(apart) - (ego.length + other.length) / 2, 0.1)
            if apart > 0:
                accel = min(accel, free - _braking(ego.speed, other.s_speed, gap))
            else:
                imposed = min(imposed, -_braking(other.s_speed, ego.speed, gap))
    return accel, imposed


@jit
def _braking(speed: float, lead_speed: float, gap: float) -> float:
    wanted_gap = 2 + max(speed * 1.2 + speed * (speed - lead_speed) / 4, 0.0)
    return 1.5 * (wanted_gap / gap) ** 2
