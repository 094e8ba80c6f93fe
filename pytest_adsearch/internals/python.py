"""The interpreter, and coverage.py within it."""

import atexit
import sys
from typing import Any

if sys.version_info >= (3, 11):
    from builtins import BaseExceptionGroup as BaseExceptionGroup
else:
    from exceptiongroup import BaseExceptionGroup as BaseExceptionGroup


def forget_exit_functions() -> None:
    """In a forked child, those that are registered belong to the parent."""
    atexit._clear()


def run_exit_functions() -> None:
    atexit._run_exitfuncs()


def coverage_of_child() -> Any:
    """Return coverage.py's running measurement, if any, set to write a file of the child's own as under pytest-cov."""
    coverage = sys.modules.get("coverage")
    measuring = coverage.Coverage.current() if coverage and hasattr(coverage, "Coverage") else None
    if (data := getattr(measuring, "_data", None)) is not None:
        data._suffix = True
    return measuring
