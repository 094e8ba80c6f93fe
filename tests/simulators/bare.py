"""Drives in SUMO, highway-env and MetaDrive as their own manuals set them up, with none of the adapters' code.

The other cars repeat what they did in `trace`. The ego car is left to the library.
"""

import logging
import math
from unittest import mock

import numpy as np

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
