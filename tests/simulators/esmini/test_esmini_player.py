"""How a file is played: its values, its end, its faults, and what it leaves behind."""

import locale
import os
import tempfile

import pytest

from adsearch_controllers.aeb import aeb
from pytest_adsearch import InputError, Real, Scenario, load_openscenario, search
from pytest_adsearch.driving import collision_avoidance
from pytest_adsearch.errors import AdsearchError, AdsearchWarning


def test_each_case_reaches_the_file_and_what_follows_from_it(player, xosc, coast):
    parameters = [("kph", "double", 36), ("speed", "double", "${$kph / 3.6}"), ("seed", "int", 70)]
    file = xosc.scenario({"Ego": xosc.start(10, "$speed"), "Target": xosc.start("$seed")}, parameters=parameters, end=3)
    started = {}

    def simulate(case):
        trace = player.run(case, coast)
        started[case.kph] = trace["speed"][0] * 3.6, trace["Target_x"][0]
        return trace

    scenario = load_openscenario(xosc.variation(file, "kph", 36, 108, 36))
    result = search(simulate, scenario, [collision_avoidance()], backend="grid")
    assert started == {kph: pytest.approx((kph, 71)) for kph in (36, 72, 108)}
    assert [each.values["kph"] for each in result.evaluations if each.pattern] == [72, 108]
    assert player.run(file, values={"kph": 18, "seed_": 90})["speed"][0] == pytest.approx(5)


@pytest.mark.parametrize("value", [1e-5, -3.0, 1 / 3, 2.5e16])
def test_a_value_survives_esminis_expressions(player, xosc, value):
    file = xosc.scenario({"Ego": xosc.start(f"${{50 - $a / {abs(value):f}}}")}, parameters=[("a", "double", 1)], end=1)
    expected = 51 - value / float(f"{abs(value):f}")
    assert player.run(file, values={"a": value})["x"][0] == pytest.approx(expected, abs=1e-4)


def test_remainders_and_halves_are_ours_in_a_declaration_and_esminis_elsewhere(player, xosc):
    def start(written):
        init = {"Ego": xosc.start("${30 + $ours}"), "Other": xosc.start(f"${{30 + {written}}}", lane=-2)}
        trace = player.run(xosc.scenario(init, parameters=[("ours", "double", f"${{{written}}}")], end=1))
        return trace["x"][0] - 31, trace["Other_x"][0] - 31

    assert start("345 % 360") == pytest.approx((345, -15))
    assert start("round(2.5)") == pytest.approx((3, 2))


def test_a_value_that_the_file_does_not_declare_is_an_error(player, xosc):
    with pytest.raises(InputError, match="Did you mean 'speed'"):
        player.run(xosc.rear_end(parameters=[("speed", "double", 1)]), values={"sped": 2})


def test_a_case_of_another_scenario_needs_the_file_named(player):
    scenario = Scenario("own", {"speed": Real(1, 2)})
    with pytest.raises(AdsearchError, match="does not come from load_openscenario"):
        search(player.run, scenario, [collision_avoidance()], backend="random", budget=1)


@pytest.mark.parametrize("driven", [False, True])
def test_a_storyboard_with_no_end_stops_at_the_duration(player, xosc, coast, driven):
    init = {"Ego": xosc.start(10, 0.5), "Target": xosc.start(60, lane=-2)}
    file, controller = xosc.scenario(init, xosc.story("Target", xosc.speed(0), 1), end=None), coast if driven else None
    assert player.run(file, controller, duration=7).time[-1] == pytest.approx(7)
    with pytest.warns(AdsearchWarning, match="has not ended after 600 s"):
        assert player.run(file, controller, dt=0.5).time[-1] == pytest.approx(600)


@pytest.mark.parametrize("driven", [False, True])
def test_a_storyboard_that_stops_at_once_is_an_error(player, xosc, coast, driven):
    with pytest.raises(InputError, match="stops before its first step"):
        player.run(xosc.rear_end(end=0), coast if driven else None)


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (lambda x: x.rear_end(x.story("Nobody", x.speed(1), 1)), "Nobody"),
        (lambda x: x.rear_end(ego=x.speed("$missing")), "missing"),
        (lambda x: x.rear_end(entities={"Target": '<CatalogReference catalogName="cars" entryName="van"/>'}), "cars"),
    ],
)
def test_a_refusal_gives_esminis_reason_and_the_next_file_plays(player, xosc, coast, capfd, write, reason):
    file = write(xosc)
    for controller in (None, coast):
        with pytest.raises(InputError, match=f"esmini refuses .*{file.name}: .*{reason}"):
            player.run(file, controller)
    assert player.run(xosc.rear_end())["collision"].any()
    assert capfd.readouterr() == ("", "")


def test_an_error_that_esmini_survives_is_a_warning_unless_it_is_about_scenery(player, xosc):
    post = '<objects><object id="1" s="5" t="9" type="guide-post"/></objects>'
    unknown = f"{xosc.car()}<ObjectController>{xosc.controller('Chauffeur')}</ObjectController>"
    with pytest.warns(AdsearchWarning, match="reports: Unsupported controller type: Chauffeur[^;]*$"):
        player.run(xosc.rear_end(road=xosc.road(after=post), entities={"Target": unknown}))


def test_a_missing_map_is_an_error(player, xosc):
    file = xosc.rear_end()
    (xosc.folder / "road.xodr").unlink()
    with pytest.raises(InputError, match=r"road\.xodr"):
        player.run(file)


