"""The interpreter, and coverage.py within it."""

import atexit
import sys
import threading
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import Any

if sys.version_info >= (3, 11):
    from builtins import BaseExceptionGroup as BaseExceptionGroup
else:
    from exceptiongroup import BaseExceptionGroup as BaseExceptionGroup


def forget_exit_functions() -> None:
    """In a forked child, those that are registered belong to the parent."""
    atexit._clear()
    # weakref registers one function for all its finalizers, such as that of a TemporaryDirectory, and only once.
    finalizers: Any = weakref.finalize
    for finalizer in list(finalizers._registry):
        finalizer.atexit = False
    finalizers._registered_with_atexit = False


def run_exit_functions() -> None:
    atexit._run_exitfuncs()
    if multiprocessing := sys.modules.get("multiprocessing.util"):
        multiprocessing._run_finalizers()  # Only this process's own, such as that of its temporary folder.


def unretrieved_task_errors() -> list[BaseException]:
    """asyncio reports these only when it frees their task, which may be many simulations later."""
    module = sys.modules.get("asyncio.tasks")
    tasks = list(getattr(module, "_scheduled_tasks", None) or getattr(module, "_all_tasks", ()))
    return [task.exception() for task in tasks if getattr(task, "_log_traceback", False)]


def module_run_by(thread: threading.Thread) -> str:
    """The stack is the last resort: pytest-check and Sentry put a frame of their own under every thread."""
    if target := getattr(thread, "_target", None) or getattr(thread, "function", None):  # A Timer has the second.
        return str(getattr(target, "__module__", ""))
    if type(thread).__module__ != "threading":
        return type(thread).__module__
    frame = sys._current_frames().get(thread.ident or 0)
    is_foreign = isinstance(thread, threading._DummyThread)  # execnet starts its threads without `threading`.
    frames = [each for each, _ in traceback.walk_stack(frame)] if frame and is_foreign else []
    return str(frames[-1].f_globals.get("__name__")) if frames else ""


def threads_of_pool(executor: ThreadPoolExecutor) -> int:
    return executor._max_workers


def coverage_of_child() -> Any:
    """Return coverage.py's running measurement, if any, set to write a file of the child's own as under pytest-cov."""
    coverage = sys.modules.get("coverage")
    measuring = coverage.Coverage.current() if coverage and hasattr(coverage, "Coverage") else None
    if (data := getattr(measuring, "_data", None)) is not None:
        data._suffix = True
    return measuring
