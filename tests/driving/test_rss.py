import itertools
import pickle
import warnings

import numpy as np
import pytest

from pytest_adsearch import InputError, Trace
from pytest_adsearch.driving import RssParameters, collision_avoidance, rss
from pytest_adsearch.driving.rss_distances import mu_lateral_velocity

DT = 0.05
WIDE = {"max_lateral_accel": 3, "min_lateral_brake": 3, "lateral_margin": 0.4}  # Straight cars need 1.9 m.
TIME = np.arange(121) * DT


def car(prefix, s=0.0, offset=0.0, speed=20.0, accel=0.0, sideways=0.0, lateral_accel=0.0):
    """The signals of a car. Each acceleration is a number, or its value over the step that ends at each sample."""

    def integral(start, rate):
        return start + np.cumsum(np.where(TIME > 0, rate, 0.0)) * DT

    s_speed, offset_speed = np.maximum(integral(speed, accel), 0), integral(sideways, lateral_accel)
    signals = {"s": integral(s, s_speed), "offset": integral(offset, offset_speed), "length": 4.0, "width": 2.0}
    signals |= {"s_speed": s_speed, "offset_speed": offset_speed}
    signals |= {
        f"{axis}_accel": np.diff(signals[f"{axis}_speed"], prepend=signals[f"{axis}_speed"][0]) / DT
        for axis in ("s", "offset")
    }
    return {prefix + name: values for name, values in signals.items()}


def drive(*cars):
    return Trace({"time": TIME, **{name: values for each in cars for name, values in each.items()}})


def after(moment, value, before=0.0):
    return np.where(moment - 1e-9 <= TIME, value, before)


@pytest.fixture(scope="module")
def oracle():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("ad_rss")


def oracle_distance(oracle, function, parameters, *velocities):
    states = []
    for along, across in velocities:
        state = oracle.rss.core.RelativeObjectState()
        state.object_type = oracle.rss.world.ObjectType.OtherVehicle
        dynamics = state.dynamics
        dynamics.alpha_lon.accel_max, dynamics.alpha_lon.brake_max = parameters.max_accel, -parameters.max_brake
        dynamics.alpha_lon.brake_min = dynamics.alpha_lon.brake_min_correct = -parameters.min_brake
        dynamics.alpha_lat.accel_max = parameters.max_lateral_accel
        dynamics.alpha_lat.brake_min = -parameters.min_lateral_brake
        dynamics.response_time, dynamics.lateral_fluctuation_margin = (
            parameters.response_time,
            parameters.lateral_margin,
        )
        settings = dynamics.unstructured_settings
        settings.pedestrian_turning_radius = settings.vehicle_min_radius = 2.0
        settings.drive_away_max_angle = settings.vehicle_yaw_rate_change = 0.3
        settings.vehicle_trajectory_calculation_step = 0.2
        body = state.unstructured_object_state
        body.yaw = body.yaw_rate = body.steering_angle = 0.0
        body.dimension.length, body.dimension.width = 4.0, 2.0
        body.center_point.x = body.center_point.y = body.speed_range.minimum = body.speed_range.maximum = 0.0
        lane = state.structured_object_state
        lane.distance_to_enter_intersection = lane.distance_to_leave_intersection = 1000.0
        lane.is_in_correct_lane = True
        velocity = state.structured_object_state.velocity
        velocity.speed_lon_min = velocity.speed_lon_max = float(along)
        velocity.speed_lat_min = velocity.speed_lat_max = float(across)
        states.append(state)
    distance = oracle.physics.Distance(-1.0)
    assert getattr(oracle.rss.structured, function)(*states, distance)
    return float(distance.mDistance)


