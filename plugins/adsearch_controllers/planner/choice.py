"""Pair each pace with each sideways move, choose the cheapest pair, and follow it until the next choice."""

import math
from typing import Any

import numpy as np

from adsearch_controllers.planner.pace import EASY_SIDEWAYS, PACES, POINTS, TICK, TO_LINE, Costs, next_accel, roll_out
from adsearch_controllers.planner.traffic import danger, predict
from pytest_adsearch.driving import GREEN, RED
from pytest_adsearch.driving.frenet import piece_at, pose_at, steer_towards
from pytest_adsearch.driving.geometry import clipped
from pytest_adsearch.driving.jit import jit

PERIOD = 0.3  # Seconds between choices.
YELLOW_TIME = 1.5  # The planner sees only a light's colour, and guesses that yellow lasts this long.
DISCOUNT = 0.85  # Per point: a danger further off is less certain.
EASY_CURVATURE = 0.17

# Lane widths from the nearest lane's centre, and how briskly to get there (1/s).
MOVES = np.array([(0, 0.9), (0, 1.5), (1, 0.9), (-1, 0.9), (1, 1.5), (-1, 1.5), (0.4, 1.5), (-0.4, 1.5)])

MEMORY = 8
NEXT_CHOICE, HOME, LAST_GREEN, PACE, BASE, GOAL, BRISKNESS, ACCEL = range(MEMORY)


def drive(ego: Any, others: Any, road: Any, parameters: Any, memory: Any, signals: Any) -> tuple[float, float]:
    if ego.time == 0:
        memory[HOME] = memory[GOAL] = _nearest_lane(ego, ego.offset)
    if ego.light == GREEN:
        memory[LAST_GREEN] = ego.time
    if ego.time >= memory[NEXT_CHOICE] - 1e-9:
        w = parameters
        _choose(ego, others, road, Costs(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7], w[8]), memory)
        memory[NEXT_CHOICE], memory[BASE] = ego.time + PERIOD, ego.speed
    memory[ACCEL] = next_accel(ego, road, int(memory[PACE]), memory[BASE], (ego.s, ego.speed, memory[ACCEL]), ego.dt)
    signals[0], signals[1] = memory[GOAL], memory[ACCEL]
    return memory[ACCEL], steer_towards(ego, road, memory[GOAL], _gain(ego, memory[BRISKNESS]))


@jit
def _nearest_lane(ego: Any, offset: float) -> float:
    lanes_across = math.floor((offset - ego.right_lane) / ego.lane_width + 0.5)
    return clipped(ego.right_lane + lanes_across * ego.lane_width, ego.right_lane, ego.left_lane)


@jit
def _gain(ego: Any, briskness: float) -> float:
    return float(min(briskness, 0.4 / ego.dt) / max(ego.speed, 3.0))


@jit
def _choose(ego: Any, others: Any, road: Any, weights: Costs, memory: Any) -> None:
    red_in = (
        math.inf if ego.light == GREEN else 0.0 if ego.light == RED else memory[LAST_GREEN] + YELLOW_TIME - ego.time
    )
    places, speeds, futures = np.empty(POINTS), np.empty(POINTS), predict(others, road)
    lane, move_costs, cheapest = _nearest_lane(ego, ego.offset), np.empty(len(MOVES)), 0
    for move in range(len(MOVES)):
        goal, gain = lane + MOVES[move, 0] * ego.lane_width, _gain(ego, MOVES[move, 1])
        move_costs[move] = _move_cost(ego, road, weights, goal, gain, memory[HOME], memory[GOAL])
        cheapest = move if move_costs[move] < move_costs[cheapest] else cheapest

    # Costs only add up, so starting from a likely winner lets most pairs be dropped half-way.
    best, last_pace, accel = math.inf, int(memory[PACE]), memory[ACCEL]
    for pace_turn in range(len(PACES)):
        pace = (last_pace + pace_turn) % len(PACES)
        if PACES[pace, 0] == TO_LINE and (ego.light == GREEN or ego.light_distance < 0):
            continue
        pace_cost = roll_out(ego, road, weights, pace, accel, red_in, places, speeds, best - move_costs[cheapest])
        for move_turn in range(len(MOVES)):
            move = (cheapest + move_turn) % len(MOVES)
            cost = pace_cost + move_costs[move]
            if cost >= best:
                continue
            goal, gain = lane + MOVES[move, 0] * ego.lane_width, _gain(ego, MOVES[move, 1])
            cost += _path_cost(ego, others, road, weights, goal, gain, places, speeds, futures, best - cost)
            if cost < best:
                best, memory[PACE], memory[GOAL], memory[BRISKNESS] = cost, pace, goal, MOVES[move, 1]


@jit
def _slope(ego: Any) -> float:
    return float(ego.offset_speed / ego.speed) if ego.speed > 0.1 else math.sin(ego.heading_error)


@jit
def _move_cost(ego: Any, road: Any, weights: Costs, goal: float, gain: float, home: float, last_goal: float) -> float:
    """Return what a sideways move costs whatever the pace. It steers hardest at its start."""
    swerve = -gain * (2 * _slope(ego) + gain * (ego.offset - goal))
    tightness = max(abs(swerve + piece_at(road, ego.s).curvature) / EASY_CURVATURE - 1, 0.0)
    sideways = abs(swerve) * ego.speed**2
    steering = 0.3 * sideways + max(sideways - EASY_SIDEWAYS, 0.0) ** 2 + 5 * tightness
    between = abs(goal - _nearest_lane(ego, goal)) > 0.01
    lane = 2 * abs(goal - home) / ego.lane_width + 6 * between + (abs(goal - last_goal) > 0.01)
    return float(weights.steering * steering + weights.lane * lane)


@jit
def _path_cost(
    ego: Any,
    others: Any,
    road: Any,
    weights: Costs,
    goal: float,
    gain: float,
    places: Any,
    speeds: Any,
    futures: Any,
    limit: float,
) -> float:
    """Return the cost of a trajectory's dangers and of leaving the road, or anything from `limit` up."""
    error, cost, harm, discount = ego.offset - goal, 0.0, 0.0, 1.0
    growth = _slope(ego) + gain * error
    room = (ego.lane_width - ego.width) / 2
    for point in range(POINTS):
        travel = places[point] - ego.s
        decay = math.exp(-gain * travel)
        offset = goal + (error + growth * travel) * decay
        sin = clipped(growth * decay - gain * (offset - goal), -0.7, 0.7)
        cos = math.sqrt(1 - sin * sin)
        x, y, road_cos, road_sin = pose_at(road, places[point], offset)
        own = (x, y, road_cos * cos - road_sin * sin, road_sin * cos + road_cos * sin, ego.length / 2, ego.width / 2)
        outside = max(max(ego.right_lane - offset, offset - ego.left_lane) - room, 0.0)
        astray = (weights.off_road + weights.progress * speeds[point]) * min(outside, 1.0)  # No progress counts there.
        closeness, crash = danger(own, speeds[point], others, futures, point)
        harm = max(harm, crash)  # A crash goes on costing, or driving through someone quickly would be cheap.
        cost += TICK * (astray + weights.safety * discount * (closeness + harm))
        discount *= DISCOUNT
        if cost >= limit:
            break
    return cost
