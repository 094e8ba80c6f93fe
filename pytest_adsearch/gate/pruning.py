"""Finding and removing what is stored for tests, variables and requirements that are gone."""

import contextlib
import dataclasses
import zipfile
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime, timezone
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from pytest_adsearch.errors import InputError
from pytest_adsearch.files import read_versioned
from pytest_adsearch.gate import moving
from pytest_adsearch.gate.baseline_file import baseline_paths, read_baseline
from pytest_adsearch.gate.known import Accepted, KnownFile, joined_simulators
from pytest_adsearch.gate.owners import Owners
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.store.cases import FORMAT, CaseFolder, case_folder, fit, write_case
from pytest_adsearch.store.workspace import untracked


class Step(NamedTuple):
    text: str
    do: Callable[[], object]


def plan_pruning(directory: Path, owners: Owners, problems: Mapping[str, Problem]) -> list[Step]:
    """A test that was only renamed keeps its files."""
    former = {orphan.heir: orphan.test for orphan in owners.orphans if orphan.heir}
    steps = [
        step for test, problem in problems.items() for step in _outdated(directory, former.get(test, test), problem)
    ]
    for orphan in owners.orphans:
        if orphan.heir:
            move = partial(moving.move_test, directory, orphan.test, orphan.heir)
            steps.append(Step(f"move {orphan.test} to {orphan.heir}", move))
        else:
            steps.append(Step(f"remove everything of {orphan.test}", partial(_remove_test, directory, orphan.test)))
    return steps


def back_up(directory: Path) -> Path:
    """Not every stored file is in git yet."""
    path = untracked(directory, "runs") / f"before-prune-{datetime.now(timezone.utc):%Y%m%dT%H%M%S.%f}.zip"
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for pattern in ("known.json", "baselines/*.json", "cases/*/*.json"):
            for file in sorted(directory.glob(pattern)):
                archive.write(file, file.relative_to(directory))
    return path


def _outdated(directory: Path, test: str, problem: Problem) -> Iterator[Step]:
    scenario, unused, shown = problem.scenario, set(), set[str]()
    kept = {*scenario.variables, *scenario.derived}
    for case in CaseFolder(directory, test).cases:
        try:
            fit(case.inputs, scenario)
            shown.update(case.violated)
            unused |= case.inputs.values.keys() - kept
        except InputError as reason:
            shown_as = case.path.relative_to(directory)
            if case.original and _fits(case.original, scenario):
                shown.update(case.violated)
                yield Step(
                    f"keep only the case before shrinking in {shown_as}: {reason}", partial(_unshrink, case.path)
                )
            else:
                yield Step(f"remove {shown_as}: {reason}", case.path.unlink)
    if unused:
        drop = partial(moving.edit_cases, directory, test, partial(_keep_values, kept))
        yield Step(f"remove the variable {', '.join(sorted(unused))} from the cases of {test}", drop)
    accepted = KnownFile(directory).read().get(test, {})
    baselines = list(map(read_baseline, baseline_paths(directory, test)))
    rows = [row for each in baselines for row in each.rows if not scenario.misfit(row.inputs.values)]
    shown.update(name for row in rows for name, reading in row.readings.items() if reading.violated)
    # As after a range was narrowed. No run could ever call such a pattern fixed, and it would go on excusing.
    judged = {name for row in rows for name in row.readings}
    unshown = [names for names in accepted if (names & judged & {*problem.names}) - shown]
    outdated = [names for names, known in accepted.items() if known.retired or names - {*problem.names}]
    if listed := ", ".join("+".join(sorted(names)) for names in dict.fromkeys([*outdated, *unshown])):

        def change(before: Accepted) -> Accepted:
            rest = {names: known for names, known in before.items() if names not in unshown}
            return _keep_requirements(frozenset(problem.names), rest)

        update = partial(KnownFile(directory).update, test, change)
        yield Step(f"remove {listed} from the known patterns of {test}", update)


def _fits(inputs: Inputs, scenario: Scenario) -> bool:
    try:
        fit(inputs, scenario)
    except InputError:
        return False
    return True


def _unshrink(path: Path) -> None:
    content = read_versioned(path, FORMAT)
    original = content.pop("original")
    write_case(path, {key: value for key, value in content.items() if key not in ("actions", "depths")} | original)


def _keep_values(kept: set[str], content: dict[str, Any]) -> None:
    for part in filter(None, (content, content.get("original"))):
        part["values"] = {name: value for name, value in part["values"].items() if name in kept}
    content["units"] = {name: unit for name, unit in content.get("units", {}).items() if name in kept}


def _keep_requirements(kept: frozenset[str], accepted: Accepted) -> Accepted:
    """Without one of its requirements, a known pattern's cases show the rest, and that is as known as it was."""
    after = {names: known for names, known in accepted.items() if names <= kept and not known.retired}
    for names, known in accepted.items():
        if (rest := names & kept) and rest != names and not known.retired:
            margins, limits, depths = (
                {name: value for name, value in each.items() if name in kept}
                for each in (known.margins, known.limits, known.depths)
            )
            same = after.setdefault(rest, dataclasses.replace(known, margins=margins, limits=limits, depths=depths))
            after[rest] = dataclasses.replace(
                same,
                margins=_lowest(same.margins, margins),
                depths=_lowest(same.depths, depths),
                limits=dict(sorted([*same.limits.items(), *limits.items()])),  # The stricter comes last, and stays.
                simulators=joined_simulators(same, known),
                nominal=same.nominal or known.nominal,
                reason="; ".join(dict.fromkeys(filter(None, (same.reason, known.reason)))),
                other={**known.other, **same.other},
            )
    return after


def _lowest(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {name: min(first.get(name, 0.0), second.get(name, 0.0)) for name in {**first, **second}}


def _remove_test(directory: Path, test: str) -> None:
    for path in (*case_folder(directory, test).glob("*.json"), *baseline_paths(directory, test)):
        path.unlink()
    with contextlib.suppress(OSError):
        case_folder(directory, test).rmdir()
    if test in KnownFile(directory).read():
        KnownFile(directory).update(test, lambda _: {})
