"""A test's baseline: its cases and what each showed when it was accepted, in one file to commit."""

import contextlib
import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.files import StorageError, read_versioned, reading, to_json, write_atomically
from pytest_adsearch.gate.merging import let_git_merge
from pytest_adsearch.gate.readings import Reading, Readings, worse_of
from pytest_adsearch.spec.actions import from_segments, to_segments
from pytest_adsearch.spec.evaluation import Inputs
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.spec.variables import variable_to_plain
from pytest_adsearch.store.cases import file_name_of

FORMAT = 1
USUAL_SIMULATOR = "builtin"
# After a merge, either branch's will do: they are checked, only inform, or matter only roughly.
_EITHER_VERSION = ("body", "scenario", "requirements", "first_accepted", "seconds", "stored_cases")
_MERGED_HEAD, _HEAD_LINES = re.compile(rb'^"(?:scenario|requirements|count)":', re.MULTILINE), 3
_INPUT_FIELDS = 3  # A rejected case has no others.


class Row(NamedTuple):
    inputs: Inputs
    readings: Readings


class Lengths(NamedTuple):
    """Of traces, in seconds."""

    shortest: float
    median: float
    longest: float


@dataclass(frozen=True)
class Baseline:
    """`requirements` maps names to digests. `first` has each one's violations and cases when it was first accepted.

    `tested` counts, for each requirement, the cases that put it to the test. `rejected` are some of the cases that the
    body rejected. `body` is a digest of the test's function. It was `merged` if git has joined two branches'
    versions of a case. `seconds` is None if the traces had no time. `stored_cases` are digests of the stored cases
    that the acceptance ran or found, and `deepest` is each requirement's lowest depth in it.
    """

    test: str
    simulator: str | None
    body: str
    scenario: Scenario
    requirements: Mapping[str, str]
    first: Mapping[str, tuple[int, int]]
    rows: tuple[Row, ...]
    tested: Mapping[str, int]
    rejected: tuple[Inputs, ...]
    seconds: Lengths | None = None
    stored_cases: frozenset[str] = frozenset()
    deepest: Mapping[str, float] | None = None
    merged: bool = False

    def violations(self, name: str) -> int:
        return sum(row.readings[name].violated for row in self.rows)

    def misfit(self, scenario: Scenario) -> str | None:
        """Say why the cases are not a fair sample of this scenario, if they are not."""
        before, now = self.scenario, scenario
        if gone := [name for name in before.variables if name not in now.variables]:
            return f"the scenario has no variable {gone[0]!r} now (after a rename, run: adsearch move --variable)"
        for name, variable in now.variables.items():
            if name not in before.variables:
                return f"the variable {name!r} is new"
            if _extent(variable_to_plain(variable)) != _extent(variable_to_plain(before.variables[name])):
                return f"the range or the weights of {name!r} have changed"
        if _squeezed(before.constraints) != _squeezed(now.constraints):
            return "the constraints have changed"
        if _steps(before) != _steps(now):
            return "the actions have changed"
        reasons = (scenario.misfit(row.inputs.values) for row in self.rows)
        return next((f"a case is not valid now: {reason}" for reason in reasons if reason), None)


def digest_of_case(inputs: Inputs) -> str:
    """The variables' names and order are left out, since they may change."""
    plain = [inputs.seed, sorted(map(json.dumps, inputs.values.values())), inputs.actions]
    return hashlib.sha256(json.dumps(plain).encode()).hexdigest()[:8]


def baseline_path(directory: Path, test: str, simulator: str | None) -> Path:
    """Each simulator has its own, since margins differ between them."""
    suffix = "" if simulator in (None, USUAL_SIMULATOR) else f".{file_name_of(str(simulator))}"
    return directory / "baselines" / f"{file_name_of(test)}{suffix}.json"


def baseline_paths(directory: Path, test: str | None = None) -> list[Path]:
    """Return the files of one test, or of all, on every simulator."""
    return sorted((directory / "baselines").glob(f"{file_name_of(test) if test else ''}*.json"))


def count_baselines(directory: Path, simulator: str | None) -> int:
    wanted = baseline_path(directory, "", simulator).suffixes
    return sum(path.suffixes == wanted for path in baseline_paths(directory))


def read_baseline(path: Path) -> Baseline:
    try:
        return _read(path)
    except StorageError:
        with contextlib.suppress(OSError):
            if len(_MERGED_HEAD.findall(path.read_bytes())) > _HEAD_LINES:
                raise StorageError(
                    f"{path} was merged from two branches with other scenarios, requirements or sizes."
                    " Delete it. Then, on a build that you trust: pytest --adsearch-accept --adsearch-baseline=500"
                ) from None
        raise


def _read(path: Path) -> Baseline:
    content = read_versioned(path, FORMAT, otherwise=_read_merged)
    with reading(path):
        try:
            scenario = Scenario.from_plain(content["scenario"])
        except AdsearchError as error:
            raise ValueError(error) from None
        # The order comes from the heading, because a formatter may have sorted the keys.
        (_, variables, _, names, _), *lines = content["cases"]
        if (sorted(variables), sorted(names)) != (sorted(scenario.variables), sorted(content["requirements"])):
            raise ValueError("the heading of its cases must list its variables and its requirements")
        rows: dict[str, Row] = {}
        rejected = {json.dumps(line): _inputs(line, variables) for line in lines if len(line) == _INPUT_FIELDS}
        lines = [line for line in lines if len(line) != _INPUT_FIELDS]
        for line in lines:
            row, key = _row(line, variables, names), json.dumps(line[:_INPUT_FIELDS])
            rows[key] = row._replace(readings=worse_of(rows[key].readings, row.readings)) if key in rows else row
        if not 0 < len(rows) == content["count"]:
            raise ValueError(f"it should have {content['count']} cases, and has {len(rows)}")
        deepest = content.get("deepest") and {name: float(depth) for name, depth in content["deepest"].items()}
        if deepest and any(map(math.isnan, deepest.values())):
            raise ValueError('"deepest" must hold numbers')
        return Baseline(
            str(content["test"]),
            content["simulator"],
            str(content["body"]),
            scenario,
            dict(content["requirements"]),
            {name: (int(count), int(cases)) for name, (count, cases) in content["first_accepted"].items()},
            tuple(rows.values()),
            {name: int(count) for name, count in content["tested"].items()},
            tuple(inputs for key, inputs in rejected.items() if key not in rows),
            Lengths(*map(float, content["seconds"])) if content.get("seconds") else None,
            frozenset(content.get("stored_cases", "").split()),
            deepest,
            merged=len(rows) < len(lines),
        )


