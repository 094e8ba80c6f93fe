"""Drives in SUMO, highway-env, MetaDrive and CommonRoad as their manuals set them up, without the adapters' code.

The other cars repeat what they did in our drive. The ego car is left to the library.
"""

import logging
import math
from dataclasses import replace
from unittest import mock

import numpy as np

from adsearch_simulators.builtin import Builtin
from pytest_adsearch.driving import Ego, World

START = 1000  # Metres of lane behind s = 0.
AGILE = 'maxSpeedLat="99" lcAccelLat="999" lcMaxSpeedLatStanding="99" latAlignment="arbitrary"'


def bare_sumo(world, trace, folder, **driver):
    """One SUMO lane for each of the world's, and SUMO's default passenger cars around the driver."""
    import libsumo

    road, ego = world.road, world.ego
    limit = min(road.speed_limit, ego.speed if ego.target_speed is None else ego.target_speed)
    lanes = "".join(
        f'<lane id="road_{index}" index="{index}" speed="70" length="9000" width="{road.lane_width}" '
        f'shape="0,{offset} 9000,{offset}"/>'
        for index, offset in enumerate(road.lanes)
    )
    ends = "".join(
        f'<junction id="{name}" type="dead_end" x="{x}" y="0" incLanes="" intLanes=""/>'
        for name, x in (("a", 0), ("b", 9000))
    )
    (folder / "net.xml").write_text(f'<net version="1.20"><edge id="road" from="a" to="b">{lanes}</edge>{ends}</net>')
    cars = ""
    for name, car in [("ego", ego), *((actor.name, actor) for actor in world.actors)]:
        model = " ".join(f'{key}="{value}"' for key, value in driver.items()) if car is ego else AGILE
        cars += (
            f'<vType id="{name}" length="{car.length}" width="{car.width}" speedDev="0" lcOvertakeRight="1" {model}/>'
            f'<vehicle id="{name}" type="{name}" depart="0" departPos="{START + car.s + car.length / 2}" '
            f'departSpeed="{car.speed}" departLane="{road.lanes.index(car.offset)}"><route edges="road"/></vehicle>'
        )
    (folder / "cars.xml").write_text(f"<routes>{cars}</routes>")
    options = f"--step-length {world.dt} --lateral-resolution {road.lane_width}"
    options += " --insertion-checks none --collision.action warn --collision.mingap-factor 0 --no-warnings"
    options += "" if driver["carFollowModel"] == "EIDM" else " --step-method.ballistic"
    libsumo.load(["-n", str(folder / "net.xml"), "-r", str(folder / "cars.xml"), *options.split()])
    vehicle = libsumo.vehicle
    libsumo.simulationStep()
    libsumo.edge.setMaxSpeed("road", limit)
    for name in vehicle.getIDList():
        vehicle.setLaneChangeMode(name, 0)
    rows = [(ego.s, ego.speed, 0)]
    for sample in range(1, len(trace.time)):
        for actor in world.actors:
            vehicle.setSpeedMode(actor.name, 0)
            vehicle.setSpeed(actor.name, max(trace[f"{actor.name}_s_speed"][sample], 0))
            vehicle.changeSublane(
                actor.name, trace[f"{actor.name}_offset"][sample] - vehicle.getPosition(actor.name)[1]
            )
        libsumo.simulationStep()
        s = vehicle.getLanePosition("ego") - START - ego.length / 2
        rows.append((s, vehicle.getSpeed("ego"), "ego" in libsumo.simulation.getCollidingVehiclesIDList()))
    libsumo.close()
    return dict(zip(("s", "speed", "collision"), np.transpose(rows), strict=True))


