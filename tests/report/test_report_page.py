"""The HTML report in a real browser."""

import contextlib
import json
import shutil

import pytest

from adsearch_simulators.builtin import Builtin
from pytest_adsearch import Actions, Choice, Objective, Real, Requirement, Scenario
from pytest_adsearch.driving import Ego, Road, Trajectory, World, follow
from pytest_adsearch.gate.rules import Gate
from pytest_adsearch.report.chart import side_by_side
from pytest_adsearch.report.figures import draw
from pytest_adsearch.report.outputs import write_html

SHOWN = ".finding:not([hidden])"
BOX = "shape => shape.getBoundingClientRect()"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="The browser tests need: pip install playwright")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("The browser tests need Chromium on PATH. On Debian: apt-get install chromium")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=found)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report as a file. Any message on the console, dialog or request for anything else fails the test."""
    file, faults = tmp_path / "report.html", []

    def visit(*documents, anchor="", **options):
        write_html(documents, file)
        page = pages.enter_context(browser.new_page(viewport={"width": 1280, "height": 800}, offline=True, **options))
        page.set_default_timeout(120_000)
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda fault: faults.append(str(fault)))
        page.on("request", lambda request: request.url.startswith(file.as_uri()) or faults.append(request.url))
        page.goto(file.as_uri() + anchor)
        return page

    with contextlib.ExitStack() as pages:
        yield visit
    assert faults == []


def gap_on_screen(view):
    """Return the distance from the ego car to the wall in metres, measured by the car's length of 4 m."""
    wall, ego = view.locator(".actor rect.solid").evaluate_all("cars => cars.map(car => car.getBoundingClientRect())")
    return (wall["x"] - ego["x"]) / ego["width"] * 4


def gap_at(finding, time, braking=5.0):
    speed, distance = finding["values"]["speed"], finding["values"]["distance"]
    moving = min(time, speed / braking)
    return distance - speed * moving + braking * moving**2 / 2


def picture(canvas):
    canvas.scroll_into_view_if_needed()
    canvas.page.wait_for_function("canvas => canvas.width > 300", arg=canvas.element_handle())
    return canvas.evaluate("canvas => canvas.toDataURL()")


def test_the_view_and_the_plots_follow_the_slider(visit, searched):
    _, document = searched
    page = visit(document)
    assert page.locator("h1").inner_text().split() == ["failed", "3", "new", "patterns"]
    for place in (0, 1):  # The first is in the page from the start, and the second is built on demand.
        finding = document["findings"][place]
        page.locator(".matrix tbody tr").nth(place).click()
        view = page.locator(f"{SHOWN} .views svg")
        assert gap_on_screen(view) == pytest.approx(finding["margins"]["no_crash"], abs=0.15)
        for time, light in ((1, "green"), (3, "red")):
            page.locator(f"{SHOWN} input").fill(str(time))
            assert gap_on_screen(view) == pytest.approx(gap_at(finding, time), abs=0.15)
            reading = page.locator(f"{SHOWN} .reading").first.text_content()
            assert float(reading.removesuffix(" m")) == pytest.approx(gap_at(finding, time), abs=0.06)
            lit = "word => getComputedStyle(word.parentNode).display !== 'none'"
            assert [word for word in ("green", "red") if view.get_by_text(word).evaluate(lit)] == [light]


def test_playing_pausing_and_dragging_on_a_plot(visit, searched):
    page = visit(searched[1])
    slider = page.locator(f"{SHOWN} input")
    page.locator(f"{SHOWN} [data-seek]").nth(1).click()
    assert slider.input_value() == "0"
    page.get_by_role("button", name="Play").click()
    page.wait_for_function("slider => slider.valueAsNumber > 0.1", arg=slider.element_handle())
    plot = page.locator(f"{SHOWN} .plots svg").first
    tick = plot.locator("text", has_text="4").first.bounding_box()
    plot.click(position={"x": tick["x"] + tick["width"] / 2 - plot.bounding_box()["x"], "y": 80})
    page.wait_for_timeout(100)
    assert float(slider.input_value()) == pytest.approx(4, abs=0.05)
    assert page.locator(f"{SHOWN} .play").inner_text() == "Play"


