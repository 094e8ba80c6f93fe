"""Digests of the project's code and inputs, by which a resumed run sees an edit that its repeated cases would miss."""

import contextlib
import hashlib
import itertools
import os
import re
import subprocess
import sys
import types
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

# These differ from job to job. If they counted, a baseline that needs several jobs would never finish.
_ABOUT_THE_JOB = re.compile(
    r"(?:^|_)(?:PYTEST|CI|GITHUB|SLURM|BUILD|JOB|RUNNER|WORKER|PORT|HOST|HOSTNAME|SERVER|ADDR|ADDRESS|URL|URI|ID|DISPLAY"
    r"|DEVICES?|THREADS|TOKEN|KEY|SECRET|PASSWORD|LICEN[CS]E|USER|HOME|PWD|DIR|TMP|TMPDIR|TEMP|WORKSPACE)(?:_|$)",
    re.IGNORECASE,
)
_VARIABLE = re.compile(r"""(?:environ\[|environ\.get\(|getenv\()\s*["'](\w+)["']""")
_FLAG = re.compile(r"""addoption\(\s*(?:["']-\w["'],\s*)?["'](--[\w-]+)["']""")
_ADDRESS = re.compile(r" at 0x\w+")
_PROSE = (".md", ".rst")
_TOP_LEVEL = re.compile(r"(?:\.\./)*[^/]*/?")
_MOST_BYTES = 10_000_000
_MOST_UNTRACKED, _MOST_FOLDERS = 2000, 1000


def source_digests(root: Path, option: Callable[[str], object]) -> dict[str, str]:
    """Return one for each imported module under the root directory, and each variable and flag that they name."""
    modules = dict(_modules(root))
    digests = {name: _digest(content) for name, content in modules.items()}
    code = b"\n".join(modules.values()).decode(errors="replace")
    for name in _VARIABLE.findall(code):
        if not _ABOUT_THE_JOB.search(name):
            digests[f"${name}"] = _digest(ascii(os.environ.get(name)).encode())[:4]  # Too short to betray a secret.
    for name in _FLAG.findall(code):
        if not _ABOUT_THE_JOB.search(name.replace("-", "_")):
            digests[name] = _digest(_ADDRESS.sub("", ascii(option(name))).encode())[:4]
    return digests


def tracked_digests(root: Path, stored: Path) -> dict[str, str]:
    """Return one for each top-level file and folder in git, without prose and what is `stored` by runs.

    Git tells inputs, such as a compiled controller's sources, from the files that a simulation writes.
    Python files count without git too, since a fixture may import one later.
    """
    blobs = {line.partition("\t")[2]: line.split()[1] for line in _git_files(root, "--stage")}
    blobs |= {path: _blob_name(root / path) for path in _git_files(root, "--modified")}
    if blobs:
        untracked = [path for path in _git_files(root, "--others", "--exclude-standard") if path.endswith(".py")]
    else:
        untracked = list(_python_files(root))
    blobs |= {path: _blob_name(root / path) for path in untracked[:_MOST_UNTRACKED]}
    ours = Path(os.path.relpath(stored, root)).as_posix() + "/" if stored.drive == root.drive else "/"
    groups = defaultdict(list)
    for path, blob in blobs.items():
        if not (path.endswith(_PROSE) or path.startswith(ours) or "/.adsearch/" in f"/{path}"):
            groups[_TOP_LEVEL.findall(path)[0]].append((path, blob))
    return {name: _digest(ascii(sorted(files)).encode()) for name, files in groups.items()}


def _modules(root: Path) -> Iterator[tuple[str, bytes]]:
    """Installed packages are left out."""
    inside = os.path.join(root, "")
    for module in list(sys.modules.values()):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            # Asking a lazy module for its file in the usual way would import it.
            file = types.ModuleType.__getattribute__(module, "__dict__").get("__file__") or ""
            if file.startswith(inside) and "site-packages" not in (path := Path(file).relative_to(root)).parts:
                yield path.as_posix(), Path(file).read_bytes()


def _python_files(root: Path) -> Iterator[str]:
    for folder, folders, files in itertools.islice(os.walk(root), _MOST_FOLDERS):
        folders[:] = [] if "pyvenv.cfg" in files else sorted(each for each in folders if not each.startswith("."))
        yield from (Path(folder, name).relative_to(root).as_posix() for name in sorted(files) if name.endswith(".py"))


def _git_files(root: Path, *flags: str) -> list[str]:
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = ["git", "ls-files", "-z", *flags, ":/"]
        listing = subprocess.run(command, cwd=root, capture_output=True, timeout=10, check=True)
        return os.fsdecode(listing.stdout).split("\0")[:-1]
    return []


def _blob_name(path: Path) -> str:
    """Git's own name for this content, so that committing an edit changes no digest."""
    try:
        if (status := path.stat()).st_size > _MOST_BYTES:
            return f"{status.st_size} {status.st_mtime_ns}"
        content = path.read_bytes()
    except OSError:
        return ""
    return hashlib.sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False).hexdigest()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:10]
