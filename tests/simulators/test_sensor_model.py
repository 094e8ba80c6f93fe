import math

import pytest

from adsearch_simulators.builtin import Builtin
from pytest_adsearch.driving import FAR, Command, Ego, Pedestrian, Road, Sensor, Vehicle, Weather, World


def watch(sensor, actors, speed=0, **settings):
    def note(ego, others):
        return Command(0, signals={"count": len(others), "seen_gap": ego.gap, "age": others[0].age if others else -1})

    return Builtin().run(World(Road(), Ego(speed=speed, sensor=sensor), actors, **settings), note)


@pytest.mark.parametrize(
    ("weather", "reach"),
    [
        (Weather(), 80),
        (Weather(fog=1), 40),
        (Weather(fog=0.5, rain=1, daylight=0), 80 * 0.75 * 0.8 * 0.6),
        (Weather(visibility=25), 25),
    ],
)
def test_weather_shortens_the_range(weather, reach):
    sensor = Sensor(range=80, fog_loss=0.5, rain_loss=0.2, dark_loss=0.4)
    trace = watch(sensor, [Vehicle("a", s=100)], speed=10, weather=weather, duration=9)
    assert trace["sensor_range"] == pytest.approx(reach)
    assert trace["count"].tolist() == (trace["gap"] <= reach).tolist()
    assert trace["seen_gap"][0] == FAR


def test_field_of_view():
    walker = Pedestrian("p", x=12.4, y=-20, heading=math.pi / 2, speed=4, length=0.01, width=0.01)
    trace = watch(Sensor(field_of_view=math.radians(60)), [walker])
    assert trace["p_seen"].tolist() == (abs(trace["p_y"]) < 10 * math.tan(math.radians(30))).tolist()


def test_delay():
    trace = watch(Sensor(delay=0.3), [Vehicle("a", s=100)], speed=10, duration=2)
    assert trace["seen_gap"][3:-1] == pytest.approx(trace["gap"][:-4])
    assert trace["age"][:5] == pytest.approx([0, 0.1, 0.2, 0.3, 0.3])


@pytest.mark.parametrize("occlusion", [False, True])
def test_a_parked_van_hides_a_pedestrian(occlusion):
    actors = [Vehicle("van", s=20, offset=-3), Pedestrian("p", x=24, y=-3.5, heading=math.pi / 2, speed=1)]
    trace = watch(Sensor(occlusion=occlusion), actors, duration=3)
    assert (trace["p_seen"][0], trace["p_seen"][-1], trace["van_seen"].min()) == (not occlusion, 1, 1)
