"""The command that runs a stored case again."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Invocation:
    """How pytest was started: its root directory, the working directory, and any arguments that a replay needs."""

    root: Path
    cwd: Path
    arguments: Sequence[str] = ()

    def shown(self, path: Path) -> str:
        """Return a path that is valid in the working directory, and relative where it lies in the project."""
        path = Path(os.path.abspath(self.cwd / path))
        return os.path.relpath(path, self.cwd) if path.is_relative_to(self.root) else str(path)

    def replay_command(self, test: str, case: Path, simulator: str | None) -> str:
        """The test's file is named, because pytest would not find one outside `testpaths` by itself."""
        case = Path(os.path.abspath(self.cwd / case))
        stored = case.parent.parent.name == "cases"
        words = ["pytest", f"--adsearch-replay={case_id(case) if stored else self.shown(case)}"]
        if stored and (directory := case.parents[2]) != self.root / ".adsearch":
            words.append(f"--adsearch-dir={self.shown(directory) if self.cwd == self.root else directory}")
        if simulator not in (None, "builtin"):
            words.append(f"--adsearch-sim={simulator}")
        words += [word for word in self.arguments if word not in words]
        if (file := self.root / test.partition("::")[0]).is_file():
            words.append(self.shown(file))
        return shlex.join(words)


def case_id(case: Path) -> str:
    return case.stem.rpartition("-")[2]
