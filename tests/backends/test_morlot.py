import dataclasses
import itertools
import json
import math
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest

from adsearch_backends.morlot.tables import BY_STATE, TablePolicy
from adsearch_scenarios import convoy
from pytest_adsearch import Actions, Choice, Real, Requirement, Scenario, search
from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.plan import make_plan
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.errors import AdsearchError, InputError, Unsupported
from pytest_adsearch.spec.evaluation import Evaluation, Inputs

DQN = pytest.param("morlot-dqn", marks=pytest.mark.skipif(not find_spec("torch"), reason="needs torch"))
both_learners = pytest.mark.parametrize("backend", ["morlot", DQN])
CONVOY = (convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS)
MOVES = {"stay": 0, "up": 1, "down": -1}


def line(steps=20, state=None, variables=None, names=MOVES, **more):
    actions = Actions(names, steps=steps, state={"x": 1} if state is None else state)
    return Scenario("line", variables or {}, actions=actions, **more)


def walker(steps=20, extra=None):
    def walk(case):
        places = [0]
        for _ in range(steps):
            places.append(places[-1] + MOVES.get(case.act({"x": places[-1], **(extra or {})}), 0))
        return {"x": places, "hidden": places}

    return walk


def violated(result):
    return {name for pattern in result.patterns for name in pattern}


class Driver:
    """Asks and tells by hand, so that a test can look inside the backend."""

    def __init__(self, simulate, scenario, requirements, backend="morlot", budget=100, **options):
        evaluator = Evaluator(simulate, scenario, requirements)
        self.plan = make_plan(evaluator.problem, backend=backend, budget=budget, options=options)
        self.backend, self.runner = self.plan.start_backend(), InProcess(evaluator)

    def round(self):
        self.proposals = self.backend.ask()
        jobs = [Job(Inputs({}), False, proposal.steer) for proposal in self.proposals]
        evaluations = [
            Evaluation(self.plan.problem, 1, Inputs({}, outcome.actions), outcome, self.proposals[place].point)
            for place, outcome in self.runner.run(jobs, self.backend.briefing)
        ]
        self.backend.tell(evaluations)
        return evaluations


def test_the_papers_preset_updates_its_tables_as_the_pseudocode_does():
    requirements = [Requirement("low", "always(x < 3)"), Requirement("high", "always(x > -8)")]
    driver = Driver(walker(6), line(6), requirements, preset="paper")
    tables = [{}, {}]
    margins = (lambda x: 3 - x, lambda x: x + 8)
    largest = [0, 0]
    for _ in range(6):
        walks = [(each.actions, np.cumsum([0, *map(MOVES.get, each.actions)]).tolist()) for each in driver.round()]
        for number, (q, margin) in enumerate(zip(tables, margins, strict=True)):
            largest[number] = max(largest[number], *(margin(x) for _, places in walks for x in places[1:]))
            for actions, places in walks:
                for step, action in enumerate(actions):
                    here, there = places[step : step + 2]
                    reward = largest[number] / margin(there) if margin(there) > 0 else 1_000_000
                    future = max(q.get((there, other), 0) for other in MOVES) if step < 5 else 0
                    old = q.get((here, action), 0)
                    q[here, action] = old + 0.01 * (reward + 0.9 * future - old)
    rows = driver.backend.tables.rows
    for number, q in enumerate(tables):
        found = {(x, list(MOVES)[a]): values[number] for (x,), row in rows.items() for a, values in row.items()}
        assert found == pytest.approx(q)
    assert max(tables[0].values()) > 1000


def test_the_papers_epsilon_falls_to_a_tenth_over_a_fifth_of_the_budget():
    driver = Driver(walker(), line(2000), [Requirement("far", "always(x < 99)")], budget=40, preset="paper", round=16)
    explored = [len(proposal.steer["explore"]) / 2000 for proposal in driver.backend.ask()]
    assert explored == pytest.approx([max(0.1, 1 - 0.9 * episode / 8) for episode in range(16)], abs=0.04)


