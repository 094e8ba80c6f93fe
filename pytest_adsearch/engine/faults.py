"""Turning an exception in a body into a record that can be grouped by cause."""

import re
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.internals.python import BaseExceptionGroup
from pytest_adsearch.spec.evaluation import Fault, Outcome

_FRAMEWORK = re.compile(r"[/\\](pytest_adsearch|_pytest|pluggy)[/\\]")
_VERDICT = re.compile(r"^Failed$|Collision|Safety|Unsafe|Violation")  # The first is from pytest.fail().
_LONGEST_MESSAGE = 4000
_MOST_FRAMES = 8
_MOST_ORIGINS = 3


def fault_of(error: BaseException, subject: str = "") -> Fault:
    """`subject` names what was being measured, if the body itself had returned."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _FRAMEWORK.search(frame.filename)]
    try:
        message = str(error)[:_LONGEST_MESSAGE]
    except Exception:
        message = "(its message could not be shown)"
    if isinstance(error, SystemExit):
        message = f"the body called sys.exit({error.code!r})"
    message = message.encode(errors="backslashreplace").decode()
    if isinstance(error, AdsearchError) and not frames:
        # With no line to point at, the message tells causes apart, less the values that vary by case.
        gist = re.sub(r"(?<=; got )(\w+) .*|0x[\da-f]+|-?\b\d[\d.e+-]*", r"\1#", message.partition("\n")[0])
        return Fault("BadTrace", f"{subject}: {gist}", f"{subject}: {message}" if subject else message)
    own = [frame for frame in frames if "site-packages" not in frame.filename] or frames
    place = f"{Path(own[-1].filename).name}:{own[-1].lineno}" if own else subject
    shown = "".join([*traceback.format_list(frames[-_MOST_FRAMES:]), *_origins(error)])
    return Fault(
        type(error).__name__, place, f"{subject}: {message}" if subject else message, shown, is_assertion(error)
    )


def is_assertion(error: BaseException) -> bool:
    if isinstance(error, BaseExceptionGroup):
        return any(map(is_assertion, error.exceptions))
    return isinstance(error, AssertionError) or bool(_VERDICT.search(type(error).__name__))


def is_the_projects_own(error: BaseException) -> bool:
    file = getattr(sys.modules.get(type(error).__module__), "__file__", None) or ""
    return bool(file) and "site-packages" not in file and not file.startswith(sysconfig.get_path("stdlib"))


def _origins(error: BaseException) -> Iterator[str]:
    """Yield the exceptions behind this one, each with its last line: `raise ... from`, or a group's first member."""
    for _ in range(_MOST_ORIGINS):
        context = None if error.__suppress_context__ else error.__context__
        origin = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__ or context
        if origin is None or not (frames := users_frames(traceback.extract_tb(origin.__traceback__))):
            return
        text = "".join(traceback.format_exception_only(origin)).strip()[:_LONGEST_MESSAGE]
        yield f"  caused by {text.encode(errors='backslashreplace').decode()}\n"
        yield from traceback.format_list(frames[-1:])
        error = origin


def crash(kind: str, message: str, detail: str = "") -> Outcome:
    """Return the outcome of a case whose process ended: `kind` is "Crash" or "Timeout"."""
    return Outcome("error", fault=Fault(kind, message, message, detail))


def timed_out(seconds: float, detail: str = "") -> Outcome:
    return crash("Timeout", f"The simulation took longer than {seconds:g} s.", detail)


def time_limit_of(fault: Fault) -> float | None:
    found = re.fullmatch(r"The simulation took longer than (\S+) s\.", fault.message)
    return float(found[1]) if found and fault.kind == "Timeout" else None


def users_frames(frames: Iterable[traceback.FrameSummary]) -> list[traceback.FrameSummary]:
    """Return the innermost frames that are not the framework's."""
    return [frame for frame in frames if not _FRAMEWORK.search(frame.filename)][-_MOST_FRAMES:]