@pytest.mark.parametrize(
    "parameters",
    [
        RssParameters(),
        RssParameters(response_time=1.2, max_accel=2, min_brake=5, max_lateral_accel=0.3, min_lateral_brake=0.8),
    ],
)
def test_safe_distances_agree_with_ad_rss(oracle, parameters):
    for rear, front in itertools.product(range(0, 41, 4), repeat=2):
        expected = oracle_distance(
            oracle, "calculateSafeLongitudinalDistanceSameDirection", parameters, (front, 0), (rear, 0)
        )
        assert parameters.safe_longitudinal_distance(rear, front) == pytest.approx(expected, abs=1e-6)
        if front:
            function = "calculateSafeLongitudinalDistanceOppositeDirection"
            expected = oracle_distance(oracle, function, parameters, (rear, 0), (front, 0))
            assert parameters.safe_longitudinal_distance(rear, -front) == pytest.approx(expected, abs=1e-6)
    for left, right in itertools.product(np.linspace(-4, 4, 17), repeat=2):
        expected = oracle_distance(oracle, "calculateSafeLateralDistance", parameters, (10, left), (10, right))
        assert parameters.safe_lateral_distance(left, -right) == pytest.approx(expected, abs=1e-6), (left, right)


def test_safe_distances_in_closed_form():
    parameters = RssParameters()
    assert parameters.safe_lateral_distance(0, 0) == pytest.approx(0.1 + 2 * (0.025 + 0.1**2 / 1.6))
    parameters = RssParameters(**WIDE)
    assert parameters.safe_longitudinal_distance(20, 10) == pytest.approx(10 + 0.5625 + 22.25**2 / 8 - 100 / 16)
    assert parameters.safe_lateral_distance(0, 0) == pytest.approx(0.4 + 2 * (0.375 + 1.5**2 / 6))


def test_mu_lateral_velocity_follows_its_definition():
    rng = np.random.default_rng(0)
    time, offset = np.cumsum(rng.uniform(0.05, 0.2, 400)), np.cumsum(rng.integers(-3, 4, 400)) / 16

    def naive(now):
        sign = np.sign(offset[min(now + 1, 399)] - offset[now])
        for later in range(now + 1, 400):
            moved = sign * (offset[now : later + 1] - offset[now])
            if moved[-1] <= 0:
                break
            if moved[-1] >= 0.25:
                return sign * 0.25 / (np.interp(0.25, moved[-2:], time[later - 1 : later + 1]) - time[now])
        return 0.0

    expected = [naive(now) for now in range(400)]
    assert 50 < np.count_nonzero(expected) < 350
    assert mu_lateral_velocity(time, offset, 0.5).tolist() == pytest.approx(expected)


# At 20 m/s behind a standing car the safe gap is 72.4 m, so from 92 m the danger starts at 1 s.
STANDING = car("lead_", s=96, speed=0)


@pytest.mark.parametrize(
    ("accel", "predicate", "margin"),
    [
        (after(1.5, -4.0), None, None),
        (after(1.5, -9.0), None, None),
        (after(1.55, -9.0), "lead: s_accel <= -min_brake", -4),
        (after(1.5, -3.0), "lead: s_accel <= -min_brake", -1),
        (after(1.5, -9.0, after(1.2, 5.0)), "lead: s_accel <= max_accel", -0.5),
    ],
)
def test_the_rear_car_must_brake_after_its_response_time(accel, predicate, margin):
    verdict = rss().evaluate(drive(car("", accel=accel), STANDING))
    assert (verdict.holds, verdict.vacuous) == (predicate is None, None)
    if predicate:
        assert (verdict.predicate, verdict.margin) == (predicate, pytest.approx(margin))


def test_a_stopped_car_need_not_brake():
    ego = car("", speed=2, accel=-8.0)
    assert rss().evaluate(drive(ego, car("lead_", s=4.6, speed=0, offset=0.1))).holds


def test_being_hit_from_behind_is_only_the_ego_cars_fault_if_it_brakes_too_hard():
    tailgater = car("rear_", s=-70, speed=24)
    gentle, harsh = (drive(car("", speed=25, accel=after(1, accel)), tailgater) for accel in (-7.0, -9.0))
    until_impact = Trace({name: values[gentle["s"] - gentle["rear_s"] > 2] for name, values in gentle.items()})
    assert rss().evaluate(until_impact).holds
    assert not collision_avoidance(longitudinal=0).evaluate(until_impact).holds
    assert rss().evaluate(harsh).predicate == "rear: s_accel >= -max_brake"


