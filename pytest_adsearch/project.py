"""Where a project keeps its stored files, found without running pytest."""

import configparser
import contextlib
import itertools
import os
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

USUAL_DIRECTORY = ".adsearch"
NO_JOURNAL_YET = "runs/starting"
"""A file that is there from the start of a search or check until its journal is."""
# pytest's files in its own order of precedence, each with the sections that make it count.
_FILES = {
    "pytest.toml": ("pytest",),
    ".pytest.toml": ("pytest",),
    "pytest.ini": ("pytest",),
    ".pytest.ini": ("pytest",),
    "pyproject.toml": ("tool.pytest.ini_options", "tool.pytest"),
    "tox.ini": ("pytest",),
    "setup.cfg": ("tool:pytest",),
}


def default_directory() -> Path:
    """Return the directory that pytest would use from the working directory."""
    return directory_of(nearest_root(Path.cwd()))


def directory_of(root: Path) -> Path:
    """Return the directory that pytest uses when `root` is its root directory."""
    options = _options(root) or {}
    named = options.get("adsearch_dir") or USUAL_DIRECTORY
    words = options.get("addopts", [])
    with contextlib.suppress(ValueError):
        words = shlex.split(words) if isinstance(words, str) else words
    for word, following in itertools.pairwise([*words, ""]):
        flag, _, value = str(word).partition("=")
        if flag == "--adsearch-dir":
            named = value or following
    return Path(os.path.abspath(root / os.path.expanduser(str(named))))


def nearest_root(start: Path) -> Path:
    """Return the nearest folder, from `start` upward, that configures pytest or has stored files."""
    folders = (start, *start.parents)
    return next((each for each in folders if (each / USUAL_DIRECTORY).is_dir() or _options(each) is not None), start)


def _options(folder: Path) -> Mapping[str, Any] | None:
    """A file that cannot be read is left for pytest to report."""
    for name, sections in _FILES.items():
        with contextlib.suppress(OSError, ValueError, configparser.Error):
            text = (folder / name).read_text(encoding="utf-8-sig")
            for section in sections:
                options = _toml_table(text, section) if name.endswith(".toml") else _ini_section(text, section)
                if options is not None:
                    return options
            if name.lstrip(".").startswith("pytest."):
                return {}
    return None


def _toml_table(text: str, path: str) -> Mapping[str, Any] | None:
    table: Any = tomllib.loads(text)
    for key in path.split("."):
        table = table.get(key) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else None


def _ini_section(text: str, section: str) -> Mapping[str, Any] | None:
    parser = configparser.ConfigParser(interpolation=None, strict=False)
    parser.read_string(text)
    return parser[section] if parser.has_section(section) else None
