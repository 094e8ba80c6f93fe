"""`frontier` as it was at an earlier commit, to run in today's engine on today's problems."""

import functools
import importlib
import subprocess
import sys
from pathlib import Path

from pytest_adsearch.engine.backend import Backend

_SOURCE = "plugins/adsearch_backends/frontier"


@functools.cache
def frontier_at(commit: str, folder: Path) -> type[Backend]:
    """Copy its files from git into a package of another name, and import that."""
    package = f"frontier_{_git('rev-parse', '--short', commit).strip()}"
    (folder / package).mkdir(parents=True, exist_ok=True)
    for name in _git("ls-tree", "--full-tree", "--name-only", f"{commit}:{_SOURCE}").split():
        source = _git("show", f"{commit}:{_SOURCE}/{name}").replace("adsearch_backends.frontier", package)
        (folder / package / name).write_text(source, encoding="utf-8")
    sys.path.append(str(folder))
    return importlib.import_module(package).Frontier


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", *arguments], cwd=Path(__file__).parent, encoding="utf-8")