def bare_highway_env(world, trace, **driver):
    """The car is the world's: its wheelbase, and its steering angle at most."""
    from highway_env.road.lane import StraightLane
    from highway_env.road.road import Road, RoadNetwork
    from highway_env.vehicle.behavior import IDMVehicle
    from highway_env.vehicle.controller import ControlledVehicle

    network, ego = RoadNetwork(), world.ego
    for offset in world.road.lanes:
        ends = (-START, offset), (9000, offset)
        network.add_lane("a", "b", StraightLane(*ends, world.road.lane_width, speed_limit=world.road.speed_limit))
    road = Road(network)
    kind = type("Driver", (IDMVehicle,), {"LENGTH": ego.wheelbase, "MAX_STEERING_ANGLE": ego.max_steer, **driver})
    car = kind(road, (ego.s, ego.offset), 0, ego.speed, target_speed=ego.target_speed)
    others = {actor.name: ControlledVehicle(road, (actor.s, actor.offset)) for actor in world.actors}
    road.vehicles += [car, *others.values()]
    rows = []
    for sample in range(len(trace.time)):
        rows.append((*car.position, car.speed))
        for name, other in others.items():
            x, y, other.heading, other.speed = (trace[f"{name}_{of}"][sample] for of in ("x", "y", "heading", "speed"))
            other.position, other.target_speed = np.array([x, y]), other.speed
            other.on_state_update()
            other.target_lane_index = other.lane_index
        car.act()
        car.step(world.dt)
    return dict(zip(("x", "y", "speed"), np.transpose(rows), strict=True))


def bare_metadrive(world, trace):
    """MetaDrive's own environment, map, car and expert. The road is straight, or has one bend after 60 m."""
    from metadrive.component.vehicle.vehicle_type import StaticDefaultVehicle
    from metadrive.engine.base_engine import BaseEngine
    from metadrive.envs import MetaDriveEnv
    from metadrive.examples.ppo_expert.numpy_expert import expert

    road = world.road
    blocks = [{"id": "I"}, *({"id": "S", "length": 60} for _ in range(5))]  # The first ends at s = 0.
    for bend in road.shape[1:]:
        turn = {"radius": bend.radius, "angle": math.degrees(abs(bend.angle)), "dir": int(bend.angle < 0)}
        blocks[2] = {"id": "C", "length": 60, **turn}
    for number, block in enumerate(blocks[1:]):
        block["pre_block_socket_index"] = f"{number}{blocks[number]['id']}-socket0"
    shift = np.array([50, -road.lanes[0]])  # Its right lane is at y = 0.
    place = (np.array(road.pose(world.ego.s, world.ego.offset)[:2]) + shift).tolist()
    config = {
        "map_config": {"type": "pg_map_file", "config": blocks, "lane_num": len(road.lanes)},
        "traffic_density": 0,
        "log_level": logging.ERROR,
        "vehicle_config": {"vehicle_model": "static_default", "spawn_position_heading": (place, 0)},
    }
    env = MetaDriveEnv(config)
    try:
        with mock.patch.object(BaseEngine, "try_pull_asset"):
            env.reset()
        car, others = env.agent, {}
        for actor in world.actors:
            start = {"position": np.array(road.pose(actor.s, actor.offset)[:2]) + shift, "heading": 0}
            settings = {"navigation_module": None, "no_wheel_friction": True}
            others[actor.name] = env.engine.spawn_object(StaticDefaultVehicle, vehicle_config=settings, **start)
        for _ in range(10):  # The cars land.
            env.step([0, 0])
        car.set_velocity([world.ego.speed, 0])
        rows = []
        for sample in range(len(trace.time)):
            rows.append((*(car.position - shift), car.speed, car.crash_vehicle))
            for name, other in others.items():
                x, y, heading, speed = (trace[f"{name}_{of}"][sample] for of in ("x", "y", "heading", "speed"))
                other.set_position(np.array([x, y]) + shift)
                other.set_heading_theta(heading)
                other.set_velocity([speed * math.cos(heading), speed * math.sin(heading)])
            env.step(expert(car, deterministic=True))
    finally:
        env.close()
    return dict(zip(("x", "y", "speed", "collision"), np.transpose(rows), strict=True))


