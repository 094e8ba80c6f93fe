"""The part of the process that the user started: it leads the searches, and reports on them at the end."""

import os
from collections.abc import Generator, Mapping
from typing import TYPE_CHECKING, Any

import pytest

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.plugin.hosts import hosting, on_interrupt
from pytest_adsearch.plugin.messages import Offer, Verdicts
from pytest_adsearch.plugin.naming import ERROR, PATTERN, part_of
from pytest_adsearch.plugin.options import Settings

if TYPE_CHECKING:
    from pytest_adsearch.plugin.campaign import Campaign
    from pytest_adsearch.plugin.declaration import Declaration
    from pytest_adsearch.plugin.pool import Crew, Pool

_GREEN = (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)


class Lead:
    def __init__(self, config: pytest.Config, settings: Settings) -> None:
        self.config, self.settings = config, settings
        self.verdicts = Verdicts()
        self.failure: str | None = None
        """Set where the run broke in a way that no item reports."""
        self._campaign: Campaign | None = None
        self._pool: Pool | None = None
        self._collected = False
        self._pressed = False
        self._lines: list[tuple[str, bool]] = []

    def judge(self, session: pytest.Session, offer: Offer, tests: "Mapping[str, Declaration]") -> Verdicts:
        """Search without xdist."""
        if self.is_concerned(offer):
            from pytest_adsearch.plugin.pool import Solo

            with hosting(session, tests, self.settings.isolated) as host, on_interrupt(self.interrupt):
                self.conduct(offer, Solo(host), [""])
        if self.verdicts.refusal is not None:
            raise pytest.UsageError(self.verdicts.refusal)
        return self.verdicts

    def is_concerned(self, offer: Offer) -> bool:
        """A run that has nothing to do with us must import nothing heavy."""
        self._collected = offer.collected
        return bool(offer.tests or offer.mistakes or (offer.collected and self.settings.searching))

    def conduct(self, offer: Offer, crew: "Crew", members: list[str]) -> None:
        from pytest_adsearch.plugin.campaign import Campaign
        from pytest_adsearch.plugin.pool import Pool

        self._campaign = Campaign(self.config, self.settings)
        self._pool = Pool(crew, members, self.settings.isolated)
        try:
            self.verdicts = self._campaign.run(offer, self._pool)
        finally:
            self._pool = None

    def interrupt(self) -> None:
        """One Ctrl-C reaches the workers too, and their word of it may come first. So only presses are counted."""
        again, self._pressed = self._pressed, True
        if pool := self._pool:
            pool.interrupt(again)
        elif again or not self.verdicts.interrupted:
            raise KeyboardInterrupt

    @property
    def _documents(self) -> list[dict[str, Any]]:
        return self._campaign.documents if self._campaign else []

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if session.exitstatus != pytest.ExitCode.USAGE_ERROR and (self._collected or self._documents):
            self._write_reports()
            self._forget_fixed_failures()
            self._settle_exit_status(session)
        elif session.testsfailed and not self.config.option.collectonly:
            self._write_reports()  # Collection failed, and an earlier green report must not stand for this run.
        if self._campaign:
            for test, warning in self._campaign.warnings:
                arguments = {"warning_message": warning, "when": "runtest", "nodeid": test, "location": None}
                self.config.hook.pytest_warning_recorded.call_historic(kwargs=arguments)
            self._campaign.close()

    @pytest.hookimpl(wrapper=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        finished = yield
        if self.verdicts.refusal is not None:
            raise pytest.UsageError(self.verdicts.refusal)
        return finished

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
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
                self.failure = str(error)
            else:
                inside = path.is_relative_to(self.config.invocation_params.dir)
                shown = os.path.relpath(path, self.config.invocation_params.dir) if inside else path
                self._lines.append((f"wrote {shown}", False))

    def _settle_exit_status(self, session: pytest.Session) -> None:
        if self.failure:
            self._lines.append((self.failure, True))
        if self.verdicts.interrupted:
            advice = " Add --adsearch-resume to the same command to go on." * self.settings.searching
            self._lines.append((f"interrupted.{advice}", True))
            session.exitstatus = pytest.ExitCode.INTERRUPTED
        elif session.exitstatus not in _GREEN:
            return
        elif self.failure or any(document["problems"] for document in self._documents):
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
        plugin = self.config.pluginmanager.get_plugin("lfplugin")
        if plugin is None or self.settings.replay:
            return
        for document in self._documents:
            test = document["test"]
            present = {item["name"] for item in document["items"]}
            if self.verdicts.documents.get(test, {}).get("absent", {}).get("outcome") == "passed":
                for key in list(plugin.lastfailed):
                    if (part := part_of(test, str(key))) and part.startswith((PATTERN, ERROR)) and part not in present:
                        del plugin.lastfailed[key]
