"""The end of a run, in the process that the user started: its reports, its summary and its exit code."""

import os
from collections.abc import Generator
from typing import TYPE_CHECKING

import pytest

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.plugin.options import Settings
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
        self._lines: list[tuple[str, bool]] = []

    @property
    def _documents(self) -> "list[Document]":
        return self.coordinator.documents if self.coordinator else []

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if session.exitstatus != pytest.ExitCode.USAGE_ERROR and (self.state.collected or self._documents):
            self._write_reports()
            self._forget_fixed_failures()
            self._set_exit_status(session)
        elif session.testsfailed and not self.config.option.collectonly:
            self._write_reports()  # Collection failed, and an earlier green report must not stand for this run.
        if self.coordinator:
            for test, warning in self.coordinator.warnings:
                arguments = {"warning_message": warning, "when": "runtest", "nodeid": test, "location": None}
                self.config.hook.pytest_warning_recorded.call_historic(kwargs=arguments)
            self.coordinator.close()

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
        for text, alarming in self._lines:
            terminalreporter.write_line(f"adsearch: {text}", red=alarming, bold=alarming)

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
                self._lines.append((f"wrote {shown}", False))

    def _set_exit_status(self, session: pytest.Session) -> None:
        if self.state.failure:
            self._lines.append((self.state.failure, True))
        if self.state.results.interrupted:
            advice = " Add --adsearch-resume to the same command to go on." * self.settings.searching
            reason = self.state.results.exit_reason
            self._lines.append((f"interrupted{f' by pytest.exit({reason!r})' if reason else ''}.{advice}", True))
            # An unfinished run is no pass, even if pytest.exit asked for 0.
            session.exitstatus = self.state.results.exit_code or pytest.ExitCode.INTERRUPTED
        elif session.exitstatus not in _GREEN:
            return
        elif self.state.failure or any(document["problems"] for document in self._documents):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
        elif (self.settings.searching or self.settings.replay) and (reason := self._why_nothing_ran()):
            self._lines.append((f"nothing was simulated, so this run is not a pass: {reason}", True))
            session.exitstatus = pytest.ExitCode.NO_TESTS_COLLECTED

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
