"""Found cases, one readable JSON file each. A file is named after its content, so none is ever overwritten."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pytest_adsearch.engine.faults import time_limit_of
from pytest_adsearch.engine.result import Finding
from pytest_adsearch.engine.stale_logs import wrote_its_logs
from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.files import StorageError, read_versioned, reading, to_json, write_atomically
from pytest_adsearch.spec.actions import from_segments, to_segments
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.patterns import Pattern
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import Real

FORMAT = 1
_LONGEST_SLUG = 60


@dataclass(frozen=True)
class StoredCase:
    """`original` is the case before shrinking, if it went through that. `timeout` is the limit that it overran.

    `margins` are those of its day, or the lower depths. `body` is a digest of the test's function. It is `paired` if a
    comparison found it under a baseline, and so it fails only together with the cases around it. It is not
    `repeatable` if its verdict varied when it was found, and `noisy` if its margins did.
    With `wrote_log`, its simulation wrote the log that the
    body returned.
    """

    path: Path
    test: str
    simulator: str | None
    violated: Pattern
    inputs: Inputs
    original: Inputs | None
    timeout: float | None = None
    scenario: str = ""
    margins: Mapping[str, float] = field(default_factory=dict)
    body: str = ""
    paired: bool = False
    repeatable: bool = True
    wrote_log: bool = False
    noisy: bool = False
    original_margins: Mapping[str, float] = field(default_factory=dict)

    @property
    def id(self) -> str:
        return self.path.stem.rpartition("-")[2]


def read_case(path: Path) -> StoredCase:
    content = read_versioned(path, FORMAT)
    with reading(path):
        inputs = _inputs(content, content["seed"])
        original = _inputs(content["original"], content["seed"]) if content.get("original") else None
        violated = tuple(map(str, content["violated"]))
        timeout = float(content["timeout"]) if "timeout" in content else None
        if timeout is not None and not 0 < timeout < 1e8:
            raise ValueError('"timeout" must be a number of seconds above 0')
        return StoredCase(
            path,
            str(content["test"]),
            content.get("simulator"),
            violated,
            inputs,
            original,
            timeout,
            str(content.get("scenario", "")),
            _lowest_margins(content),
            str(content.get("body", "")),
            bool(content.get("paired")),
            not content.get("not_repeatable"),
            bool(content.get("wrote_log")),
            bool(content.get("noisy")),
            _lowest_margins(content.get("original") or {}),
        )


def write_case(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, _one_segment_a_line(to_json(content)))


def find_case(directory: Path, case: str) -> StoredCase:
    """Take a file's path, its name, or the id that ends its name."""
    paths = sorted((directory / "cases").glob("*/*.json"))
    for path in paths:
        if case in (path.name, path.stem, path.stem.rpartition("-")[2]):
            return read_case(path)
    if Path(case).suffix == ".json" or Path(case).is_file():
        return read_case(Path(case))
    ids = [path.stem.rpartition("-")[2] for path in paths]
    raise InputError(f"No stored case {case!r} in {directory / 'cases'}. Give a file or an id. {nearest(case, ids)}")


def fit(inputs: Inputs, scenario: Scenario) -> Inputs:
    """Return a case as today's scenario has it: a new variable is nominal. Raise `InputError` if it no longer fits."""
    if reason := scenario.misfit(inputs.values):
        raise InputError(reason)
    given = scenario.complete(inputs.values)
    for name in scenario.variables:  # A file edited by hand may have 20 for 20.0, or the reverse.
        allowed = scenario.range_of(name, given)
        given[name] = (
            float(given[name]) if isinstance(allowed, Real) else allowed.from_unit(allowed.to_unit(given[name]))
        )
    actions = essence(inputs, scenario).actions
    names, steps = (scenario.actions.names, scenario.actions.steps) if scenario.actions else ((), 0)
    if unknown := [action for action in actions if action not in names]:
        raise InputError(f"the scenario has no action {unknown[0]!r}")
    if len(actions) > steps:
        raise InputError(f"it acts for {len(actions)} steps, and the scenario has {steps}")
    return Inputs(scenario.complete(given), actions, inputs.seed)


def essence(inputs: Inputs, scenario: Scenario) -> Inputs:
    """Drop the idle actions at the end, which say nothing."""
    segments = to_segments(inputs.actions)
    if segments and scenario.actions and segments[-1][0] == scenario.actions.idle:
        return inputs._replace(actions=inputs.actions[: -segments[-1][1]])
    return inputs


def file_name_of(test: str) -> str:
    """Return a name that is safe on every file system, and differs for each test."""
    return f"{_slug(test.rpartition('::')[2])}-{_digest(test)}"


def case_folder(directory: Path, test: str) -> Path:
    return directory / "cases" / file_name_of(test)


class CaseFolder:
    """The cases of one test. `unreadable` has a message for each file that is damaged or too new."""

    def __init__(self, directory: Path, test: str) -> None:
        self._test = test
        self.path = case_folder(directory, test)
        self.cases: list[StoredCase] = []
        self.unreadable: list[str] = []
        for path in sorted(self.path.glob("*.json")):
            try:
                self.cases.append(read_case(path))
            except StorageError as error:
                self.unreadable.append(str(error))

    def save(self, finding: Finding, simulator: str | None, shrunk: bool, body: str, paired: bool) -> Path:
        example = finding.example
        scenario = example.problem.scenario
        case = _plain(essence(example.inputs, scenario))
        original = _plain(essence(finding.original.inputs, scenario)) | {"depths": finding.original.depths}
        depths = {name: depth for name, depth in example.depths.items() if depth < example.margins[name]}
        optional = {"depths": depths, "body": body, "paired": paired, "not_repeatable": not finding.repeatable}
        optional |= {"wrote_log": wrote_its_logs(example), "noisy": finding.noisy}
        content: dict[str, Any] = {
            "format": FORMAT,
            "test": self._test,
            "scenario": scenario.name,
            "simulator": simulator,
            "violated": list(example.pattern),
            **({"error": example.error.kind} if example.error else {"margins": example.margins}),
            **({"timeout": limit} if example.error and (limit := time_limit_of(example.error)) else {}),
            **case,
            "units": {name: variable.unit for name, variable in scenario.variables.items() if variable.unit},
            "seed": example.seed,
            **({"original": original} if shrunk else {}),
            **{key: value for key, value in optional.items() if value},
        }
        name = _slug(f"error_{example.error.kind}" if example.error else "+".join(example.pattern))
        # The margins count too: two branches may find one case with other margins, and git must not see a conflict.
        path = self.path / f"{name}-{_digest(json.dumps(content))}.json"
        if not path.exists():
            write_case(path, content)
        return path


def _lowest_margins(plain: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(margin) for key in ("margins", "depths") for name, margin in plain.get(key, {}).items()}


def _plain(inputs: Inputs) -> dict[str, Any]:
    return {"values": inputs.values, **({"actions": to_segments(inputs.actions)} if inputs.actions else {})}


def _inputs(plain: Mapping[str, Any], seed: Any) -> Inputs:
    if type(seed) is not int or not isinstance(plain["values"], dict):
        raise TypeError('"seed" must be a whole number, and "values" an object')
    return Inputs(dict(plain["values"]), from_segments(plain.get("actions", ())), seed)


def _one_segment_a_line(text: str) -> str:
    return re.sub(r'\[\n +(".*"),\n +(\d+)\n +\]', r"[\1, \2]", text)


def _slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_+]+", "_", text).strip("_")[:_LONGEST_SLUG] or "case"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:10]
