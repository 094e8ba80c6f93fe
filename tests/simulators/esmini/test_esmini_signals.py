"""The trace, the road under it, and what the controller sees."""

import math

import numpy as np
import pytest

from adsearch_controllers.aeb import aeb
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.esmini.arcs import line_through
from pytest_adsearch.driving import FAR, Ego, Road, Sensor, Vehicle, World, collision_avoidance, rss

HIDE = '<VisibilityAction graphics="true" traffic="true" sensors="false"/>'


def weave(ego, others):
    return -3.0 * (ego.ttc < 3), 0.01 * math.sin(3 * ego.time)


@pytest.mark.parametrize("controller", [weave, aeb()], ids=["python", "compiled"])
def test_every_signal_equals_the_built_in_simulators(player, xosc, controller):
    sensor = Sensor(range=60, field_of_view=1.0, delay=0.2)
    trace = player.run(xosc.rear_end(), controller, sensor=sensor)
    world = World(
        Road(lanes=[-3.5, 0], y=-1.75),
        Ego(s=11, speed=20, length=4, width=2, sensor=sensor),
        [Vehicle("Target", s=111.4, length=4, width=2)],
        duration=8,
        dt=0.05,
    )
    truth = Builtin().run(world, controller)
    assert set(trace) == {*truth, "Target_present"}
    assert trace.units == truth.units
    for name in truth:
        assert trace[name] == pytest.approx(truth[name], abs=1e-6), name


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize(("lane", "rule"), [(-1, "RHT"), (1, "RHT"), (1, "LHT")])
def test_lane_coordinates_follow_the_map_round_a_bend(player, xosc, coast, driven, lane, rule):
    limit = '<type s="0" type="rural"><speed max="80" unit="km/h"/></type>'
    road = xosc.road('<arc curvature="0.01"/>', widths=(3.0, 4.0), rule=rule, before=limit)
    forward = 1 if (lane < 0) == (rule == "RHT") else -1
    init = {
        "Ego": xosc.start(200, 15, lane, offset=0.3),
        "Ahead": xosc.start(200 + 120 * forward, 0, 2 * lane),
        "Behind": xosc.start(200 - 150 * forward, 0, lane),
    }
    trace = player.run(xosc.scenario(init, road=road, end=6), coast if driven else None)
    scale = (100 - 1.5 * lane) / 100  # The lane's length for each metre of the road's line.
    assert trace["offset"] == pytest.approx(0.3 * forward, abs=0.05)
    assert trace["lane_offset"] == pytest.approx(trace["offset"], abs=1e-3)
    assert trace["lane_margin"] == pytest.approx(0.5 + 0.3 * lane, abs=0.1)
    assert trace["speed_limit"] == pytest.approx(80 / 3.6)
    assert trace["Ahead_offset"] == pytest.approx(3.5 * lane * forward, abs=0.02)
    assert trace["Ahead_s"][0] - trace["s"][0] == pytest.approx(120 * scale, abs=0.1)
    assert trace["Behind_s"][0] - trace["s"][0] == pytest.approx(-150 * scale, abs=0.1)
    assert trace["gap"].min() == FAR
    radii = {round(math.hypot(x, y - 100), 1) for each in trace.scene["lanes"] for x, y in each["centre"]}
    assert radii == {95.0, 98.5, 101.5, 105.0}
    assert sum(each["oncoming"] for each in trace.scene["lanes"]) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("place", ["Init", "story"])
def test_a_trajectory_along_the_road_is_kept_to_and_measured_from_the_lane(player, xosc, coast, place):
    along = np.arange(10.0, 200)
    sideways = -1.75 - 1.75 * (1 - np.cos(np.pi * np.clip((along - 30) / 60, 0, 1)))
    action = xosc.trajectory(list(zip(along, sideways, strict=True)))
    trace = player.run(
        xosc.rear_end(ego=action) if place == "Init" else xosc.rear_end(xosc.story("Ego", action, 0)), coast
    )
    assert trace["y"] == pytest.approx(np.interp(trace["x"], along, sideways), abs=0.08)
    assert trace["offset"] == pytest.approx(trace["y"] + 1.75)
    assert (trace.time[-1], trace["lane_offset"][-1]) == pytest.approx((8, 0), abs=0.01)


