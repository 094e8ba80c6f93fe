"""What every simulator must do. The expected values are closed forms, with room for any sound way to integrate."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pytest

from pytest_adsearch.driving import (
    FAR,
    RED,
    Bend,
    Command,
    CompiledController,
    Detection,
    Ego,
    EgoState,
    LaneChange,
    Pedestrian,
    Road,
    Sensor,
    SpeedChange,
    TrafficLight,
    Vehicle,
    Weather,
    World,
)
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.errors import Unsupported
from pytest_adsearch.signals.trace import Trace

_Run: TypeAlias = Callable[[World, Any], Trace]

_SIGNALS = ("time", "x", "y", "heading", "speed", "accel", "s", "offset", "gap", "ttc", "distance", "collision")
_ACTOR_SIGNALS = ("x", "y", "heading", "speed", "distance")
_TWO_LANES = Road(lanes=[0, 3.5])
_LENGTH = Ego().length
_FOLLOWING = World(Road(), Ego(speed=20), [Vehicle("lead", s=60 + _LENGTH, speed=15)], duration=4)
_CRASH = World(Road(), Ego(speed=20), [Vehicle("lead", s=41 + _LENGTH)], duration=4)


def _coast(ego: EgoState, others: list[Detection]) -> float:
    return 0.0


def _brake(ego: EgoState, others: list[Detection]) -> float:
    return -9.0


def _compiled(ego: Any, others: Any, road: Any, parameters: Any, memory: Any, signals: Any) -> tuple[float, float]:
    memory[0] += 1
    signals[0] = memory[0]
    return parameters[0], 0.0


def _check_start(run: _Run, road: Road) -> None:
    trace = run(World(road, Ego(s=30, offset=3.5, speed=10), [Vehicle("other", s=80, speed=5)], duration=1), _coast)
    for who, s, offset, speed in (("", 40, 3.5, 10), ("other_", 85, 0, 5)):
        x, y, heading = road.pose(s, offset)
        assert (trace[f"{who}x"][-1], trace[f"{who}y"][-1]) == pytest.approx((x, y), abs=0.1)
        assert math.remainder(trace[f"{who}heading"][-1] - heading, math.tau) == pytest.approx(0, abs=0.02)
        assert trace[f"{who}s_speed"][-1] == pytest.approx(speed, abs=0.1)


class SimulatorConformance:
    """Set `simulator` to the registered name, or to the simulator's class.

    Following a car on a straight road must work. Any other world may be declined with `Unsupported`, which skips its
    test, but a world that is accepted must be driven as written.
    """

    simulator: ClassVar[str | type]

    @pytest.fixture(scope="class")
    @classmethod
    def instance(cls, pytestconfig: pytest.Config) -> Iterator[Any]:
        named = cls.simulator
        built = (Registry(pytestconfig.hook).simulator(named) if isinstance(named, str) else named)()
        yield built
        if hasattr(built, "close"):
            built.close()

    @pytest.fixture
    def run(self, instance: Any) -> _Run:
        def run_or_skip(world: World, controller: Any) -> Trace:
            try:
                trace: Trace = instance.run(world, controller)
            except Unsupported as reason:
                if not str(reason):
                    pytest.fail("Unsupported must say what the simulator cannot express.")
                pytest.skip(str(reason))
            return trace

        return run_or_skip

    def test_following_a_car(self, instance: Any) -> None:
        trace = instance.run(_FOLLOWING, _coast)
        assert isinstance(trace, Trace)
        assert not {*_SIGNALS, *(f"lead_{name}" for name in _ACTOR_SIGNALS)} - set(trace), "Signals are missing."
        assert trace.time == pytest.approx(np.arange(41) / 10)
        assert trace["x"] == pytest.approx(20 * trace.time, abs=0.05), "x is the centre of the car."
        assert trace["gap"] == pytest.approx(60 - 5 * trace.time, abs=0.05), "gap is from bumper to bumper."
        assert trace["ttc"] == pytest.approx(12 - trace.time, abs=0.05)
        assert not trace["collision"].any()

    def test_the_controller_is_reset_told_the_truth_and_recorded(self, run: _Run) -> None:
        told: list[tuple[float, float, float]] = []

        class Listener:
            def reset(self, world: World) -> None:
                told.clear()

            def __call__(self, ego: EgoState, others: list[Detection]) -> Command:
                told.append((ego.time, ego.speed, others[0].gap))
                return Command(0.0, signals={"calls": len(told)})

        run(_FOLLOWING, Listener())
        trace = run(_FOLLOWING, Listener())
        assert np.array(told) == pytest.approx(np.array([(n / 10, 20, 60 - n / 2) for n in range(40)]), abs=0.05)
        assert trace["calls"][:3].tolist() == [1, 2, 3]

    def test_a_compiled_controller_drives(self, run: _Run) -> None:
        controller = CompiledController(_compiled, [1.0], memory=1, signals={"calls": ""})
        world = World(Road(), Ego(speed=10, accel_lag=0), duration=4)
        for trace in (run(world, controller), run(world, controller)):
            assert (trace["calls"][0], trace["speed"][-1]) == pytest.approx((1, 14), abs=0.15)

    def test_braking_stops_the_car_and_never_reverses_it(self, run: _Run) -> None:
        trace = run(World(Road(), Ego(speed=20, accel_lag=0, max_brake=5), duration=7), _brake)
        assert trace["x"][-1] == pytest.approx(20**2 / (2 * 5), abs=1.1)
        assert trace["speed"][-1] == pytest.approx(0, abs=1e-6)
        assert np.diff(trace["x"]).min() > -1e-6

    def test_the_step_is_the_worlds_and_no_limit_caps_the_speed(self, run: _Run) -> None:
        trace = run(World(Road(speed_limit=20), Ego(speed=60), duration=1, dt=0.05), _coast)
        assert trace["x"] == pytest.approx(3 * np.arange(21), abs=0.05)

    def test_no_safety_logic_hides_a_collision(self, run: _Run) -> None:
        trace = run(_CRASH, _coast)
        assert (trace.time[-1], trace["speed"][-2]) == pytest.approx((2.1, 20), abs=0.01)
        assert trace["collision"].tolist() == [0] * 21 + [1]
        assert trace["distance"][-1] < 0

    @pytest.mark.parametrize(("width", "collides"), [(1.0, False), (1.4, True)])
    def test_sizes_decide_between_a_miss_and_a_hit(self, run: _Run, width: float, collides: bool) -> None:
        parked = Vehicle("parked", s=20, offset=1.5, width=width)
        trace = run(World(_TWO_LANES, Ego(speed=10, width=1.8), [parked], duration=4), _coast)
        assert trace["collision"].any() == collides
        assert collides or trace["distance"].min() == pytest.approx(0.1, abs=0.02)

    def test_vehicles_follow_their_scripts(self, run: _Run) -> None:
        script = [SpeedChange(10, rate=5, at=1), LaneChange(0, duration=2, at=2)]
        other = Vehicle("other", s=50, offset=3.5, speed=20, manoeuvres=script)  # type: ignore[arg-type]
        trace = run(World(_TWO_LANES, Ego(speed=10), [other], duration=5), _coast)
        assert trace["other_y"][[20, 30, 40, 50]] == pytest.approx([3.5, 1.75, 0, 0], abs=0.3)
        assert trace["other_x"][[10, 50]] == pytest.approx([70, 120], abs=1.1)

    def test_steering_turns_left_on_the_bicycles_circle(self, run: _Run) -> None:
        trace = run(World(_TWO_LANES, Ego(speed=10, steer_lag=0), duration=2), lambda ego, others: (0.0, 0.028))
        assert (trace["heading"][-1], trace["y"][-1]) == pytest.approx((0.2, 2.1), rel=0.15)

    def test_a_longer_wheelbase_turns_more_slowly(self, run: _Run) -> None:
        ego = Ego(speed=10, steer_lag=0, length=6, wheelbase=4)
        trace = run(World(_TWO_LANES, ego, duration=2), lambda ego, others: (0.0, 0.028))
        assert trace["heading"][-1] == pytest.approx(0.14, rel=0.15)

    def test_velocities_are_in_the_worlds_axes(self, run: _Run) -> None:
        other = Vehicle("other", s=50, offset=3.5, speed=20, manoeuvres=[LaneChange(0, duration=4)])
        trace = run(World(_TWO_LANES, Ego(speed=10), [other], duration=2), lambda ego, others: (0.0, 0.028))
        for who in ("", "other_"):
            moved = np.diff(trace[f"{who}y"])[-1] / 0.1
            assert trace[f"{who}offset_speed"][-1] == pytest.approx(moved, abs=0.3), "vy must be the change of y."

    def test_cars_start_where_the_world_says(self, run: _Run, instance: Any) -> None:
        _check_start(run, _TWO_LANES)
        with contextlib.suppress(Unsupported):
            _check_start(instance.run, Road(lanes=[0, 3.5], x=100, y=-50, heading=2))

    def test_nothing_leaks_from_one_drive_to_the_next(self, run: _Run) -> None:
        def fail_midway(ego: EgoState, others: list[Detection]) -> float:
            return 0.0 if ego.time < 1 else 1 / 0

        first = run(_FOLLOWING, _brake)
        expected = {name: np.array(first[name]) for name in first}
        run(_CRASH, _coast)
        with pytest.raises(ZeroDivisionError):
            run(_FOLLOWING, fail_midway)
        for trace in (first, run(_FOLLOWING, _brake)):
            np.testing.assert_equal(dict(trace), expected)

    def test_the_sensor_and_the_weather_limit_what_is_seen(self, run: _Run) -> None:
        ego = Ego(speed=20, sensor=Sensor(range=100, fog_loss=0.8))
        world = World(Road(), ego, _CRASH.actors, weather=Weather(fog=1), duration=2)
        trace = run(world, lambda ego, others: Command(0.0, signals={"seen_gap": ego.gap}))
        assert trace["seen_gap"][[5, 15]] == pytest.approx([FAR, 11], abs=0.1)

    def test_friction_limits_braking(self, run: _Run) -> None:
        trace = run(World(Road(friction=0.3), Ego(speed=20, accel_lag=0), duration=2), _brake)
        assert trace["speed"][-1] == pytest.approx(20 - 2 * 0.3 * 9.81, abs=0.4)

    def test_a_slope_lengthens_braking(self, run: _Run) -> None:
        level, downhill = (run(World(Road(grade=grade), Ego(speed=20), duration=4), _brake) for grade in (0, -0.2))
        assert downhill["x"][-1] > level["x"][-1] + 1

    def test_a_bend_is_followed(self, run: _Run) -> None:
        trace = run(World(Road([Bend(50, math.pi)]), Ego(speed=10), duration=5), _coast)
        assert (trace["x"][-1], trace["y"][-1]) == pytest.approx((50 * math.sin(1), 50 - 50 * math.cos(1)), abs=1)

    def test_a_pedestrian_can_be_hit(self, run: _Run) -> None:
        walker = Pedestrian("walker", x=32.5, y=-4.5, heading=math.pi / 2, speed=1.5)
        trace = run(World(Road(), Ego(speed=10), [walker], duration=5), _coast)
        assert (trace.time[-1], trace["collision"][-1]) == pytest.approx((3, 1), abs=0.11)

    def test_oncoming_traffic_comes_on(self, run: _Run) -> None:
        other = Vehicle("other", s=100, offset=3.5, speed=10, oncoming=True)
        trace = run(World(Road(oncoming=[3.5]), Ego(speed=10), [other], duration=2), _coast)
        assert trace["other_x"][-1] == pytest.approx(80, abs=0.1)

    def test_a_red_light_is_shown_and_stops_nobody(self, run: _Run) -> None:
        light = TrafficLight(s=30, green=1, yellow=1, red=10)
        trace = run(World(Road(), Ego(speed=10), light=light, duration=4), _coast)
        assert (trace["light"][25], trace["x"][-1]) == pytest.approx((RED, 40), abs=0.1)

    def test_stepping_gives_the_same_drive(self, instance: Any) -> None:
        if not hasattr(instance, "start"):
            pytest.skip("The simulator has no start(), so it cannot run tests with actions.")
        drive = instance.start(_FOLLOWING, _brake)
        drive.step(0.5)
        assert drive.signals()["time"] == pytest.approx(0.5)
        while not drive.done:
            drive.step()
        np.testing.assert_equal(dict(drive.trace()), dict(instance.run(_FOLLOWING, _brake)))
        drive = instance.start(_FOLLOWING, _coast)
        drive.set_vehicle("lead", accel=-2)
        drive.step(2)
        assert drive.signals()["lead_speed"] == pytest.approx(11, abs=0.25)
