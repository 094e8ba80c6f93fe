import dataclasses

import pytest

from pytest_adsearch import Real, Requirement, Scenario, search
from pytest_adsearch.engine.ledger import Progress
from pytest_adsearch.engine.pace import Pace
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.report.idling import idle_advice
from pytest_adsearch.report.progress import LiveProgress, Silence


@pytest.fixture(scope="module")
def result():
    return search(
        lambda case: case.values, Scenario("s", {"x": Real(0, 1)}), [Requirement("r", "x < 2")], "random", 100
    )


@pytest.mark.parametrize("phase", ["search", "baseline"])
def test_a_log_gets_a_line_each_minute_although_a_simulation_takes_five(result, phase):
    plan = make_plan(result.problem, backend="random", budget=12) if phase == "search" else None
    now, lines = [0], {}

    def write(text):
        lines[now[0]] = text

    progress = LiveProgress(plan, write, live=False, clock=lambda: now[0], label="test_a")
    for now[0] in range(1800):
        done, within = divmod(now[0], 300)
        if not within:
            progress.watch(Progress(phase, done, 0, 0, 0) if plan else Progress(phase, 0, done, 0, 0, 12 - done))
        progress.tick(write)
    assert max(later - earlier for earlier, later in zip([0, *lines], lines, strict=False)) <= 60
    assert all("time left not yet known" not in text for moment, text in lines.items() if moment > 600)
    moment, text = max(lines.items())
    assert f"{(3600 - moment) // 60} min" in text


def test_many_short_tests_give_a_line_each_minute_too():
    now, lines, silence = [0], [0], Silence(0)
    for now[0] in range(600):
        if now[0] % 5 == 0:
            progress = LiveProgress(None, lambda _: lines.append(now[0]), False, clock=lambda: now[0], silence=silence)
        progress.watch(Progress("baseline", 0, now[0] % 5, 0, 0, 5 - now[0] % 5))
    gaps = [later - earlier for earlier, later in zip(lines, [*lines[1:], 600], strict=True)]
    assert max(gaps) <= 60
    assert min(gaps[:-1]) >= 10


@pytest.mark.parametrize(
    ("backend", "batch", "busy", "seconds", "advice"),
    [
        ("random", 1, 0.5, 2, "Add --adsearch-opt batch=16"),
        ("emood", 1, 0.5, 2, "Add --adsearch-opt batch=32"),
        ("emood", 32, 0.5, 2, "try --adsearch-opt batch=64"),
        ("emood", 1, 0.9, 2, None),
        ("emood", 1, 0.5, 0.001, None),
    ],
)
def test_idle_workers_get_advice_if_an_option_can_help(result, backend, batch, busy, seconds, advice):
    pace = Pace(workers=8)
    pace.note(1, seconds, with_setup=False)
    plan = make_plan(result.problem, backend=backend, options={"batch": batch})
    text = idle_advice(plan, dataclasses.replace(result, busy=busy, seconds=50), pace)
    assert advice in text if advice else text is None


@pytest.mark.parametrize(("stop", "advice"), [("budget", "raise --adsearch-budget"), ("time", "give it more time")])
def test_a_short_search_is_told_to_raise_the_limit_that_ended_it(result, stop, advice):
    pace = Pace(workers=result.simulations)
    pace.note(1, 2, with_setup=False)
    ended = dataclasses.replace(result, busy=0.5, seconds=50, stop=stop)
    assert advice in idle_advice(make_plan(result.problem, backend="random"), ended, pace)
