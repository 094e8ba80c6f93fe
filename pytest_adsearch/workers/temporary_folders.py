"""Removing the temporary folders of a child that ended before it could."""

import os
import shutil
import tempfile
from typing import Any


class TemporaryFolders:
    """A list of each `TemporaryDirectory` that a child has made. Build it before the fork.

    A folder from `mkdtemp` is not listed: its owner may mean to keep it. This package's own are.
    """

    def __init__(self) -> None:
        self._list = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115

    def note_new_ones(self) -> None:
        """Call this in the child."""
        build, make = tempfile.TemporaryDirectory.__init__, tempfile.mkdtemp

        def build_and_note(folder: Any, *arguments: Any, **keywords: Any) -> None:
            build(folder, *arguments, **keywords)
            if keywords.get("delete", True):
                self._note(folder.name)

        def make_and_note(*arguments: Any, **keywords: Any) -> Any:
            path = make(*arguments, **keywords)
            if str(keywords.get("prefix")).startswith("adsearch-"):
                self._note(path)
            return path

        tempfile.mkdtemp = make_and_note
        tempfile.TemporaryDirectory.__init__ = build_and_note  # type: ignore[method-assign, assignment]

    def remove(self) -> None:
        self._list.seek(0)
        for path in self._list.read().split(b"\0")[:-1]:
            shutil.rmtree(os.fsdecode(path), ignore_errors=True)
        self._list.truncate(0)

    def _note(self, path: str | bytes) -> None:
        self._list.write(os.fsencode(os.path.abspath(path)) + b"\0")
