"""Nothing in a file may help the car under test. Each file here avoids its crash as written."""

import math

import numpy as np
import pytest

from pytest_adsearch.errors import AdsearchWarning, Unsupported

SWERVE = [(30, -1.75), (50, -1.75), (80, -5.25), (300, -5.25)]
NEAR_THE_TARGET = (
    '<RelativeDistanceCondition entityRef="Target" relativeDistanceType="longitudinal" freespace="false" '
    'rule="lessThan" value="80"/>'
)
HIDE = '<VisibilityAction graphics="false" traffic="true" sensors="true"/>'
PROFILE = (
    '<LongitudinalAction><SpeedProfileAction followingMode="position"><SpeedProfileEntry speed="20" time="0"/>'
    '<SpeedProfileEntry speed="0" time="3"/></SpeedProfileAction></LongitudinalAction>'
)
DISTANCE = (
    '<LongitudinalAction><LongitudinalDistanceAction entityRef="Target" distance="20" freespace="true" '
    'continuous="true" displacement="trailingReferencedEntity"><DynamicConstraints maxAcceleration="1" '
    'maxDeceleration="10" maxSpeed="20"/></LongitudinalDistanceAction></LongitudinalAction>'
)
OFFSET = (
    '<LateralAction><LaneOffsetAction continuous="true"><LaneOffsetActionDynamics maxLateralAcc="5" '
    'dynamicsShape="sinusoidal"/><LaneOffsetTarget><AbsoluteTargetLaneOffset value="-3"/></LaneOffsetTarget>'
    "</LaneOffsetAction></LateralAction>"
)


def assigned(x, inner):
    action = f'<AssignControllerAction activateLongitudinal="true">{inner}</AssignControllerAction>'
    return [x.private(f"<ControllerAction>{action}</ControllerAction>"), x.activate()]


def with_controller(x, inner):
    return {"Ego": f"{x.car()}<ObjectController>{inner}</ObjectController>"}


def deletion_from_a_catalogue(x):
    manoeuvre = x.manoeuvre(x.entity_action("$who"), 2, parameters=[("who", "string", "Target")])
    return x.rear_end(x.story("Target", x.from_catalogue(manoeuvre, "act_m", who="Ego")))


CONTROLLERS = {
    "activated at once": lambda x: x.rear_end(
        ego=x.activate(), entities=with_controller(x, x.controller("ACCController"))
    ),
    "from a catalogue, activated later": lambda x: x.rear_end(
        x.story("Ego", x.activate(), 1),
        entities=with_controller(x, x.from_catalogue(x.controller("ALKS_R157SM_Controller"), "helper")),
    ),
    "assigned at once": lambda x: x.rear_end(ego="".join(assigned(x, x.controller("ALKS_R157SM_Controller")))),
    "assigned later": lambda x: x.rear_end(x.story("Ego", assigned(x, x.controller("ALKS_R157SM_Controller")), 1)),
}
ACTIONS = {
    "speed": lambda x: x.rear_end(x.story("Ego", x.speed(0, 3), 1)),
    "speed in Init": lambda x: x.rear_end(ego=x.speed(0, 4)),
    "speed profile": lambda x: x.rear_end(x.story("Ego", x.private(PROFILE), 1)),
    "distance": lambda x: x.rear_end(x.story("Ego", x.private(DISTANCE), 1)),
    "lane change": lambda x: x.rear_end(x.story("Ego", x.lane_change(-2), 1)),
    "lane change in Init": lambda x: x.rear_end(ego=x.lane_change(-2)),
    "lane offset": lambda x: x.rear_end(x.story("Ego", x.private(OFFSET), 1)),
    "teleport": lambda x: x.rear_end(x.story("Ego", x.teleport(130), 3)),
    "trajectory as a reaction": lambda x: x.rear_end(x.story("Ego", x.trajectory(SWERVE), x.by_ego(NEAR_THE_TARGET))),
    "deletion": lambda x: x.rear_end(x.story("", x.entity_action("Ego"), 2)),
    "deletion from a catalogue": deletion_from_a_catalogue,
    "named by a parameter": lambda x: x.rear_end(
        x.story("$who", x.speed(0, 3), 1), parameters=[("who", "string", "Ego")]
    ),
    "from a catalogue": lambda x: x.rear_end(x.story("Ego", x.from_catalogue(x.manoeuvre(x.speed(0, 3), 1), "act_m"))),
    "shared with another": lambda x: x.rear_end(x.story("Ego Target", x.speed(0, 3), 1)),
    "ending the file": lambda x: x.rear_end(x.story("Ego", x.speed(0, 3), 1), end=x.ended("act")),
    "ending the file by its act": lambda x: x.rear_end(x.story("Ego", x.speed(0, 3), 1), end=x.ended("act_a", "act")),
    "ending the file at a standstill": lambda x: x.rear_end(
        x.story("Ego", x.private(PROFILE), 1), end=x.by_ego('<StandStillCondition duration="0.1"/>')
    ),
}


