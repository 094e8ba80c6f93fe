"""A test's stored cases, held against today's scenario."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from pytest_adsearch.engine.phases import Earlier
from pytest_adsearch.engine.result import Finding
from pytest_adsearch.engine.stale_logs import wrote_its_logs
from pytest_adsearch.errors import InputError
from pytest_adsearch.spec.evaluation import Evaluation, Inputs
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.store.cases import StoredCase, essence, fit


class EarlierCases:
    """Those that no longer fit are `problems`: nothing shows that their failure is gone.

    `borrowed` cases may be another test's. Those that fit are replayed too, and what they show is stored anew.
    """

    def __init__(self, cases: Sequence[StoredCase], scenario: Scenario, borrowed: Sequence[StoredCase] = ()) -> None:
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
                    " Edit the file or widen the scenario. If the case no longer matters, run: adsearch prune"
                )
        self.to_replay = [earlier for _, earlier in self.fitting]
        for case in borrowed:
            with contextlib.suppress(InputError):
                self.to_replay.append(self._fitted(case))
        if gone := sorted({name for case, _ in self.fitting for name in self._dropped(case)}):
            new = {name for case, _ in self.fitting for name in self._added(case)}
            self.warnings.append(
                f"Stored cases set {', '.join(gone)}, which the scenario lacks now. They ran without."
                f" {_mend(gone, new)}"
            )

    def path_of(self, finding: Finding, shrunk: bool) -> Path | None:
        """Return the file that holds this finding already, if there is one."""
        inputs = essence(finding.example.inputs, self._scenario)
        for case, earlier in self.fitting:
            same = earlier.inputs == inputs and set(case.violated) == set(finding.pattern)
            if same and (earlier.original or not shrunk):
                return case.path
        return None

    def with_replays(self, replayed: Sequence[Evaluation]) -> Iterator[tuple[StoredCase, Evaluation]]:
        """Pair each case with its replay. A drive that ended early took only the first of its actions."""
        for case, earlier in self.fitting:
            if replay := replay_of(earlier.inputs, replayed):
                yield case, replay

    def runs_of(
        self, pattern: frozenset[str], simulator: str | None, replayed: Sequence[Evaluation]
    ) -> list[Evaluation]:
        """Return the replays of a pattern's own cases: on the simulator that found them, with all their variables."""
        own = [
            inputs
            for case, earlier in self.fitting
            if set(case.violated) == pattern and case.simulator == simulator and not self._dropped(case)
            for inputs in filter(None, earlier)
        ]
        return [each for each in replayed if any(_is_replay(each, inputs) for inputs in own)]

    def untested(self, replayed: Sequence[Evaluation]) -> Iterator[str]:
        """Describe the stored failures that pass only because they no longer run as they were found."""
        renamed = []
        originals = {case.path: replay_of(earlier.original, replayed) for case, earlier in self.fitting}
        for case, evaluation in self.with_replays(replayed):
            # The shrunk case lies near the boundary, so that it passes says little.
            original = None if evaluation.pattern or evaluation.error else originals[case.path]
            if "rejected" in (evaluation.outcome.status, original and original.outcome.status):
                yield (
                    f"The body now rejects the stored case {case.path}, so nothing shows that its failure is gone."
                    " If the case no longer matters, delete the file."
                )
            elif case.inputs.actions and evaluation.judged and not (evaluation.actions or evaluation.pattern):
                yield f"The body never called case.act() in the stored case {case.path}, so its actions were not tried."
            elif case.wrote_log and wrote_its_logs(evaluation) is False and not evaluation.pattern:
                yield f"The simulator wrote no log for the stored case {case.path}, so it was judged by an older one."
            elif self._dropped(case) and self._added(case) and evaluation.judged:
                renamed += [case] * (not set(case.violated) & set(evaluation.pattern))
        if renamed:
            gone, new = sorted(self._dropped(renamed[0])), self._added(renamed[0])
            yield (
                f"{len(renamed)} of the stored cases no longer fail, but ran without {', '.join(gone)}, which the"
                f" scenario lacks now. {_mend(gone, new)}"
            )

    def _dropped(self, case: StoredCase) -> set[str]:
        return case.inputs.values.keys() - {*self._scenario.variables, *self._scenario.derived}

    def _added(self, case: StoredCase) -> set[str]:
        return self._scenario.variables.keys() - case.inputs.values.keys()

    def _fitted(self, case: StoredCase) -> Earlier:
        inputs = fit(case.inputs, self._scenario)
        try:
            return Earlier(inputs, case.original and fit(case.original, self._scenario))
        except InputError:  # The shrunk case is nearer to nominal, and stands for the finding alone.
            return Earlier(inputs, inputs)


def replay_of(inputs: Inputs | None, replayed: Sequence[Evaluation]) -> Evaluation | None:
    return next((each for each in replayed if inputs and _is_replay(each, inputs)), None)


def _is_replay(evaluation: Evaluation, inputs: Inputs) -> bool:
    shared = min(len(evaluation.actions), len(inputs.actions))
    same_actions = evaluation.actions[:shared] == inputs.actions[:shared]
    return evaluation.values == inputs.values and evaluation.seed == inputs.seed and same_actions


def _mend(gone: Sequence[str], new: set[str]) -> str:
    names = [gone[0], *new] if len(gone) == len(new) == 1 else ["OLD", "NEW"]
    command = shlex.join(["adsearch", "move", "--variable", *names])
    return f"After a rename, update the cases with: {command}. If the variable was deleted: adsearch prune"
