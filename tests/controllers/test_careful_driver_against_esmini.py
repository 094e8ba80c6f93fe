"""The careful driver against esmini's: the controller ALKS_R157SM, with the model ReferenceDriver."""

import itertools

import pytest

from adsearch_controllers.careful import careful_driver
from adsearch_simulators.builtin import Builtin
from adsearch_simulators.esmini import Esmini
from pytest_adsearch.driving import Ego, LaneChange, Road, SpeedChange, Vehicle, World
from pytest_adsearch.errors import Unsupported

DT, START, DURATION = 0.01, 0.5, 8
LENGTH, WIDTH, LANE = 4.8, 1.8, 3.5
# The driver alone, with 0.4 s to judge the risk: no emergency braking system, and no cruise control.
SETTINGS = {
    "model": "ReferenceDriver",
    "cutInPerceptionDelayMode": "Time",
    "aebAvailable": "false",
    "cruise": "false",
    "fullStop": "true",
}


def cut_in(speed, closing, gap, duration):
    other = Vehicle(
        "other", s=gap + LENGTH, offset=LANE, speed=speed - closing, manoeuvres=[LaneChange(0, duration, at=START)]
    )
    return World(Road(lanes=[0, LANE]), Ego(speed=speed, accel_lag=0), [other], dt=DT, duration=DURATION)


def braking_lead(speed, headway, braking):
    other = Vehicle("other", s=headway * speed + LENGTH, speed=speed, manoeuvres=[SpeedChange(0, braking, at=START)])
    return World(Road(lanes=[0, LANE]), Ego(speed=speed, accel_lag=0), [other], dt=DT, duration=DURATION)


def outcome(trace):
    """Return when the braking passes 1 m/s² before any collision, or None; and the least distance, or 0."""
    end = trace["collision"].argmax() if trace["collision"].any() else None
    braking = trace["accel"][:end] < -1
    return trace.time[braking.argmax()] if braking.any() else None, max(trace["distance"].min(), 0)


def in_esmini(esmini, world, folder):
    xosc, xodr = (pytest.importorskip(f"scenariogeneration.{name}") for name in ("xosc", "xodr"))
    road_map = xodr.OpenDrive("straight")
    road_map.add_road(xodr.create_road(xodr.Line(600), 0, left_lanes=0, right_lanes=2, lane_width=LANE))
    road_map.adjust_roads_and_lanes()
    road_map.write_xml(str(folder / "road.xodr"))

    (other,) = world.actors
    entities, init = xosc.Entities(), xosc.Init()
    at_once = xosc.TransitionDynamics(xosc.DynamicsShapes.step, xosc.DynamicsDimension.time, 0)
    properties = xosc.Properties()
    for name, value in SETTINGS.items():
        properties.add_property(name, value)
    driver = xosc.Controller("ALKS_R157SM_Controller", properties)
    for name, car, controller in (("Ego", world.ego, driver), ("other", other, None)):
        # The reference point is the box's centre, so that both drivers time the same sideways travel.
        box, axle = xosc.BoundingBox(WIDTH, LENGTH, 1.5, 0, 0, 0.75), xosc.Axle(0.5, 0.6, 1.6, 0, 0.3)
        vehicle = xosc.Vehicle(name, xosc.VehicleCategory.car, box, axle, axle, 70, 20, 20)
        entities.add_scenario_object(name, vehicle, controller)
        init.add_init_action(name, xosc.TeleportAction(xosc.LanePosition(20 + car.s, 0, -1 if car.offset else -2, 0)))
        init.add_init_action(name, xosc.AbsoluteSpeedAction(car.speed, at_once))
    init.add_init_action("Ego", xosc.ActivateControllerAction(lateral=False, longitudinal=True))

    (move,) = other.manoeuvres
    if isinstance(move, LaneChange):
        shape = xosc.TransitionDynamics(xosc.DynamicsShapes.sinusoidal, xosc.DynamicsDimension.time, move.duration)
        action = xosc.AbsoluteLaneChangeAction(-2, shape)
    else:
        shape = xosc.TransitionDynamics(xosc.DynamicsShapes.linear, xosc.DynamicsDimension.rate, move.rate)
        action = xosc.AbsoluteSpeedAction(0, shape)

    def after(time, point="start"):
        condition = xosc.SimulationTimeCondition(time - DT / 2, xosc.Rule.greaterThan)
        return xosc.ValueTrigger(point, 0, xosc.ConditionEdge.none, condition, point)

    event, manoeuvre = xosc.Event("move", xosc.Priority.parallel), xosc.Maneuver("move")
    event.add_action("move", action)
    event.add_trigger(after(START))
    manoeuvre.add_event(event)
    board = xosc.StoryBoard(init, after(DURATION, "stop"))
    board.add_maneuver(manoeuvre, "other")
    parts = xosc.ParameterDeclarations(), entities, board, xosc.RoadNetwork("road.xodr"), xosc.Catalog()
    xosc.Scenario("careful", "test", *parts).write_xml(str(folder / "careful.xosc"))
    return esmini.run(folder / "careful.xosc", dt=DT)


@pytest.mark.parametrize(
    ("world", "onset", "distance"),  # What esmini 3.6 gives.
    [
        (cut_in(60 / 3.6, 4, 12, 2), 2.15, 1.32),
        (cut_in(60 / 3.6, 4, 12, 4), 2.57, 0),
        (cut_in(60 / 3.6, 8, 20, 2), 2.15, 0),
        (cut_in(60 / 3.6, 8, 28, 4), 2.57, 1.38),
        (braking_lead(8, 1.5, 8), 1.74, 0.26),
        (braking_lead(60 / 3.6, 1.5, 9.81), 1.74, 0),
        (braking_lead(60 / 3.6, 2, 9.81), 1.74, 5.06),
        (braking_lead(30, 2, 9.81), 1.74, 3.07),
    ],
)
def test_it_agrees_with_figures_taken_from_esmini(world, onset, distance):
    our_onset, our_distance = outcome(Builtin().run(world, careful_driver()))
    assert our_onset == pytest.approx(onset, abs=0.025)
    assert our_distance == pytest.approx(distance, abs=0.25 if distance else 0)


def test_it_agrees_with_esmini_on_a_grid(tmp_path):
    try:
        esmini = Esmini()
    except Unsupported as reason:
        pytest.skip(str(reason))
    cut_ins = itertools.product([60 / 3.6], [4, 8, 11], range(8, 41, 4), [2, 4])
    leads = itertools.product([8, 60 / 3.6, 30], [1, 1.5, 2], [6, 8, 9.81])
    compared = 0
    for world in (*itertools.starmap(cut_in, cut_ins), *itertools.starmap(braking_lead, leads)):
        onset, distance = outcome(in_esmini(esmini, world, tmp_path))
        our_onset, our_distance = outcome(Builtin().run(world, careful_driver()))
        assert our_distance > 0 or distance == 0, world
        # esmini's driver leaves a cut-in with a time to collision above 2 s to its cruise control.
        if onset and our_onset:
            compared += 1
            assert our_onset == pytest.approx(onset, abs=0.025), world
            assert our_distance == pytest.approx(distance, abs=0.6), world
    assert compared >= 40
