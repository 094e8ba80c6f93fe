"""What a failed setup or teardown says, and whether it speaks of the cases."""

import re

import pytest

from pytest_adsearch.engine.faults import fault_of, is_assertion, is_the_projects_own
from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.internals.python import BaseExceptionGroup
from pytest_adsearch.workers import capture
from pytest_adsearch.workers.unhandled_errors import UnhandledError
from pytest_adsearch.workers.wear import is_outage


def may_be_a_verdict(error: BaseException, after_error: str) -> bool:
    """Tell a teardown's check of the earlier cases from its failure to reach a simulator that is worn out."""
    if isinstance(error, BaseExceptionGroup):
        return any(may_be_a_verdict(each, after_error) for each in error.exceptions)
    says_so = bool(re.search(r"(?i)(?<![.\w])(collision|collided|unsafe|violat)", str(error)))
    is_own = type(error).__name__ != after_error and is_the_projects_own(error)
    is_verdict = (says_so or is_own) and not (isinstance(error, OSError) or is_outage(fault_of(error)))
    return is_verdict or is_assertion(error) or isinstance(error, UnhandledError)


def deferred_failures(report: pytest.TestReport) -> list[str]:
    """Other plugins for soft assertions may fail a report instead of raising."""
    if not report.failed or report.longreprtext.startswith("[XPASS(strict)]"):
        return []
    advice = "A plugin failed the test without naming a case. Use plain asserts or requirements in the body."
    return [f"{advice}\n{capture.tail(report.longreprtext)}"]


def described(doing: str, error: BaseException, report: pytest.TestReport | None) -> str:
    if isinstance(error, pytest.FixtureLookupError) and error.argname == "case":
        return "A fixture asks for `case`, but fixtures are set up once for the whole search. Use it in the body."
    if isinstance(error, pytest.FixtureLookupError) and report:
        return f"{doing} the fixtures failed: fixture {error.argname!r} not found\n{report.longreprtext}"
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    fault = fault_of(error)
    what = fault.message if isinstance(error, AdsearchError) else f"{fault.kind}: {fault.message}"
    output = capture.tail(report.capstdout + report.capstderr) if report else ""
    return f"{doing} the fixtures failed: {what}\n{fault.traceback}{output}".rstrip()
