"""Reading and writing files so that none is ever half written, or misread by another release."""

import contextlib
import json
import math
import os
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pytest_adsearch.errors import AdsearchError


class StorageError(AdsearchError):
    """A file cannot be read or written. It has been left as it was."""


def write_atomically(path: Path, content: str | bytes) -> None:
    """Create the file's folder if need be. Readers see the old content or the new, never a part."""
    data = content.encode() if isinstance(content, str) else content
    draft = None
    try:
        if path.exists() and not path.is_file():  # A device or a pipe, such as /dev/stdout, must not be replaced.
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. Check the free space, the path and its permissions."
        ) from error
    finally:
        if draft:
            with contextlib.suppress(OSError):
                draft.unlink(missing_ok=True)


def to_json(data: Any, indent: int | None = 2) -> str:
    """Return strict JSON. It has no infinities, so they are written as "inf" and "-inf", which `float` reads."""
    return json.dumps(_finite(data), indent=indent, ensure_ascii=False, allow_nan=False) + "\n"


def read_versioned(path: Path, newest: int, otherwise: Callable[[str], Any] = lambda _: None) -> dict[str, Any]:
    """Return a JSON object whose "format" this release knows. `otherwise` may read a text that is not valid JSON."""
    try:
        raw = path.read_bytes()
        try:
            data = json.loads(raw, object_pairs_hook=without_repeats)
        except ValueError:
            if (data := otherwise(raw.decode(json.detect_encoding(raw)))) is None:
                raise
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not valid JSON in UTF-8 ({error})") from None
    version = data.get("format") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(path, 'it has no "format" number')
    check_format(path, version, newest)
    return dict(data)


def check_format(path: Path, version: int, newest: int) -> None:
    if version > newest:
        raise StorageError(
            f"{path} has format {version}, which is newer than this release reads ({newest}). Upgrade pytest-adsearch."
        )


def damaged(path: Path, problem: str) -> StorageError:
    return StorageError(f"{path} is damaged: {problem}. Repair it, restore it or delete it; it was left as it is.")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report a missing or mistyped field, met while the file's data is taken apart, as damage."""
    try:
        yield
    except KeyError as error:
        raise damaged(path, f"the field {error} is missing") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise damaged(path, f"a field has the wrong form ({error})") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for key, value in pairs:
        if key in data:  # After a careless merge, keeping only the last would lose the first.
            raise ValueError(f"{key!r} stands twice")
        data[key] = value
    return data


def _finite(data: Any) -> Any:
    if isinstance(data, float):
        return data if math.isfinite(data) else None if math.isnan(data) else str(data)
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return data
