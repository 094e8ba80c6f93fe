"""Digests of the project's own code, by which a resumed run sees an edit that its few repeated cases would miss."""

import contextlib
import hashlib
import os
import sys
import types
from pathlib import Path


def source_digests(root: Path) -> dict[str, str]:
    """Return one for each imported module under the root directory, but for installed packages."""
    inside, digests = os.path.join(root, ""), {}
    for module in list(sys.modules.values()):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            # Asking a lazy module for its file in the usual way would import it.
            file = types.ModuleType.__getattribute__(module, "__dict__").get("__file__") or ""
            if file.startswith(inside) and "site-packages" not in (path := Path(file).relative_to(root)).parts:
                digests[path.as_posix()] = hashlib.sha256(Path(file).read_bytes()).hexdigest()[:10]
    return digests