def bare_commonroad(world, horizon, margin=0, unforeseen_until=0, **sampling):
    """The Reactive Planner in its authors' loop, on a straight road along x. The run ends with no plan.

    The car is always exactly on the plan. The planner is told the others' true futures, but before the time
    `unforeseen_until` those are without their manoeuvres.
    """
    from commonroad_rp.reactive_planner import ReactivePlanner
    from commonroad_rp.state import ReactivePlannerState
    from commonroad_rp.utility import config
    from commonroad_rp.utility.utils_coordinate_system import create_coordinate_system

    def planner_among(actors):
        settings = config.ReactivePlannerConfiguration(
            config.VehicleConfiguration(2, 4.8, 1.8, 1.4, 1.4, a_max=9, delta_min=-0.65, delta_max=0.65),
            config.PlanningConfiguration(time_steps_computation=round(horizon / 0.1)),
            sampling=config.SamplingConfiguration(**sampling),
            debug=config.DebugConfiguration(multiproc=False, logging_level="ERROR"),
        )
        settings.update(_commonroad_scenario(world.road, actors, world.duration + horizon + 1, margin))
        return ReactivePlanner(settings)

    planner = planner_among(world.actors)
    true = planner.collision_checker
    steady = planner_among([replace(actor, manoeuvres=()) for actor in world.actors]).collision_checker
    with np.errstate(all="ignore"):
        frame = create_coordinate_system(_line_at(0))
    states, on_line = [ReactivePlannerState(0, np.array([-1.4, 0]), 0.0, world.ego.speed, 0.0, 0.0, 0.0)], None
    while len(states) <= world.steps:
        is_foreseen = states[-1].time_step / 10 >= unforeseen_until
        planner.reset(None, states[-1], on_line, true if is_foreseen else steady, frame)
        planner.set_desired_velocity(world.ego.speed, current_speed=states[-1].velocity)
        try:
            result = planner.plan()
        except AttributeError:  # At a standstill, it logs the cost of the plan that it did not find.
            result = None
        if result is None:
            break
        plan, along, across = result
        states += plan.state_list[1:4]
        on_line = along[3], across[3]
    centres = np.array([complex(*each.position) + 1.4 * np.exp(1j * each.orientation) for each in states])
    return {"x": centres.real, "y": centres.imag, "speed": np.array([each.velocity for each in states])}


def _line_at(offset):
    return np.array([(x, offset) for x in np.arange(-30.0, 400, 2)])


def _commonroad_scenario(road, actors, duration, margin):
    from commonroad.geometry.shape import Rectangle
    from commonroad.prediction.prediction import TrajectoryPrediction
    from commonroad.scenario.lanelet import Lanelet
    from commonroad.scenario.obstacle import DynamicObstacle, ObstacleType
    from commonroad.scenario.scenario import Scenario
    from commonroad.scenario.state import CustomState, InitialState
    from commonroad.scenario.trajectory import Trajectory

    scenario = Scenario(0.1)
    for number, centre in enumerate(road.lanes, 1):
        scenario.add_objects(Lanelet(_line_at(centre + 1.75), _line_at(centre), _line_at(centre - 1.75), number))
    future = Builtin().run(World(road, Ego(s=-500), actors, duration=duration), lambda ego, others: 0.0)
    for number, actor in enumerate(actors, 100):
        poses = zip(*(future[f"{actor.name}_{signal}"] for signal in ("x", "y", "heading")), strict=True)
        first, *rest = (
            {"time_step": step, "position": np.array([x, y]), "orientation": heading}
            for step, (x, y, heading) in enumerate(poses)
        )
        box = Rectangle(actor.length + 2 * margin, actor.width + 2 * margin)
        prediction = TrajectoryPrediction(Trajectory(1, [CustomState(**each) for each in rest]), box)
        scenario.add_objects(DynamicObstacle(number, ObstacleType.CAR, box, InitialState(**first), prediction))
    return scenario