def test_it_works_by_keyboard_and_a_link_keeps_the_choice(visit, searched):
    findings = searched[1]["findings"]
    page = visit(searched[1], anchor="#t1-2")
    assert page.locator(f"{SHOWN} .replay code").inner_text() == findings[1]["replay"]
    page.locator(".matrix [aria-expanded=true]").press("ArrowDown")
    assert page.locator(f"{SHOWN} .replay code").inner_text() == findings[2]["replay"]
    assert page.url.endswith("#t1-3")
    for key in ("Tab", "Tab", "Tab", "Tab", "Home", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    assert page.locator(f"{SHOWN} output").inner_text() == "0.20 s"
    with page.expect_download() as download:
        page.locator(f"{SHOWN} a[download]").press("Enter")
    assert json.loads(download.value.path().read_text())["values"] == findings[2]["values"]


def test_the_explorer_agrees_with_the_search(visit, project):
    objectives = [Objective("gap", "always(gap)"), Objective("top", "eventually(speed)", maximize=True)]
    judgement = project.judge(objectives=objectives, shrink=0)
    result, page = judgement.result, visit(project.describe(objectives=objectives, shrink=0))
    page.locator(".cross select").first.select_option("slow")
    page.locator(".cross select").last.select_option("no_crash")
    table = result.cross_table("slow", "no_crash")
    expected = [table.neither, table.only_second, table.only_first, table.both]
    assert list(map(int, page.locator(".cross tbody td").all_inner_texts())) == expected

    costs = [(each.objectives["gap"], -each.objectives["top"]) for each in result.evaluations]
    front = [one for one in costs if not any(each != one and each[0] <= one[0] and each[1] <= one[1] for each in costs)]
    picture(page.locator(".front canvas"))
    assert page.locator(".front canvas").get_attribute("aria-label").endswith(f": {len(front)}")

    canvas = page.locator(".space canvas")
    pictures = [picture(canvas)]
    page.locator(".regions input").first.uncheck()
    pictures.append(picture(canvas))
    page.locator(".space select").first.select_option(label="colour")
    pictures.append(picture(canvas))
    page.locator("#theme").click()
    assert len({*pictures, picture(canvas)}) == 4


def test_the_tree_is_drawn_with_its_critical_leaves_as_regions(visit, project):
    scenario = Scenario("s", {"road": Choice(["<b>wet</b>", "dry"]), "x": Real(0, 1, unit="m")})
    document = project.describe(
        lambda case: {"gap": 1 if case.road == "dry" else 0.6 - case.x},
        scenario,
        [Requirement("safe", "always(gap > 0)")],
        backend="nsga2-dt",
        budget=120,
        options={"preset": "paper"},
    )
    (region,) = document["regions"]
    page = visit(document)
    leaf = page.locator(".tree .node.critical")
    assert "region 1" in leaf.inner_text()
    assert f"100% of {region['cases']} critical" in leaf.inner_text()
    assert "road in {<b>wet</b>}" in page.locator(".tree").inner_text()
    root = page.locator(".tree .node").first
    assert "of 120 critical" in root.inner_text()
    assert leaf.bounding_box()["x"] > root.bounding_box()["x"] + 30
    assert "the search's own" in page.locator(".regions").inner_text()


def test_a_point_names_its_simulation_and_chooses_its_pattern(visit, project):
    scenario = Scenario("corners", {"a": Choice([0, 1]), "b": Real(0, 1, step=1)})
    requirements = [Requirement("a", "a < 1"), Requirement("b", "b < 1")]
    page = visit(project.describe(lambda case: case.values, scenario, requirements, backend="grid"))
    for menu in page.locator(".space select").all():
        menu.select_option(label="b")
    canvas = page.locator(".space canvas")
    picture(canvas)
    canvas.click(position={"x": 80, "y": 272})
    assert "b 0, b 0" in page.locator(".space .pointed").inner_text()
    canvas.click(position={"x": canvas.bounding_box()["width"] - 26, "y": 16})
    assert page.locator(".space .pointed").inner_text().endswith("b 1, b 1: b")
    assert page.locator(f"{SHOWN} h4").inner_text().split()[:3] == ["new", "b", "in"]


def test_old_and_new_are_shown_together(visit, project):
    document = project.describe(compare={"old": 8.0, "new": 4.0})
    page = visit(document)
    page.locator(f"{SHOWN} input").fill("2")
    gaps = [gap_on_screen(view) for view in page.locator(f"{SHOWN} .views svg").all()]
    assert gaps == pytest.approx([gap_at(document["findings"][0], 2, braking) for braking in (8, 4)], abs=0.15)
    assert page.locator(f"{SHOWN} .plots svg").first.locator(".dotted").count() == 2  # The line and its key.


def test_users_text_stays_text(visit, project):
    text = "</script><img src=x onerror=alert(1)>\"'&amp;<!--{{7*7}}"

    def simulate(case):
        case.act({})
        if case.values[text] == "other" and case.n > 0.5:
            raise ValueError(f"{text}\x00\x1b")
        trace = project.simulate(type("Case", (), {"speed": 35 * case.n, "distance": 50, "system": None}))
        trace.scene["actors"][0]["name"] = text
        return trace.with_signals({text: trace["gap"]}, units={text: text})

    variables = {text: Choice([text, "other"]), "n": Real(0, 1, unit=text)}
    scenario = Scenario(text, variables, actions=Actions(["wait", text], steps=1))
    requirements = [Requirement(text, f"always(`{text}` > 0)"), Requirement("__proto__", lambda trace: -1)]
    page = visit(project.describe(simulate, scenario, requirements, test=f"test_a.py::test_b[{text}]"))
    for row in page.locator(".matrix tbody tr").all():
        row.click()
    picture(page.locator(".space canvas"))
    assert page.locator("img").count() == 0
    assert text in page.locator("h2").inner_text()
    assert page.locator(".cross tbody th").first.inner_text() == f"{text} held"
    assert f"ValueError: {text}\\x00\\x1b" in page.locator(SHOWN).inner_text()


def test_many_kinds_of_test_share_a_page_that_fits_the_window(visit, project):
    def scalars(case):
        return {"gap": float("inf") if case.speed < 20 else 25 - case.speed, "speed": 0}

    project.judge(test="t.py::fixed", gate=Gate(accept=True))
    documents = [
        project.describe(lambda case: {"gap": 1, "speed": 0}, test="t.py::fixed"),
        project.describe(test="t.py::known", gate=Gate(accept=True)),
        project.describe(scalars, test="t.py::no_geometry"),
        project.describe(lambda case: None, test="t.py::errs"),
    ]
    page = visit(*documents, color_scheme="dark")
    assert page.locator(".tests a").all_inner_texts() == ["no_geometry", "errs", "fixed", "known"]
    assert page.locator(".tiles .figure").all_inner_texts()[:4] == ["1", "3", "3", "1"]
    assert (page.locator("#t1 .views").count(), page.locator("#t1 .plots .signal").count()) == (0, 1)
    page.locator("#jump").select_option("t3")
    assert 0 < page.locator("#t3 h2").bounding_box()["y"] < 100
    background = "getComputedStyle(document.querySelector('.card')).backgroundColor"
    assert page.evaluate(background) == "rgb(23, 28, 36)"
    page.locator("#theme").click()
    assert page.evaluate(background) == "rgb(255, 255, 255)"
    for width in (1280, 1024, 600, 380):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_shrunk_case_with_long_names_fits_a_phone(visit, project):
    scenario = Scenario("s", {"deceleration_of_the_lead_car": Real(1000, 9000, unit="mm/s²", nominal=2000.5)})
    rule = Requirement("brakes_gently_enough", "always(deceleration_of_the_lead_car < 7777.7)")
    page = visit(project.describe(lambda case: case.values, scenario, [rule]))
    assert "Before shrinking" in page.locator(".differs").inner_text()
    page.set_viewport_size({"width": 320, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_without_scripts_every_command_is_still_there(visit, searched):
    page = visit(searched[1], java_script_enabled=False)
    assert all(page.get_by_text(finding["replay"]).is_visible() for finding in searched[1]["findings"])


def test_the_attached_top_view_plays_by_itself(browser, searched, tmp_path):
    document = searched[1]
    file = tmp_path / "view.svg"
    file.write_text(side_by_side([view.svg for view in draw(document, document["findings"][0]).views]))
    with browser.new_page(offline=True) as page:
        page.goto(file.as_uri())
        place = "document.querySelector('.clock .dot').getBoundingClientRect().x"
        start = page.evaluate(place)
        assert page.wait_for_function(f"Math.abs({place} - {start}) > 10").json_value()


def test_the_top_view_shows_the_plan_of_the_moment(visit, project):
    def planner(ego, others):
        reach = 10 if ego.time < 0.99 else 20
        return None if ego.time > 1.99 else Trajectory([0, reach / 10], [ego.x, ego.x + reach], [0, 0])

    def simulate(case):
        return Builtin().run(World(Road(), Ego(speed=10, length=4), duration=3), follow(planner, period=0.5))

    page = visit(project.describe(simulate, Scenario("one", {}), [Requirement("slow", "always(speed < 5)")]))
    view = page.locator(f"{SHOWN} svg[data-film]")
    for time, start, length in [(0.2, -2, 10), (1.0, 0, 20), (1.8, -3, 20), (2.5, None, 0)]:
        view.evaluate("(view, time) => { view.pauseAnimations(); view.setCurrentTime(time); }", time)
        page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        plan, car = (view.locator(css).evaluate(BOX) for css in (".plan", ".actor rect.solid"))
        metre = car["width"] / 4
        assert plan["width"] / metre == pytest.approx(length, abs=0.1)
        if length:
            assert (plan["x"] - car["x"]) / metre - 2 == pytest.approx(start, abs=0.1)
