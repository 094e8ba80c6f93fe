"""Under --pdb, keeping the body's frame, so that a failing item opens the debugger there."""

import inspect
import itertools
import sys
from collections.abc import Callable, Sequence
from types import FrameType, TracebackType
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from pytest_adsearch.engine.evaluator import Job
    from pytest_adsearch.report.records import FindingRecord
    from pytest_adsearch.spec.evaluation import Outcome


class PdbFrames:
    def __init__(self, requirements: Sequence[str]) -> None:
        self._requirements = requirements
        self._latest: TracebackType | None = None
        self._kept: dict[tuple[str, ...], TracebackType | None] = {}

    def watching(self, body: Callable[..., Any]) -> Callable[..., Any]:
        code = getattr(inspect.unwrap(body), "__code__", None)

        def watched(**arguments: Any) -> Any:
            frames, before = [], sys.getprofile()

            def notice(frame: FrameType, *_: Any) -> None:
                if frame.f_code is code:
                    frames.append(frame)
                    sys.setprofile(before)

            self._latest = None
            sys.setprofile(notice)
            try:
                returned = body(**arguments)
            except BaseException as error:
                self._latest = error.__traceback__
                raise
            finally:
                sys.setprofile(before)
            if frames:
                self._latest = TracebackType(None, frames[0], frames[0].f_lasti, frames[0].f_lineno)
            return returned

        return watched

    def file(self, job: "Job", outcome: "Outcome") -> None:
        """Keep the last simulation's frame if an item will show its case: a cause's first, or a recorded one."""
        if outcome.fault:
            self._kept.setdefault(outcome.fault[:2], self._latest)
        elif job.record:
            self._kept[tuple(itertools.compress(self._requirements, outcome.violated))] = self._latest

    def traceback_of(self, finding: "FindingRecord") -> TracebackType | None:
        error = finding["error"]
        return self._kept.get((error["kind"], error["place"]) if error else tuple(finding["violated"]))


PDB_FRAMES = pytest.StashKey[PdbFrames]()
