"""Drives in SUMO and highway-env as their own manuals set them up, with none of the adapters' code.

The other cars repeat what they did in `trace`. The ego car is left to the library.
"""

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
