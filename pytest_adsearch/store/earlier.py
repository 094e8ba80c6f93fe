"""A test's stored cases, held against today's scenario."""

from collections.abc import Sequence
from pathlib import Path

from pytest_adsearch.engine.phases import Earlier
from pytest_adsearch.engine.result import Finding
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.store.cases import StoredCase, essence, fit


class EarlierCases:
    """Those that no longer fit are `problems`: nothing shows that their failure is gone."""

    def __init__(self, cases: list[StoredCase], scenario: Scenario) -> None:
        self._scenario = scenario
        self.fitting: list[tuple[StoredCase, Earlier]] = []
        self.problems: list[str] = []
        self.warnings: list[str] = []
        for case in cases:
            try:
                self.fitting.append((case, self._fitted(case)))
            except InputError as reason:
                self.problems.append(
                    f"The stored case {case.path} no longer fits the scenario: {reason}."
                    " Edit the file, widen the scenario, or delete the file if the case no longer matters."
                )
        known = {*scenario.variables, *scenario.derived}
        if gone := sorted({name for case, _ in self.fitting for name in case.inputs.values} - known):
            self.warnings.append(f"Stored cases set {', '.join(gone)}, which the scenario lacks now. They ran without.")

    def path_of(self, finding: Finding, shrunk: bool) -> Path | None:
        """Return the file that holds this finding already, if there is one."""
        inputs = essence(finding.example.inputs, self._scenario)
        for case, earlier in self.fitting:
            same = earlier.inputs == inputs and set(case.violated) == set(finding.pattern)
            if same and (earlier.original or not shrunk):
                return case.path
        return None

    def violated_now(self, pattern: frozenset[str], replayed: Sequence[Evaluation]) -> set[str]:
        """Return what the cases that were stored for a pattern violated in their replays."""
        own = [inputs for case, earlier in self.fitting if set(case.violated) == pattern for inputs in earlier]
        return {name for each in replayed if essence(each.inputs, self._scenario) in own for name in each.pattern}

    def _fitted(self, case: StoredCase) -> Earlier:
        inputs = fit(case.inputs, self._scenario)
        try:
            return Earlier(inputs, case.original and fit(case.original, self._scenario))
        except InputError:  # The shrunk case is nearer to nominal, and stands for the finding alone.
            return Earlier(inputs, inputs)