def test_the_closest_requirement_not_yet_violated_chooses_the_action():
    requirements = [Requirement("a", "always(x < 2)"), Requirement("b", "always(x > -4)")]
    policy = TablePolicy(line(), requirements)
    policy.update([(BY_STATE, [((x,), a, v) for x in range(-9, 9) for a, v in ((1, [1, 0]), (2, [0, 1]))])])
    orders = {"seed": 0, "hold": 1, "explore": [], "targets": [0, 1], "usual": [0, 0], "watch": True}
    pilot = policy.pilot(orders | {"scales": [1, 1], "advice": [BY_STATE]})
    assert [pilot.act({"x": x}) for x in (0, -2, 1, 3, 1)] == ["up", "down", "up", "down", "down"]
    assert policy.pilot(orders | {"scales": [1, 10], "advice": [BY_STATE]}).act({"x": 0}) == "down"


@both_learners
def test_a_learner_violates_the_convoys_requirements_and_its_findings_replay(backend):
    result = search(*CONVOY, backend=backend, budget=500)
    assert len(violated(result)) >= 3
    replay = Evaluator(*CONVOY)
    for example in result.patterns.values():
        assert replay(Job(example.inputs)).margins == example.outcome.margins


def test_no_convoy_requirement_falls_to_a_short_manoeuvre():
    replay = Evaluator(*CONVOY)
    for action in convoy.CONVOY.actions.names:
        for start in (0, 10, 30):
            assert not any(replay(Job(Inputs({}, ("wait",) * start + (action,) * 9))).violated)


@both_learners
def test_a_learner_reacts_where_no_fixed_sequence_works(backend):
    def echo(case):
        cues, score, scores = random.Random(case.seed), 0, []
        for _ in range(20):
            cue = cues.choice([-1, 1])
            score += cue * MOVES[case.act({"x": cue, "score": score})]
            scores.append(score)
        return {"score": scores}

    problem = (echo, line(), [Requirement("missed_one", "always(score < 19.5)")])
    assert violated(search(*problem, backend=backend, budget=500))
    assert not violated(search(*problem, backend="random", budget=500))


@both_learners
@pytest.mark.parametrize(
    "check",
    [
        "always(hidden < 19.5)",
        "eventually[20, 20](x < 19.5)",
        "always(x * 1e-9 < 19.5e-9)",
        lambda trace: 1e9 * (19.5 - trace["x"][-1]),
    ],
    ids=["only in the trace", "no invariant", "tiny", "function"],
)
def test_any_kind_of_margin_guides_it(backend, check):
    names = [*MOVES, *"abcdefghijkl"]
    requirements = [Requirement("near_but_safe", "always(x * 0 + 1e-12 > 0)"), Requirement("top", check)]
    result = search(walker(), line(names=names, state={}), requirements, backend=backend, budget=300)
    assert violated(result) == {"top"}
    assert not violated(search(walker(), line(names=names), requirements, backend="random", budget=300))


@both_learners
def test_a_limit_on_steps_far_beyond_any_episode_does_no_harm(backend):
    def there_and_back(trace):
        return abs(trace["x"][10] - 10) + abs(trace["x"][20]) - 3

    # It needs a turn half-way, which decisions spaced for 2,500 steps would not allow.
    problem = (walker(), line(steps=2500), [Requirement("returns", there_and_back)])
    assert all(violated(search(*problem, backend, budget=150, seed=seed)) for seed in range(3))


@both_learners
def test_static_variables_are_searched_with_the_actions(backend):
    scenario = line(variables={"gain": Real(0, 1), "mode": Choice(["off", "on"])}, constraints=["gain <= 0.9"])

    def walk(case):
        return {"x": np.array(walker()(case)["x"]) * case.gain * (1 if case.mode == "on" else 0.5)}

    result = search(walk, scenario, [Requirement("top", "always(x < 17)")], backend=backend, budget=400)
    assert violated(result)
    assert max(evaluation.values["gain"] for evaluation in result.evaluations) <= 0.9


