"""Removing an earlier run's reports, so that none can stand for a run that never gets to write its own."""

import argparse
import contextlib
import os
import re
from pathlib import Path

import pytest

from pytest_adsearch.plugin.collection import LISTINGS
from pytest_adsearch.plugin.options import REPORTS
from pytest_adsearch.project import NO_JOURNAL_YET, directory_of

# A mistyped path must not cost the user a file, so only what begins as such a report does is removed.
_OURS = re.compile(rb'\{\s*"format": \d+,\s*"outcome"|## adsearch |<!doctype html>.*<title>adsearch ', re.DOTALL)
_JUNIT = re.compile(rb"<\?xml[^>]*>\s*<testsuites")
_BEGINNING = 1000


def remove_old_reports(config: pytest.Config, given: argparse.Namespace) -> None:
    """Call this before any conftest.py is read, since that can fail."""
    if any(getattr(given, n, None) for n in (*LISTINGS, "help", "version")):
        return
    for kind in REPORTS:
        with contextlib.suppress(OSError, ValueError, TypeError):
            if flag := getattr(given, f"adsearch_{kind}", None):
                _remove(config.invocation_params.dir / os.path.expanduser(flag), _OURS)
            elif not getattr(given, "adsearch_replay", None) and (ini := config.getini(f"adsearch_{kind}")):
                _remove(config.rootpath / os.path.expanduser(str(ini)), _OURS)
    if "PYTEST_XDIST_WORKER" not in os.environ:  # A worker may start long after the journal.
        with contextlib.suppress(OSError, ValueError, TypeError):
            _outdate_journals(config, given)
    # pytest itself leaves its report when our options are refused.
    uses_us = any(value for name, value in vars(given).items() if name.startswith("adsearch"))
    if uses_us and (junit := getattr(given, "xmlpath", None)):
        with contextlib.suppress(OSError, ValueError):
            _remove(config.invocation_params.dir / os.path.expanduser(os.path.expandvars(junit)), _JUNIT)


def _outdate_journals(config: pytest.Config, given: argparse.Namespace) -> None:
    backend = getattr(given, "adsearch", None) or config.getini("adsearch") or "off"
    checking = getattr(given, "adsearch_check", False) or config.getini("adsearch_check")
    if (checking or str(backend).lower() != "off") and not getattr(given, "adsearch_replay", None):
        named = getattr(given, "adsearch_dir", None)
        directory = config.invocation_params.dir / os.path.expanduser(named) if named else directory_of(config.rootpath)
        (directory / NO_JOURNAL_YET).touch()


def _remove(path: Path, beginning: re.Pattern[bytes]) -> None:
    if path.is_file():
        with path.open("rb") as file:
            is_report = beginning.match(file.read(_BEGINNING).lstrip())
        if is_report:
            path.resolve().unlink()
