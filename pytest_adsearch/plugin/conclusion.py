"""The end of a run, in the process that the user started: its reports, its summary and its exit code."""

import os
from collections.abc import Generator
from typing import TYPE_CHECKING

import pytest

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.plugin.options import Settings
from pytest_adsearch.plugin.outcomes import Outcomes
from pytest_adsearch.workers.messages import RunState

if TYPE_CHECKING:
    from pytest_adsearch.plugin.coordinator import Coordinator
    from pytest_adsearch.report.records import Document

_GREEN = (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)


class Conclusion:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self.config, self.settings = config, settings
        self.state = RunState()
        self.coordinator: Coordinator | None = None
        self._alarms: list[str] = []
        self._written: list[str] = []
        self._ended_early = False
        self._outcomes = Outcomes()
        config.pluginmanager.register(self._outcomes, "adsearch-outcomes")

    @property
    def _documents(self) -> "list[Document]":
        return self.coordinator.documents if self.coordinator else []

    def pytest_keyboard_interrupt(self) -> None:
        """`pytest.exit` calls this too."""
        self._ended_early = True

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> Generator[None, None, None]:
        self._finish(session)
        status = session.exitstatus
        try:
            return (yield)
        finally:
            if self.coordinator:
                if session.exitstatus not in (status, pytest.ExitCode.OK):  # Another plugin has failed the run.
                    self._conclude(session)
                self.coordinator.close()

    def _finish(self, session: pytest.Session) -> None:
        if session.exitstatus != pytest.ExitCode.USAGE_ERROR and (self.state.collected or self._documents):
            self._forget_fixed_failures()
            failure = self.state.failure
            self._conclude(session)
            if self.state.failure != failure:  # A report could not be written, and the others must say so.
                self._conclude(session)
        elif session.exitstatus not in _GREEN and not self.config.option.collectonly:
            self._conclude(session)
        if self.coordinator:
            for test, warning in self.coordinator.warnings:
                arguments = {"warning_message": warning, "when": "runtest", "nodeid": test, "location": None}
                self.config.hook.pytest_warning_recorded.call_historic(kwargs=arguments)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        finished = yield
        if self.state.results.refusal is not None:
            raise pytest.UsageError(self.state.results.refusal)
        return finished

    def pytest_terminal_summary(self, terminalreporter: "pytest.TerminalReporter") -> None:
        if self._documents:
            from pytest_adsearch.report.terminal import write_summary

            verbose = terminalreporter.verbosity > 0 or self.settings.replay is not None
            write_summary(terminalreporter, self._documents, verbose)
        for text in self.coordinator.advice if self.coordinator else ():
            terminalreporter.write_line(f"adsearch: {text}", yellow=True)
        for path in self._written:
            terminalreporter.write_line(f"adsearch: wrote {path}")
        for text in self._alarms:
            terminalreporter.write_line(f"adsearch: {text}", red=True, bold=True)

    def _conclude(self, session: pytest.Session) -> None:
        self._alarms, self._written = [], []
        self._set_exit_status(session)
        if self.coordinator:
            stopped = session.shouldfail or session.shouldstop or self._ended_early or self.state.failure
            complete = not stopped and session.exitstatus in (*_GREEN, pytest.ExitCode.TESTS_FAILED)
            reason = " ".join(self._alarms).removesuffix(".")
            self.coordinator.revise(self._outcomes.revised(self._documents, int(session.exitstatus), reason, complete))
        self._write_reports()

    def _write_reports(self) -> None:
        for kind, path in self.settings.reports.items():
            from pytest_adsearch.report import outputs

            try:
                getattr(outputs, f"write_{kind}")(self._documents, path)
            except AdsearchError as error:
                self.state.failure = str(error)
            else:
                inside = path.is_relative_to(self.config.invocation_params.dir)
                shown = os.path.relpath(path, self.config.invocation_params.dir) if inside else path
                self._written.append(str(shown))

    def _set_exit_status(self, session: pytest.Session) -> None:
        if self.state.failure:
            self._alarms.append(self.state.failure)
        if self.state.results.interrupted:
            advice = " Add --adsearch-resume to the same command to go on." * self.settings.gating
            reason = self.state.results.exit_reason
            self._alarms.append(f"interrupted{f' by pytest.exit({reason!r})' if reason else ''}.{advice}")
            # An unfinished run is no pass, even if pytest.exit asked for 0.
            session.exitstatus = self.state.results.exit_code or pytest.ExitCode.INTERRUPTED
        elif session.exitstatus not in _GREEN:
            return
        elif self.state.failure or any(document["problems"] for document in self._documents):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        elif self._ended_early and any(each["outcome"] == "failed" for d in self._documents for each in d["items"]):
            self._alarms.append("pytest.exit() ended the run before a failure was shown.")
            session.exitstatus = pytest.ExitCode.INTERRUPTED
        elif (self.settings.gating or self.settings.replay) and (reason := self._why_nothing_ran()):
            self._alarms.append(f"nothing was simulated, so this run is not a pass: {reason}")
            session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED
        elif self._checked_nothing():
            self._alarms.append(
                "no selected test has a baseline, so this check is not a pass."
                " Record one with: pytest --adsearch-accept --adsearch-baseline=500"
            )
            session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED

    def _checked_nothing(self) -> bool:
        only_checking = self.settings.gating and not (self.settings.searching or self.settings.accept)
        return only_checking and not any(document["baseline"] for document in self._documents)

    def _why_nothing_ran(self) -> str | None:
        if not self._documents:
            return "no test with the adsearch marker was selected, or each is marked to be skipped."
        if all(document["stop"] == "skipped" and not document["findings"] for document in self._documents):
            return f"every test skipped itself ({self._documents[0]['detail']})."
        return None

    def _forget_fixed_failures(self) -> None:
        """A pattern that is gone has no item that could pass, so pytest would keep it among the last failures."""
        if not self._documents or self.settings.replay:
            return
        from pytest_adsearch.internals.session import forget_last_failures
        from pytest_adsearch.plugin.naming import ERROR, PATTERN, part_of

        present = {
            document["test"]: {item["name"] for item in document["items"]}
            for document in self._documents
            if document["absent"]["outcome"] == "passed"
        }

        def is_gone(item: str) -> bool:
            parts = ((part_of(test, item), names) for test, names in present.items())
            return any(part and part.startswith((PATTERN, ERROR)) and part not in names for part, names in parts)

        forget_last_failures(self.config, is_gone)