@pytest.mark.parametrize("side", [1, -1])
def test_drifting_towards_a_neighbour_must_stop(side):
    neighbour = car("side_", s=1, offset=5.8 * side)
    careless = rss(**WIDE).evaluate(drive(car("", sideways=0.6 * side), neighbour))
    assert not careless.holds
    assert (careless.predicate, careless.margin) == ("side: closing_accel <= -min_lateral_brake", -3)
    stopping = np.where((TIME > 2.21) & (TIME < 2.41), -3.0 * side, 0.0)
    careful = rss(**WIDE).evaluate(drive(car("", sideways=0.6 * side, lateral_accel=stopping), neighbour))
    assert (careful.holds, careful.vacuous) == (True, None)


@pytest.mark.parametrize("side", [1, -1])
def test_a_neighbour_that_swerves_into_the_ego_car_is_to_blame(side):
    trace = drive(car(""), car("side_", offset=5 * side, sideways=-0.7 * side))
    assert rss().evaluate(trace).holds
    assert not collision_avoidance(lateral=0).evaluate(trace).holds


def test_a_car_that_has_stopped_sideways_must_not_move_on():
    verdict = rss(**WIDE).evaluate(drive(car("", lateral_accel=after(3, 0.2)), car("side_", s=1, offset=3.5)))
    assert verdict.predicate == "side: closing_speed <= stop_speed"
    assert verdict.time > 3


def test_a_dangerous_start_needs_either_response():
    neighbour = car("side_", s=8, offset=3)
    assert rss(**WIDE).evaluate(drive(car(""), neighbour)).holds
    assert rss(**WIDE).evaluate(drive(car("", sideways=0.5, accel=-6.0), neighbour)).holds
    assert not rss(**WIDE).evaluate(drive(car("", sideways=0.5), neighbour)).holds


def test_keeping_the_lane_is_no_response_to_a_car_straight_ahead():
    ramming = drive(car(""), car("lead_", s=40, speed=0))
    assert rss().evaluate(ramming).predicate == "lead: s_accel <= -min_brake"
    assert rss(preset="paper").evaluate(ramming).holds


def test_turning_dangerous_both_ways_at_once_needs_either_response():
    jump = {"side_s": car("")["s"] + after(1, 8.0, 200.0), "side_offset": after(1, 3.5, 9.0)}
    neighbour = car("side_") | jump
    assert rss(**WIDE).evaluate(drive(car(""), neighbour)).holds
    assert rss(**WIDE).evaluate(drive(car("", sideways=0.3, accel=after(1.05, -9.0)), neighbour)).holds
    assert not rss(**WIDE).evaluate(drive(car("", sideways=0.3), neighbour)).holds


def test_every_vehicle_is_checked_unless_some_are_named():
    trace = drive(car(""), car("far_", s=500, offset=8), STANDING)
    assert rss().evaluate(trace).predicate.startswith("lead: ")
    assert rss(others=["far"]).evaluate(trace).vacuous == "no situation became dangerous"
    assert not collision_avoidance(longitudinal=0).evaluate(trace).holds
    assert rss().evaluate(trace).predicate in [predicate.text for predicate in rss().check.predicates(trace)]


def test_parameters_are_open():
    following = drive(car(""), car("lead_", s=14))
    assert rss(preset="paper").evaluate(following).vacuous
    assert not rss(preset="paper", max_brake=8).evaluate(following).vacuous
    assert pickle.loads(pickle.dumps(rss(response_time=1))) == rss(response_time=1) != rss()  # noqa: S301


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rss(reaction_time=1), "Did you mean 'response_time'"),
        (lambda: rss(min_brake=-4), "min_brake"),
        (lambda: rss(preset="papr"), "Did you mean 'paper'"),
        (lambda: rss(others=[]), "must list"),
        (lambda: collision_avoidance(lateral=-1), "from 0 up"),
        (lambda: rss().evaluate(drive(car(""))), "no other vehicle"),
        (lambda: rss().evaluate(drive(car(""), STANDING, {"bike_s": 5, "bike_offset": 0})), "bike_s_speed"),
        (lambda: rss().evaluate(drive(car(""), STANDING | {"lead_s": after(1, np.nan)})), "'lead_s' is NaN at 1 s"),
    ],
)
def test_bad_input(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
