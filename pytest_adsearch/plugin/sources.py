"""Digests of the project's code and inputs, by which a resumed run sees an edit that its repeated cases would miss."""

import contextlib
import hashlib
import os
import re
import subprocess
import sys
import types
from collections.abc import Collection, Iterator
from pathlib import Path

# These differ from job to job. If they counted, a baseline that needs several jobs would never finish.
_ABOUT_THE_JOB = re.compile(
    r"(?:^|_)(?:PYTEST|CI|GITHUB|SLURM|BUILD|JOB|RUNNER|WORKER|PORT|HOST|HOSTNAME|SERVER|ADDR|ADDRESS|URL|URI|ID|DISPLAY"
    r"|DEVICES?|THREADS|TOKEN|KEY|SECRET|PASSWORD|LICEN[CS]E|USER|HOME|PWD|DIR|TMP|TMPDIR|TEMP|WORKSPACE)(?:_|$)",
    re.IGNORECASE,
)
_VARIABLE = re.compile(r"""(?:environ\[|environ\.get\(|getenv\()\s*["'](\w+)["']""")
_FILE_NAME = re.compile(r"""["'/]([\w.-]+\.\w+)(?=["'])""")
_MOST_BYTES = 10_000_000


def source_digests(root: Path) -> dict[str, str]:
    """Return one for each imported module under the root directory, and each variable and file that they name."""
    modules = dict(_modules(root))
    digests = {name: _digest(content) for name, content in modules.items()}
    code = b"\n".join(modules.values()).decode(errors="replace")
    for name in _VARIABLE.findall(code):
        if not _ABOUT_THE_JOB.search(name):
            digests[f"${name}"] = _digest(ascii(os.environ.get(name)).encode())[:4]  # Too short to betray a secret.
    for name in _tracked_files(root, set(_FILE_NAME.findall(code))):
        with contextlib.suppress(OSError), (root / name).open("rb") as file:
            digests.setdefault(name, _digest(file.read(_MOST_BYTES)))
    return digests


def _modules(root: Path) -> Iterator[tuple[str, bytes]]:
    """Installed packages are left out."""
    inside = os.path.join(root, "")
    for module in list(sys.modules.values()):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            # Asking a lazy module for its file in the usual way would import it.
            file = types.ModuleType.__getattribute__(module, "__dict__").get("__file__") or ""
            if file.startswith(inside) and "site-packages" not in (path := Path(file).relative_to(root)).parts:
                yield path.as_posix(), Path(file).read_bytes()


def _tracked_files(root: Path, names: Collection[str]) -> list[str]:
    """Git tells inputs from the files that a simulation writes, which change all the time."""
    if names:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            listing = subprocess.run(["git", "ls-files", "-z"], cwd=root, capture_output=True, timeout=10, check=True)
            return [path for path in os.fsdecode(listing.stdout).split("\0") if path.rpartition("/")[2] in names]
    return []


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