def test_a_drive_prints_nothing_and_leaves_nothing(player, xosc, tmp_path_factory, monkeypatch, capfd):
    file, elsewhere = xosc.rear_end(), tmp_path_factory.mktemp("elsewhere")
    (xosc.folder / "config.yml").write_text("esmini:\n  record: sim.dat\n  csv_logger: log.csv\n")
    monkeypatch.setenv("ESMINI_CONFIG_FILE", str(xosc.folder / "config.yml"))
    monkeypatch.chdir(elsewhere)
    monkeypatch.setattr(tempfile, "tempdir", str(elsewhere))
    before = sorted(xosc.folder.rglob("*")), locale.setlocale(locale.LC_ALL), dict(os.environ)
    for controller in (None, aeb()):
        assert player.run(file, controller).scene["lanes"]
    assert (sorted(xosc.folder.rglob("*")), locale.setlocale(locale.LC_ALL), dict(os.environ)) == before
    assert not list(elsewhere.iterdir())
    assert capfd.readouterr() == ("", "")


def test_a_map_in_the_working_directory_is_not_taken_for_the_files(player, xosc, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    with open("road.xodr", "w") as other:
        other.write(xosc.road(widths=(9, 9)))
    assert player.run(xosc.rear_end())["y"][0] == pytest.approx(-1.75)


def test_a_drive_repeats_exactly_whatever_ran_before(player, xosc):
    file = xosc.rear_end()
    first = player.run(file, aeb())
    with pytest.raises(ZeroDivisionError):
        player.run(file, lambda ego, others: 1 / (ego.time < 1))
    ice = '<Environment name="ice"><RoadCondition frictionScaleFactor="0.1"/></Environment>'
    player.run(xosc.rear_end(initially=f"<GlobalAction><EnvironmentAction>{ice}</EnvironmentAction></GlobalAction>"))
    assert player.run(file, aeb()) == first


def test_an_edited_file_is_read_again(player, xosc):
    file = xosc.rear_end()
    assert player.run(file)["collision"].any()
    file.write_text(file.read_text().replace('s="110.4"', 's="310.4"'))
    assert not player.run(file)["collision"].any()


@pytest.mark.parametrize("name", ["Ego", "ego", "EGO"])
def test_the_ego_car_is_found_in_any_letter_case(player, xosc, name):
    file = xosc.scenario({"Target": xosc.start(110), name: xosc.start(10, 20)})
    assert player.run(file, aeb())["braking"].any()


def test_no_other_entity_is_taken_for_the_ego_car_in_silence(player, xosc, coast):
    file = xosc.scenario({"Cone": xosc.start(300), "Hero": xosc.start(10, 20)})
    with pytest.raises(InputError, match=r"no entity named 'Ego'.*ego=.*Cone, Hero"):
        player.run(file, coast)
    with pytest.warns(AdsearchWarning, match="the trace is that of 'Cone'"):
        player.run(file)
    assert player.run(file, coast, ego="Hero")["speed"][-1] == pytest.approx(20)


@pytest.mark.parametrize("driven", [False, True])
def test_a_storyboard_that_stops_just_before_a_collision_warns(player, xosc, coast, driven):
    with pytest.warns(AdsearchWarning, match="stops less than 1 s before a collision"):
        player.run(xosc.rear_end(end=4.5), coast if driven else None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("driven", [False, True])
def test_a_storyboard_that_stops_as_the_boxes_touch_shows_the_collision(player, xosc, coast, driven):
    init = {"Ego": xosc.start(10, 20), "Target": xosc.start(114 + 5e-7)}  # A rounding error apart after 5 s.
    end = xosc.by_ego('<CollisionCondition><EntityRef entityRef="Target"/></CollisionCondition>')
    trace = player.run(xosc.scenario(init, end=end), coast if driven else None)
    assert trace.time[-1] == pytest.approx(5)
    assert [trace[name][-1] for name in ("distance", "gap", "ttc", "Target_distance")] == [0, 0, 0, 0]
    assert (trace["collision"][-1], trace["impact_speed"][-1]) == pytest.approx((1, 20))


@pytest.mark.parametrize("driven", [False, True])
def test_a_car_that_the_roads_end_stops_in_the_way_warns(player, xosc, coast, driven):
    file = xosc.scenario({"Ego": xosc.start(300, 20), "Lead": xosc.start(350, 20)}, end=6)
    with pytest.warns(AdsearchWarning, match="'Lead' comes to the end of the map's road"):
        assert player.run(file, coast if driven else None)["collision"].any()


@pytest.mark.filterwarnings("error")
def test_one_in_another_lane_or_parked_at_the_roads_end_does_not_warn(player, xosc, coast):
    init = {"Ego": xosc.start(300, 20), "Beside": xosc.start(350, 20, lane=-2), "Parked": xosc.start(400)}
    trace = player.run(xosc.scenario(init), coast)
    assert trace["Beside_speed"][-1] == 0
    assert trace["Parked_distance"][-1] <= 0


@pytest.mark.parametrize(
    "wrong", [{"dt": 0}, {"duration": -1}, {"duration": "10"}, {"ego": 3}, {"sensor": 80}, {"car": "golf"}], ids=str
)
def test_a_wrong_argument_is_named(player, xosc, coast, wrong):
    with pytest.raises(InputError, match=f"In esmini.run, {next(iter(wrong))}"):
        player.run(xosc.rear_end(), coast, **wrong)


def test_a_controller_cannot_start_a_second_drive(player, xosc):
    file = xosc.rear_end()
    with pytest.raises(InputError, match="one scenario at a time"):
        player.run(file, lambda ego, others: player.run(file))
