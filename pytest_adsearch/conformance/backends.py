"""What every search backend must do."""

import dataclasses
import json
import random
from collections.abc import Callable, Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pytest

from pytest_adsearch.conformance.problems import REQUIREMENTS, SCENARIOS, TROUBLES, Body, sound_body
from pytest_adsearch.engine.backend import Backend, Proposal
from pytest_adsearch.engine.evaluator import Evaluator, Job
from pytest_adsearch.engine.options import ENGINE_OPTIONS
from pytest_adsearch.engine.phases import run_search
from pytest_adsearch.engine.plan import Plan, make_plan
from pytest_adsearch.engine.registry import Registry
from pytest_adsearch.engine.result import COMPLETE, SearchResult
from pytest_adsearch.engine.runner import InProcess
from pytest_adsearch.engine.steering import Briefing
from pytest_adsearch.errors import Unsupported
from pytest_adsearch.spec.evaluation import Outcome
from pytest_adsearch.spec.scenario import Scenario

_Planner: TypeAlias = Callable[[Scenario], Plan]


class BackendConformance:
    """Set `backend` to the registered name. `budget` should be enough for a few rounds under the `options`."""

    backend: ClassVar[str]
    options: ClassVar[Mapping[str, Any]] = {}
    budget: ClassVar[int] = 300

    @pytest.fixture
    def plan(self, pytestconfig: pytest.Config) -> _Planner:
        registry = Registry(pytestconfig.hook)

        def make(scenario: Scenario) -> Plan:
            problem = Evaluator(sound_body(scenario), scenario, REQUIREMENTS).problem
            return make_plan(
                problem, backend=self.backend, budget=self.budget, options=self.options, shrink=0, registry=registry
            )

        return make

    @pytest.fixture
    def fitting(self, plan: _Planner) -> Plan:
        """The first test that the backend takes. One that takes none fails, rather than skipping its way to green."""
        reasons = []
        for scenario in SCENARIOS.values():
            try:
                (planned := plan(scenario)).start_backend()
            except Unsupported as reason:
                reasons.append(f"{scenario.name}: {reason}")
            else:
                return planned
        pytest.fail("The backend fits none of the kit's tests:\n" + "\n".join(reasons), pytrace=False)

    def test_options_are_a_frozen_dataclass_with_names_of_their_own(self, fitting: Plan) -> None:
        options = fitting.backend_options
        assert options.__dataclass_params__.frozen, "Declare Options with @dataclass(frozen=True)."
        assert not {field.name for field in dataclasses.fields(options)} & set(ENGINE_OPTIONS)
        _assert_json("Options", fitting.settings())

    @pytest.mark.parametrize("shape", SCENARIOS)
    def test_searches_or_declines(
        self,
        plan: _Planner,
        shape: str,
        capfd: pytest.CaptureFixture[str],
        tmp_path: Path,
        monkeypatch: pytest.MonkeyPatch,
    ) -> None:
        try:
            (planned := plan(SCENARIOS[shape])).start_backend()
        except Unsupported as reason:
            pytest.skip(str(reason))
        monkeypatch.chdir(tmp_path)
        before = _global_random_state()
        _search(planned)
        assert _global_random_state() == before, "A global random generator was used. Draw from task.rng alone."
        assert capfd.readouterr() == ("", ""), "The backend printed. Return facts from notes() instead."
        assert not list(tmp_path.iterdir()), "The backend wrote files. Return what it learned from learned() instead."

    def test_the_seed_alone_decides_the_search(self, fitting: Plan) -> None:
        first, second = (
            [each.inputs for each in _search(fitting, runner=runner).evaluations] for runner in (InProcess, _Remote)
        )
        assert first == second, "Two searches with one seed differ, so a run could be neither repeated nor resumed."

    @pytest.mark.parametrize("trouble", TROUBLES)
    def test_goes_on_when(self, fitting: Plan, trouble: str) -> None:
        sound = sound_body(fitting.problem.scenario)
        _search(fitting, lambda case: TROUBLES[trouble](case, sound(case)))

    def test_copes_with_a_budget_of_two(self, fitting: Plan) -> None:
        _search(dataclasses.replace(fitting, budget=dataclasses.replace(fitting.budget, simulations=2)))


class _Remote(InProcess):
    """Like real workers, it sees plain data only, and finishes cases out of order."""

    def run(self, jobs: Sequence[Job], briefing: Briefing | None) -> Generator[tuple[int, Outcome], None, None]:
        done = 0
        while done < len(jobs):
            positions = range(done, len(jobs))[::-1]
            done = len(jobs)
            sent = [Job.from_plain(_assert_json("Proposal.steer", jobs[each].to_plain())) for each in positions]
            for place, outcome in super().run(sent, briefing):
                yield positions[place], Outcome.from_plain(_assert_json("Pilot.finish()", outcome.to_plain()))


def _search(plan: Plan, body: Body | None = None, runner: type[InProcess] = InProcess) -> SearchResult:
    scenario = plan.problem.scenario
    proposed: list[np.ndarray[Any, Any]] = []

    def watch_proposals(backend: Backend) -> None:
        ask = backend.ask

        def ask_and_note() -> Any:
            batch = ask()
            proposed.extend(np.array(each.point if isinstance(each, Proposal) else each) for each in batch)
            return batch

        vars(backend)["ask"] = ask_and_note

    evaluator = Evaluator(body or sound_body(scenario), scenario, REQUIREMENTS)
    result = run_search(plan, runner(evaluator), confirm=False, on_start=watch_proposals)
    assert result.stop in COMPLETE, result.detail
    assert proposed, "The backend proposed no case."
    assert all(((point >= 0) & (point <= 1)).all() for point in proposed), "A point lies outside the unit cube."
    unexpected = [
        each.error for each in result.evaluations if each.error and "simulator failed" not in each.error.message
    ]
    assert not unexpected, f"The backend's actions or policy made a simulation raise an error: {unexpected[0]}"
    _assert_json("notes()", result.notes)
    _assert_json("learned()", result.learned)
    return result


def _assert_json(what: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value))
    except (TypeError, ValueError) as error:
        raise AssertionError(f"{what} must be made of JSON's types: {error}") from None


def _global_random_state() -> int:
    return hash((random.getstate(), *(np.asarray(part).tobytes() for part in np.random.get_state(legacy=True))))
