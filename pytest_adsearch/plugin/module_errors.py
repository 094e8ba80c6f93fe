"""Showing an error of ours that a test's module raised as it was imported."""

import os
import traceback
from pathlib import Path

import pluggy

from pytest_adsearch.errors import AdsearchError


def at_the_users_line(error: AdsearchError, folder: Path) -> str:
    packages = tuple(f"{Path(str(file)).parent}{os.sep}" for file in (Path(__file__).parent, pluggy.__file__))
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*packages, "<")) and f"{os.sep}_pytest{os.sep}" not in frame.filename
    ]
    if not frames:
        return str(error)
    path = Path(frames[-1].filename)
    place = f"{path.relative_to(folder) if path.is_relative_to(folder) else path}:{frames[-1].lineno}"
    return f"{error}\n{place}: {frames[-1].line}"