@pytest.mark.filterwarnings("ignore::pytest_adsearch.errors.AdsearchWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(("backend", "options"), [("morlot", {}), ("morlot", {"preset": "paper"}), ("morlot-dqn", {})])
def test_odd_episodes_are_ordinary(backend, options, tmp_path):
    if backend == "morlot-dqn":
        pytest.importorskip("torch")

    def odd(case):
        kind = case.seed % 7
        signals = {"x": 0, "ttc": math.inf, "gone": [math.nan, None][kind % 2], "light": "red", "on": True}
        for _ in range([0, 1, 5, 20, 20, 3, 3][kind]):
            case.act(signals)
        if kind == 5:
            case.reject()
        if kind == 6:
            raise RuntimeError("the simulator fell over")
        return {"x": [kind], "ttc": [math.inf]}

    state = dict.fromkeys(["x", "ttc", "gone", "light", "on"], 1)
    requirements = [
        Requirement("endless", "always(ttc > 1)"),
        Requirement("flat", lambda trace: True),
        Requirement("lost", lambda trace: -math.inf if trace["x"][0] == 2 else 0.0),
    ]
    for files in ({"save": tmp_path / "q.json"}, {"load": tmp_path / "q.json"}):
        result = search(odd, line(state=state), requirements, backend=backend, budget=60, options=options | files)
        assert len(result.evaluations) == 60
        assert list(result.patterns) == [("lost",)]
        assert [finding.example.error.kind for finding in result.errors] == ["RuntimeError"]


@both_learners
def test_workers_and_global_random_state_make_no_difference(backend):
    before = random.getstate(), np.random.get_state()[1].tolist()
    alone = search(*CONVOY, backend=backend, budget=90, seed=3)
    with ThreadPoolExecutor(3) as pool:
        together = search(*CONVOY, backend=backend, budget=90, seed=3, executor=pool)
    assert [each.actions for each in alone.evaluations] == [each.actions for each in together.evaluations]
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


def test_torch_is_left_as_it_was_found():
    torch = pytest.importorskip("torch")
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    torch.set_num_threads(2)
    try:
        with torch.inference_mode():
            search(*CONVOY, backend="morlot-dqn", budget=20)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
    assert torch.equal(state, torch.get_rng_state())


def test_without_torch_it_says_how_to_install_it_and_a_worker_needs_none():
    script = """
import sys
sys.modules["torch"] = None
import adsearch_backends.morlot.network
from adsearch_backends.morlot.tables import BY_STATE, TablePolicy
from adsearch_scenarios import convoy
from pytest_adsearch import search
search(convoy.simulate, convoy.CONVOY, convoy.REQUIREMENTS, backend="morlot-dqn")
"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False).stderr
    assert "pip install 'torch>=" in error.splitlines()[-1]


def test_the_archive_holds_the_shortest_violating_sequence():
    result = search(walker(), line(), [Requirement("top", "always(x < 4.5)")], backend="morlot", budget=100)
    heights = [np.cumsum([MOVES[action] for action in each.actions]) for each in result.evaluations if each.pattern]
    entry = result.notes["archive"]["top"]
    assert entry["steps"] == min(int(np.argmax(each > 4.5)) + 1 for each in heights) == 5
    assert entry["actions"] == [["up", 5]]


NEVER = Requirement("never", "always(x * 0 + 1 > 0)")


def late_aims(driver):
    """Return the targets of the last 200 of 400 episodes."""
    aims = []
    for _ in range(50):
        driver.round()
        aims += [proposal.steer["targets"] for proposal in driver.proposals]
    return aims[200:]


def test_a_requirement_that_resists_gives_turns_to_one_that_comes_closer():
    clock = itertools.count()

    def closing_in(case):
        return walker()(case) | {"gap": 0.97 ** next(clock)}

    aims = late_aims(Driver(closing_in, line(), [NEVER, Requirement("nearing", "always(gap > 0)")]))
    assert 10 < aims.count([0]) < 45
    assert aims.count([0]) + aims.count([1]) == 200


@pytest.mark.parametrize(
    ("backend", "options", "least", "most"),
    [("morlot", {}, 15, 60), ("morlot-dqn", {}, 15, 60), ("morlot", {"preset": "paper"}, 200, 200)],
)
def test_the_last_requirement_left_does_not_take_the_whole_budget(backend, options, least, most):
    if backend == "morlot-dqn":
        pytest.importorskip("torch")
    driver = Driver(walker(), line(), [NEVER, Requirement("top", "always(x < 1.5)")], backend, **options)
    assert least <= late_aims(driver).count([0]) <= most


def test_a_journal_of_equal_turns_resumes_with_all_its_results(direct, monkeypatch):
    calls = itertools.count()

    def interrupted(case):
        if next(calls) == 150:
            raise KeyboardInterrupt
        return walker()(case)

    vars(direct).update(scenario=line(), requirements=[NEVER, Requirement("top", "always(x < 1.5)")], body=interrupted)
    with monkeypatch.context() as release:
        release.setattr("adsearch_backends.morlot.turns._FULL_TURNS", math.inf)
        before = direct.search(backend="morlot", budget=200).result
    after = direct.search(backend="morlot", budget=200, resume=True).result
    assert (before.simulations, after.simulations) == (150, 200)
    assert [each.inputs for each in after.evaluations[:150]] == [each.inputs for each in before.evaluations]


def test_a_round_sends_only_what_it_changed():
    driver = Driver(*CONVOY)
    for _ in range(20):
        driver.round()
    briefing = driver.backend.briefing
    [[(_, entries), _]] = briefing.since(briefing.version - 1)[3]
    assert 0 < len(entries) <= 8 * 30 < sum(map(len, driver.backend.tables.rows.values()))


@pytest.mark.parametrize("backend", ["morlot", "morlot-dqn"])
def test_a_test_without_actions_names_a_backend_that_fits(backend):
    with pytest.raises(Unsupported, match=r"has no actions.*emood"):
        search(
            lambda case: {"x": 1}, Scenario("still", {"a": Real(0, 1)}), [Requirement("r", "x > 0")], backend=backend
        )


def test_a_batch_is_honoured():
    assert len(Driver(*CONVOY, batch=50).backend.ask()) == 50


TOP = [Requirement("top", "always(x < 17.5)")]
MANY = [*MOVES, *"abcdefghijkl"]


@both_learners
def test_what_was_learned_starts_the_next_search(backend, tmp_path):
    problem, file = (walker(), line(names=MANY), TOP), tmp_path / "q.json"
    search(*problem, backend=backend, budget=300, options={"save": file})
    assert violated(search(*problem, backend=backend, budget=9, seed=1, options={"load": file}))
    assert not violated(search(*problem, backend=backend, budget=9, seed=1))


def test_what_was_learned_does_not_trap_the_search_of_a_system_that_differs(tmp_path):
    def mirrored(case):
        return {"x": -np.array(walker()(case)["x"])}

    file = tmp_path / "q.json"
    search(walker(), line(names=MANY), TOP, backend="morlot", budget=300, options={"save": file})
    assert violated(search(mirrored, line(names=MANY), TOP, backend="morlot", budget=300, options={"load": file}))


@both_learners
@pytest.mark.parametrize(
    ("scenario", "requirements", "options", "named"),
    [
        (line(names=["stay", "down", "up"]), TOP, {}, "actions"),
        (line(state={"x": 2}), TOP, {}, "state"),
        (line(steps=25), TOP, {}, "steps"),
        (line(), [Requirement("other", "always(x < 1)")], {}, "requirements"),
        (line(), TOP, {"hold": 4}, "hold"),
    ],
)
def test_learning_from_another_test_is_refused(backend, scenario, requirements, options, named, tmp_path):
    file = tmp_path / "q.json"
    search(walker(), line(), TOP, backend=backend, budget=10, options={"save": file})
    with pytest.raises(AdsearchError, match=f"belongs to other {named}"):
        search(walker(), scenario, requirements, backend=backend, options=options | {"load": file})


def _damaged(data):
    """Yield copies with one part, at any depth, replaced by something wrong."""
    for wrong in (None, "text", [[["?"]]], math.inf):
        yield wrong
    places = data if isinstance(data, dict) else {0, len(data) - 1} if isinstance(data, list) and data else ()
    for place in places:
        for wrong in _damaged(data[place]):
            copy = data.copy()
            copy[place] = wrong
            yield copy


@both_learners
def test_damage_anywhere_in_what_was_saved_is_a_clear_error(backend):
    problem = (walker(), line(variables={"a": Real(0, 1)}), TOP)
    learned = json.loads(json.dumps(search(*problem, backend=backend, budget=10).learned))
    plan = make_plan(Evaluator(*problem).problem, backend=backend)
    dataclasses.replace(plan, learned=learned).start_backend()
    for damaged in filter(None, _damaged(learned)):
        with pytest.raises(InputError, match="learn afresh"):
            dataclasses.replace(plan, learned=damaged).start_backend()