def test_a_sharp_corner_is_rounded(player, xosc, coast):
    file = xosc.scenario({"Ego": xosc.speed(4) + xosc.trajectory([(10, -1.75), (40, -1.75), (40, 60)])}, end=18)
    trace = player.run(file, coast)
    assert (trace["x"][-1], trace["heading"][-1]) == pytest.approx((40, math.pi / 2), abs=0.1)
    assert np.abs(trace["offset"]).max() < 0.3


@pytest.mark.parametrize("when", [None, 0, 2])
@pytest.mark.parametrize(("road", "side"), [(1, 1), (3, -1)])
def test_a_route_is_kept_to_through_a_junction(player, xosc, data, coast, when, road, side):
    crossing = (data / "euro-ncap/OpenDRIVE/NCAP/X-Intersection_NCAP.xodr").read_text()
    places = xosc.position(200, -1, 0), xosc.position(100, 1, road)
    waypoints = "".join(f'<Waypoint routeStrategy="shortest">{place}</Waypoint>' for place in places)
    route = xosc.private(
        f'<RoutingAction><AssignRouteAction><Route name="turn" closed="false">{waypoints}</Route></AssignRouteAction>'
        "</RoutingAction>"
    )
    init = {"Ego": xosc.start(220, 5, road=0) + (route if when is None else "")}
    file = xosc.scenario(init, *([] if when is None else [xosc.story("Ego", route, when)]), road=crossing, end=16)
    written, driven = player.run(file), player.run(file, coast)
    assert abs(written["y"][-1]) > 30
    assert np.hypot(driven["x"] - written["x"], driven["y"] - written["y"]).max() < 0.6
    assert max(np.abs(each["offset"]).max() for each in (written, driven)) < 0.3


def test_entities_appear_and_vanish(player, xosc):
    file = xosc.scenario(
        {"Ego": xosc.start(10, 20), "Gone": xosc.start(70)},
        xosc.story("", xosc.entity_action("Gone"), 1, "leave"),
        xosc.story("", xosc.entity_action("Late", 130.4), 3, "come"),
        entities={"Late": xosc.car(), "Never": xosc.car()},
    )
    seen = {}
    trace = player.run(
        file, lambda ego, others: (seen.setdefault(round(ego.time, 2), [o.actor for o in others]) and 0.0) or 0.0
    )
    assert (seen[0.5], seen[2.0], seen[4.0]) == ([0], [], [1])
    assert trace.time[trace["Gone_present"]][-1] == pytest.approx(1)
    assert trace.time[trace["Late_present"]][0] == pytest.approx(3.05)
    assert np.isnan(trace["Never_x"]).all()
    assert not trace["Late_accel"].any()
    assert trace.time[-1] == pytest.approx(5.85)
    assert not collision_avoidance().evaluate(trace).holds
    assert collision_avoidance(others=["Gone", "Never"], longitudinal=1).evaluate(trace).holds
    assert not rss(others=["Late"]).evaluate(trace).holds
    assert rss(others=["Never"]).evaluate(trace).holds
    assert [actor["name"] for actor in trace.scene["actors"]] == ["ego", "Gone", "Late"]


@pytest.mark.parametrize("driven", [False, True])
def test_a_teleport_past_the_car_is_no_collision(player, xosc, coast, driven):
    trace = player.run(xosc.rear_end(xosc.story("Target", xosc.teleport(5), 2)), coast if driven else None)
    assert not trace["collision"].any()
    assert not trace["Target_speed"].any()


@pytest.mark.parametrize("driven", [False, True])
def test_a_collision_between_two_samples_is_seen(player, xosc, coast, driven):
    oncoming = xosc.speed(60) + xosc.trajectory([(115, -1.75), (-300, -1.75)])
    trace = player.run(
        xosc.scenario({"Ego": xosc.start(10, 40), "Fast": oncoming}, end=3), coast if driven else None, dt=0.25
    )
    assert np.abs(trace["Fast_x"] - trace["x"]).min() > 2
    assert trace["impact_speed"].max() == pytest.approx(100)


