"""The file behind the options `save` and `load`: what backends learned, one entry for each search."""

from pathlib import Path
from typing import Any

from filelock import FileLock

from pytest_adsearch.errors import InputError, nearest
from pytest_adsearch.files import StorageError, read_versioned, reading, to_json, write_atomically
from pytest_adsearch.spec.problem import Problem

FORMAT = 1


def save_learned(path: Path, label: str, problem: Problem, backend: str, data: Any) -> None:
    """Other searches' entries are kept."""
    try:
        with FileLock(f"{path}.lock"):
            entries = _entries(path) if path.exists() else {}
            entries[label] = {"scenario": problem.scenario.name, "backend": backend, "data": data}
            write_atomically(path, to_json({"format": FORMAT, "learned": entries}, indent=None))
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror or error}. Check the path.") from None


def load_learned(path: Path, label: str, problem: Problem, backend: str) -> Any:
    """Take the entry of this label, or else the only one of this scenario, or else the only one."""
    entries = {name: entry for name, entry in _entries(path).items() if entry["backend"] == backend}
    alike = [name for name, entry in entries.items() if entry["scenario"] == problem.scenario.name]
    for candidates in ([label] if label in entries else [], alike, list(entries)):
        if len(candidates) == 1:
            return entries[candidates[0]]["data"]
    raise InputError(f"{path} holds nothing that {backend} learned on {label!r}. {nearest(label, entries)}")


def _entries(path: Path) -> dict[str, Any]:
    content = read_versioned(path, FORMAT)
    with reading(path):
        return {
            label: {field: entry[field] for field in ("scenario", "backend", "data")}
            for label, entry in content["learned"].items()
        }
