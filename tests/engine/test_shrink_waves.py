import pytest

from pytest_adsearch import Real, Requirement, Scenario
from pytest_adsearch.engine.evaluator import Evaluator
from pytest_adsearch.engine.phases import run_search
from pytest_adsearch.engine.plan import make_plan

CUBE = Scenario("cube", {f"v{number}": Real(0, 100, nominal=20) for number in range(8)})
SIX = [Requirement(f"r{number}", f"v{number} < 60", level=number + 1) for number in range(6)]


@pytest.fixture
def run(virtual_workers):
    def run(requirements, workers=1, budget=400, **more):
        """Return the result, and the share of the time of shrinking in which the workers were busy."""
        evaluator = Evaluator(lambda case: case.values, CUBE, requirements)
        runner, before = virtual_workers(evaluator, workers, seed=workers), []

        def watch(progress):
            if progress.phase == "shrink" and not before:
                before.extend([runner.busy, runner.now])

        plan = make_plan(evaluator.problem, backend="random", budget=budget)
        result = run_search(plan, runner, confirm=False, watch=watch, **more)
        return result, result.shrinks and (runner.busy - before[0]) / (workers * (runner.now - before[1]))

    return run


@pytest.mark.parametrize("budget", [3, 30, 400])
def test_shrinking_costs_at_most_a_quarter_of_the_budget(run, budget):
    result, _ = run(SIX, budget=budget)
    assert result.shrinks == budget // 4


def test_the_most_critical_patterns_are_shrunk(run):
    findings = run(SIX)[0].findings
    assert len(findings) > 50
    assert [each.shrunk for each in findings] == [True] * 4 + [False] * (len(findings) - 4)
    assert all((each.example != each.original) == each.shrunk for each in findings)


def test_a_failing_pattern_comes_before_more_critical_ones_that_are_known(run):
    result, _ = run(SIX, budget=240, fails=lambda finding: finding.pattern == ("r0",))
    values = result.patterns["r0",].values
    assert {name for name, value in values.items() if value != 20} == {"v0"}
    assert 60 <= values["v0"] <= 62


@pytest.mark.parametrize("requirements", [SIX, SIX[:2], [Requirement("sum", "v0 + v1 + v2 + v3 + v4 + v5 < 400")]])
def test_all_workers_shrink_and_their_number_changes_nothing(run, requirements):
    (alone, _), (spread, busy) = run(requirements), run(requirements, workers=8)
    assert spread == alone
    assert busy > 0.45  # One case at a time would give 0.125.


def test_steps_taken_ahead_reach_the_boundary(run):
    result, _ = run([Requirement("r", "v3 < 63.7 or v5 > 11.3")], budget=300)
    changed = {name: value for name, value in result.patterns["r",].values.items() if value != 20}
    assert changed == {"v3": pytest.approx(64.5, abs=0.8), "v5": pytest.approx(10.5, abs=0.8)}
