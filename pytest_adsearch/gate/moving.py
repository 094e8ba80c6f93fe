"""Renaming a test, a variable or a requirement in everything that is stored."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pytest_adsearch.errors import InputError
from pytest_adsearch.files import StorageError, read_versioned
from pytest_adsearch.gate.baseline_file import Row, baseline_paths, read_baseline, write_baseline
from pytest_adsearch.gate.known import KnownFile
from pytest_adsearch.spec.expression import with_renamed
from pytest_adsearch.spec.scenario import Scenario
from pytest_adsearch.store import cases

T = TypeVar("T")


def stored_tests(directory: Path) -> list[str]:
    tests = set(KnownFile(directory).read())
    tests |= {cases.read_case(path).test for path in (directory / "cases").glob("*/*.json")}
    return sorted(tests | {read_baseline(path).test for path in baseline_paths(directory)})


def check_move(directory: Path, old: str, new: str) -> None:
    """Cases can be joined. Two acceptances cannot, since nobody has accepted their sum."""
    known = KnownFile(directory).read()
    clashes = known.get(old, {}).keys() & known.get(new, {}).keys()
    if clashes or (baseline_paths(directory, old) and baseline_paths(directory, new)):
        what = f"the known pattern {'+'.join(sorted(min(clashes, key=sorted)))}" if clashes else "a baseline"
        raise InputError(f"{old} and {new} both have {what}. Delete the one that you do not want, and move again.")


def move_test(directory: Path, old: str, new: str) -> None:
    """Each file is written before its old one is removed, so an interrupted move can be repeated."""
    check_move(directory, old, new)
    for path in sorted(cases.case_folder(directory, old).glob("*.json")):
        content = read_versioned(path, cases.FORMAT)
        cases.write_case(cases.case_folder(directory, new) / path.name, content | {"test": new})
        _remove(path)
    with contextlib.suppress(OSError):
        cases.case_folder(directory, old).rmdir()
    for path in baseline_paths(directory, old):
        write_baseline(directory, dataclasses.replace(read_baseline(path), test=new))
        _remove(path)
    if old in KnownFile(directory).read():
        with KnownFile(directory).editing() as tests:
            tests[new] = tests.get(new, {}) | tests.pop(old)


def names_in(directory: Path, test: str) -> tuple[list[set[str]], list[set[str]]]:
    """Return the variables, and the requirements, that each of a test's files and known patterns names."""
    stored = cases.CaseFolder(directory, test).cases
    baselines = list(map(read_baseline, baseline_paths(directory, test)))
    variables = [set(case.inputs.values) for case in stored] + [set(each.scenario.variables) for each in baselines]
    requirements = [{*case.violated, *case.margins} for case in stored] + [set(each.requirements) for each in baselines]
    return variables, requirements + [set(names) for names in KnownFile(directory).read().get(test, {})]


def rename_variable(directory: Path, test: str, old: str, new: str) -> None:
    def in_case(content: dict[str, Any]) -> None:
        for part in filter(None, (content, content.get("original"))):
            part["values"] = _renamed(part["values"], old, new)
        content["units"] = _renamed(content.get("units", {}), old, new)

    edit_cases(directory, test, in_case)
    for baseline in map(read_baseline, baseline_paths(directory, test)):
        plain = baseline.scenario.to_plain()
        plain["variables"] = {
            name: variable | ({"on": new} if variable.get("on") == old else {})
            for name, variable in _renamed(plain["variables"], old, new).items()
        }
        plain["constraints"] = [with_renamed(text, old, new) for text in plain["constraints"]]
        plain["derived"] = {k: with_renamed(text, old, new) for k, text in _renamed(plain["derived"], old, new).items()}
        rows = [Row(inputs._replace(values=_renamed(inputs.values, old, new)), seen) for inputs, seen in baseline.rows]
        rejected = tuple(each._replace(values=_renamed(each.values, old, new)) for each in baseline.rejected)
        scenario = Scenario.from_plain(plain)
        write_baseline(directory, dataclasses.replace(baseline, scenario=scenario, rows=tuple(rows), rejected=rejected))


def rename_requirement(directory: Path, test: str, old: str, new: str) -> None:
    def in_case(content: dict[str, Any]) -> None:
        content["violated"] = [new if name == old else name for name in content["violated"]]
        for part in filter(None, (content, content.get("original"))):
            part |= {key: _renamed(part[key], old, new) for key in ("margins", "depths") if key in part}

    if any(old in names for names in KnownFile(directory).read().get(test, {})):
        with KnownFile(directory).editing() as tests:
            renamed = {
                frozenset(new if name == old else name for name in names): dataclasses.replace(
                    known,
                    margins=_renamed(known.margins, old, new),
                    limits=_renamed(known.limits, old, new),
                    depths=_renamed(known.depths, old, new),
                )
                for names, known in tests[test].items()
            }
            if len(renamed) < len(tests[test]):
                raise InputError(f"{test} has a known pattern both with {old!r} and with {new!r}. Delete one.")
            tests[test] = renamed
    edit_cases(directory, test, in_case)
    for baseline in map(read_baseline, baseline_paths(directory, test)):
        changed = dataclasses.replace(
            baseline,
            requirements=_renamed(baseline.requirements, old, new),
            first=_renamed(baseline.first, old, new),
            deepest=baseline.deepest and _renamed(baseline.deepest, old, new),
            tested=_renamed(baseline.tested, old, new),
            rows=tuple(Row(inputs, _renamed(readings, old, new)) for inputs, readings in baseline.rows),
        )
        write_baseline(directory, changed)


def edit_cases(directory: Path, test: str, change: Callable[[dict[str, Any]], None]) -> None:
    """A file keeps its name, so that replay commands in old reports still work."""
    for path in sorted(cases.case_folder(directory, test).glob("*.json")):
        content = read_versioned(path, cases.FORMAT)
        before = json.dumps(content)
        change(content)
        if json.dumps(content) != before:
            cases.write_case(path, content)


def _renamed(named: Mapping[str, T], old: str, new: str) -> dict[str, T]:
    return {new if name == old else name: value for name, value in named.items()}


def _remove(path: Path) -> None:
    try:
        path.unlink()
    except OSError as error:
        raise StorageError(f"Cannot remove {path}: {error.strerror or error}. Check its permissions.") from None