def assert_coasts_into_the_target(trace):
    assert trace.time[-1] == pytest.approx(4.85)
    assert trace["collision"][-1]
    assert trace["x"] == pytest.approx(11 + 20 * trace.time)
    assert trace["y"] == pytest.approx(-1.75)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", CONTROLLERS.values(), ids=CONTROLLERS)
def test_no_controller_of_the_file_drives(player, xosc, coast, write):
    file = write(xosc)
    assert not player.run(file)["collision"].any()
    assert_coasts_into_the_target(player.run(file, coast))


@pytest.mark.parametrize("write", ACTIONS.values(), ids=ACTIONS)
def test_no_action_of_the_file_drives(player, xosc, coast, write):
    file = write(xosc)
    assert not player.run(file, duration=8)["collision"].any()
    with pytest.warns(AdsearchWarning, match="is left out") as caught:
        assert_coasts_into_the_target(player.run(file, coast))
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:.*is left out")
@pytest.mark.parametrize("place", ["Init", "story"])
def test_a_timed_trajectory_gives_the_path_but_not_the_speed(player, xosc, coast, place):
    stopping = xosc.trajectory(
        [(10 + 20 * t - 2 * t * t, -1.75, t) for t in np.arange(0, 5.01, 0.1)] + [(60, -1.75, 9)]
    )
    file = xosc.rear_end(ego=stopping) if place == "Init" else xosc.rear_end(xosc.story("Ego", stopping, 0))
    assert not player.run(file)["collision"].any()
    trace = player.run(file, coast)
    assert trace["collision"][-1]
    assert trace["speed"] == pytest.approx(trace["speed"][0])
    assert trace["speed"][0] == pytest.approx(20, abs=0.3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("when", [0.5, 1, 1.8, "travelled"])
def test_a_later_trajectory_that_waits_for_nobody_is_the_cars_path(player, xosc, when):
    when = xosc.by_ego('<TraveledDistanceCondition value="20"/>') if when == "travelled" else when
    trace = player.run(xosc.rear_end(xosc.story("Ego", xosc.trajectory(SWERVE), when)), lambda ego, others: -1.0)
    assert trace["y"] == pytest.approx(np.interp(trace["x"], *zip(*SWERVE, strict=True)), abs=0.4)
    assert trace["speed"] == pytest.approx(20 - trace.time, abs=0.26)  # The brake lags.
    assert trace.time[-1] == pytest.approx(8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("place", ["Init", "story"])
def test_the_car_starts_where_and_as_fast_as_a_recording_does(player, xosc, coast, place):
    recording = xosc.trajectory([(30 + 15 * time, -1.75, time) for time in range(10)])
    init = {"Ego": xosc.teleport(5, -2) + (recording if place == "Init" else ""), "Target": xosc.start(110.4)}
    file = xosc.scenario(init, *([xosc.story("Ego", recording, 0)] if place == "story" else []))
    trace = player.run(file, coast)
    assert trace["x"] == pytest.approx(31 + 15 * trace.time)
    assert trace["collision"][-1]


@pytest.mark.parametrize("place", ["Init", "story"])
def test_a_recording_from_a_standstill_is_no_pass_for_a_controller_that_only_brakes(player, xosc, coast, place):
    recording = xosc.trajectory([(10 + 15 * max(time - 1, 0), -1.75, time) for time in range(10)])
    init = {"Ego": xosc.teleport(10) + (recording if place == "Init" else ""), "Target": xosc.start(60)}
    file = xosc.scenario(init, *([xosc.story("Ego", recording, 0)] if place == "story" else []))
    with pytest.raises(Unsupported, match="never moved"):
        player.run(file, coast)
    assert player.run(file, lambda ego, others: ego.target_speed - ego.speed)["collision"].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("when", [0.01, 0.2])
def test_a_trajectory_from_the_cars_start_may_begin_a_moment_late(player, xosc, coast, when):
    file = xosc.rear_end(xosc.story("Ego", xosc.trajectory([(10, -1.75), (300, -1.75)]), when))
    assert_coasts_into_the_target(player.run(file, coast))


def test_a_car_that_is_too_fast_to_keep_its_lane_is_no_silent_pass(player, xosc, coast):
    file = xosc.rear_end(road=xosc.road('<arc curvature="0.03"/>').replace('length="400"', 'length="150"'))
    assert player.run(file)["collision"].any()
    with pytest.warns(AdsearchWarning, match="too fast for a bend"):
        assert not player.run(file, coast)["collision"].any()


@pytest.mark.filterwarnings("error")
def test_comments_change_nothing(player, xosc, coast):
    file = xosc.rear_end(xosc.story("Ego", xosc.private(HIDE), 1), ego=xosc.trajectory([(10, -1.75), (300, -1.75)]))
    file.write_text(file.read_text().replace("><", "><!-- a note --><"))
    assert_coasts_into_the_target(player.run(file, coast))


def test_a_car_that_only_the_files_controller_drove_off_is_no_silent_pass(player, xosc, coast):
    entities = with_controller(xosc, xosc.controller("ACCController"))
    with pytest.warns(AdsearchWarning, match="never moved"):
        player.run(xosc.scenario({"Ego": xosc.start(10) + xosc.activate()}, entities=entities), coast)


def test_a_trajectory_that_begins_elsewhere_is_declined(player, xosc, coast):
    file = xosc.rear_end(xosc.story("Ego", xosc.trajectory([(30, 5.25), (300, 5.25)]), 1))
    with pytest.raises(Unsupported, match="m away from it"):
        player.run(file, coast)


@pytest.mark.filterwarnings("ignore:.*is left out")
def test_the_others_keep_their_actions_and_controllers(player, xosc, coast):
    file = xosc.scenario(
        {"Ego": xosc.start(60, 10), "Other": xosc.start(10, 10, -2), "Follower": xosc.start(10, 20) + xosc.activate()},
        xosc.story("Ego Other", xosc.speed(0, 2), 1),
        entities={"Follower": f"{xosc.car()}<ObjectController>{xosc.controller('ACCController')}</ObjectController>"},
        end=15,
    )
    trace = player.run(file, coast)
    assert (trace["speed"][-1], trace["Other_speed"][-1]) == pytest.approx((10, 0))
    assert trace["Follower_speed"][-1] == pytest.approx(10, abs=0.5)
    assert not trace["collision"].any()


def test_triggers_see_the_car_that_the_controller_drives(player, xosc):
    travelled = xosc.by_ego('<TraveledDistanceCondition value="30"/>')
    standing = xosc.by_ego('<StandStillCondition duration="0.5"/>')
    trace = player.run(xosc.rear_end(xosc.story("Target", xosc.speed(5), travelled), end=standing), lambda e, o: -5.0)
    assert trace["x"][np.argmax(trace["Target_speed"] > 0)] - 11 == pytest.approx(30, abs=1.6)
    assert trace.time[-1] - trace.time[np.argmax(trace["speed"] == 0)] == pytest.approx(0.5, abs=0.11)


@pytest.mark.parametrize("s", [10.1, 23.456, 31.7, 47.03, 52.9])
def test_an_entity_that_is_synchronised_with_the_car_keeps_time_with_it(player, xosc, coast, s):
    meeting = xosc.position(120).removeprefix("<Position>").removesuffix("</Position>")
    synchronise = xosc.private(
        f'<SynchronizeAction masterEntityRef="Ego"><TargetPositionMaster>{meeting}</TargetPositionMaster>'
        f'<TargetPosition>{meeting}</TargetPosition><FinalSpeed><AbsoluteSpeed value="8"/></FinalSpeed>'
        "</SynchronizeAction>"
    )
    init = {"Ego": xosc.start(s, 15), "Other": xosc.start(100)}
    file = xosc.scenario(init, xosc.story("Other", synchronise, 0), road=xosc.road('<arc curvature="0.004"/>'))
    written, driven = player.run(file, stop_at_collision=True), player.run(file, coast)
    assert driven["collision"][-1]
    assert driven.time[-1] == pytest.approx(written.time[-1], abs=0.06)
    assert driven["Other_s"][-1] == pytest.approx(written["Other_s"][-1], abs=0.5)
    stopped = player.run(file, lambda ego, others: -9.0)
    assert stopped["Other_speed"][-1] == 0


def test_what_waits_for_the_files_controller_still_happens(player, xosc, coast):
    stories = xosc.story("Ego", xosc.activate(), 1), xosc.story("Target", xosc.speed(30), xosc.ended("act"), "away")
    trace = player.run(xosc.rear_end(*stories), coast)
    assert trace.time[np.argmax(trace["Target_speed"] > 0)] == pytest.approx(1.1, abs=0.06)


def test_a_car_that_is_never_driven_off_is_no_pass(player, xosc, coast):
    file = xosc.scenario({"Ego": xosc.start(10), "Target": xosc.start(60)}, xosc.story("Ego", xosc.speed(15, 2), 0.5))
    with pytest.raises(Unsupported, match="never moved"):
        player.run(file, coast)
    with pytest.warns(AdsearchWarning, match="is left out"):
        assert player.run(file, lambda ego, others: ego.target_speed - ego.speed)["collision"].any()


@pytest.mark.parametrize("how", ["at once", "later", "along a trajectory"])
def test_reversing_is_declined(player, xosc, coast, how):
    init = {"Ego": xosc.start(100, 0 if how == "later" else -2)}
    if how == "along a trajectory":
        init["Ego"] += xosc.trajectory([(100, -1.75), (50, -1.75)])
    file = xosc.scenario(init, *[xosc.story("Ego", xosc.speed(-2), 1)] * (how == "later"))
    assert player.run(file)["speed"][-1] == pytest.approx(2)
    with pytest.raises(Unsupported, match=f"{file.name}: 'Ego' must reverse"):
        player.run(file, coast)


@pytest.mark.filterwarnings("error")
def test_a_car_with_a_trailer_is_declined_but_not_one_that_only_could_pull_one(player, xosc, coast):
    hitch = '<TrailerHitch dx="-1.2"/><Trailer><TrailerRef entityRef="$towed"/></Trailer>'
    entities = {"Caravan": xosc.car(extra='<TrailerCoupler dx="3.5"/>'), "Ego": xosc.car(extra=hitch)}
    init = {"Caravan": xosc.teleport(2), "Ego": xosc.start(10, 20), "Target": xosc.start(110.4)}
    file = xosc.scenario(init, entities=entities, parameters=[("towed", "string", "")])
    assert_coasts_into_the_target(player.run(file, coast))
    with pytest.raises(Unsupported, match="pulls a trailer"):
        player.run(file, coast, values={"towed": "Caravan"})


def test_a_controller_that_opens_a_port_is_declined(player, xosc, coast):
    entities = with_controller(xosc, xosc.from_catalogue(xosc.controller("UDPDriverController"), "helper"))
    file = xosc.rear_end(entities=entities)  # It is never activated, which is when it would open its port.
    with pytest.raises(Unsupported, match="UDPDriverController"):
        player.run(file)
    assert_coasts_into_the_target(player.run(file, coast))


@pytest.mark.parametrize(
    ("named", "braking"),
    [
        (lambda x: {}, 9.0),
        (lambda x: {"entities": {"Ego": x.car(brake=3)}}, 3.0),
        (lambda x: {"entities": {"Ego": x.from_catalogue(x.car(brake="${2 * 2}"), "car")}}, 4.0),
        (lambda x: {"road": x.road(in_lane='<material sOffset="0" friction="0.2" roughness="0"/>')}, 0.2 * 9.81),
        (
            lambda x: {
                "initially": '<GlobalAction><EnvironmentAction><Environment name="ice">'
                '<RoadCondition frictionScaleFactor="0.3"/></Environment></EnvironmentAction></GlobalAction>'
            },
            0.3 * 9.81,
        ),
        (
            lambda x: {
                "road": x.road(
                    after='<elevationProfile><elevation s="0" a="0" b="-0.1" c="0" d="0"/></elevationProfile>'
                )
            },
            9 - 9.81 * math.sin(math.atan(0.1)),
        ),
    ],
    ids=["ours", "the car's", "the catalogue's", "the lane's friction", "the weather's friction", "downhill"],
)
def test_the_car_brakes_no_better_than_the_file_allows(player, xosc, named, braking):
    trace = player.run(xosc.rear_end(**named(xosc)), lambda ego, others: -20.0)
    assert trace["accel"].min() == pytest.approx(-braking, abs=0.02)
