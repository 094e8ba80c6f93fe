"""The layout of `known.json`, which lets git merge two branches' acceptances, and reading what such a merge leaves.

git's `union` driver keeps the lines of both sides. So each entry is one line, and no two lines are alike.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pytest_adsearch.files import to_json, without_repeats, write_atomically

KEY = "merge_key"
"""An entry's field that names its test, wherever a merge puts the line."""

_ATTRIBUTES = "known.json merge=union\nbaselines/*.json merge=union\n"
_LINE = re.compile(r'\s*("(?:[^"\\]|\\.)*")\s*:\s*(.*?)\s*')
_PUNCTUATION = "{}, \t"
_DECODER = json.JSONDecoder(object_pairs_hook=without_repeats)


def let_git_merge(directory: Path) -> None:
    if not (path := directory / ".gitattributes").exists():
        write_atomically(path, _ATTRIBUTES)


def laid_out(content: Mapping[str, Any], before: Mapping[str, Any]) -> str:
    """`before` has the tests as the file had them."""
    blocks = []
    for test in _in_order(content["tests"], before):
        entries = content["tests"][test]
        lines = [f"      {_json(name)}: {_json(entries[name])}" for name in _in_order(entries, before.get(test, {}))]
        blocks.append(f"    {_json(test)}: {{\n" + ",\n".join(lines) + "}")
    head = "".join(f"  {_json(key)}: {_json(value)},\n" for key, value in content.items() if key != "tests")
    return "{\n" + head + '  "tests": {\n' + ",\n".join(blocks) + "\n" * bool(blocks) + "  }\n}\n"


def read_merged(text: str) -> dict[str, Any] | None:
    """Read a file whose commas and braces a merge has upset. Return None if it is damaged in any other way."""
    head: dict[str, Any] = {}
    tests: dict[str, dict[str, Any]] = {}
    entries, heading = [], ""
    for line in text.split("\n"):
        if not line.strip(_PUNCTUATION + "\r"):
            continue
        if not (match := _LINE.fullmatch(line)):
            return None
        try:
            name = json.loads(match[1])
            value, end = ({}, 1) if match[2] == "{" else _DECODER.raw_decode(match[2])
        except (ValueError, RecursionError):
            return None
        if match[2][end:].strip(_PUNCTUATION):
            return None
        if match[2] == "{":
            tests.setdefault(heading := name, {})
        elif isinstance(value, dict) and tests:
            entries.append((name, value, str(value.get(KEY, key_of(heading)))))
        elif tests or head.setdefault(name, value) != value:
            return None
    whole = re.search(r"\n\}\s*$", text) and tests.pop("tests", None) is not None
    by_key = {key_of(test): found for test, found in tests.items()}
    if not (whole and any(KEY in entry for _, entry, _ in entries) and all(key in by_key for *_, key in entries)):
        return None
    for name, entry, key in entries:
        found = by_key[key]
        found[name] = _joined(found.get(name, {}), entry)
    return {**head, "tests": tests}


def _joined(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Both branches accepted this pattern: keep the lower margins, the stricter limits, and all that was written."""
    joined = {**first, **second}
    for field, choose in (("margins", min), ("depths", min), ("limits", max)):
        for name in first.get(field, {}):
            values = [float(each[field][name]) for each in (first, second) if name in each.get(field, {})]
            joined[field] = {**joined[field], name: choose(values)}
    for simulator, flags in first.get("simulators", {}).items():
        sides = [each for each in (flags, joined["simulators"].get(simulator, flags)) if "fixed" not in each] or [flags]
        both = sorted(set().union(*sides))
        joined["simulators"] = {**joined["simulators"], simulator: both}
    reasons = [str(each["reason"]) for each in (first, second) if each.get("reason")]
    joined["reason"] = "; ".join(dict.fromkeys(reasons))
    if first.get("nominal_case"):
        joined["nominal_case"] = True
    if not (first.get("no_longer_occurs") and second.get("no_longer_occurs")):
        joined.pop("no_longer_occurs", None)
    return joined


def _in_order(names: Mapping[str, Any], before: Mapping[str, Any]) -> list[str]:
    """The last stays last, since only it has no comma: then a new line changes no other."""
    last = list(before)[-1:]
    return sorted(names, key=lambda name: (name in last, name))


def key_of(test: str) -> str:
    return hashlib.sha256(test.encode(errors="backslashreplace")).hexdigest()[:8]


def _json(value: Any) -> str:
    return to_json(value, None).strip()