def test_an_entity_hidden_from_sensors_is_not_seen_but_is_hit(player, xosc):
    trace = player.run(xosc.rear_end(xosc.story("Target", xosc.private(HIDE), 1)), aeb())
    assert trace["Target_seen"][trace.time < 1].all()
    assert not trace["Target_seen"][trace.time > 1.1].any()
    assert trace["impact_speed"][-1] == pytest.approx(20)


def test_fog_shortens_the_sensors_range(player, xosc):
    fog = '<Environment name="mist"><Weather><Fog visualRange="$metres"/></Weather></Environment>'
    fog = f"<GlobalAction><EnvironmentAction>{xosc.from_catalogue(fog, 'mist')}</EnvironmentAction></GlobalAction>"
    file = xosc.rear_end(initially=fog, parameters=[("metres", "double", 500)])
    assert not player.run(file, aeb())["collision"].any()
    trace = player.run(file, aeb(), values={"metres": 15})
    assert trace["collision"].any()
    assert trace["sensor_range"] == pytest.approx(15)


def test_an_entity_on_a_bridge_is_not_hit(player, xosc, coast):
    road = xosc.road()
    bridge = xosc.road(after='<elevationProfile><elevation s="0" a="6" b="0" c="0" d="0"/></elevationProfile>')
    bridge = bridge[bridge.index("<road ") :].replace('<road id="1"', '<road id="2"')
    bridge = bridge.replace('x="0" y="0" hdg="0"', f'x="100" y="-200" hdg="{math.pi / 2}"')
    init = {"Ego": xosc.start(10, 20), "Above": xosc.start(197, road=2)}
    trace = player.run(xosc.scenario(init, road=road.replace("</OpenDRIVE>", bridge)), coast)
    assert (trace["Above_x"][0], trace["Above_y"][0]) == pytest.approx((101.75, -2))
    assert not trace["collision"].any()


def test_traffic_that_esmini_makes_is_in_the_trace_and_repeats(player, xosc, coast):
    swarm = (
        '<GlobalAction><TrafficAction><TrafficSwarmAction innerRadius="20" semiMajorAxis="90" semiMinorAxis="60" '
        'numberOfVehicles="4" velocity="10" offset="0"><CentralObject entityRef="Ego"/></TrafficSwarmAction>'
        "</TrafficAction></GlobalAction>"
    )
    file = xosc.scenario({"Ego": xosc.start(100, 30)}, xosc.story("", swarm, 0))
    trace = player.run(file, coast, stop_at_collision=False)
    assert trace["traffic1_present"].any()
    assert trace["distance"].min() < 20
    assert player.run(file, coast, stop_at_collision=False) == trace


def test_any_name_gives_signals_of_its_own(player, xosc, coast):
    names = ["my car", "my-car", "1st", "lane", "ego", "Straßenbahn"]
    init = {"Hero": xosc.start(10), **{name: xosc.start(30 + 10 * place) for place, name in enumerate(names)}}
    trace = player.run(xosc.scenario(init, end=1), coast, ego="hero")
    actors = [actor["name"] for actor in trace.scene["actors"]]
    assert actors == ["ego", "my_car", "my_car_", "_1st", "lane_", "ego_", "Stra_enbahn"]
    assert [trace[f"{actor}_x"][0] for actor in actors[1:]] == pytest.approx([31, 41, 51, 61, 71, 81])


def test_a_line_passes_through_its_points():
    rng = np.random.default_rng(0)
    for _ in range(20):
        steps = rng.uniform(0.5, 10, 60)
        points = np.cumsum(steps * np.exp(1j * np.cumsum(rng.normal(0, 0.1, 60) * rng.integers(0, 2))))
        line = line_through(points.tolist())
        along = np.array([complex(*line.pose(s)[:2]) for s in np.arange(0, steps.sum(), 0.25)])
        shares = np.clip(((points[:, None] - along[:-1]) / np.diff(along)).real, 0, 1)
        assert np.abs(along[:-1] + shares * np.diff(along) - points[:, None]).min(axis=1).max() < 0.01
