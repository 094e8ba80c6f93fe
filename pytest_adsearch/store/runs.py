"""The folder of journals: finding one, resuming from one, and pruning."""

import contextlib
import json
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from pytest_adsearch.errors import InputError
from pytest_adsearch.files import StorageError
from pytest_adsearch.spec.problem import Problem
from pytest_adsearch.store.journal import RunJournal, SearchJournal

KEPT_RUNS = 10


def journals(directory: Path) -> list[Path]:
    """Return the journals under an `.adsearch` directory, newest first."""
    return sorted((directory / "runs").glob("*.sqlite"), reverse=True)


def open_run(place: Path) -> RunJournal:
    """Open a journal's file, or the newest journal with a search under an `.adsearch` directory."""
    if place.is_file():
        return RunJournal(place)
    for path in journals(place):
        run = RunJournal(path)
        if run.searches():
            return run
        run.close()
    raise InputError(f"No run was found in {place}. Search first with pytest --adsearch=auto, or name the directory.")


@contextlib.contextmanager
def interrupted_search(directory: Path, test: str, searching: bool) -> Iterator[SearchJournal | None]:
    """Yield the test's latest search, or its latest baseline without one, if that run was interrupted.

    A finished run is never taken up again: the system under test may have changed since.
    """
    for path in journals(directory):
        with contextlib.closing(RunJournal(path)) as run:
            state = run.state()
            search = next((each for each in run.searches() if (each.test, each.searching) == (test, searching)), None)
            if search and state != "running":
                yield search if state == "interrupted" else None
                return
    yield None


def refuse_if_changed(
    old: SearchJournal, problem: Problem, settings: Mapping[str, Any], defaults: Collection[str]
) -> None:
    """`defaults` names the backend's options that are at their default now."""
    before = _by_name(old.plain_problem | old.settings)
    before.pop("sources", None)
    now = _by_name(json.loads(json.dumps(problem.to_plain() | dict(settings))))
    if old.run.version == 1:
        # Defaults have changed since, and the journal does not say which options the user had set.
        before["options"] = {key: before["options"].get(key, value) for key, value in now["options"].items()}
        before["options"] |= {key: now["options"][key] for key in defaults}
    if differences := list(_differences(before, now, "")):
        raise InputError(
            f"Cannot resume {old.test}: since the interrupted run, {'; '.join(differences[:5])}."
            " Undo the change, or run without --adsearch-resume."
        )


def prune(directory: Path) -> None:
    """Keep the newest finished runs, and as many interrupted ones. Running and unreadable ones are never removed."""
    seen: Counter[str] = Counter()
    for path in journals(directory):
        with contextlib.suppress(StorageError, OSError):
            with contextlib.closing(RunJournal(path)) as run:
                state = run.state()
            seen[state] += 1
            if state != "running" and seen[state] > KEPT_RUNS:
                for suffix in ("", "-wal", "-shm"):
                    Path(f"{path}{suffix}").unlink(missing_ok=True)


def _by_name(plain: dict[str, Any]) -> dict[str, Any]:
    for kind in ("requirements", "objectives"):
        # The digest speaks only for a change that the text does not show.
        plain[kind] = {
            each["name"]: {("definition" if key == "digest" else key): value for key, value in each.items()}
            for each in plain[kind]
        }
    return plain


def _differences(before: Any, now: Any, path: str) -> Iterator[str]:
    if not (isinstance(before, dict) and isinstance(now, dict)):
        if before != now:
            yield f"{path} changed" + ("" if path.endswith(".definition") else f" from {before!r} to {now!r}")
        return
    if before.keys() == now.keys() and list(before) != list(now) and not path.endswith("options"):
        yield f"the order of {path} changed"
    for key in before | now:
        inner = f"{path}.{key}" if path else key
        if key not in before or key not in now:
            yield f"{inner} was {'added' if key in now else 'removed'}"
        elif key != "definition" or before.get("text") == now.get("text"):
            yield from _differences(before[key], now[key], inner)