def _read_merged(text: str) -> dict[str, Any] | None:
    """Where two branches changed the head, git has kept both versions of it, perhaps with cases between them."""
    content: dict[str, Any] = {}
    cases: list[Any] = []
    try:
        for line in map(str.strip, text.split("\n")):
            if line.startswith(",["):
                cases.append(json.loads(line[1:]))
            elif line not in ("", "{", '"cases": [', "]", "}"):
                field = f'"cases": [{line}]' if line.startswith("[") else line.rstrip(",")
                ((key, value),) = json.loads(f"{{{field}}}").items()
                first = content.setdefault(key, value)
                if key == "tested":
                    content[key] = {name: min(count, value.get(name, count)) for name, count in first.items()}
                elif key == "deepest":
                    content[key] = {n: min(float(each.get(n, 0)) for each in (first, value)) for n in first | value}
                elif first != value and key not in _EITHER_VERSION:
                    return None
        return content | {"cases": content["cases"] + cases} if text.rstrip().endswith("}") else None
    except (ValueError, TypeError, AttributeError, KeyError, RecursionError):
        return None


def write_baseline(directory: Path, baseline: Baseline) -> Path:
    """Each case is a line that begins with its comma, so that the file stays valid however git joins two versions."""
    head = {
        "format": FORMAT,
        "test": baseline.test,
        "simulator": baseline.simulator,
        "body": baseline.body,
        "scenario": baseline.scenario.to_plain(),
        "requirements": dict(baseline.requirements),
        "first_accepted": dict(baseline.first),
        "tested": dict(baseline.tested),
        "seconds": baseline.seconds and list(baseline.seconds),
        "stored_cases": " ".join(sorted(baseline.stored_cases)),
        "deepest": None if baseline.deepest is None else dict(baseline.deepest),
        "count": len(baseline.rows),
    }
    lines = ["{", *(f'"{key}": {to_json(value, None).strip()},' for key, value in head.items())]
    heading = ["seed", list(baseline.scenario.variables), "actions", list(baseline.requirements), "violated"]
    lines += ['"cases": [', to_json(heading, None).strip()]
    lines += ["," + to_json(_line(row, baseline), None).strip() for row in baseline.rows]
    lines += ["," + to_json(_plain_inputs(inputs, baseline), None).strip() for inputs in baseline.rejected]
    path = baseline_path(directory, baseline.test, baseline.simulator)
    let_git_merge(directory)
    write_atomically(path, "\n".join([*lines, "]", "}", ""]).encode(errors="backslashreplace"))
    return path


def _plain_inputs(inputs: Inputs, baseline: Baseline) -> list[Any]:
    return [inputs.seed, [inputs.values[name] for name in baseline.scenario.variables], to_segments(inputs.actions)]


def _inputs(line: list[Any], variables: list[str]) -> Inputs:
    seed, values, actions = line[:_INPUT_FIELDS]
    if type(seed) is not int:
        raise ValueError(f"the case {line} must have a whole number as its seed")
    return Inputs(dict(zip(variables, values, strict=True)), from_segments(actions), seed)


def _line(row: Row, baseline: Baseline) -> list[Any]:
    return [
        *_plain_inputs(row.inputs, baseline),
        [row.readings[name].margin for name in baseline.requirements],
        {name: row.readings[name].depth for name in baseline.requirements if row.readings[name].violated},
    ]


def _row(line: list[Any], variables: list[str], names: list[str]) -> Row:
    margins, violated = line[_INPUT_FIELDS:]
    if not violated.keys() <= set(names):
        raise ValueError(f"the case {line} violates a requirement that is not listed")
    readings = {
        name: Reading(float(margin), float(violated[name]) if name in violated else None)
        for name, margin in zip(names, margins, strict=True)
    }
    if any(not (each.value <= 0 if each.violated else each.value >= 0) for each in readings.values()):
        raise ValueError(f"the margins of the case {line} contradict what it violated")
    return Row(_inputs(line, variables), readings)


def _extent(plain: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out what has no bearing on a sample: nominal values, units, and the order of choices."""
    extent = {key: value for key, value in plain.items() if key not in ("nominal", "unit")}
    if "ranges" in plain:
        extent["ranges"] = {choice: _extent(each) for choice, each in plain["ranges"]}
    weights = extent.pop("weights", None) or [1.0]
    odds = [float(f"{weight / max(weights):.9g}") for weight in weights]
    if "choices" in plain:
        extent["choices"] = dict(zip(plain["choices"], itertools.cycle(odds)))
    elif min(odds) < 1:
        extent["weights"] = odds
    return extent


def _squeezed(constraints: tuple[str, ...]) -> set[str]:
    return {"".join(text.split()) for text in constraints}


def _steps(scenario: Scenario) -> tuple[str, frozenset[str], int] | None:
    actions = scenario.actions
    return (actions.idle, frozenset(actions.names), actions.steps) if actions else None
